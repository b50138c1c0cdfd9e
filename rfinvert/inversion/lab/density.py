"""The one density of the crust and the drops beneath it. docs/lab.md gives the equations.

The crust's draws are its nodes. Under each, the LAB's likelihood is a sum of three parts: with any
second drop far from the clearest; with the clearest as the second; and with no trace left at all.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from rfinvert.core.arrays import Floats, Integers
from rfinvert.inversion.lab import constants
from rfinvert.inversion.lab.tables import NEVER, Tables
from rfinvert.stats.modes import label_modes

# The depths above a LAB hold at least this share of the prior, where another drop is placed.
_LEAST_ROOM = 0.2


class Lab(NamedTuple):
    """The columns of the sampler's points."""

    depth: Floats  # km, to the middle of the drop
    drop: Floats  # a share of Vs
    width: Floats  # km
    place: Floats  # its whole part numbers the crust's draw

    @classmethod
    def of(cls, points: Floats) -> Lab:
        return cls(*np.moveaxis(points, -1, 0))

    @property
    def crust(self) -> Integers:
        return self.place.astype(int)


def _log_sum(values: Floats, axis: int | tuple[int, ...]) -> Floats:
    top = values.max(axis=axis, keepdims=True)
    return np.squeeze(np.log(np.exp(values - top).sum(axis=axis, keepdims=True)) + top, axis)


def _before(log_mass: Floats) -> Floats:
    """As crust × lid: the ln of the mass in the cells that come well before each."""
    gap = round(constants.APART / constants.LID_CELL)
    sums = np.logaddexp.accumulate(log_mass, axis=1)
    return np.pad(sums, ((0, 0), (gap, 0)), constant_values=NEVER)[:, : sums.shape[1]]


class LabDensity:
    """For a uniform prior on the drop between `drops`. Its cells are the proposal, which is exact.

    Attributes:
        mass: The probabilities, as part × crust × lid × width.
        p_two_drops: That of another drop above the LAB.
    """

    corrections = 0

    def __init__(self, tables: Tables, drops: tuple[float, float]) -> None:
        self.tables, self.drops, cells, prior = tables, drops, tables.cells, tables.log_prior
        alone, beside = (x.averaged(drops) + prior for x in (tables.alone, tables.beside))
        lid, width = np.unravel_index(tables.clearest, prior.shape[1:])
        offset = cells.lid - cells.lid[lid, None]
        reach = constants.APART + np.maximum(cells.width, cells.width[width, None, None]) / 2
        self._far = far = np.abs(offset)[..., None] > reach
        self._near_mass = np.where(far, NEVER, alone)
        self._far_mass = np.where(far, beside, NEVER)

        others = _log_sum(self._far_mass, 2)
        is_stable = tables.crusts.thickness[:, None] > constants.STABLE_CRUST
        chance = np.interp(tables.depth * is_stable, *constants.MLD_CHANCE)
        room = np.maximum(np.cumsum(np.exp(prior).sum(axis=2), axis=1), _LEAST_ROOM)
        upper, lower = np.log(chance / room), math.log(constants.LOWER_DROP)
        above = upper + _before(others)
        none_above = np.logaddexp(np.log1p(-chance), lower + _before(others[:, ::-1])[:, ::-1])
        clearest = _log_sum(self._near_mass, (1, 2))[:, None] + np.where(offset > 0, upper, lower)
        self._factors = (
            np.broadcast_to(np.logaddexp(none_above, above)[..., None], far.shape),
            np.where(far, clearest[..., None], NEVER),
        )

        unseen = math.log(constants.UNSEEN_ODDS) + prior
        parts = np.array([alone + self._factors[0], beside + self._factors[1], unseen])
        parts += tables.log_weight[:, None, None]
        mass = np.exp(parts - (top := parts.max()))
        self.log10_bayes_factor = (top + math.log(mass[:2].sum() + 1e-99)) / math.log(10)
        self.mass: Floats = mass / mass.sum()
        self._cumulative = np.cumsum(self.mass)
        by_depth = self.mass.sum(axis=3)
        two = by_depth[0] * special.expit(above - none_above) + by_depth[1] * (offset > 0)
        self.p_two_drops = float(two.sum())

    def log_likelihood(self, cell: tuple[Integers, ...], drop: Floats) -> Floats:
        """Against no drop under the same crust."""
        tables = self.tables
        first, second = (
            x.at(cell, drop) + factor[cell]
            for x, factor in zip((tables.alone, tables.beside), self._factors, strict=True)
        )
        return np.logaddexp(np.logaddexp(first, second), math.log(constants.UNSEEN_ODDS))

    def log_density(self, points: Floats) -> Floats:
        lab, tables = Lab.of(points), self.tables
        crust = np.clip(lab.crust, 0, tables.scale.size - 1)
        cell = tables.cell_of(crust, lab.depth, lab.width)
        found = tables.log_prior[cell] + self.log_likelihood(cell, lab.drop)
        found += tables.log_weight[crust] - np.log(tables.scale[crust])
        lid = (lab.depth - tables.crusts.base[crust]) / tables.scale[crust]
        thickest = tables.cells.lid.size * constants.LID_CELL
        widths = tables.search.settings.width_range
        limits = [(0, thickest), self.drops, widths, (0, tables.scale.size)]
        inside = (
            (x >= low) & (x <= high) for x, (low, high) in zip((lid, *lab[1:]), limits, strict=True)
        )
        return np.where(np.all(list(inside), axis=0), found, -np.inf)

    log_proposal = log_density

    def _points(
        self, cell: tuple[Integers, ...], part: Integers, rng: np.random.Generator
    ) -> Floats:
        tables, (crust, lid, width) = self.tables, cell
        sizes = [x.draw(cell, self.drops, rng) for x in (tables.alone, tables.beside)]
        drop = np.choose(part, [*sizes, rng.uniform(*self.drops, part.size)])
        within = rng.uniform(-0.499, 0.499, (3, part.size))
        depth = tables.depth[crust, lid] + tables.scale[crust] * constants.LID_CELL * within[0]
        widths = tables.cells.width[width] + np.diff(tables.cells.width)[0] * within[1]
        return np.column_stack([depth, drop, widths, crust + 0.5 + within[2]])

    def _drawn(self, cumulative: Floats, count: int, rng: np.random.Generator) -> Floats:
        index = np.searchsorted(cumulative, rng.random(count) * cumulative[-1], "right")
        part, *cell = np.unravel_index(index, self.mass.shape)
        return self._points(tuple(cell), part, rng)

    def propose(self, count: int, rng: np.random.Generator) -> Floats:
        return self._drawn(self._cumulative, count, rng)

    def by_run(self, runs: int, count: int, rng: np.random.Generator) -> Floats:
        """As run × draw × column: what each equal part of the crusts would give by itself."""
        found, size = [], self.mass.shape[1] // runs
        for start in range(0, runs * size, size):
            own = self.mass[:, start : start + size]
            index = np.searchsorted(total := np.cumsum(own), rng.random(count) * total[-1])
            part, crust, *cell = np.unravel_index(index, own.shape)
            found.append(self._points((crust + start, *cell), part, rng))
        return np.array(found)

    def prior_draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Of the drop alone, under the posterior's crusts."""
        mass = np.zeros_like(self.mass)
        mass[-1] = np.exp(self.tables.log_prior) * self.mass.sum(axis=(0, 2, 3))[:, None, None]
        return self._drawn(np.cumsum(mass), count, rng)

    def upper_drops(self, points: Floats, rng: np.random.Generator) -> Floats:
        """For each row of `points`, the upper of two drops under the same crust."""
        lab, tables = Lab.of(points), self.tables
        is_far = self._far[tables.cell_of(lab.crust, lab.depth, lab.width)]
        is_far &= (
            lab.depth > tables.depth[lab.crust, tables.clearest[lab.crust] // self._far.shape[2]]
        )
        index = np.empty(len(points), int)
        for crust, far in set(zip(lab.crust.tolist(), is_far.tolist(), strict=True)):
            rows = np.flatnonzero((lab.crust == crust) & (is_far == far))
            higher = tables.depth[crust] < np.median(lab.depth[rows])
            log_mass = (self._near_mass if far else self._far_mass)[crust]
            log_mass = log_mass + np.where(higher, 0, NEVER)[:, None]
            index[rows] = rng.choice(log_mass.size, rows.size, p=special.softmax(log_mass).ravel())
        cell = lab.crust, *np.unravel_index(index, self._far.shape[1:])
        return self._points(cell, np.where(is_far, 0, 1), rng)

    def mode_of(self, points: Floats) -> Integers:
        depth = self.tables.depth.astype(int)
        mass = np.bincount(depth.ravel(), self.mass.sum(axis=(0, 3)).ravel())
        modes = label_modes(
            ndimage.gaussian_filter1d(mass, constants.MODE_BLUR, mode="constant")[:, None]
        )
        return modes[np.clip(Lab.of(points).depth.astype(int), 0, mass.size - 1), 0]
