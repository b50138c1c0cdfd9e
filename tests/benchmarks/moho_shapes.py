"""Verdicts and coverage of `geometry` on random Mohos. See docs/profiles.md."""

import argparse
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))
import rfinvert as ri
from tests.benchmarks.intervals import intervals_report
from tests.random_crusts import Crust, record
from tests.random_mohos import SECTION, line_over, random_line

HINTS = (
    ((38, 29, 34), (-8, 8)),
    ((38, 29, 34), (-5, 5)),
    ((38.4, 30.4, 34.7), (-5, 5)),
    ((38.4, 30.4, 34.7), (-11, 11)),
)


def judged(stations, kind, truth, **options):
    start = time.process_time()
    found = ri.compare_geometries(stations, **{"section": SECTION, "jobs": 1} | options)
    best, favoured = found.models.iloc[0], " favour " in found.text
    row = {"kind": kind, "first": best.model, "stations": len(stations)}
    row |= {"right": favoured and best.model == kind, "wrong": favoured and best.model != kind}
    row |= {"no verdict": "no verdict" in found.text, "misfit": best.misfit}
    row |= {"lead": -found.models.log10_bayes_factor.iloc[1], "cpu": time.process_time() - start}
    intervals = [
        (name.split("_")[0], x, *found.models.loc[kind, [name, f"{name}_q05", f"{name}_q95"]])
        for name, x in truth.items()
    ]
    return row, intervals


def shapes(seed, number):
    kind, _, truth, stations = random_line(seed, number)
    return judged(stations, kind, truth)


def hints(seed, number):
    """Two stations over Yan's notch, with hints that are right or wrong."""
    stations = ri.synthesize("notch", array=(-10, 6, 2), seed=seed)
    depths, edges = HINTS[number % len(HINTS)]
    truth = {
        "depth_left": 38,
        "depth_middle": 29,
        "depth_right": 34,
        "edge_left": -8,
        "edge_right": 8,
    }
    return judged(stations, "notch", truth, depths=depths, edges=edges, section=(-0.4, 0, 0.4, 0))


def layered(seed, number):
    """Each station has fine layering of its own, over a Moho that is flat to 2 %."""
    rng, stations = np.random.default_rng([seed, number]), []
    depth, kappa = rng.uniform(29, 38), rng.normal(1.75, 0.03)
    for x in np.linspace(-20, 20, 5):
        crust = Crust(depth * rng.normal(1, 0.02), kappa, 6.3, 0.02, 0.1, rng.uniform(0, 3), 0.01)
        rfs = record(
            crust, rng, count=60, noise=0.05, station=ri.Station(f"S{x:.0f}", 0, x / 111.2)
        )
        stations.append(replace(rfs, back_azimuth=np.where(rfs.back_azimuth < 180, 90, 270)))
    return judged(stations, "flat", {"depth": depth})


def rough(seed, number):
    """A Moho that has none of the shapes: it rises and falls by 8 km, twice or more."""
    rng, x = np.random.default_rng([seed, number]), np.arange(-60, 61, 2.0)
    depth = 34 + 4 * np.sin(2 * np.pi * (x / rng.uniform(18, 28) + rng.random()))
    return judged(line_over(np.column_stack([x, depth]), rng), "rough", {})


def report(cases):
    rows = pd.DataFrame([row for row, _ in cases])
    print(
        rows.groupby("kind")[["right", "wrong", "no verdict"]]
        .sum()
        .assign(of=rows.kind.value_counts())
    )
    print(intervals_report([x for _, intervals in cases for x in intervals]))


if __name__ == "__main__":
    trials = {x.__name__: x for x in (shapes, hints, layered, rough)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", choices=trials)
    parser.add_argument("seed", type=int)
    parser.add_argument("count", type=int)
    given, cases = parser.parse_args(), []
    warnings.simplefilter("ignore", ri.RFInvertWarning)
    for number in range(given.count):
        cases.append(trials[given.trial](given.seed, number))
        print(
            number,
            {k: round(x, 2) if isinstance(x, float) else x for k, x in cases[-1][0].items()},
            flush=True,
        )
    report(cases)
