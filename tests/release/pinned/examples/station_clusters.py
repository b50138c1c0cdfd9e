"""Which stations share a crust? Cluster them, and pool H and Vp/Vs within each cluster.

Usage: python station_clusters.py [FOLDER]

FOLDER holds Ps receiver functions. Without it, two synthetic provinces are made.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import rfinvert as ri


def synthetic_station(number, thickness, rng):
    time, slowness = np.arange(-100, 400) * 0.1, rng.uniform(0.045, 0.075, (20, 1))
    qp, qs = (np.sqrt(speed**-2 - slowness**2) for speed in (6.3, 3.6))
    arrivals = ((0.45, 0), (0.12, qs - qp), (0.1, qs + qp), (-0.08, 2 * qs))
    data = sum(size * np.exp(-((2 * (time - thickness * q)) ** 2)) for size, q in arrivals)
    noise = [np.convolve(row, np.hanning(17), "same") for row in rng.normal(size=data.shape)]
    where = ri.Station(f"XX.S{number:02}", rng.uniform(33, 35), -118 + 0.3 * number)
    axis = {"delta": 0.1, "start": -10, "gaussian": 2.0, "slowness": slowness[:, 0]}
    return ri.ReceiverFunctions(data + 0.015 * np.array(noise), station=where, **axis)


if sys.argv[1:]:
    stations = list(ri.read_stations(sys.argv[1]).values())
else:
    rng = np.random.default_rng(0)
    depths = rng.normal([28] * 6 + [38] * 6, 0.8)
    stations = [synthetic_station(i, depth, rng) for i, depth in enumerate(depths)]

# This is the layout that `rfinvert hk --out moho` writes.
for rfs in stations:
    ri.invert_hk(rfs, sampler="grid").save(Path("moho/posteriors", f"{rfs.station.code}.nc"))

clusters = ri.cluster_stations(stations, "clusters", crust="moho", figure_format="png")
print(clusters[["cluster", "probability"]])
print(pd.read_csv("clusters/groups.csv")[["group", "n_stations", "mean_H", "mean_H_sd"]])
