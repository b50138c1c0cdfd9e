"""The likelihood of depths at points whose errors, and whose geology, are correlated.

Up to three quantities are seen at each point. They may share one hidden field, such as the amount
of stretching. In the eigenvectors of the correlation, the points become independent.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.compiled import kernel

# The correlation lengths in km, which are equally probable.
LENGTHS = (0.0, 15.0, 40.0, 100.0, 250.0)


class Prediction(NamedTuple):
    """`mean` is draw × point × quantity. One sd of a hidden field adds `loading`."""

    mean: Floats
    loading: Floats | None = None


@kernel
def _log_likelihoods(
    residuals: Floats, eigenvalues: Floats, white: Floats, smooth: Floats, loading: Floats
) -> Floats:
    """Each mode's covariance is diagonal plus one outer product, which inverts in closed form."""
    totals = np.empty(len(white))
    for i in range(len(totals)):
        squares = volume = 0.0
        for j in range(len(eigenvalues)):
            pull, gain, product = 0.0, 0.0, 1.0
            for k in range(white.shape[1]):
                variance, value = white[i, k] + eigenvalues[j] * smooth[i, k], residuals[i, k, j]
                squares, product = squares + value * value / variance, product * variance
                pull += loading[i, k] * value / variance
                gain += loading[i, k] ** 2 / variance
            gain = 1 + eigenvalues[j] * gain
            squares -= eigenvalues[j] * pull * pull / gain
            volume += math.log(product * gain)
        # Far from the data, rounding can leave a huge negative sum of squares.
        totals[i] = -0.5 * (abs(squares) + volume)
    return totals


class Field:
    """`values` and `sd` are point × quantity, and `scatter` is the usual misfit of each quantity.

    `distances` between the points are in km, or None. Its own parameters are `size` standard normal
    values: the length, and for each quantity its misfit and the correlated share of its errors.
    """

    def __init__(
        self, values: Floats, sd: Floats, scatter: Floats, distances: Floats | None
    ) -> None:
        self.values, self._scatter, self.size = values, scatter, 1 + 2 * values.shape[1]
        sd = np.maximum(sd, 0.05 * scatter)
        self._typical = np.exp(np.log(sd).mean(axis=0))
        # A point's errors are taken to be large or small together.
        scale = np.exp(np.log(sd / self._typical).mean(axis=1))
        self._constant = -0.5 * values.size * math.log(2 * math.pi)
        self._bases, self._inverses, self._eigenvalues = [], [], []
        for length in LENGTHS if distances is not None else LENGTHS[:1]:
            correlation = np.eye(len(values))
            if length and distances is not None:
                correlation = np.exp(-distances / length)
            eigenvalues, vectors = np.linalg.eigh(correlation / np.outer(scale, scale))
            self._eigenvalues.append(np.maximum(eigenvalues, 0))
            self._bases.append(vectors / scale[:, None])
            self._inverses.append(vectors * scale[:, None])

    def parameters(self, normal: Floats) -> tuple[Floats, Floats, Floats]:
        """Each draw's index of LENGTHS, its correlated share of the errors, and its misfits."""
        count = len(self._bases)
        index = np.minimum((special.ndtr(normal[:, 0]) * count).astype(int), count - 1)
        share = 0.999 * special.expit(3 * normal[:, 1::2] - 2) * (index[:, None] > 0)
        return index, share, self._scatter * np.exp(normal[:, 2::2])

    def _variances(self, normal: Floats, prediction: Prediction) -> tuple[Floats, ...]:
        index, share, misfit = self.parameters(normal)
        loading = 0 * misfit if prediction.loading is None else prediction.loading
        return index, (1 - share) * self._typical**2, share * self._typical**2 + misfit**2, loading

    def log_likelihood(self, normal: Floats, prediction: Prediction) -> Floats:
        index, *variances = self._variances(normal, prediction)
        residuals, totals = (self.values - prediction.mean).swapaxes(1, 2), np.empty(len(normal))
        for i, (basis, eigenvalues) in enumerate(zip(self._bases, self._eigenvalues, strict=True)):
            own = residuals[rows := index == i]
            turned = (own.reshape(-1, len(basis)) @ basis).reshape(own.shape)
            totals[rows] = _log_likelihoods(turned, eigenvalues, *(x[rows] for x in variances))
        return totals + self._constant

    def checks(
        self, normal: Floats, prediction: Prediction, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Each point's ln likelihood given the others, and a simulated data set, for each draw."""
        index, white, smooth, loading = self._variances(normal, prediction)
        residuals, (size, width) = self.values - prediction.mean, self.values.shape
        pointwise, simulated = np.empty((len(normal), size)), np.empty(residuals.shape)
        for i, choice in enumerate(index.astype(int).tolist()):
            basis, coupled = (
                self._bases[choice],
                np.diag(smooth[i]) + np.outer(loading[i], loading[i]),
            )
            modes = np.diag(white[i]) + self._eigenvalues[choice][:, None, None] * coupled
            inverse = np.linalg.inv(modes)
            pull = basis @ np.einsum("jkl,jl->jk", inverse, basis.T @ residuals[i])
            own = (basis**2 @ inverse.reshape(size, -1)).reshape(size, width, width)
            squares = np.sum(pull * np.linalg.solve(own, pull[..., None])[..., 0], axis=1)
            pointwise[i] = 0.5 * (np.linalg.slogdet(own)[1] - squares) + self._constant / size
            noise = np.linalg.cholesky(modes) @ rng.normal(size=(size, width, 1))
            simulated[i] = self._inverses[choice] @ noise[..., 0]
        return pointwise, prediction.mean + simulated


def thinned(positions: Floats, most: int) -> Integers:
    """The indices of at most `most` rows of `positions`, spread as widely as they can be."""
    chosen, gaps = [0], np.full(len(positions), np.inf)
    while len(chosen) < min(most, len(positions)):
        gaps = np.minimum(gaps, np.linalg.norm(positions - positions[chosen[-1]], axis=1))
        gaps[chosen[-1]] = -1
        chosen.append(int(gaps.argmax()))
    return np.sort(chosen)
