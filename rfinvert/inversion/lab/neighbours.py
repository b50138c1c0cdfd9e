"""One LAB under many stations. docs/lab.md gives the equations.

The stations are joined by their shortest tree. Along a branch the LAB's depth drifts, or else
breaks and starts afresh, as at a rift's flank. On a tree the posterior is exact, with no chain.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.sparse import csgraph

from rfinvert.core.arrays import Floats, Integers
from rfinvert.inversion.lab import constants

# The states of a station: a LAB in each cell of a km, and last none that shows.
DEPTHS = np.arange(*constants.WIDEST_DEPTHS) + 0.5
# Equally probable: the km over which depths stay alike, and the km from one break to the next.
_LENGTHS, _SPACINGS = (100.0, 300.0, 1000.0, 3000.0, 10_000.0), (100.0, 400.0, 1600.0)
# However near its neighbour, a station differs from it as if it were this many km farther off.
_NEAREST = 10.0
# Stations within about this many km see the same clutter and earthquakes, which make this share of
# their errors.
_FRESNEL, _SHARED = 40.0, 0.5


class Field(NamedTuple):
    """`states` is as station × draw, and numbers DEPTHS, or is one more where no LAB shows.

    `log10_bayes_factor` is each station's for a LAB.
    """

    states: Integers
    log10_bayes_factor: Floats


def state_prior() -> Floats:
    """At even odds of a LAB."""
    low, high = constants.USUAL_DEPTHS
    density = np.where((low < DEPTHS) & (high > DEPTHS), 1, constants.RARE_DEPTHS)
    return np.append(density / density.sum(), 1) / 2


def _transition(distance: float, length: float, spacing: float) -> Floats:
    """From each state, as a row, to those `distance` km away. It keeps the prior as it is."""
    prior, distance = state_prior(), distance + _NEAREST
    edges = special.ndtri(np.clip(2 * np.append(0, np.cumsum(prior[:-1])), 1e-9, 1 - 1e-9))
    scores = special.ndtri(2 * np.cumsum(prior[:-1]) - prior[:-1])
    correlation = np.exp(-distance / length)
    drift = np.eye(prior.size)
    below = special.ndtr((edges - correlation * scores[:, None]) / np.sqrt(1 - correlation**2))
    drift[:-1, :-1] = np.diff(below) / (below[:, -1:] - below[:, :1])
    unbroken = np.exp(-distance / spacing)
    return np.asarray(unbroken * drift + (1 - unbroken) * prior)


class _Tree:
    """For one length and spacing. Branches are the parent, the child and their km, root first."""

    def __init__(
        self, branches: Sequence[tuple[int, int, float]], likelihood: Floats, *scales: float
    ) -> None:
        self._branches, self.log_evidence = branches, 0.0
        self._steps = {km: _transition(km, *scales) for km in {x[2] for x in branches}}
        self._below = below = likelihood.copy()  # of each station and all beyond it
        for parent, child, km in reversed(branches):
            below[parent] *= self._steps[km] @ below[child]
            self.log_evidence += np.log(scale := below[parent].max())
            below[parent] /= scale
        self.log_evidence += np.log(state_prior() @ below[0])

    def marginals(self) -> Floats:
        found = state_prior() * self._below
        found[0] /= found[0].sum()
        for parent, child, km in self._branches:
            step, below = self._steps[km], self._below[child]
            found[child] = (found[parent] / (step @ below)) @ step * below
        return found

    def draw(self, count: int, rng: np.random.Generator) -> Integers:
        states, root = np.empty((len(self._below), count), int), state_prior() * self._below[0]
        states[0] = rng.choice(root.size, count, p=root / root.sum())
        for parent, child, km in self._branches:
            sums = np.cumsum(self._steps[km] * self._below[child], axis=1)[states[parent]]
            states[child] = np.sum(sums < rng.random((count, 1)) * sums[:, -1:], axis=1)
        return states


def join(places: Floats, log_ratios: Floats, count: int, rng: np.random.Generator) -> Field:
    """`places` are rows in km. `log_ratios` are of a LAB at DEPTHS against none, for each."""
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    repeats = 1 + _SHARED * (np.exp(-((distance / _FRESNEL) ** 2)).sum(axis=1) - 1)
    logs = np.pad(log_ratios, ((0, 0), (0, 1))) / repeats[:, None]
    likelihood = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -200))
    tree = csgraph.minimum_spanning_tree(distance + 1)  # a length of 0 would be no branch
    order, parents = csgraph.breadth_first_order(tree, 0, directed=False)
    # Lengths are rounded to a tenth of themselves, so that branches share their transitions.
    lengths = np.exp(np.log1p(distance[parents[order[1:]], order[1:]]).round(1)) - 1
    branches = list(zip(parents[order[1:]], order[1:], lengths.tolist(), strict=True))
    trees = [_Tree(branches, likelihood, *each) for each in itertools.product(_LENGTHS, _SPACINGS)]
    chances = special.softmax([each.log_evidence for each in trees])
    counts, shuffled = rng.multinomial(count, chances), rng.permutation(count)
    states = np.hstack([each.draw(n, rng) for each, n in zip(trees, counts, strict=True)])
    absent = chances @ np.array([each.marginals()[:, -1] for each in trees])
    odds = np.maximum(1 - absent, 1e-15) / (absent + 1e-99)
    return Field(states[:, shuffled], np.log10(odds))
