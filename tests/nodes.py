"""Dense arrays of weak stations, for the joint inversion."""

from dataclasses import replace

import numpy as np

import rfinvert as ri
from tests.helpers import KM_PER_DEGREE
from tests.random_crusts import Crust, record

QUICK = {"vp": ri.Normal(6.3, 0.05), "sampler": "grid", "sediment": "off", "bootstrap": 0}


def node(number, east, north=0.0):
    """A station so many km from a point on the date line."""
    longitude = (179.5 + east / KM_PER_DEGREE + 180) % 360 - 180
    return ri.Station(f"XX.N{number:02d}", north / KM_PER_DEGREE, longitude, 0.5)


def line(depths, seed=0, spacing=10.0, noise=0.28, **crust):
    """Six traces a station, from west to east."""
    rng = np.random.default_rng(seed)
    return [
        record(
            Crust(h, 1.75, 6.3, **crust), rng, count=6, noise=noise, station=node(i, spacing * i)
        )
        for i, h in enumerate(depths)
    ]


def moved(rfs, **place):
    return replace(rfs, station=replace(rfs.station, **place))


def with_noise(rfs, rng, noise=0.28):
    """The same Earth under other noise."""
    blank = Crust(35, 1.75, 6.3, has_moho=False)
    seed, count = rng.integers(2**32), len(rfs)
    noisy, clean = (
        record(blank, np.random.default_rng(seed), count=count, noise=x) for x in (noise, 0)
    )
    return replace(rfs, data=rfs.data + noisy.data - clean.data)
