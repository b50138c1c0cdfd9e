"""Coverage of `rfinvert array`, on an outside generator and on real nodes.

    array_joint.py SHARED FOLDER CASE...

A case is smoothN, stepN, weakN, weakstepN or nomohoN for the seed N, or one of the real saexp,
bayan-obo and halves, which inverts every other event of the latter.
Data and results are kept in FOLDER, and used again.
"""

import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))
import rfinvert as ri
from rfinvert.cli.main import main


def write_known(family, seed, folder):
    """`weak` halves the signal-to-noise ratio, and `nomoho` leaves only the crust's layering."""
    import known_array
    import known_earth
    import rough_earth

    random_earth, share = known_earth.random_earth, 0.5 if "weak" in family else 1

    def deconvolved(parent, daughters, phase, snr, *rest):
        return rough_earth.deconvolved(parent, daughters, phase, share * snr, *rest)

    known_array.deconvolved = deconvolved
    if family == "nomoho":
        known_earth.random_earth = lambda _, rng: random_earth("nomoho", rng)
    known_array.write_array(folder, seed, step=8.0 * ("step" in family))
    known_earth.random_earth = random_earth


def inverted(data, out, *options):
    if not (out / "summary.csv").exists():
        main(["array", str(data), "--out", str(out), "--sampler", "grid", *options])
    return pd.read_csv(out / "summary.csv", index_col="station"), pd.read_csv(out / "arrays.csv")


def known(case, folder):
    import score

    (family, seed), data = re.fullmatch(r"(\D+)(\d+)", case).groups(), folder / case
    if not (data / "truth.csv").exists():
        write_known(family, int(seed), data)
    out = folder / f"{case}.out"
    rows, arrays = inverted(data, out, "--vp", "6.3", "--vp-sd", "0.05", "--no-plots")
    truth, scores = (
        pd.read_csv(data / "truth.csv", index_col="station"),
        score.score(data / "truth.csv", out / "summary.csv"),
    )
    miss = np.maximum(rows.own_H_q05 - truth.H, 0) + np.maximum(truth.H - rows.own_H_q95, 0)
    errors = (rows.H - truth.H)[truth.km_from_fault < 12].abs()
    return scores.loc["H"].to_dict() | {
        "kappa_coverage": scores.loc["kappa", "coverage"],
        "score_alone": (rows.own_H_q95 - rows.own_H_q05 + 20 * miss).mean(),
        "resolved": (rows.status == "resolved").mean(),
        "log10_bayes_factor": arrays.log10_bayes_factor[0],
        "p_step": arrays.p_step[0],
        "near_fault": len(errors),
        "within_3_km": (errors < 3).sum(),
    }


def bayan_obo(data, folder):
    rows, arrays = inverted(data, folder / "bayan-obo.out")
    return {
        "resolved": (rows.status == "resolved").mean(),
        "resolved_alone": (rows.own_status == "resolved").mean(),
        "within_38_to_50": rows.H.between(38, 50).mean(),
        "median_width": (rows.H_q95 - rows.H_q05).median(),
        "width_alone": (rows.own_H_q95 - rows.own_H_q05).median(),
        "p_step": arrays.p_step[0],
    }


def halves(data):
    """With Vp fixed, since an error that both halves share would hide their differences.

    Sediment is left to the array, for speed.
    """
    stations = ri.read_stations(data)
    events = np.unique(np.concatenate([rfs.event_time for rfs in stations.values()]))
    found = []
    for half in (events[::2], events[1::2]):
        kept = {code: np.isin(rfs.event_time, half) for code, rfs in stations.items()}
        traces = [stations[code][mask] for code, mask in kept.items() if mask.any()]
        found.append(ri.invert_array(traces, vp=6.35, sampler="grid", sediment="off").summary())
    first, second = found[0].align(found[1], "inner", axis=0)
    reach = np.hypot(*((x.H_q95 - x.H_q05) / 2 for x in (first, second)))
    return {
        "overlap": ((first.H_q05 < second.H_q95) & (second.H_q05 < first.H_q95)).mean(),
        "within_joint_error": ((first.H - second.H).abs() < reach).mean(),
        "median_difference": (first.H - second.H).abs().median(),
        "median_width": 2**0.5 * reach.median(),
    }


def southern_africa(data, folder):
    """Distances from EARS where its error is within 2 km, at its own Vp."""
    if not (traces := folder / "saexp").exists():
        ri.compute_rf(data / "saexp-raw/P", traces)
    rows, arrays = inverted(traces, folder / "saexp.out")
    ears = pd.read_csv(data / "tables/ears_southern_africa.csv")
    ears = ears[ears.H_sd <= 2].set_index("station")
    rows, ears = rows.align(ears, "inner", axis=0)
    found = {"compared": len(rows), "p_step": arrays.p_step[0]}
    for name in ("H", "own_H"):
        gaps = (rows[name] * ears.vp / rows.vp - ears.H).abs()
        found |= {f"{name}_median_gap": gaps.median(), f"{name}_mean_gap": gaps.mean()}
    return found


if __name__ == "__main__":
    shared, folder, cases = Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:]
    sys.path.insert(0, str(shared / "tools"))
    sys.dont_write_bytecode = True
    warnings.simplefilter("ignore", ri.RFInvertWarning)
    nodes = shared / "data/bayan-obo"
    real = {"bayan-obo": lambda: bayan_obo(nodes, folder), "halves": lambda: halves(nodes)}
    real["saexp"] = lambda: southern_africa(shared / "data", folder)
    results = {case: real[case]() if case in real else known(case, folder) for case in cases}
    print(pd.DataFrame(results).T.round(2).to_string())
