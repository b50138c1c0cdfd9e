"""Weighted stacks, and the covariance of their noise as measured from the traces' scatter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage

from rfinvert.core.arrays import Booleans, Floats

# A sample counts while traces with this share of the total weight still record.
_LEAST_COVERAGE = 0.25


class NoisyStack(NamedTuple):
    """A stack's values and the covariance of its noise."""

    values: Floats
    covariance: Floats


def stack_with_noise(
    traces: Floats, recorded: Booleans, weights: Floats, step: float, memory: float
) -> NoisyStack:
    """The weighted mean of traces sampled every `step` s, as far as enough of them reach.

    The noise is a stationary process, correlated over about `memory` s, under a slowly changing
    envelope. Both come from the residuals about the mean.
    """
    coverage = weights @ recorded / weights.sum()
    enough = np.flatnonzero(coverage >= _LEAST_COVERAGE)
    size = enough[-1] + 1 if enough.size else 0
    if size < 2:
        return NoisyStack(np.zeros(0), np.zeros((0, 0)))
    coverage = np.maximum(coverage[:size], _LEAST_COVERAGE)
    shares = weights[:, None] / weights.sum() * recorded[:, :size] / coverage
    values = np.einsum("ij,ij->j", shares, traces[:, :size])
    # Scaled so that their squares sum to the variance of the mean.
    residuals = (traces[:, :size] - values) * shares / np.sqrt(np.maximum(1 - shares, 1e-3))
    # One or two traces show little or no scatter, so there the stack itself stands in for noise.
    alone = np.clip(2 * np.sum(shares**2, axis=0) - 0.8, 0, 1)
    residuals = np.vstack([residuals, values * np.sqrt(alone) * 0.7])

    variance = ndimage.gaussian_filter1d(np.sum(residuals**2, axis=0), 1.25 * memory / step)
    envelope = np.sqrt(variance + 0.1 * variance.mean() + 1e-30)
    padded = fft.next_fast_len(2 * size, real=True)
    power = np.sum(np.abs(fft.rfft(residuals / envelope, padded)) ** 2, axis=0)
    taper = np.exp(-0.5 * (np.arange(size) * step / memory) ** 2)
    correlation = fft.irfft(power, padded)[:size] / size * taper
    return NoisyStack(values, linalg.toeplitz(correlation) * envelope * envelope[:, None])


def precision(covariance: Floats) -> Floats:
    """The inverse of a positive-definite matrix."""
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    lower, _ = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)
    inverse = lower + lower.T
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse


def correlated_noise(covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Rows of normal values with this covariance, which may be singular."""
    jitter = 1e-8 * covariance.diagonal().max() * np.eye(len(covariance))
    factor = linalg.cholesky(covariance + jitter, check_finite=False)
    return rng.normal(size=(count, len(covariance))) @ factor
