"""The count of faults and the coverage of `refraction`, by eikonalfm. See docs/profiles.md."""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))
import rfinvert as ri
from tests.benchmarks.intervals import intervals_report
from tests.refraction_lines import eikonal_picks, faulted, noisy


def hills(rng, height):
    height = rng.uniform(0, height)
    return lambda x: -height * (1 + np.sin(x / 2))


def uniform(rng, _):
    """One fault in level, uniform layers, under hills."""
    fault = rng.uniform(6, 18), rng.uniform(30, 150)
    depths = rng.permutation(rng.uniform([0.3, 1], [0.7, 2]))
    return ([fault], [depths], [rng.uniform(2.5, 4.5), 6], hills(rng, 0.2)), {}


def gradients(rng, number):
    """Of every ten lines, one has no fault and one has two. Every basement has a gradient."""
    count = {4: 0, 9: 2}.get(number % 10, 1)
    places = rng.uniform([6, 15], [9, 18]) if count == 2 else rng.uniform(7, 17, count)
    faults = [(x, rng.uniform(35, 135)) for x in places]
    depths = np.cumsum([0.0, *rng.choice([-1, 1], count) * rng.uniform(0.4, 1.1, count)])
    depths += rng.uniform(0.45, 0.8) - depths.min()
    options = {
        "gradients": [rng.uniform(0.1, 0.6) * (rng.random() < 0.5), rng.uniform(0.2, 1.3)],
        "limit": rng.uniform(5.7, 6.5),
        "carried": rng.random() < 0.3,
        "slope": rng.uniform(-0.02, 0.02) * (rng.random() < 0.3),
    }
    return (faults, [depths], rng.uniform([1.8, 4], [2.8, 4.8]), hills(rng, 0.1)), options


def trial(earth, seed, number):
    rng = np.random.default_rng([seed, number])
    model, options = earth(rng, number)
    faults, (depths,), speeds, ground = model
    shots = np.linspace(0.5, 23.5, 9)
    picks = eikonal_picks(
        faulted(*model, **options), shots, ground, step=0.0125, bottom=5 if options else 3
    )
    picks = noisy(picks, rng, rng.uniform(0.01, 0.03), rng.uniform(0, 0.015))
    picks = picks.rename(columns=lambda name: name.replace("elevation", "elevation_m"))
    start = time.process_time()
    found = ri.invert_refraction(picks)
    row = {
        "right count": found.findings["n_faults"] == len(faults),
        "cpu": time.process_time() - start,
    }
    row |= {"resolved": found.status == "resolved", "flags": " ".join(x.code for x in found.flags)}
    row |= {name: found.findings.get(name) for name in ("n_faults", "n_gradients", "dipping")}
    slope, truth = options.get("slope", 0), {"velocity_1": speeds[0]}
    for i, ((x, dip), drop) in enumerate(zip(faults, np.diff(depths), strict=True), 1):
        throw = abs(drop) / (1 - np.sign(drop) * slope / np.tan(np.radians(dip)))
        truth |= {f"fault_x_{i}": x, f"fault_dip_{i}": dip, f"throw_{i}": throw}
    # With a wrong count, every interval counts as a miss.
    draws = found.draws if row["right count"] else {}
    return row, [
        (name[:-2], x, *np.quantile(draws.get(name, np.nan), [0.5, 0.05, 0.95]))
        for name, x in truth.items()
    ]


if __name__ == "__main__":
    earths = {x.__name__: x for x in (gradients, uniform)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earth", choices=earths)
    parser.add_argument("seed", type=int)
    parser.add_argument("count", type=int)
    given, rows, intervals = parser.parse_args(), [], []
    warnings.simplefilter("ignore", ri.RFInvertWarning)
    for number in range(given.count):
        row, own = trial(earths[given.earth], given.seed, number)
        rows.append(row)
        intervals += own
        print(number, row, *(f"\n  {x[0]} {np.round(x[1:], 3)}" for x in own), flush=True)
    print(pd.DataFrame(rows)[["right count", "resolved", "cpu"]].mean())
    print(intervals_report(intervals))
