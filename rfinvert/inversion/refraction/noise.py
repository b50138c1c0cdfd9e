"""The errors of first arrivals: each pick's own, and delays that a shot or a place shares."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from rfinvert.core.arrays import Floats
from rfinvert.physics.first_arrivals import Spread

# Priors: the ranges of the ln of a shot's and the ground's delay, over a pick's error.
_SHOT_RANGE, _GROUND_RANGE = (-4, 4), (-3, 4)
# The ground's correlation length is shorter than the line by between these, in its ln.
_SHORTEST_LENGTH, _LONGEST_LENGTH = 6, 1.5

# Fitted to an eikonal solver.
_MODEL_ERROR = 6e-5  # of the computed times, in s for each km of the usual offset

_MOST_KNOTS = 120  # at which the ground's delay is held


class PickNoise(NamedTuple):
    """A covariance of `sd`² (1 + U Λ Uᵀ), where U is `modes` and 1 + Λ is `swell`².

    `sizes` are the sds in s of a pick, of a shot's delay and of the ground's. However well
    the picks fit, their variance keeps the share `floor`.
    """

    sd: Floats
    modes: Floats
    swell: Floats
    sizes: tuple[float, ...] = ()
    floor: float = 1e-12

    def whitened(self, residuals: Floats) -> Floats:
        scaled = residuals / self.sd
        return scaled - (scaled @ self.modes * (1 - 1 / self.swell)) @ self.modes.T

    def log_likelihood(self, residuals: Floats) -> Floats:
        """Integrated over a factor on every error."""
        scaled = residuals / self.sd
        squares = np.sum(scaled**2, axis=-1) - (scaled @ self.modes) ** 2 @ (1 - self.swell**-2)
        volume = np.log(self.sd).sum() + np.log(self.swell).sum()
        return -self.sd.size / 2 * np.log(squares / self.sd.size + self.floor) - volume


def white_noise(sd: Floats) -> PickNoise:
    return PickNoise(sd, np.zeros((sd.size, 0)), np.zeros(0))


def fit_noise(spread: Spread, residuals: Floats, relative: Floats, slopes: Floats) -> PickNoise:
    """By restricted maximum likelihood, given the times' `slopes` as pick × parameter.

    `relative` is each pick's sd, up to a factor. The ground delays both ends of a ray, and is
    correlated along the line.
    """
    count = min(np.unique(spread.x).size, _MOST_KNOTS)
    knots = np.unique(np.quantile(spread.x, np.linspace(0, 1, count)))
    hats = np.array([np.interp(spread.x, knots, row) for row in np.eye(knots.size)]).T
    ground = hats[spread.receiver] + hats[spread.shots[spread.shot]]
    free = linalg.orth(slopes / relative[:, None], 1e-8)
    basis = np.hstack([np.eye(spread.shots.size)[spread.shot], ground]) / relative[:, None]
    scaled = residuals / relative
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
    sds = sd, *(sd * np.exp(best[:2]))
    return PickNoise(sd * relative, modes, np.hypot(1, sizes), sds, (floor / sd) ** 2)
