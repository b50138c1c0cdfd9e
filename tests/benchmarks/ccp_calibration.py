"""How well `ccp` finds the Moho under lines of Ps stations. See docs/performance.md.

Usage: python tests/benchmarks/ccp_calibration.py SEED [ARRAYS]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))
import rfinvert as ri
from tests.ps_arrays import among_stations, line, moho_scores, ps_array


def basin(rng):
    return {"fill_vs": rng.uniform(1.2, 2.6), "compaction": rng.uniform(0, 0.8)}


CASES = {
    "15 to 75 km of rock": lambda rng: {"moho": rng.uniform(15, 75)},
    "65 km, with 5 km of fill": lambda rng: {"moho": 65, "fill": 5, **basin(rng)},
    "25 to 55 km, with 0.5 to 6 km of fill": lambda rng: {
        "moho": rng.uniform(25, 55),
        "fill": rng.uniform(0.5, 6),
        **basin(rng),
    },
    "no Moho, with up to 5 km of fill": lambda rng: {
        "moho": 40,
        "has_moho": False,
        "fill": max(rng.uniform(-3, 5), 0),
        **basin(rng),
    },
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ri.RFInvertWarning)
    rng, count = np.random.default_rng(int(sys.argv[1])), int((sys.argv[2:] or [20])[0])
    for name, draw in CASES.items():
        rows = []
        for _ in range(count):
            earth = draw(rng) | {"kappa": rng.normal(1.76, 0.05), "vp": rng.normal(6.4, 0.15)}
            blocks = ps_array(rng, line(8), **earth)
            columns = among_stations(ri.stack_ccp(blocks, jobs=1).tables["moho_map"], blocks)
            rows.append(moho_scores(columns, earth["moho"]))
        scores = pd.DataFrame(rows)
        found = scores.mean().to_dict() | scores[["error", "width"]].abs().median().to_dict()
        print(f"{name}:", {key: round(value, 2) for key, value in found.items()}, flush=True)
