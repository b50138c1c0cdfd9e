"""`lab` from raw synthetic records, for each deconvolution: false alarms, and coverage.

python tests/benchmarks/lab_calibration.py --seed 5 --stations 100          # Earths with no LAB
python tests/benchmarks/lab_calibration.py --seed 5 --stations 40 --lab --unmeasured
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
from rfinvert.processing.settings import METHODS
from tests.random_labs import random_lab_earth, scores


def station_rows(seed, number, has_lab, methods, unmeasured):
    rng = np.random.default_rng([seed, number])
    layers, truth = random_lab_earth(rng, has_lab=has_lab, basin=number % 3 == 2)
    events, snr = int(rng.integers(20, 41)), rng.uniform(5, 15)
    records = ri.synthesize(
        layers, kind="records", phase="S", events=events, snr=snr, seed=int(rng.integers(10**6))
    )
    for method in methods:
        rfs = ri.compute_rf(records, phase="S", method=method)["XX.SYN"]
        stripped = replace(rfs, spectra=None), replace(rfs, spectra=None, pulse=None)
        for traces in (rfs, *stripped)[: 1 + 2 * unmeasured]:
            found = ri.invert_lab(traces, sampler="grid")
            yield {"method": method, "pulse": found.findings["pulse"]} | scores(found, truth)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=5)
    parser.add_argument("--stations", type=int, default=100)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["iterative"])
    parser.add_argument("--lab", action="store_true", help="give each Earth a LAB")
    parser.add_argument("--unmeasured", action="store_true", help="also without spectra, and pulse")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ri.RFInvertWarning)
    rows = [
        row
        for number in range(given.stations)
        for row in station_rows(given.seed, number, given.lab, given.methods, given.unmeasured)
    ]
    print(pd.DataFrame(rows).groupby(["method", "pulse"]).mean().round(3).T.to_string())


if __name__ == "__main__":
    main()
