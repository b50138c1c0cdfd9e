"""How often `check` doubts stations as they are, with two crusts mixed, or with a clock that jumps.

TRACES is a folder of receiver functions, and TRUTH a table of their `station`, `H` and `kappa`.
"""

import argparse
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))
import rfinvert as ri

LEAST_DIFFERENCE = 4  # km, between two crusts that are mixed


def of_two_crusts(first, second, rng):
    count = min(len(first), len(second))
    first, second, rows = first[:count], second[:count], rng.random(count) < 0.5
    own = {
        x: np.where(rows, getattr(first, x), getattr(second, x))
        for x in ("slowness", "back_azimuth")
    }
    data = np.where(rows[:, None], first.data, second.data)
    return replace(first, data=data, **own, distance=np.nan, transverse=None)


def with_a_jump(rfs, rng):
    """By 0.2 to 2 s, half way."""
    samples = round(rng.choice([-1, 1]) * rng.uniform(0.2, 2) / rfs.delta)
    late = rfs.event_time > np.median(rfs.event_time)
    data = np.where(late[:, None], np.roll(rfs.data, samples, axis=1), rfs.data)
    return replace(rfs, data=data, transverse=None)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces")
    parser.add_argument("truth")
    parser.add_argument("--fault", choices=["two-crusts", "timing"])
    parser.add_argument("--stations", type=int, default=100)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    stations, rng = ri.read_stations(given.traces), np.random.default_rng(0)
    truth = pd.read_csv(given.truth, index_col="station")
    if given.fault == "two-crusts":
        pairs = zip(list(stations)[::2], list(stations)[1::2], strict=False)
        apart = [x for x in pairs if abs(truth.H[x[0]] - truth.H[x[1]]) >= LEAST_DIFFERENCE]
        stations = {x: of_two_crusts(stations[x], stations[y], rng) for x, y in apart}
    elif given.fault:
        stations = {code: with_a_jump(rfs, rng) for code, rfs in stations.items()}
    stations = dict(list(stations.items())[: given.stations])
    crusts = ri.invert_hk(stations, vp=ri.Normal(6.3, 0.15), sampler="grid")
    found = ri.check_stations(stations, crust=crusts).summary()
    truth = truth.loc[found.index]
    for x in ("H", "kappa"):
        found[f"{x}_missed"] = ~truth[x].between(found[f"{x}_q05"], found[f"{x}_q95"])
    found["resolved"] = crusts.summary()["status"] == "resolved"
    found["band"] = [crusts[code].predictive["stack"].coverage for code in found.index]
    shown = found.groupby("verdict")[["resolved", "H_missed", "kappa_missed", "band"]]
    print(shown.mean().assign(stations=shown.size()).round(2))


if __name__ == "__main__":
    main()
