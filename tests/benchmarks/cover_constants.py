"""Refit the fitted constants of the sediment's likelihood, on the package's own basins.

Each constant is varied alone. The best value has the least sum of the interval scores of H and of
the sediment's thickness, among those whose intervals cover at least 0.8 of both.
"""

import argparse
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))
import rfinvert as ri
from rfinvert.inversion.crust.cover import moho as covered
from rfinvert.inversion.crust.cover import sediment, waveform_fit
from rfinvert.physics.settings import SynthSettings
from tests.helpers import synthetic_rfs
from tests.random_earths import covered_earth

CANDIDATES = {
    "_SCALE_SD": (covered, [0.0, 0.1, 0.15, 0.2]),
    "_POWER_ON_LAND": (waveform_fit, [0.35, 0.5, 0.7, 1.0]),
    "_TAILS": (waveform_fit, [3.0, 8.0, 30.0]),
    "_WAVELET_FLOOR": (sediment, [0.02, 0.05, 0.15]),
    "_LEFT_BEHIND": (sediment, [0.5, 1.0, 2.0]),
    "_RINGING_SPREAD": (sediment, [0.7, 1.5, 3.0]),
}


def basins(count, seed):
    rng = np.random.default_rng(seed)
    earths = [covered_earth(rng) for _ in range(count)]
    return [
        (synthetic_rfs(layers, SynthSettings(events=20, seed=index)), truth)
        for index, (layers, truth) in enumerate(earths)
    ]


def scores(stations):
    rows = []
    for rfs, truth in stations:
        draws, row = ri.invert_hk(rfs, sampler="grid").draws, {}
        for name, value in truth.items():
            low, high = np.quantile(draws.get(name, 0), [0.05, 0.95])
            miss = max(low - value, 0) + max(value - high, 0)
            row |= {f"{name} coverage": miss == 0, f"{name} score": high - low + 20 * miss}
        rows.append(row)
    return pd.DataFrame(rows).mean()


def refit(name, stations):
    module, values = CANDIDATES[name]
    rows = {}
    for value in values:
        with mock.patch.object(module, name, value):
            rows[value] = scores(stations)
    table = pd.DataFrame(rows).T
    covering = table[table.filter(like="coverage").min(axis=1) >= 0.8]
    best = covering.filter(like="score").sum(axis=1).idxmin() if len(covering) else "none"
    print(f"{name} is {getattr(module, name)}; the best is {best}\n{table.round(2).to_string()}\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CANDIDATES))
    parser.add_argument("--stations", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    made = basins(given.stations, given.seed)
    for constant in given.names:
        refit(constant, made)
