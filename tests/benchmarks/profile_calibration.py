"""Coverage of a fault's position and dip, and false shapes of the Moho. See docs/performance.md."""

import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))
import rfinvert as ri
from tests.random_crusts import Crust, record
from tests.refraction_lines import eikonal_picks, faulted, noisy


def fault(rng, out):
    x, dip, slow = rng.uniform(6, 18), rng.uniform(30, 150), rng.uniform(2.5, 4.5)
    depths, height = rng.permutation(rng.uniform([0.3, 1], [0.7, 2])), rng.uniform(0, 0.2)

    def ground(at):
        return -height * (1 + np.sin(at / 2))

    speed = faulted([(x, dip)], [depths], [slow, 6], ground)
    picks = eikonal_picks(speed, np.linspace(0.5, 23.5, 9), ground)
    noisy(picks, rng, rng.uniform(0.01, 0.03), rng.uniform(0, 0.015)).to_csv(out / "picks.csv")
    found = ri.invert_refraction(out / "picks.csv", out)
    row = {
        "one fault": found.findings["n_faults"] == 1,
        "converged": found.diagnostics["converged"],
    }
    for name, truth in {"fault_x_1": x, "fault_dip_1": dip, "velocity_1": slow}.items():
        low, high = np.quantile(found.draws.get(name, np.nan), [0.05, 0.95])
        row |= {f"{name} held": low <= truth <= high, f"{name} width": high - low}
    return row


def flat_moho(rng, out):
    """Each station has fine layering of its own, over a Moho that is flat to 2 %."""
    depth, kappa, stations = rng.uniform(29, 38), rng.normal(1.75, 0.03), []
    for x in (-17, 0, 17):
        crust = Crust(depth * rng.normal(1, 0.02), kappa, 6.3, 0.02, 0.1, rng.uniform(0, 3), 0.01)
        rfs = record(crust, rng, count=80, noise=0.05, station=ri.Station(f"S{x}", 0, x / 111.2))
        rfs = replace(rfs, back_azimuth=np.where(rfs.back_azimuth < 180, 90, 270))
        stations.append(rfs[rfs.slowness > 0.0625])
    shape = {"depths": (38, 29, 34), "edges": (-8, 8), "section": (-1, 0, 1, 0), "jobs": 0}
    models = ri.compare_geometries(stations, out, **shape).models
    return {"flat first": models.index[0] == "flat", "misfit": models.misfit.iloc[0]}


if __name__ == "__main__":
    warnings.simplefilter("ignore", ri.RFInvertWarning)
    with tempfile.TemporaryDirectory() as folder:
        for case, count in ((fault, 40), (flat_moho, 20)):
            if case.__name__ in sys.argv[2:] or not sys.argv[2:]:
                rng = np.random.default_rng(int(sys.argv[1]))
                rows = pd.DataFrame([case(rng, Path(folder)) for _ in range(count)])
                print(case.__name__, rows.mean().round(3).to_dict(), flush=True)
