"""Coverage of the H-κ and LAB intervals. See docs/performance.md for the commands."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.helpers import outside_tool
from tests.random_earths import coverage, invert_covered_earth, invert_layered_earth

OWN_FAMILIES = {
    "30 traces": {},
    "Vp known": {"vp_sd": 0},
    "a = 1": {"gaussian": 1.0},
    "4 traces": {"count": 4},
    "300 traces": {"count": 300},
    "no Moho": {"has_moho": False},
    "basin": {"stations": 100, "invert": invert_covered_earth},
    "sea floor": {"stations": 30, "invert": invert_covered_earth, "water": 4.0},
    "layers": {"stations": 20, "invert": invert_layered_earth},
}
PRIORS = ["--vp", "6.3", "--vp-sd", "0.15"]
FAMILIES = ["simple", "layered", "sparse", "nomoho", "sediment", "lab", "nolab"]


def outside_family(shared, family, seed, options, cache, own_priors=True):
    with tempfile.TemporaryDirectory() as out:
        data = Path(cache or out, f"{family}{seed}")
        if not (data / "truth.csv").exists():
            maker = outside_tool(shared, "known_earth")
            if family not in FAMILIES:
                maker = outside_tool(shared, "rough_earth")
            maker.write_family(family, data, 100, seed)
        deepest = "60" if family in FAMILIES else "75"
        job = ["lab"] if "lab" in family else ["hk"]
        if own_priors:
            job += PRIORS if "lab" in family else [*PRIORS, "--h-range", "15", deepest]
        command = [sys.executable, "-m", "rfinvert", *job, data, "--out", Path(out, "out")]
        start = time.perf_counter()
        subprocess.run([*command, "--no-plots", *options], check=True, capture_output=True)
        row = {"s a station": (time.perf_counter() - start) / 100}
        truth, summary = data / "truth.csv", Path(out, "out", "summary.csv")
        scores = outside_tool(shared, "score").score(truth, summary)
        classical = pd.read_csv(summary.with_name("classical.csv"))
        truth, summary = pd.read_csv(truth), pd.read_csv(summary)
    resolved, error = summary.status == "resolved", (summary.H - truth.H).abs()
    for name in scores.index.drop("vp", errors="ignore") if family[:2] != "no" else ():
        row[name] = "{coverage:.2f} / {interval_score:.3g}".format(**scores.loc[name])
    row |= {"resolved": resolved.mean()}
    if job[0] == "hk":
        row |= {"off 3 km": (error > 3).mean(), "resolved, off 5": (resolved & (error > 5)).mean()}
    if family == "sediment":
        for name in classical.columns.intersection(["H", "sequential_H", "filtered_H"]):
            row[f"{name} off 3 km"] = 1 - ((classical[name] - truth.H).abs() <= 3).mean()
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to rfinvert.")
    parser.add_argument("--shared", type=Path, help="use the generators in this folder's tools/")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--families", nargs="+")
    parser.add_argument("--cache", type=Path, help="keep the generated families in this folder")
    parser.add_argument("--default-priors", action="store_true", help="and not the generator's own")
    given, others = parser.parse_known_args()
    if given.shared:
        rows = {
            (family, seed): outside_family(
                given.shared, family, seed, others, given.cache, not given.default_priors
            )
            for seed in given.seeds
            for family in given.families or FAMILIES
        }
    else:
        rows = {
            (name, seed): coverage(**{"stations": 300, "seed": seed} | family)
            for seed in given.seeds
            for name, family in OWN_FAMILIES.items()
            if name in (given.families or OWN_FAMILIES)
        }
    print(pd.DataFrame(rows).T.round(3).to_string())
