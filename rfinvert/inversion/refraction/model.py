"""Faulted layers as rows of standard normal values, and the first arrivals that they predict."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Booleans, Floats
from rfinvert.physics.first_arrivals import Spread, boundaries, first_arrivals
from rfinvert.stats.tempering import log_uniform, uniform

# Priors.
_SLOWEST, _FASTEST = 0.15, 9.0  # km/s
DIPS = (20.0, 160.0)  # degrees
# Limits on a layer's thickness, as shares of the longest offset.
_THINNEST, _THICKEST = 1 / 1000, 1 / 2.5
_FARTHEST = 6  # sds, at which every prior is cut off


class Structure(NamedTuple):
    """Each by model. `velocity` is by layer, `depth` by boundary and block, the rest by fault."""

    velocity: Floats
    depth: Floats
    fault_x: Floats
    dip: Floats

    @property
    def lines(self) -> Floats:
        return boundaries(self.depth, self.fault_x, self.dip)


@dataclass(frozen=True)
class FaultedLayers:
    """A row holds the velocities, each block's thicknesses, and the faults' places and dips."""

    spread: Spread
    layers: int
    faults: int

    @property
    def size(self) -> int:
        return self.layers + (self.layers - 1) * (self.faults + 1) + 2 * self.faults

    @property
    def log_ordering(self) -> float:
        """The faults are kept in order, which raises the prior's density by this."""
        return math.lgamma(self.faults + 1)

    def refined(self) -> FaultedLayers:
        return replace(self, spread=self.spread._replace(spacing=self.spread.spacing / 5))

    def parts(self, normal: Floats) -> list[Floats]:
        cuts = self.layers, self.size - 2 * self.faults, self.size - self.faults
        return np.split(normal, cuts, axis=-1)

    def structure(self, normal: Floats) -> Structure:
        spread, (speeds, thicknesses, places, dips) = self.spread, self.parts(normal)
        # Each velocity lies between the one above and the fastest, uniform in its logarithm.
        velocity = _FASTEST * (_SLOWEST / _FASTEST) ** np.cumprod(special.ndtr(-speeds), axis=1)
        limits = spread.direct.max() * np.array([_THINNEST, _THICKEST])
        thickness = log_uniform(thicknesses, *limits).reshape(len(normal), -1, self.layers - 1)
        fault_x = uniform(places, spread.x[0], spread.x[-1])
        depth = self.lowest_ground(fault_x)[:, None] + np.cumsum(thickness, axis=2).swapaxes(1, 2)
        return Structure(velocity, depth, fault_x, uniform(dips, *DIPS))

    def lowest_ground(self, fault_x: Floats) -> Floats:
        """In each block, as a depth. The first boundary lies under it."""
        x, depth = self.spread.x, self.spread.depth
        edges = np.pad(fault_x, ((0, 0), (1, 1)), constant_values=(x[0], x[-1]))
        inside = (x > edges[:, :-1, None]) & (x < edges[:, 1:, None])
        ends = np.interp(edges, x, depth)
        within = np.where(inside, depth, -np.inf).max(axis=2)
        return np.maximum(within, np.maximum(ends[:, :-1], ends[:, 1:]))

    def predict(self, normal: Floats) -> tuple[Floats, Booleans]:
        """Times in s as model × pick, and which models have faults that keep their order."""
        found = self.structure(np.clip(normal, -_FARTHEST, _FARTHEST))
        lines = found.lines
        sound = np.all(lines[:, :, 1::2, 0] > lines[:, :, ::2, 0], axis=(1, 2))
        sound &= np.all(np.diff(found.fault_x) > 0, axis=1) & np.all(
            np.abs(normal) < _FARTHEST, axis=1
        )
        times = np.zeros((len(normal), self.spread.shot.size))
        times[sound] = first_arrivals(self.spread, lines[sound], found.velocity[sound])
        return times, sound

    def with_fault(self, row: Floats, x: float, dip: float, throw: float) -> Floats:
        """`row`, with one more fault. `throw` changes the new blocks' thickness values each way."""
        speeds, thicknesses, places, dips = self.parts(row)
        place = special.ndtri((x - self.spread.x[0]) / np.ptp(self.spread.x))
        i, blocks = int(np.searchsorted(places, place)), thicknesses.reshape(self.faults + 1, -1)
        blocks = np.insert(blocks, i, blocks[i], axis=0)
        blocks[i : i + 2] += [[-throw], [throw]]
        dips = np.insert(dips, i, special.ndtri((dip - DIPS[0]) / (DIPS[1] - DIPS[0])))
        return np.concatenate([speeds, blocks.ravel(), np.insert(places, i, place), dips])
