"""The likelihood of a pulse at each time in a stack, against noise and clutter alone.

Amplitudes are shares of direct P. docs/hk-model.md gives the equations.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from rfinvert.core.arrays import Floats
from rfinvert.core.compiled import lean_kernel
from rfinvert.inversion import calibration
from rfinvert.inversion.pulse import constants
from rfinvert.inversion.pulse.blur import blurred
from rfinvert.inversion.pulse.constants import REFINEMENT
from rfinvert.stats.noise import NoisyStack, correlated_noise, precision

_STEP = 0.5  # between the samples of a stack, times the pulse's a


class StackAxis:
    """The lags at which stacks of pulse `gaussian` are sampled, and what depends on them alone."""

    def __init__(
        self, gaussian: float, end: float, typical_clutter: float = constants.TYPICAL_CLUTTER
    ) -> None:
        self.typical_variances = typical_clutter**2 * np.array([1, constants.TYPICAL_EARLY])
        self.gaussian = gaussian
        self.step = _STEP / gaussian
        self.first = 3  # earlier samples hold direct P
        self.time = np.arange(self.first, max(end / self.step + 2, 24)) * self.step
        self.table_step = self.step / REFINEMENT
        time = self.time
        overlap = linalg.toeplitz(np.exp(-0.5 * (gaussian * (time - time[0])) ** 2))
        overlap += calibration.WHITE_CLUTTER * np.eye(time.size)
        # Shallow interfaces send all three of their phases early, so clutter has two parts.
        decay = np.exp(-time / constants.EARLY_DECAY)
        self.clutter = np.stack([overlap, overlap * decay * decay[:, None]])
        fade = math.hypot(
            constants.NEAR_SURFACE_FADE, constants.NEAR_SURFACE_FADE_PER_WIDTH / gaussian
        )
        near_surface = constants.NEAR_SURFACE * np.exp(-((time / fade) ** 2))
        direct = np.exp(-((gaussian * time) ** 2))
        self.surface = overlap * near_surface * near_surface[:, None]
        self.surface += np.outer(direct, direct) + constants.OFFSET**2


class Whitened(NamedTuple):
    """The inverse covariance of a stack, that times the stack, and the level of its clutter.

    `diagonals` holds C⁻¹[i, i + gap] at [gap, 2i + gap], which is the middle in half samples.
    """

    precision: Floats
    filtered: Floats
    clutter: float
    diagonals: Floats
    covariance: Floats


def _with_clutter(axis: StackAxis, noise: Floats, variances: Floats) -> Floats:
    lasting, early = axis.clutter[:, : len(noise), : len(noise)]
    return noise + variances[0] * lasting + variances[1] * early


@functools.lru_cache(maxsize=8)
def _trial_pulses(size: int) -> Floats:
    """Unit-peak pulses over `size` samples, as rows: of each width, at every half sample."""
    lags = _STEP * (np.arange(1, size - 1, 0.5)[:, None] - np.arange(size))
    exponent = -np.vstack([(width * lags) ** 2 for width in constants.WIDTHS_TAKEN_OUT])
    return np.exp(exponent, out=np.zeros_like(exponent), where=exponent > -25)


def _clutter_variances(axis: StackAxis, values: Floats, noise: Floats) -> Floats:
    """Robust posterior means of both parts, from what remains after the three largest pulses."""
    size = min(len(values), int(np.searchsorted(axis.time, constants.CLUTTER_WINDOW)))
    values, noise = values[:size], noise[:size, :size]
    if size < 3:
        return axis.typical_variances
    pulses = _trial_pulses(size)
    filters = pulses @ precision(_with_clutter(axis, noise, axis.typical_variances))
    energy = np.einsum("ij,ij->i", filters, pulses)
    for _ in range(constants.PULSES_TAKEN_OUT):
        match = filters @ values
        best = np.argmax(match**2 / energy)
        values = values - pulses[best] * match[best] / energy[best]
    probes = filters[: len(filters) // len(constants.WIDTHS_TAKEN_OUT) : 4]
    parts = (noise, *axis.clutter[:, :size, :size])
    from_noise, lasting, early = (np.einsum("ij,ij->i", probes @ part, probes) for part in parts)
    level, factor = (
        grid.ravel() for grid in np.meshgrid(constants.CLUTTER_LEVELS, constants.EARLY_FACTORS)
    )
    candidates = level[:, None] ** 2 * np.column_stack([np.ones_like(factor), factor])
    variance = from_noise + candidates @ np.stack([lasting, early])
    tails = calibration.CLUTTER_TAILS
    misfit = (tails + 1) * np.log1p((probes @ values) ** 2 / variance / tails)
    log_posterior = (
        -0.5 * calibration.PROBE_INDEPENDENCE * np.sum(np.log(variance) + misfit, axis=1)
    )
    log_posterior -= 0.5 * np.log(level / math.sqrt(axis.typical_variances[0])) ** 2
    log_posterior -= 0.5 * (np.log(factor / constants.TYPICAL_EARLY) / constants.EARLY_SPREAD) ** 2
    weights = np.exp(log_posterior - log_posterior.max())
    return calibration.CLUTTER_BIAS**2 * weights @ candidates / weights.sum()


def _side_lobes(axis: StackAxis, values: Floats, variance: Floats) -> Floats:
    """No pulse is quite Gaussian, so near large ones the error's `variance` has a floor."""
    power = ndimage.gaussian_filter1d((values - np.median(values)) ** 2, constants.LOBES / _STEP)
    sd = np.sqrt(np.maximum(calibration.LOBE_SHARE**2 * power - variance, 0))
    return axis.clutter[0, : sd.size, : sd.size] * sd * sd[:, None]


def _diagonals(matrix: Floats) -> Floats:
    size = len(matrix)
    diagonals = np.zeros((size, 2 * size))
    for gap in range(size):
        diagonals[gap, gap : 2 * size - gap : 2] = matrix.diagonal(gap)
    return diagonals


def whiten(axis: StackAxis, stack: NoisyStack) -> Whitened:
    """Add clutter from other interfaces to a stack's measured noise, and invert the sum."""
    size = len(stack.values)
    if size == 0:
        nothing = np.zeros((0, 0))
        return Whitened(
            nothing, np.zeros(0), math.sqrt(axis.typical_variances[0]), nothing, nothing
        )
    noise = stack.covariance + axis.surface[:size, :size]
    noise.flat[:: size + 1] += calibration.WHITE_NOISE * np.diag(stack.covariance)
    variances = _clutter_variances(axis, stack.values, noise)
    covariance = _with_clutter(axis, noise, variances)
    covariance += _side_lobes(axis, stack.values, np.diag(covariance - axis.surface[:size, :size]))
    inverse, clutter = precision(covariance), math.sqrt(variances[0])
    return Whitened(inverse, inverse @ stack.values, clutter, _diagonals(inverse), covariance)


def replicated_errors(
    axis: StackAxis, covariance: Floats, residuals: Floats, rng: np.random.Generator
) -> Floats:
    """For each row of `residuals`, another that the stack might have left.

    The offset and the arrivals from the surface are drawn given that row, by Matheron's rule. The
    noise and the clutter are drawn afresh.
    """
    count, size = residuals.shape
    surface = axis.surface[:size, :size]
    guess = correlated_noise(surface, count, rng)
    rest = correlated_noise(covariance - surface, 2 * count, rng)
    return (
        guess
        + (residuals - guess - rest[:count]) @ (precision(covariance) @ surface)
        + rest[count:]
    )


def _under_pulse(values: Floats, first: int, spacing: int, sharpness: float, count: int) -> Floats:
    """Σ values × exp(-(sharpness × distance)²) about each of `count` points, one apart.

    The values stand at `first`, and then every `spacing` points.
    """
    reach = int(4.5 / sharpness)
    comb = np.zeros(max(count, first + len(values) * spacing) + 2 * reach)
    comb[reach + first :: spacing][: len(values)] = values
    pulse = np.exp(-((sharpness * np.arange(-reach, reach + 1)) ** 2))
    return np.correlate(comb[: count + 2 * reach], pulse)


def _matched_filter(
    axis: StackAxis, stack: Whitened, gaussian: float, count: int
) -> tuple[Floats, Floats]:
    """gᵀC⁻¹d and gᵀC⁻¹g for a unit-peak pulse g at each of `count` table times."""
    first, per_step = axis.first * REFINEMENT, gaussian * axis.table_step
    match = _under_pulse(stack.filtered, first, REFINEMENT, per_step, count)
    # The product of a pulse at two samples is a factor for their gap, times a narrower pulse at
    # their middle. So the double sum is two single ones.
    gaps = np.arange(min(len(stack.diagonals), 7 / (gaussian * axis.step)))
    factors = np.where(gaps > 0, 2, 1) * np.exp(-0.5 * (gaussian * axis.step * gaps) ** 2)
    by_middle = factors @ stack.diagonals[: gaps.size]
    energy = _under_pulse(by_middle, first, REFINEMENT // 2, math.sqrt(2) * per_step, count)
    return match, np.maximum(energy, 0)


@lean_kernel
def _integrate_amplitude(
    exponent: Floats,
    prefactor: Floats,
    match: Floats,
    energy: Floats,
    means: Floats,
    scatter: float,
) -> None:
    """Fill in both parts of the likelihood ratio, for amplitudes N(mean, (scatter × mean)²)."""
    at_zero = -0.5 / (scatter * scatter)
    for i in range(len(match)):
        for j in range(len(means)):
            mean = means[j]
            variance = scatter * mean * scatter * mean
            for k in range(match.shape[1]):
                b, h = match[i, k], energy[i, k]  # named as in docs/hk-model.md
                shrink = 1 / (1 + variance * h)
                free = 0.5 * shrink * (variance * b * b + 2 * mean * b - mean * mean * h)
                # An amplitude may shrink to zero, but not change its sign.
                keeps_sign = (variance * b + mean) * mean > 0
                exponent[i, j, k] = free if keeps_sign else at_zero
                prefactor[i, j, k] = math.sqrt(shrink)


def pulse_ratios(
    axis: StackAxis,
    stack: Whitened,
    count: int,
    *,
    amplitudes: Floats,
    scatter: float,
    smears: Floats,
    timing_errors: Floats,
    shares: Floats | None = None,
) -> Floats:
    """Likelihood ratios as smears × amplitudes × `count` table times.

    A pulse is smeared by a Gaussian of each sd in `smears` (s), which keeps its area, and is
    mistimed by the matching sd in `timing_errors` (s). It has the matching one of `shares` of each
    amplitude. Where no trace records, the ratio is 1.
    """
    match, energy = np.empty((2, len(smears), count))
    for smear in np.unique(smears):
        height, alike = 1 / math.sqrt(1 + 2 * (smear * axis.gaussian) ** 2), smears == smear
        match[alike], energy[alike] = _matched_filter(axis, stack, axis.gaussian * height, count)
        match[alike] *= height
        energy[alike] *= height**2
    if shares is not None:
        match *= shares[:, None]
        energy *= shares[:, None] ** 2
    shape = len(smears), len(amplitudes), count
    exponent, prefactor = np.empty(shape), np.empty(shape)
    _integrate_amplitude(exponent, prefactor, match, energy, amplitudes, scatter)
    # One huge pulse may be clutter, so the evidence of each peak grows only as a Student's t
    # would have it. Scaling a peak as a whole keeps the precision of its time.
    peak = np.maximum(exponent.max(axis=(0, 1)), 0)
    peak = ndimage.maximum_filter1d(peak, 5 * REFINEMENT + 1)
    # Whitening gives a pulse of the wrong sign side lobes of the right one, which must not count.
    opposite = np.minimum(match * np.sign(amplitudes[0]), 0) ** 2 / (2 * energy + 1)
    opposite = ndimage.maximum_filter1d(opposite.max(axis=0), 10 * REFINEMENT + 1)
    peak = np.maximum(peak, calibration.SIDE_LOBE * opposite)
    tempered = calibration.PULSE_TAILS / 2 * np.log1p(2 * peak / calibration.PULSE_TAILS)
    exponent += np.minimum(tempered, calibration.MOST_EVIDENCE) - peak
    ratios = np.exp(np.maximum(exponent, -60, out=exponent), out=exponent)
    ratios *= prefactor
    for table, error in zip(ratios, timing_errors, strict=True):
        table[:] = blurred(table, error / axis.table_step, axis=1)
    return ratios
