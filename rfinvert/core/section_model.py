"""Two-dimensional Earths: uniform layers between polylines. x and depth are in km."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import EarthModel, Layers
from rfinvert.core.errors import InputError

# For each shape, how many values of x and of depth it takes.
SHAPES = {"dip": (2, 2), "step": (1, 2), "notch": (2, 3), "smooth-notch": (2, 3), "rift": (2, 2)}
_FAR = 1e6


def shape(
    name: str, x: Sequence[float], depth: Sequence[float], dip: float | None = None
) -> Floats:
    """A polyline, as rows of x and depth.

    Each flank is centred on its x, and has `dip` degrees. One over 90 overhangs.
    """
    if name not in SHAPES:
        raise InputError(f"shape must be one of {', '.join(SHAPES)}, not {name!r}")
    if (len(x), len(depth)) != SHAPES[name] or np.any(np.diff(x) <= 0):
        raise InputError("a {} needs {} x, rising, and {} depths".format(name, *SHAPES[name]))
    if name in ("dip", "smooth-notch") and dip is not None:
        raise InputError(f"the slope of a {name} follows from x and depth, so it takes no dip")
    if name == "dip":
        return np.column_stack([x, depth]).astype(float)
    if name == "smooth-notch":
        across = np.linspace(-1, 1, 41)
        side = np.where(across < 0, depth[0], depth[2])
        bump = depth[1] + (side - depth[1]) * np.sin(np.pi / 2 * across) ** 2
        return np.column_stack([np.mean(x) + np.ptp(x) * across, bump])
    dip = (45.0 if name == "rift" else 90.0) if dip is None else dip
    if not 1 <= dip <= 170:
        raise InputError(f"dip must be from 1 to 170 degrees, not {dip:g}")
    levels = [*depth, depth[0]] if name == "rift" else depth
    points = []
    for centre, before, after in zip(x, levels, levels[1:], strict=False):
        run = abs(after - before) / 2 / math.tan(math.radians(dip))
        points += [(centre - run, before), (centre + run, after)]
    if len(points) > 2 and points[1][0] > points[2][0]:
        raise InputError(f"at a dip of {dip:g}° the flanks of the {name} overlap")
    return np.array(points)


def _crossings(line: Floats, x: Floats) -> tuple[Floats, Floats]:
    """As segment × x: the depth, and 1 or -1 where a vertical goes under the line or out again."""
    (x0, z0), (x1, z1) = (
        np.vstack(part).T[..., None]
        for part in (([-_FAR, line[0, 1]], line), (line, [_FAR, line[-1, 1]]))
    )
    share = np.clip((x - x0) / np.where(x1 != x0, x1 - x0, 1), 0, 1)
    return z0 + share * (z1 - z0), (x >= x0) / 1.0 - (x >= x1)


@dataclass(frozen=True, eq=False)
class SectionModel:
    """Speeds in km/s and densities in g/cm³, from the top down to a half-space.

    Each of `interfaces` is the base of a layer, and is level beyond its ends. Where two cross, the
    upper layer stays and the lower pinches out.
    """

    vp: Floats
    vs: Floats
    density: Floats
    interfaces: Sequence[Floats]

    def __post_init__(self) -> None:
        for i, (vp, vs, density) in enumerate(zip(self.vp, self.vs, self.density, strict=True), 1):
            if not (0.05 <= vs < vp / math.sqrt(4 / 3) and vp < 15 and 0.5 < density < 15):
                raise InputError(
                    f"layer {i} is unphysical: it needs km/s and g/cm³, and a Vp/Vs over 1.155"
                )
        for i, line in enumerate(self.interfaces, 1):
            if not np.all((line[:, 1] >= 0) & (line[:, 1] <= 800) & (np.abs(line[:, 0]) <= 5000)):
                raise InputError(f"the base of layer {i} needs km: depths of 0 to 800, x to ±5,000")
            if (len(line) > 2 and line[-1, 0] < line[0, 0]) or (np.diff(line[:, 0]) < -50).any():
                raise InputError(f"the base of layer {i} must be listed by rising x")
        corners = np.concatenate([line[:, 0] for line in self.interfaces])
        thickness = np.diff(
            self.depths(np.append(corners - 1e-3, corners + 1e-3)), axis=0, prepend=0
        )
        if (absent := thickness.max(axis=1) < 1e-9).any():
            raise InputError(
                f"layer {absent.argmax() + 1} exists nowhere; a base is a depth, not a thickness"
            )

    @property
    def extent(self) -> tuple[float, ...]:
        """The least and greatest x at which anything changes. Empty for flat layers."""
        x = [line[:, 0] for line in self.interfaces if np.ptp(line[:, 1])]
        return (float(np.hstack(x).min()), float(np.hstack(x).max())) if x else ()

    @property
    def bottom(self) -> float:
        return float(max(line[:, 1].max() for line in self.interfaces))

    def depths(self, x: Floats) -> Floats:
        """As interface × x. An overhang counts by the thickness that lies above it."""
        found = [np.sum(np.prod(_crossings(line, x), axis=0), axis=0) for line in self.interfaces]
        return np.maximum.accumulate(found, axis=0)

    def shares(self, x: Floats, top: Floats, base: Floats) -> Floats:
        """The share of each layer between two depths, as layer × depth × x."""
        below = np.zeros((len(self.vp) + 1, top.size, x.size), "f4")
        below[0], height = 1, (base - top)[:, None]
        for i, line in enumerate(self.interfaces, 1):
            for depth, sign in zip(*_crossings(line, x), strict=True):
                met = np.flatnonzero(sign)
                below[i][:, met] += sign[met] * np.clip((base[:, None] - depth[met]) / height, 0, 1)
        return -np.diff(np.minimum.accumulate(below, axis=0), axis=0)

    def column(self, x: Floats | float) -> Layers:
        """The flat layers under x, or their mean under several."""
        depths = self.depths(np.atleast_1d(x)).mean(axis=1)
        return Layers(np.append(np.diff(depths, prepend=0), 0), self.vp, self.vs, self.density)

    def profile(self, x: Floats | float) -> EarthModel:
        depth = np.repeat(np.cumsum(self.column(x).thickness), 2)[:-1]
        vp, vs, density = (np.repeat(values, 2) for values in (self.vp, self.vs, self.density))
        return EarthModel(np.append(0, depth), vp, vs, density, *np.full((2, vp.size), math.inf))

    @property
    def boundaries(self) -> dict[str, int]:
        """Which interface is the "moho", and which the "lab", where there is one."""
        moho = np.flatnonzero(self.vp[1:] >= 7.5)[:1].tolist()
        drops = [i for i in np.flatnonzero(np.diff(self.vs) < 0).tolist() if moho and i > moho[0]]
        return dict(zip(("moho", "lab"), moho + drops, strict=False))
