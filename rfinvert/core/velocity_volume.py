"""A three-dimensional velocity model."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import EarthModel, density_from_vp


class VelocityVolume(NamedTuple):
    """Rising axes in km below sea level and degrees; km/s as depth × latitude × longitude."""

    depth: Floats
    latitude: Floats
    longitude: Floats
    vp: Floats
    vs: Floats

    def mean(self) -> EarthModel:
        vp, vs, elastic = self.vp.mean(axis=(1, 2)), self.vs.mean(axis=(1, 2)), np.array(math.inf)
        return EarthModel(np.maximum(self.depth, 0), vp, vs, density_from_vp(vp), elastic, elastic)


NO_VOLUME = VelocityVolume(*[np.zeros(0)] * 3, *[np.zeros((0, 0, 0))] * 2)  # type: ignore[call-arg]
