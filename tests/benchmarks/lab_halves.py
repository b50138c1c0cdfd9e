"""How often halves of a station's real S records agree about the LAB and the Moho.

Usage: python tests/benchmarks/lab_halves.py FOLDER_OF_S_RECORDS
"""

import sys
import warnings

import numpy as np
import pandas as pd

import rfinvert as ri

FEWEST = 6


def agreement(rfs, rng):
    """Whether the 90 % interval of the difference between the halves holds 0."""
    one, other = (ri.invert_lab(rfs[start::2], sampler="grid") for start in (0, 1))
    row = {"resolved": np.mean([x.status == "resolved" for x in (one, other)])}
    for name in ("lab_depth", "vs_drop", "H"):
        gaps = one.draws[name].ravel() - rng.permutation(other.draws[name].ravel())
        low, high = np.quantile(gaps, [0.05, 0.95])
        row |= {f"{name} agrees": low <= 0 <= high, f"{name} width": (high - low) / np.sqrt(2)}
    return row | {"barred": np.mean([any(x.bars for x in half.flags) for half in (one, other)])}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ri.RFInvertWarning)
    stations = ri.compute_rf(sys.argv[1], phase="S", distance=(55, 85)).values()
    random = np.random.default_rng(0)
    table = pd.DataFrame([agreement(rfs, random) for rfs in stations if len(rfs) >= FEWEST])
    print(len(table), "stations", table.astype(float).agg(["mean", "median"]).round(2).T, sep="\n")
