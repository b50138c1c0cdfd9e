"""Coverage of the H-κ intervals. See docs/performance.md for the commands."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.helpers import outside_tool
from tests.random_earths import coverage

OWN_FAMILIES = {
    "30 traces": {},
    "Vp known": {"vp_sd": 0},
    "a = 1": {"gaussian": 1.0},
    "4 traces": {"count": 4},
    "300 traces": {"count": 300},
    "no Moho": {"has_moho": False},
}
PRIORS = ["--vp", "6.3", "--vp-sd", "0.15", "--h-range", "15", "60"]


def outside_family(shared, family, seed, options):
    with tempfile.TemporaryDirectory() as scratch:
        data, out = Path(scratch, "data"), Path(scratch, "out")
        outside_tool(shared, "known_earth").write_family(family, data, 100, seed)
        command = [sys.executable, "-m", "rfinvert", "hk", data, "--out", out, "--no-plots"]
        subprocess.run([*command, *PRIORS, *options], check=True, stdout=subprocess.DEVNULL)
        scores = outside_tool(shared, "score").score(data / "truth.csv", out / "summary.csv")
        summary = pd.read_csv(out / "summary.csv")
        error = (summary.H - pd.read_csv(data / "truth.csv").H).abs()
    resolved = summary.status == "resolved"
    row = {
        f"{name} {column}": scores.loc[name, column]
        for name in ("H", "kappa")
        for column in ("coverage", "interval_score")
    }
    return row | {
        "resolved": resolved.mean(),
        "off 3 km": (error > 3).mean(),
        "resolved, off 5 km": (resolved & (error > 5)).mean(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to rfinvert hk.")
    parser.add_argument("--shared", type=Path, help="use tools/known_earth.py in this folder")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument(
        "--families", nargs="+", default=["simple", "layered", "sparse", "nomoho", "sediment"]
    )
    given, others = parser.parse_known_args()
    if given.shared:
        rows = {
            (family, seed): outside_family(given.shared, family, seed, others)
            for seed in given.seeds
            for family in given.families
        }
    else:
        rows = {
            (name, seed): coverage(300, seed, **family)
            for seed in given.seeds
            for name, family in OWN_FAMILIES.items()
        }
    print(pd.DataFrame(rows).T.round(3).to_string())
