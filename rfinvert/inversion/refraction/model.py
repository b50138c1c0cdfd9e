"""Faulted layers as rows of standard normal values, and the first arrivals that they predict."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import integrate, special

from rfinvert.core.arrays import Booleans, Floats
from rfinvert.physics.first_arrivals import Layers, Spread, first_arrivals

# Priors.
_SPEEDS = (0.15, 9.0)  # km/s
_FAULT_DIPS, _STEEPEST_BOUNDARY = (20.0, 160.0), 15.0  # degrees
_THICKNESSES = (1 / 1000, 1 / 2.5)  # as shares of the longest offset
# Gradients times the longest offset, in km/s. A gentler one would hardly change any time.
_GRADIENTS = (0.7, 300.0)
_RISES = (1.03, 2.5)  # the deepest layer's highest speed over that at its top
_CARRIED = (-0.25, 1.25)  # so that both 0 and 1 lie well inside
_FARTHEST = 6  # sds, at which every prior is cut off


class Range(NamedTuple):
    """A uniform prior, or with `is_log` one that is uniform in the logarithm."""

    low: float
    high: float
    is_log: bool = False


class Structure(NamedTuple):
    """Each by model, and named as its parameters are. Lengths are in km, and dips in degrees.

    `velocity` and `gradient` are by layer. `thickness` and `boundary_dip` are by block and layer,
    at the middle of the block. See `Layers` for `carried`.
    """

    velocity: Floats
    gradient: Floats
    velocity_rise: Floats
    carried: Floats
    thickness: Floats
    boundary_dip: Floats
    fault_x: Floats
    fault_dip: Floats


def _blocks(spread: Spread, fault_x: Floats) -> tuple[Floats, Floats]:
    """As model × block: the x of its middle, and the mean depth of its ground."""
    x = spread.x
    edges = np.empty((len(fault_x), fault_x.shape[1] + 2))
    edges[:, 0], edges[:, 1:-1], edges[:, -1] = x[0], fault_x, x[-1]
    area = np.interp(edges, x, integrate.cumulative_trapezoid(spread.depth, x, initial=0))
    return (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(area) / (np.diff(edges) + 1e-12)


def base_depths(spread: Spread, found: Structure) -> Floats:
    """As model × block × layer, at the middle of each block."""
    return _blocks(spread, found.fault_x)[1][..., None] + np.cumsum(found.thickness, axis=2)


def layers_of(spread: Spread, found: Structure) -> Layers:
    """A fault's x is halfway down its step in the top boundary.

    Its dip is from the side that has dropped: under 90° it is a normal fault.
    """
    # Each is model × boundary × vertex, for the two ends of each block.
    depth, slope, middle = (
        np.repeat(x.swapaxes(1, 2), 2, axis=2)
        for x in (
            base_depths(spread, found),
            np.tan(np.radians(found.boundary_dip)),
            _blocks(spread, found.fault_x)[0][..., None],
        )
    )
    x = np.empty(depth.shape)
    x[..., 0], x[..., -1] = spread.x[[0, -1]]
    x[..., 1:-1] = np.repeat(found.fault_x, 2, axis=1)[:, None]
    depth += slope * (x - middle)
    left, right = depth[:, :1, 1:-1:2], depth[:, :1, 2::2]
    run = np.where(right >= left, 1, -1) / np.tan(np.radians(found.fault_dip))[:, None]
    halfway = (left + right) / 2
    for side in (np.s_[..., 1:-1:2], np.s_[..., 2::2]):  # slide each corner onto the fault's plane
        moved = run * (depth[side] - halfway) / (1 - run * slope[side])
        x[side] += moved
        depth[side] += slope[side] * moved
    speeds = np.column_stack([found.velocity, found.velocity[:, -1] * found.velocity_rise])
    return Layers(np.stack([x, depth], axis=-1), run[:, 0], speeds, found.gradient, found.carried)


def _is_sound(spread: Spread, found: Structure, layers: Layers) -> Booleans:
    """Whether speeds, faults and boundaries keep their order, under the ground."""
    x, depth = layers.lines[..., 0], layers.lines[..., 1]
    sound = np.all(np.diff(found.velocity) > 0, axis=1) & np.all(np.diff(found.fault_x) > 0, axis=1)
    sound &= np.all(x[..., 1::2] > x[..., ::2], axis=(1, 2))
    sound &= np.all(np.diff(depth, axis=1) > 0, axis=(1, 2))
    sound &= np.all(depth[:, 0] > np.interp(x[:, 0], spread.x, spread.depth), axis=1)
    if np.ptp(spread.depth):
        x0, x1, z0, z1 = (y[:, 0, i::2, None] for y in (x, depth) for i in (0, 1))
        share = (spread.x - x0) / (x1 - x0 + 1e-12)
        bare = (np.abs(share - 0.5) < 0.5) & (z0 + share * (z1 - z0) < spread.depth)
        sound &= ~bare.any(axis=(1, 2))
    return sound


@dataclass(frozen=True, eq=False)
class FaultedLayers:
    """The layers that are `graded` have a gradient, and the boundaries dip if it is `tilted`.

    Other layers are uniform, but for one whose index and gradient are `held`.
    """

    spread: Spread
    graded: tuple[bool, ...]
    tilted: bool
    faults: int = 0
    held: tuple[int, float] = (0, 0.0)

    @property
    def layers(self) -> int:
        return len(self.graded)

    @property
    def gradients(self) -> Range:
        """The prior of each, in 1/s."""
        low, high = (x / self.spread.longest for x in _GRADIENTS)
        return Range(low, high, is_log=True)

    def _parameters(self) -> Iterator[tuple[str, Range, bool]]:
        """In the order of a `Structure`: each one's name, its prior, and whether it is free."""
        longest, (first, last) = self.spread.longest, self.spread.x[[0, -1]]
        for i in range(self.layers):
            yield f"velocity_{i + 1}", Range(*_SPEEDS, is_log=True), True
        for i, is_graded in enumerate(self.graded, 1):
            yield f"gradient_{i}", self.gradients, is_graded
        yield "velocity_rise", Range(*_RISES, is_log=True), self.graded[-1]
        yield "carried", Range(*_CARRIED), any(self.graded[1:]) and bool(self.faults or self.tilted)
        cells = [f"{i}_{j + 1}" for j in range(self.faults + 1) for i in range(1, self.layers)]
        thin, thick = (longest * x for x in _THICKNESSES)
        yield from ((f"thickness_{x}", Range(thin, thick, is_log=True), True) for x in cells)
        dips = Range(-_STEEPEST_BOUNDARY, _STEEPEST_BOUNDARY)
        yield from ((f"boundary_dip_{x}", dips, self.tilted) for x in cells)
        for name, prior in (("fault_x", Range(first, last)), ("fault_dip", Range(*_FAULT_DIPS))):
            yield from ((f"{name}_{i + 1}", prior, True) for i in range(self.faults))

    @functools.cached_property
    def priors(self) -> Mapping[str, Range]:
        """Of the free parameters, in the order of a row."""
        return {name: prior for name, prior, is_free in self._parameters() if is_free}

    @functools.cached_property
    def _free(self) -> Booleans:
        return np.array([is_free for _, _, is_free in self._parameters()])

    @functools.cached_property
    def _scales(self) -> tuple[Floats, Floats, Booleans]:
        """Each prior's start and width, in the logarithm where that is uniform."""
        is_log = np.array([prior.is_log for prior in self.priors.values()])
        low, high = np.array([np.log(x[:2]) if x.is_log else x[:2] for x in self.priors.values()]).T
        return low, high - low, is_log

    @property
    def size(self) -> int:
        return len(self.priors)

    @property
    def log_ordering(self) -> float:
        """The faults and the speeds are kept in order, which raises the prior's density by this."""
        return math.lgamma(self.faults + 1) + math.lgamma(self.layers + 1)

    def lateness(self, row: Floats) -> Floats:
        """Between nodes a path runs a little late. Finer ones show by how much, in s."""
        spread = self.spread
        finer = spread._replace(spacing=spread.spacing / 5, on_a_fault=4 * spread.on_a_fault)
        coarse, fine = (x.predict(row[None])[0][0] for x in (self, replace(self, spread=finer)))
        return coarse - fine

    def values(self, normal: Floats) -> Floats:
        """The free parameters in their own units."""
        start, width, is_log = self._scales
        values = start + width * special.ndtr(normal)
        values[..., is_log] = np.exp(values[..., is_log])
        return values

    def normal(self, values: Floats) -> Floats:
        """The inverse of `values`. What lies outside a prior is put just inside it."""
        start, width, is_log = self._scales
        scaled = np.where(is_log, np.log(np.maximum(values, 1e-300)), values)
        return special.ndtri(np.clip((scaled - start) / width, 1e-7, 1 - 1e-7))

    def in_order(self, normal: Floats) -> Floats:
        """With the speeds and the faults sorted, which makes draws of the prior from any rows."""
        rows = normal.copy()
        for part in (
            np.s_[: self.layers],
            np.s_[self.size - 2 * self.faults : self.size - self.faults],
        ):
            rows[:, part].sort(axis=1)
        return rows

    def structure(self, normal: Floats) -> Structure:
        whole = np.zeros((len(normal), self._free.size))
        whole[:, self.layers + self.held[0]] = self.held[1]
        whole[:, self._free] = self.values(normal)
        cells = (self.faults + 1) * (self.layers - 1)
        cuts = np.cumsum([self.layers, self.layers, 1, 1, cells, cells, self.faults])
        speed, gradient, rise, carried, thickness, dip, *faults = np.split(whole, cuts, axis=1)
        thickness, dip = (x.reshape(len(whole), self.faults + 1, -1) for x in (thickness, dip))
        return Structure(speed, gradient, rise[:, 0], carried[:, 0], thickness, dip, *faults)

    def named(self, found: Structure) -> dict[str, Floats]:
        """The parameters that are free, or that vary among the models."""
        columns = np.hstack([x.reshape(len(x), x[0].size) for x in found]).T
        pairs = zip(self._parameters(), columns, strict=True)
        return {name: x for (name, _, is_free), x in pairs if is_free or np.ptp(x)}

    def row_of(self, found: Structure) -> Floats:
        """For one model, which may have gradients and dips that this has not."""
        return self.normal(np.concatenate([x.ravel() for x in found])[self._free])

    def predict(self, normal: Floats) -> tuple[Floats, Booleans]:
        """Times in s as model × pick, and which models are sound."""
        found = self.structure(np.clip(normal, -_FARTHEST, _FARTHEST))
        layers = layers_of(self.spread, found)
        sound = _is_sound(self.spread, found, layers) & np.all(np.abs(normal) < _FARTHEST, axis=1)
        times = np.zeros((len(normal), self.spread.shot.size))
        times[sound] = first_arrivals(self.spread, Layers(*(x[sound] for x in layers)))
        return times, sound


def with_fault(spread: Spread, found: Structure, x: float, throw: float, tilt: float) -> Structure:
    """One model, with a vertical fault at `x` that changes the ln of the thicknesses by `throw`.

    The two new blocks keep the share `tilt` of their boundaries' dips.
    """
    i = int(np.searchsorted(found.fault_x[0], x))
    fault_x = np.insert(found.fault_x, i, x, axis=1)
    old = np.insert(np.arange(fault_x.size), i, i)
    dip = found.boundary_dip[:, old]
    dip[:, i : i + 2] *= tilt
    (before, _), (middle, ground) = _blocks(spread, found.fault_x), _blocks(spread, fault_x)
    depth = base_depths(spread, found)[:, old]
    depth += np.tan(np.radians(dip)) * (middle - before[:, old])[..., None]
    thickness = np.diff(depth, prepend=ground[..., None])
    thickness[:, i : i + 2] *= np.exp(throw * np.array([[-0.5], [0.5]]))
    fault_dip = np.insert(found.fault_dip, i, 90, axis=1)
    return found._replace(
        thickness=thickness, boundary_dip=dip, fault_x=fault_x, fault_dip=fault_dip
    )


def without_fault(found: Structure, i: int, side: int) -> Structure:
    """One model, in which the block on the left (0) or right (1) of fault `i` takes both places."""
    blocks = {
        x: np.delete(getattr(found, x), i + 1 - side, 1) for x in ("thickness", "boundary_dip")
    }
    faults = {x: np.delete(getattr(found, x), i, 1) for x in ("fault_x", "fault_dip")}
    return found._replace(**blocks, **faults)
