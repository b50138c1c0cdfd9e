"""Many layered models at once, and the priors of the layers just under a station.

A prior is a map from standard normal values, one row a model, which is what the sampler moves.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import density_from_vp, mudrock_vp
from rfinvert.stats.tempering import log_uniform

# Priors on the basement.
_BASEMENT_VS, _BASEMENT_VS_SD = 3.4, 0.3  # km/s
_BASEMENT_VS_RANGE = 2.3, 4.2  # km/s
_BASEMENT_KAPPA = 1.75

# Priors on sediment. Its ranges are uniform in the logarithm.
_TIME_RANGE = 0.08, 6  # s, of S one way
_VS_ON_LAND, _VS_AT_SEA = (0.25, 2.6), (0.1, 2.6)  # km/s, the mean
_RISE_SD = 0.7  # of ln Vs from top to base; half of all sediment has no rise
_FASTEST_SUBLAYER = 3.0  # km/s
_THICKEST = 10.0  # km
_VP_SD = 0.2  # of its ln, about the mudrock line
_LEAST_KAPPA = 1.55
_DENSITY_SD = 0.1  # of its ln, about that of its Vp
_Q_RANGE = 15, 1000

_SUBLAYERS = 3
SEDIMENT_PARAMETERS = 6


class Columns(NamedTuple):
    """Many layered models, as model × layer. A thickness carries its attenuation.

    The half-space has none.
    """

    thickness: Any  # complex
    vp: Floats
    vs: Floats
    density: Floats

    def over(self, below: Columns) -> Columns:
        return Columns(*(np.hstack(pair) for pair in zip(self, below, strict=True)))

    def rows(self, index: Any) -> Columns:
        """Any NumPy index, which may pick layers too."""
        return Columns(*(x[index] for x in self))

    def means(self) -> tuple[Floats, Floats, Floats]:
        """The total thickness, and its travel-time means of Vp and Vs."""
        h = self.thickness.real
        total = h.sum(axis=1)
        return total, total / np.sum(h / self.vp, axis=1), total / np.sum(h / self.vs, axis=1)


def rock(thickness: Floats | float, vp: Floats, vs: Floats) -> Columns:
    values = thickness + 0j * vp, vp, vs, density_from_vp(vp)
    return Columns(*(x[:, None] for x in values))


def basement(normal: Floats) -> Columns:
    """A half-space of crystalline rock for each standard normal value."""
    vs = np.clip(_BASEMENT_VS + _BASEMENT_VS_SD * normal, *_BASEMENT_VS_RANGE)
    return rock(0, _BASEMENT_KAPPA * vs, vs)


def sediment(normal: Floats, *, at_sea: bool) -> Columns:
    """Sediment from rows of standard normal values. Its Vs may rise with depth."""
    z_time, z_vs, z_rise, z_vp, z_density, z_quality = normal.T[:, :, None]
    time = log_uniform(z_time, *_TIME_RANGE)
    mean_vs = log_uniform(z_vs, *(_VS_AT_SEA if at_sea else _VS_ON_LAND))
    rise = _RISE_SD * np.maximum(z_rise, 0)
    shape = np.exp(rise * ((np.arange(_SUBLAYERS) + 0.5) / _SUBLAYERS - 0.5))
    vs = np.minimum(mean_vs * shape / shape.mean(axis=1, keepdims=True), _FASTEST_SUBLAYER)
    vp = np.maximum(mudrock_vp(vs) * np.exp(_VP_SD * z_vp), _LEAST_KAPPA * vs)
    density = density_from_vp(vp) * np.exp(_DENSITY_SD * z_density)
    thickness = vs * np.minimum(time, _THICKEST / mean_vs) / _SUBLAYERS
    quality = log_uniform(z_quality, *_Q_RANGE)
    return Columns(thickness * (1 - 0.5j / quality), vp, vs, density)
