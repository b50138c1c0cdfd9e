"""The likelihood of a drop in Vs under each draw of the crust, at every depth and width.

A drop adds a pulse g to the stack in proportion to its size A. So against no drop,
ln L = A gᵀC⁻¹r - A² gᵀC⁻¹g / 2, where r is what the crust leaves, and C its covariance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Complexes, Floats, Integers
from rfinvert.core.earth_model import EarthModel
from rfinvert.core.units import NOMINAL_CRUST
from rfinvert.inversion.lab import constants
from rfinvert.inversion.lab.response import conversion_per_drop
from rfinvert.inversion.lab.stack import Stack
from rfinvert.processing.moveout import delay_curves

# A drop that the data cannot see at all is given this energy, at which ln L stays under 0.001.
_LEAST_ENERGY = 0.01


@dataclass(frozen=True, eq=False)
class Cells:
    """Centres in km of even cells: from the crust's base to a drop's middle, and of its width."""

    lid: Floats
    width: Floats

    @classmethod
    def spanning(cls, thickest: float, widths: tuple[float, float]) -> Cells:
        shares = (np.arange(constants.WIDTH_CELLS) + 0.5) / constants.WIDTH_CELLS
        lid = np.arange(0.5, max(thickest, 0) / constants.LID_CELL + 2) * constants.LID_CELL
        return cls(lid, widths[0] + np.ptp(widths) * shares)

    @cached_property
    def ramps(self) -> tuple[Integers, Integers]:
        """As lid × width: the first of the sharp steps in each drop, and the one after its last."""
        half = np.rint(self.width / constants.LID_CELL / 2 - 0.5).astype(int)
        middle = np.arange(self.lid.size)[:, None]
        return np.maximum(middle - half, 0), middle + half + 1


def summed_steps(stack: Stack, mantle: EarthModel, base: float, count: int) -> Complexes:
    """As cell × group × frequency: the sum of the conversions of a unit drop in each cell above.

    There are `count` cells under `base` km. A ramp is the mean of a run of sharp steps, and so the
    difference of two of these sums. A stack without moveout has each event's own delay.
    """
    depth = base + np.append(0, np.arange(0.5, count) * constants.LID_CELL)
    bare = mantle.with_crust(0, *NOMINAL_CRUST[1:])
    aligned = stack.source == "traces"
    delay = delay_curves(bare, stack.slowness if aligned else stack.rays, depth)
    reaches = np.isfinite(delay_curves(bare, stack.rays, depth))[:, 1:]
    nodes = np.linspace(depth[0], depth[-1], 4)
    heights = np.array([conversion_per_drop(bare, x, stack.rays, stack.phase) for x in nodes]).T
    heights = np.array([np.interp(depth[1:], nodes, row) for row in heights]) * reaches
    if aligned:  # such a stack is the mean of the traces that reach each lag
        heights = stack.shares @ heights / np.maximum(stack.shares @ reaches, 0.25)
    lag = np.nan_to_num(delay[:, 1:] - delay[:, :1], nan=np.inf)
    heights = np.where(lag < stack.time[-1], heights, 0)
    turn = np.exp(-2j * np.pi * stack.frequency[1] * np.minimum(lag, 1e3)).astype(np.complex64)
    steps = np.empty((stack.frequency.size, stack.groups, count), np.complex64)
    term, shares = heights.astype(np.complex64), np.eye(1) if aligned else stack.shares
    for harmonic in steps:
        harmonic[:], term = shares @ term, term * turn
    return np.ascontiguousarray(np.pad(steps, ((0, 0), (0, 0), (1, 0))).cumsum(axis=2).T)


class Quadratic(NamedTuple):
    """gᵀC⁻¹r and gᵀC⁻¹g for a drop of 1, as crust × lid × width."""

    match: Floats
    energy: Floats

    def at(self, cell: tuple[Integers, ...], drop: Floats) -> Floats:
        return drop * (self.match[cell] - drop * self.energy[cell] / 2)

    def _cut(self, drops: tuple[float, float]) -> tuple[Floats, Floats, Floats]:
        """L is a normal curve in the drop. This is its ln Φ at the limits, in the nearer tail."""
        root = np.sqrt(self.energy)
        low, high = (x * root - self.match / root for x in drops)
        sign = np.where(low + high > 0, -1, 1)
        low, high = sign * low, sign * high
        return (
            special.log_ndtr(np.minimum(low, high)),
            special.log_ndtr(np.maximum(low, high)),
            sign,
        )

    def averaged(self, drops: tuple[float, float]) -> Floats:
        """The ln of the mean of L over a uniform prior on the drop."""
        low, high, _ = self._cut(drops)
        scale = np.log(2 * np.pi / self.energy) / 2 - np.log(np.ptp(drops))
        return self.match**2 / self.energy / 2 + high + np.log(-np.expm1(low - high)) + scale

    def draw(
        self, cell: tuple[Integers, ...], drops: tuple[float, float], rng: np.random.Generator
    ) -> Floats:
        """A drop from the posterior in each cell."""
        own = Quadratic(self.match[cell], self.energy[cell])
        low, high, sign = own._cut(drops)
        share = high + np.log1p(rng.random(high.shape) * np.expm1(low - high))
        drop = own.match / own.energy + sign * special.ndtri_exp(share) / np.sqrt(own.energy)
        return np.clip(drop, *drops)


def weigh_steps(sums: Floats, residual: Floats, cells: Cells, log_prior: Floats) -> list[Floats]:
    """From one crust's `summed_steps` and its `residual`, both whitened.

    The results are the `Quadratic` of one drop, that of a drop beside the clearest, and the cell of
    the clearest.
    """
    first, after = cells.ramps
    products, matches, count = sums @ sums.T, sums @ residual.astype(sums.dtype), after - first
    match, own = (matches[after] - matches[first]) / count, products.diagonal()
    energy = (own[after] - 2 * products[after, first] + own[first]) / count**2
    energy = np.maximum(energy, _LEAST_ENERGY)
    best = np.argmax(np.maximum(match, 0) ** 2 / energy / 2 + log_prior)
    overlaps = (products[after.flat[best]] - products[first.flat[best]]) / count.flat[best]
    overlap = (overlaps[after] - overlaps[first]) / count
    share = overlap / energy.flat[best]
    left = np.maximum(energy - share * overlap, 0.01 * energy + _LEAST_ENERGY)
    return [match, energy, match - share * max(match.flat[best], 0), left, np.array(best)]
