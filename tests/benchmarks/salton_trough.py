"""Synthetic Salton Troughs, from raw records through `hk` and `lab` to `stretch`.

The troughs follow each of the four hypotheses in turn. A line of stations runs from the unstretched
Peninsular Ranges into a basin some 5 km deep, with the LAB near 45 km.
"""

import argparse
import functools
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))
import rfinvert as ri
from rfinvert.core.earth_model import Layers, density_from_vp, mudrock_vp
from rfinvert.physics.subsidence import ASTHENOSPHERE, subsidence_rates
from rfinvert.synthetics import seismograms

STUDY = """
out = "results"
no_plots = true
jobs = 1
rf.P.inputs = ["P"]
rf.S.inputs = ["S"]
hk.sampler = "grid"
lab.sampler = "grid"
stretch.basement = "basement.csv"
"""
MODELS = ("uniform", "depth-dependent", "magma", "sediment")
PROFILE = np.array([0, 0.05, 0.35, 0.7, 1, 0.9, 0.5])  # the thinning, as a share of the axis's
EVENTS = {"P": (20, (35, 85)), "S": (40, (60, 75))}
CENTRE = ri.Station("", 33.0, -116.0)


def trough(model, rng):
    """Each station's depths in km, with the β of the old crust, and δ."""
    crust, mantle = rng.normal(35, 2.5), rng.normal(45, 5)
    thinning = rng.uniform(0.3, 0.45) * PROFILE
    ratio = rng.uniform(1.2, 1.5) if model == "depth-dependent" else 1
    magma = crust * thinning * (rng.uniform(0.25, 0.5) if model == "magma" else 0)
    fill_density = rng.uniform(2.1, 2.4)
    rates = subsidence_rates(crust, mantle, rng.normal(2.8, 0.05), fill_density)
    fill = (rates[0] + ratio * rates[1]) * thinning
    fill -= magma * (ASTHENOSPHERE - 2.95) / (ASTHENOSPHERE - fill_density)
    basement = fill / (1 + (rng.uniform(0.5, 1) if model == "sediment" else 0))
    moho = fill + crust * (1 - thinning) + magma
    lab = moho + mantle * (1 - ratio * thinning)
    depths = {"basement": basement, "moho": moho, "lab": lab}
    return pd.DataFrame(depths | {"beta": 1 / (1 - thinning), "delta": mantle / (lab - moho)})


def column(site, rng):
    """Fill that compacts with depth, a layered crust, a lid, and a drop of 5 to 9 % under it."""
    fill = np.full(4 if site.basement > 0 else 0, site.basement / 4)
    middle = np.cumsum(fill) - fill / 2
    fill_vs = np.minimum(rng.uniform(0.9, 1.2) * (0.3 + middle) ** 0.55, 2.9)
    rock_vp = rng.normal(6.35, 0.15) + rng.normal([-0.3, -0.1, 0.1, 0.3], 0.07)
    width, slowing = rng.uniform(2, 12), 1 - rng.uniform(0.05, 0.09) * np.linspace(0, 1, 5)
    rock = np.full(4, (site.moho - site.basement) / 4)
    mantle = [site.lab - site.moho - width / 2, *[width / 3] * 3, 0]
    vp = np.concatenate([mudrock_vp(fill_vs), rock_vp, 7.9 * slowing])
    vs = np.concatenate([fill_vs, rock_vp / rng.normal(1.77, 0.04), 4.45 * slowing])
    q = np.append(np.full(fill.size, 80.0), np.full(9, 600.0))
    return Layers(np.concatenate([fill, rock, mantle]), vp, vs, density_from_vp(vp), 2 * q, q)


def write_survey(sites, folder, rng):
    """All stations record the same earthquakes."""
    longitude = CENTRE.longitude + 0.35 * (np.arange(len(sites)) - 3)
    stations = [ri.Station(f"XX.T{i}", 33.0, x, 0.0) for i, x in enumerate(longitude)]
    earths = [column(site, rng) for site in sites.itertuples()]
    for phase, (count, distances) in EVENTS.items():
        for day in range(count):
            event = seismograms.random_ray(day, CENTRE, phase, distances, rng).event
            source = seismograms.random_source(phase, rng)
            for station, earth in zip(stations, earths, strict=True):
                ray = seismograms.ray_to(station, event, phase)
                response = seismograms.layered_response(earth, ray.slowness, phase)
                zrt = seismograms.seismogram(response, source, phase, 15, rng)
                seismograms.write_record(zrt, ray, station, phase, folder / phase)
    basement = np.maximum(rng.normal(sites.basement, 0.3), 0)
    table = {"longitude": longitude, "latitude": 33.0, "basement_depth": basement}
    pd.DataFrame(table).assign(basement_depth_sd=0.3).to_csv(folder / "basement.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    return sites.set_axis([station.code for station in stations])


def trial(seed, index, root):
    """A row for each station. Those that `stretch` leaves out have no β or δ."""
    warnings.simplefilter("ignore", ri.RFInvertWarning)
    folder = root / str(index)
    model, rng = MODELS[index % len(MODELS)], np.random.default_rng([seed, index])
    sites = write_survey(trough(model, rng), folder, rng).assign(trial=index, true=model)
    results = folder / "results"
    try:
        ri.run_study(folder / "study.toml")
    except ri.InputError as error:
        print(f"trough {index}: {error}")
    stages = {"hk": {"H": "moho"}, "lab": {"lab_depth": "lab"}}
    for stage, names in (stages | {"stretch": {"beta": "beta", "delta": "delta"}}).items():
        if (summary := results / stage / "summary.csv").exists():
            found = pd.read_csv(summary, index_col="station")
            for name, truth in names.items():
                value = sites[truth][found.index]
                held = (found[f"{name}_q05"] <= value) & (value <= found[f"{name}_q95"])
                sites[f"{truth}_held"], sites[f"{truth}_found"] = held.astype(float), found[name]
    favoured = "no test"
    if (models := results / "stretch/models.csv").exists():
        best, second = (row for _, row in pd.read_csv(models).head(2).iterrows())
        favoured = best.model if best.probability >= 3 * second.probability else "cannot tell"
    return sites.assign(favoured=favoured)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument("--troughs", type=int, default=30)
    parser.add_argument("--keep", type=Path, help="keep each trough's files in this folder")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(given.jobs) as pool:
        task = functools.partial(trial, given.seed, root=Path(given.keep or scratch))
        sites = pd.concat(pool.map(task, range(given.troughs)))
    print(sites.round(2).to_string())
    held = sites.filter(like="_held")
    print("Coverage, and of how many", held.agg(["mean", "count"]).round(2), sep="\n")
    print(
        "Under over 3 km of fill",
        held[sites.basement > 3].agg(["mean", "count"]).round(2),
        sep="\n",
    )
    troughs = sites.groupby("trial").first()
    print(pd.crosstab(troughs.true, troughs.favoured))
