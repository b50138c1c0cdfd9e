"""Surface-wave dispersion: exact through disba, and linearised for the sampler's inner steps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.compiled import kernel
from rfinvert.core.earth_model import density_from_vp
from rfinvert.core.measured.dispersion import Dispersion
from rfinvert.inversion.layered.prior import RHO, TOP, VP, VS
from rfinvert.physics.reflectivity import WATER_DENSITY, WATER_VP

# Numerical choices.
_NODES = 30  # depths at which the sensitivity is found
_NODE_POWER = 1.7  # crowds them towards the surface
_NUDGE = 0.02  # in ln Vs, for the derivatives
_ROOT_STEP = 0.02  # km/s, of disba's search


def velocities(curves: Dispersion, table: Floats, water: float) -> Floats:
    """In km/s, for thickness, Vp, Vs and density as rows. NaN where no mode is found."""
    import disba

    result = np.full(curves.period.size, np.nan)
    for wave, kind in set(zip(curves.wave, curves.kind, strict=True)):
        layers = table[: RHO + 1]
        if water and wave == "rayleigh":
            layers = np.column_stack([[water, WATER_VP, 0, WATER_DENSITY], layers])
        chosen = (curves.wave == wave) & (curves.kind == kind)
        periods, position = np.unique(curves.period[chosen], return_inverse=True)
        solver = disba.PhaseDispersion if kind == "phase" else disba.GroupDispersion
        try:
            found = solver(*np.ascontiguousarray(layers), dc=_ROOT_STEP)(
                periods, wave=wave
            ).velocity
        except (disba.DispersionError, ZeroDivisionError):
            continue
        if found.size == periods.size:
            result[chosen] = found[position]
    return result


class Linearised(NamedTuple):
    """Misfits over their sds: `offset` plus the sum over layers of ln Vs times its sensitivity.

    `cumulative` is the sensitivity above each `depth`, and in its last row that of the whole Earth.
    """

    offset: Floats
    depth: Floats
    cumulative: Floats


NO_DISPERSION = Linearised(np.zeros(0), np.zeros(2), np.zeros((3, 0)))


@kernel
def linear_misfits(table: Floats, linear: Linearised) -> Floats:
    misfit, count = linear.offset.copy(), table.shape[1]
    for i in range(count):
        below = math.log(table[VS, i + 1]) if i < count - 1 else 0.0
        step, node, share = math.log(table[VS, i]) - below, len(linear.depth) - 1, 1.0
        if i < count - 1:
            node = min(np.searchsorted(linear.depth, table[TOP, i + 1], "right"), node) - 1
            gap = linear.depth[node + 1] - linear.depth[node]
            share = (table[TOP, i + 1] - linear.depth[node]) / gap
        for k in range(len(misfit)):
            upper, lower = linear.cumulative[node, k], linear.cumulative[node + 1, k]
            misfit[k] += step * (upper + share * (lower - upper))
    return misfit


def exact_misfits(curves: Dispersion, table: Floats, water: float) -> Floats:
    return (velocities(curves, table, water) - curves.velocity) / curves.sd


def linearise(
    curves: Dispersion, tables: list[Floats], max_depth: float, water: float
) -> Linearised | None:
    """About the mean of the Earths `tables`, or None if that has no surface wave."""
    depth = max_depth * np.linspace(0, 1, _NODES + 1) ** _NODE_POWER
    middle = np.append((depth[1:] + depth[:-1]) / 2, max_depth)
    profiles = [
        table[VP : VS + 1, np.searchsorted(table[TOP], middle, "right") - 1] for table in tables
    ]
    speeds = np.exp(np.mean(np.log(profiles), axis=0))

    def misfit(factor: Floats) -> Floats:
        vp, vs = speeds * factor
        table = np.stack([np.append(np.diff(depth), 0), vp, vs, density_from_vp(vp)])
        return exact_misfits(curves, table, water)

    nudges = _NUDGE * np.eye(middle.size)
    slopes = np.array([misfit(np.exp(x)) - misfit(np.exp(-x)) for x in nudges]) / (2 * _NUDGE)
    cumulative = np.vstack([np.zeros(curves.period.size), np.cumsum(slopes, axis=0)])
    # The offset makes it right on average for the Earths themselves, which are rougher.
    linear = Linearised(np.zeros(curves.period.size), depth, cumulative)
    offsets = [exact_misfits(curves, x, water) - linear_misfits(x, linear) for x in tables]
    usable = [offset for offset in offsets if np.isfinite(offset).all()]
    return linear._replace(offset=np.median(usable, axis=0)) if usable else None
