"""The errors of first arrivals: each pick's own, and delays that shots, places and runs share."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from rfinvert.core.arrays import Floats
from rfinvert.physics.first_arrivals import Spread
from rfinvert.stats.predictive import REPLICATES, Predictive

# Priors: the ranges of the ln of a shot's and the ground's delay, over a pick's error.
_SHOT_RANGE, _GROUND_RANGE = (-4, 4), (-3, 4)
# The ground's correlation length is shorter than the line by between these, in its ln.
_SHORTEST_LENGTH, _LONGEST_LENGTH = 6, 1.5

# Fitted to an eikonal solver.
_MODEL_ERROR = 6e-5  # of the computed times, in s for each km of the usual offset

_MOST_KNOTS = 120  # at which the ground's delay is held
_RUN = 8  # neighbours in a shot's gather, which share what the model misses
# What a sound model may miss of a run, as shares of a pick's error and of the usual time, and the
# sd of the ln of that.
_MISSED_OF_ERROR, _MISSED_OF_TIME, _MISSED_SD = 0.3, 0.002, 0.3


class PickNoise(NamedTuple):
    """A covariance of `sd`² R (1 + U Λ Uᵀ) R, where U is `modes` and 1 + Λ is `swell`².

    R swells the mean of each of the `runs`, as unit rows over the picks, by `run_swell`. `sizes`
    are the sds in s of a pick and of the delays of a shot, the ground and a run. However well the
    picks fit, their variance keeps the share `floor`.
    """

    sd: Floats
    modes: Floats
    swell: Floats
    runs: Any = None
    run_swell: float = 1.0
    sizes: tuple[float, ...] = ()
    floor: float = 1e-12

    def _by_runs(self, rows: Floats, power: int) -> Floats:
        if self.run_swell == 1:
            return rows
        return rows + (self.run_swell**power - 1) * (rows @ self.runs.T @ self.runs)

    def whitened(self, residuals: Floats) -> Floats:
        scaled = self._by_runs(residuals / self.sd, -1)
        return scaled - (scaled @ self.modes * (1 - 1 / self.swell)) @ self.modes.T

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Errors in s, as rows."""
        white = rng.normal(size=(count, self.sd.size))
        return self.sd * self._by_runs(
            white + (white @ self.modes * (self.swell - 1)) @ self.modes.T, 1
        )

    def log_likelihood(self, residuals: Floats) -> Floats:
        """Integrated over a factor on every error."""
        scaled = self._by_runs(residuals / self.sd, -1)
        squares = np.sum(scaled**2, axis=-1) - (scaled @ self.modes) ** 2 @ (1 - self.swell**-2)
        volume = np.log(self.sd).sum() + np.log(self.swell).sum()
        volume += self.runs.shape[0] * math.log(self.run_swell)
        return -self.sd.size / 2 * np.log(squares / self.sd.size + self.floor) - volume

    def run_means(self, residuals: Floats) -> Floats:
        """In units of the error that each would have if the model missed nothing."""
        white = self.whitened(residuals)
        means = self.runs @ white
        within = (white @ white - means @ means) / max(white.size - means.size, 1)
        return self.run_swell * means / math.sqrt(within + self.floor)

    def p_value(self, residuals: Floats, usual_time: float, rng: np.random.Generator) -> float:
        """The chance that a sound model leaves runs of residuals as large as these."""
        means = self.run_means(residuals)
        missed = math.hypot(_MISSED_OF_ERROR, _MISSED_OF_TIME * usual_time / self.sizes[0])
        sds = np.hypot(1, math.sqrt(_RUN) * missed * rng.lognormal(0, _MISSED_SD, (REPLICATES, 1)))
        return Predictive(0 * means, means, rng.normal(0, sds, (REPLICATES, means.size))).p_value


def white_noise(sd: Floats) -> PickNoise:
    return PickNoise(sd, np.zeros((sd.size, 0)), np.zeros(0))


def _runs(spread: Spread) -> Any:
    """A sparse matrix, with a row of unit length for each run."""
    gather = 2 * spread.shot + (spread.receiver > spread.shots[spread.shot])
    order = np.lexsort((spread.direct, gather))
    rank = np.arange(order.size) - np.searchsorted(gather[order], gather[order])
    run = np.cumsum(rank % _RUN == 0) - 1
    return sparse.csr_array((np.bincount(run)[run] ** -0.5, (run, order)))


def fit_noise(
    spread: Spread, residuals: Floats, relative: Floats, slopes: Floats, earlier: PickNoise
) -> PickNoise:
    """By restricted maximum likelihood, given the times' `slopes` as pick × parameter.

    `relative` is each pick's sd, up to a factor. The ground delays both ends of a ray, and is
    correlated along the line. What the runs share is measured under the `earlier` noise.
    """
    plain = white_noise(relative)._replace(runs=_runs(spread))
    if earlier.sizes:
        plain = plain._replace(
            run_swell=max(math.sqrt(np.mean(earlier.run_means(residuals) ** 2)), 1)
        )
    count = min(np.unique(spread.x).size, _MOST_KNOTS)
    knots = np.unique(np.quantile(spread.x, np.linspace(0, 1, count)))
    hats = np.array([np.interp(spread.x, knots, row) for row in np.eye(knots.size)]).T
    ground = hats[spread.receiver] + hats[spread.shots[spread.shot]]
    free = linalg.orth(plain.whitened(slopes.T).T, 1e-8)
    basis = plain.whitened(np.hstack([np.eye(spread.shots.size)[spread.shot], ground]).T).T
    scaled = plain.whitened(residuals)
    rest, scaled = basis - free @ (free.T @ basis), scaled - free @ (free.T @ scaled)
    gram, pull, shots = rest.T @ rest, rest.T @ scaled, np.eye(spread.shots.size)
    floor, gaps = _MODEL_ERROR * float(np.median(spread.direct)), np.abs(knots - knots[:, None])

    def factor(values: Floats) -> Floats:
        shot, place, length = np.exp(values)
        return linalg.block_diag(shot * shots, place * np.linalg.cholesky(np.exp(-gaps / length)))

    def variance_and_cost(values: Floats) -> tuple[float, float]:
        root, freedom = factor(values), scaled.size - free.shape[1]
        lower = np.linalg.cholesky(np.eye(len(root)) + root.T @ gram @ root)
        explained = linalg.solve_triangular(lower, root.T @ pull, lower=True)
        variance = (scaled @ scaled - explained @ explained) / freedom + floor**2
        return variance, freedom / 2 * math.log(variance) + np.log(np.diag(lower)).sum()

    span = math.log(np.ptp(knots))
    bounds = [_SHOT_RANGE, _GROUND_RANGE, (span - _SHORTEST_LENGTH, span - _LONGEST_LENGTH)]
    best = optimize.minimize(
        lambda x: variance_and_cost(x)[1], [-1, -1, span - 3.5], bounds=bounds, method="L-BFGS-B",
        options={"ftol": 1e-5, "eps": 1e-4},
    ).x  # fmt: skip
    sd = math.sqrt(variance_and_cost(best)[0])
    modes, sizes, _ = np.linalg.svd(basis @ factor(best), full_matrices=False)
    sds = sd, *(sd * np.exp(best[:2])), sd * math.sqrt((plain.run_swell**2 - 1) / _RUN)
    return PickNoise(
        sd * relative,
        modes,
        np.hypot(1, sizes),
        plain.runs,
        plain.run_swell,
        sds,
        (floor / sd) ** 2,
    )
