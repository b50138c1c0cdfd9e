"""One-dimensional Earths: profiles of velocity, and flat layers over a half-space."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rfinvert.core.arrays import Floats, frozen
from rfinvert.core.errors import InputError

MAX_LAYERS = 5000

_COLUMNS = ("vp", "vs", "density", "qp", "qs")


@dataclass(frozen=True, eq=False)
class Layers:
    """Uniform layers from the station down. The last is a half-space, whose thickness is ignored.

    Thickness and the depth of `water` over the station are in km, velocities in km/s at 1 Hz, and
    density in g/cm³. Without the quality factors `qp` and `qs` the layers are elastic.
    """

    thickness: Floats
    vp: Floats
    vs: Floats
    density: Floats
    qp: Floats | None = None
    qs: Floats | None = None
    water: float = 0.0


@dataclass(frozen=True, eq=False)
class EarthModel:
    """Properties at nodes, linear between them and constant below. Units are those of `Layers`.

    `depth` is in km below the station, and repeats at a discontinuity. An infinite Q is elastic.
    """

    depth: Floats
    vp: Floats
    vs: Floats
    density: Floats
    qp: Floats
    qs: Floats
    water: float = 0.0

    def __post_init__(self) -> None:
        for name in ("depth", *_COLUMNS):
            values = np.broadcast_to(getattr(self, name), np.shape(self.depth))
            object.__setattr__(self, name, frozen(values))
        for sound, fault in (
            (np.diff(self.depth, prepend=0) >= 0, "the depth is less than the one before"),
            (self.depth < 6371, "the depth is outside the Earth; it must be in km"),
            ((self.vp > 0.1) & (self.vp < 15), "Vp must be 0.1 to 15 km/s"),
            (self.vs >= 0.01, "Vs must be positive below the station"),
            (self.vp > self.vs * math.sqrt(4 / 3), "Vp/Vs must be over 1.155"),
            ((self.density > 0.5) & (self.density < 15), "density must be 0.5 to 15 g/cm³"),
            ((self.qp >= 5) & (self.qs >= 5), "Q must be at least 5"),
        ):
            if not sound.all():
                raise InputError(
                    f"unphysical model at {self.depth[np.argmin(sound)]:g} km: {fault}"
                )

    def at(self, depth: Floats | float, name: str) -> Floats:
        """A property at depths in km; just below, at a discontinuity."""
        if name in ("qp", "qs"):  # it is 1/Q that adds up, and that can be zero
            return 1 / np.maximum(np.interp(depth, self.depth, 1 / getattr(self, name)), 1e-300)
        return np.interp(depth, self.depth, getattr(self, name))

    @property
    def moho(self) -> float:
        """In km: the first node as fast as mantle, or 0 if there is none."""
        return float(self.depth[np.argmax(self.vp >= 7.6)])

    def with_crust(self, thickness: float, kappa: float, vp: float) -> EarthModel:
        """This model's mantle under one uniform layer. Its top fills the room that is left."""
        below = self.depth > max(thickness, self.moho)
        crust = vp, vp / kappa, density_from_vp(np.array(vp)), math.inf, math.inf
        columns = {}
        for name, value in zip(_COLUMNS, crust, strict=True):
            top = self.at(max(thickness, self.moho), name)
            columns[name] = np.concatenate([[value, value, top], getattr(self, name)[below]])
        depth = np.concatenate([[0, thickness, thickness], self.depth[below]])
        return EarthModel(depth, **columns, water=self.water)

    def layers(self, step: float = 1.0, bottom: float = math.inf) -> Layers:
        """Down to `bottom` km, with each gradient cut into layers at most `step` km thick."""
        bottom = min(bottom, self.depth[-1])
        nodes = np.unique(np.append(self.depth[self.depth < bottom], [0, bottom]))
        probes = nodes[:-1, None] + np.diff(nodes)[:, None] * [0.25, 0.75]
        graded = np.any([np.diff(self.at(probes, name))[:, 0] != 0 for name in _COLUMNS], axis=0)
        counts = np.where(graded, np.ceil(np.diff(nodes) / step), 1).astype(int)
        if counts.sum() > MAX_LAYERS:
            raise InputError(
                f"the model needs {counts.sum():,} layers; the limit is {MAX_LAYERS:,}"
            )
        thickness = np.append(np.repeat(np.diff(nodes) / counts, counts), 0)
        middle = np.cumsum(thickness) - thickness / 2
        middle[-1] = bottom
        vp, vs, density, qp, qs = (self.at(middle, name) for name in _COLUMNS)
        if min(qp.min(), qs.min()) > 1e9:
            return Layers(thickness, vp, vs, density, water=self.water)
        return Layers(thickness, vp, vs, density, qp, qs, self.water)


def density_from_vp(vp: Floats) -> Floats:
    """Density in g/cm³ from Vp in km/s: the Nafe-Drake curve as fitted by Brocher (2005)."""
    fitted = np.polyval([0.000106, -0.0043, 0.0671, -0.4721, 1.6612, 0], np.clip(vp, 1.5, 8.5))
    return fitted + 0.35 * np.maximum(vp - 8.5, 0)  # the curve ends there; Birch's law goes on


def mudrock_vp(vs: Floats) -> Floats:
    """Vp of wet sediment from its Vs, in km/s (Castagna et al. 1985)."""
    return 1.36 + 1.16 * vs
