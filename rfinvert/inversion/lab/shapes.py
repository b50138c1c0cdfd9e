"""The pulse that processing has made of a spike, as a spectrum.

A prior is a map from rows of standard normal values, which is what the sampler moves.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.lab.constants import MEASURED_DISTORTION
from rfinvert.inversion.lab.stack import Stack
from rfinvert.processing.measured_pulse import pulse_spectrum
from rfinvert.stats.tempering import uniform

# Priors on processing that left no record of itself.
# High-pass corners in Hz, at these cumulative probabilities. Sp is mostly cut at 20 to 50 s, but
# dividing by the parent undoes the filter wherever the damping is light.
_CORNERS, _CORNER_QUANTILES = (0, 0, 0.015, 0.04, 0.08), (0, 0.4, 0.45, 0.85, 1)
_ROLL_OFF = 3, 8  # the power of frequency below the corner: 4 for two poles run both ways
_OVERSHOOT_SD = 0.5  # of the gain just above the corner, which a multitaper's smoothing leaves
_BLUR, _BLUR_SD = 1.05, 0.15  # damping widens the pulse: the median factor, and the sd of its ln
_GAUSSIAN_SHARE = 0.8  # of all low-pass filters; the others have the flat top of a Butterworth
# Where noise is a share x of the parent's power, the result is x too low. Noise in the traces
# shows at which frequencies, and this is the range of x at the worst of them.
_LOSS_RANGE = 0, 0.8
# Noise is worst at the microseisms, above this many Hz. Higher still, a damped division recovers
# little of the loss and a light one all.
_LOWEST_MICROSEISM = 0.1
# Some programs restore the peak that filters and damping took, and others do not. Beyond that,
# this is the sd of the ln of their gain.
_GAIN_SD = 0.08

# Traces with this share of the weight must have a measured pulse for it to stand for all.
_LEAST_MEASURED = 0.8
_MEASURED_ERRORS = 4  # how many of the independent errors of their mean are kept

# Priors on what a measured pulse leaves out.
_MEASURED_BLUR_SD = 0.05  # relief and errors of moveout widen the pulses of a stack
_MEASURED_GAIN_SD = 0.05
_FILTERED_AGAIN = 0.05  # the probability that the traces were high-passed afterwards


class MeasuredPulse(NamedTuple):
    """A stack's pulse over the Gaussian, and as rows the independent errors of that mean."""

    mean: Floats
    errors: Floats


def mean_pulse(rfs: ReceiverFunctions, weights: Floats, frequency: Floats) -> MeasuredPulse | None:
    """At `frequency` in Hz, if most traces have their pulse."""
    if rfs.pulse is None:
        return None
    known = np.isfinite(rfs.pulse[:, 0])
    if weights @ known < _LEAST_MEASURED:
        return None
    shares = weights[known] / weights[known].sum()
    spectra = np.array([pulse_spectrum(values, frequency) for values in rfs.pulse[known]])
    mean = shares @ spectra
    # The errors that matter most are where the pulse has power.
    power = np.exp(-((np.pi * frequency / (rfs.gaussian or 1)) ** 2))
    scatter = shares[:, None] * (spectra - mean) * power
    variances, directions = np.linalg.eigh(scatter.T @ scatter)
    errors = (np.sqrt(np.maximum(variances, 0)) * directions).T[-_MEASURED_ERRORS:]
    return MeasuredPulse(mean, errors / power)


def _heavy_tailed(normal: Floats) -> Floats:
    """Nearly unchanged within one sd, and twice as large at three."""
    return normal + normal**3 / 9


def _high_pass(frequency: Floats, quantile: Floats, z_roll_off: Floats, z_over: Floats) -> Floats:
    corner = np.interp(quantile, _CORNER_QUANTILES, _CORNERS) + 1e-9
    with np.errstate(divide="ignore"):
        logs = np.log(frequency) - np.log(corner)
    passed = 0.5 + 0.5 * np.tanh(uniform(z_roll_off, *_ROLL_OFF) / 2 * logs)
    bump = np.exp(-np.minimum((frequency / corner - 1.5) ** 2, 50))
    passed *= 1 + _OVERSHOOT_SD * np.maximum(z_over, 0) * bump
    return np.where(corner > 1e-6, passed, 1)


def _peak(spectra: Floats) -> Floats:
    return spectra.sum(axis=-1, keepdims=True) - spectra[..., :1] / 2


class PulseShapes:
    """Spectra at the stack's frequencies, scaled so that a perfect pulse has a peak of 1.

    `noise` is as `trace_stack` gives it, and `measured` is the pulse that the traces brought with
    them, or None.
    """

    size = 9

    def __init__(self, stack: Stack, noise: Floats, measured: MeasuredPulse | None) -> None:
        self._stack, self.measured, self._noise = stack, measured, noise
        self.distortion = MEASURED_DISTORTION if measured else 1.0
        self._exponent = -((np.pi * stack.frequency / stack.gaussian) ** 2)
        self._gaussian_peak = _peak(np.exp(self._exponent))
        microseisms = noise * (stack.frequency > _LOWEST_MICROSEISM * min(stack.gaussian, 1))
        self._unrecovered = np.maximum(np.maximum.accumulate(microseisms) - noise, 0)

    def spectra(self, normal: Floats) -> Floats:
        """One for each row of `size` values."""
        z_gain, *rest = normal.T[:, :, None]
        if self.measured is None:
            return self._guessed(*rest) * np.exp(_GAIN_SD * _heavy_tailed(z_gain))
        spectra = self.measured.mean + normal[:, -_MEASURED_ERRORS:] @ self.measured.errors
        spectra *= self._left_out(*rest[:-_MEASURED_ERRORS])
        return spectra * np.exp(_MEASURED_GAIN_SD * _heavy_tailed(z_gain))

    def _left_out(self, z_blur: Floats, z_corner: Floats, *z_filter: Floats) -> Floats:
        blur = np.exp(_MEASURED_BLUR_SD * _heavy_tailed(z_blur))
        quantile = 1 - special.ndtr(-z_corner) / _FILTERED_AGAIN
        passed = _high_pass(self._stack.frequency, quantile, *z_filter)
        return np.exp(self._exponent * blur**2) * passed / self._gaussian_peak

    def _guessed(self, *normal: Floats) -> Floats:
        z_blur, z_corner, z_roll_off, z_over, z_flat, z_loss, z_recovery, z_restored = normal
        frequency, gaussian = self._stack.frequency, self._stack.gaussian
        blur = _BLUR * np.exp(_BLUR_SD * z_blur)
        flat = np.maximum((special.ndtr(z_flat) - _GAUSSIAN_SHARE) / (1 - _GAUSSIAN_SHARE), 0)
        spectra = np.exp(self._exponent * (blur**2 * (1 - 0.6 * flat)))
        spectra /= 1 + flat * (frequency / (0.3 * gaussian)) ** 8
        spectra *= _high_pass(frequency, special.ndtr(z_corner), z_roll_off, z_over)
        restored = np.clip(0.5 + z_restored, 0, 1)
        spectra /= _peak(spectra) ** restored * self._gaussian_peak ** (1 - restored)
        noise = self._noise + special.ndtr(z_recovery) * self._unrecovered
        return spectra * (1 - uniform(z_loss, *_LOSS_RANGE) * noise)
