"""Coverage over the package's own random Earths, for the tests and the calibration run."""

import numpy as np
import pandas as pd

import rfinvert as ri
from rfinvert.core.earth_model import Layers, density_from_vp
from rfinvert.physics.settings import SynthSettings
from rfinvert.study.synth import synthetic_rfs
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


def coverage(stations, seed, invert=invert_random_earth, **family):
    rng = np.random.default_rng(seed)
    return pd.DataFrame([invert(rng, **family) for _ in range(stations)]).mean()


def covered_earth(rng, water=0.0):
    """Lossy sediment in uneven layers that speed up with depth, over a layered crust."""
    crust = Crust(
        thickness=rng.uniform(5, 10) if water else rng.uniform(22, 45),
        kappa=rng.uniform(1.65, 1.9),
        vp=rng.normal(6.35, 0.2),
        roughness=0.015,
        gradient=rng.uniform(0.1, 0.3) if water else rng.uniform(0, 0.15),
        transition=rng.uniform(0, 1 if water else 4),
    )
    rock = crust.layers(rng)
    total = rng.uniform(0.1, 0.8) if water else rng.uniform(0.3, 5)
    mean_vs = rng.uniform(0.2, 0.6) if water else rng.uniform(0.5, 1.2) * (1 + total / 4)
    vs = mean_vs * np.exp(rng.uniform(0, 0.9) * np.linspace(-0.5, 0.5, 6) + rng.normal(0, 0.05, 6))
    vp = np.polyval(
        [-0.0251, 0.2683, -0.8206, 2.0947, 1.1 + 0.2 * rng.random()], vs
    )  # after Brocher
    vp, vs = np.append(vp, rock.vp), np.append(vs, rock.vs)
    q = np.append(np.full(6, rng.uniform(25, 200)), np.full(rock.vp.size, 600))
    thickness = np.append(total * rng.dirichlet(np.full(6, 4)), rock.thickness)
    layers = Layers(thickness, vp, vs, density_from_vp(vp), 2 * q, q, water)
    return layers, {"H": crust.thickness + total, "sediment_thickness": total}


def invert_covered_earth(rng, water=0.0, gaussian=None):
    layers, truth = covered_earth(rng, water)
    rfs = synthetic_rfs(layers, SynthSettings(events=20, gaussian=gaussian, seed=rng.integers(999)))
    posterior = ri.invert_hk(rfs, sampler="grid")
    row = {"resolved": posterior.status == "resolved"}
    for name, value in truth.items():
        low, median, high = np.quantile(posterior.draws.get(name, 0), [0.05, 0.5, 0.95])
        row |= {f"{name}_coverage": low <= value <= high, f"{name}_width": high - low}
        if name == "H":
            row["resolved_off_5"] = row["resolved"] and abs(median - value) > 5
    return row
