"""Coverage over the package's own random Earths, for the tests and the calibration run."""

import numpy as np
import pandas as pd

import rfinvert as ri
from rfinvert.study.synthetic import Crust, record


def invert_random_earth(rng, vp_sd=0.15, gaussian=2.5, count=30, noise=0.04, has_moho=True):
    crust = Crust(
        thickness=rng.uniform(20, 55),
        kappa=rng.uniform(1.63, 1.92),
        vp=rng.normal(6.35, vp_sd),
        roughness=rng.uniform(0.005, 0.025),
        gradient=rng.uniform(0, 0.15),
        transition=rng.uniform(0, 5),
        relief=rng.uniform(0, 0.04),
        has_moho=has_moho,
    )
    rfs = record(crust, rng, count=count, noise=noise, gaussian=gaussian)
    posterior = ri.invert_hk(rfs, vp=ri.Normal(6.35, vp_sd), sampler="grid")
    row = {"resolved": posterior.status == "resolved"}
    for name, truth in (("H", crust.thickness), ("kappa", crust.kappa)):
        low, high = np.quantile(posterior.draws[name], [0.05, 0.95])
        row |= {f"{name}_coverage": low <= truth <= high, f"{name}_width": high - low}
    return row


def coverage(stations, seed, **family):
    rng = np.random.default_rng(seed)
    return pd.DataFrame([invert_random_earth(rng, **family) for _ in range(stations)]).mean()
