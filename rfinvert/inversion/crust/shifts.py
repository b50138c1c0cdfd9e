"""How far dip and anisotropy move the true crust from the one that the stacks show."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas

from rfinvert.core.arrays import Floats, Integers
from rfinvert.inversion.crust.likelihood import MohoLikelihood
from rfinvert.inversion.crust.moho_constants import CELL, MOST_SHIFTS, SHAPE_DRAWS, UNSEEN_ODDS
from rfinvert.inversion.oblique.posterior import Shapes

_FARTHEST = 100  # cells


def _mixture(table: Floats, steps: Integers, weights: Floats) -> Floats:
    """The weighted sum of copies of `table`, each moved by a row of `steps`."""
    rows, columns = table.shape
    margin = int(np.abs(steps).max()) + 1
    padded = np.pad(np.pad(table, ((margin, margin), (0, 0)), "edge"), ((0, 0), (margin, margin)))
    # With its rows end to end, a moved copy is one slice.
    width = padded.shape[1]
    total = np.zeros(rows * width)
    for start, weight in zip((margin - steps) @ [width, 1], weights, strict=True):
        total = blas.daxpy(padded.ravel()[start : start + total.size], total, a=weight)
    return total.reshape(rows, width)[:, :columns].copy()


def _cell(delays: Floats) -> Floats:
    """(ln τ, ρ) in cells, from rows of the delays of Ps and PpPs."""
    ps, ppps = delays.T
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.column_stack([np.log((ppps - ps) / 2), (ppps + ps) / (ppps - ps)]) / CELL


@dataclass(frozen=True)
class Shifts:
    """Equally probable `rows` of some `Shapes`, in groups that move the likelihood alike."""

    rows: Integers  # sorted by group
    sizes: Integers  # of each group
    steps: Integers  # group × (ln τ, ρ), in cells

    @classmethod
    def of(cls, shapes: Shapes, rng: np.random.Generator) -> Shifts:
        """From stacks that were corrected for the best shape, if the shapes are `decisive`."""
        moves = _cell(shapes.delays / shapes.fit.stretch) - _cell(shapes.delays)
        # A shape under which a phase never arrives has no sensible delays.
        moves = np.clip(np.nan_to_num(moves), -_FARTHEST, _FARTHEST)
        moves[shapes.model == 0] = 0  # the likelihood allows for gentle relief already
        if shapes.decisive:
            moves -= moves[shapes.best]
            # Either side of a step may be the one under the station.
            moves[:, 0] += shapes.steps[shapes.best, 0] / CELL * rng.integers(2, size=len(moves))
        positions = (np.arange(SHAPE_DRAWS) + rng.random()) / SHAPE_DRAWS
        rows = np.searchsorted(np.cumsum(shapes.weight), positions * shapes.weight.sum())
        coarseness = 1.0
        while True:
            ticks = np.rint(moves[rows] / coarseness).astype(int)
            _, group, sizes = np.unique(ticks @ [10**6, 1], return_inverse=True, return_counts=True)
            if sizes.size <= MOST_SHIFTS:
                break
            coarseness *= 1.4
        sums = np.column_stack([np.bincount(group, move) for move in moves[rows].T])
        return cls(rows[np.argsort(group)], sizes, np.rint(sums / sizes[:, None]).astype(int))

    def applied_to(self, likelihood: MohoLikelihood) -> MohoLikelihood:
        if not self.steps.any():
            return likelihood
        weights = self.sizes / self.rows.size
        return replace(likelihood, moho=_mixture(likelihood.moho, self.steps, weights))

    def choose(
        self, unshifted: MohoLikelihood, row: Integers, column: Integers, rng: np.random.Generator
    ) -> tuple[Integers, Integers, Integers]:
        """For draws in these cells: a row of the shapes, and the cell that the stacks show."""
        table = unshifted.moho
        rows = np.clip(row[..., None] - self.steps[:, 0], 0, table.shape[0] - 1)
        columns = np.clip(column[..., None] - self.steps[:, 1], 0, table.shape[1] - 1)
        odds = np.cumsum(self.sizes * (table[rows, columns] + UNSEEN_ODDS), axis=-1)
        group = np.sum(odds < rng.random((*row.shape, 1)) * odds[..., -1:], axis=-1)
        member = (np.cumsum(self.sizes) - self.sizes)[group] + rng.integers(self.sizes[group])
        return self.rows[member], row - self.steps[group, 0], column - self.steps[group, 1]
