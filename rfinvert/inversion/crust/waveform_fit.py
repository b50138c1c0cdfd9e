"""Fitting a station's stack with the full response of the layers just under it."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from rfinvert.core.arrays import Complexes, Floats
from rfinvert.core.compiled import kernel
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.crust.columns import Columns
from rfinvert.physics.continuation import cover_response
from rfinvert.physics.rays import vertical_slowness
from rfinvert.physics.reflectivity import WATER_VP
from rfinvert.processing.filters import cosine_window
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import scatter_weights
from rfinvert.stats.tempering import log_uniform, uniform

# Priors on what the processing did. The last three ranges are uniform in the logarithm.
_GAIN_SD = 0.25  # of its ln, with tails heavier than a normal's
_BLUR_SD, _LEAST_BLUR = 0.15, -0.7  # as shares of the pulse's variance
_TURN_RANGE = 0, 7  # km/s
_CLUTTER_RANGE = 0.02, 0.4  # the S that rises from below, as a share of the P
_DISTORTION_RANGE = 0.02, 0.4  # as a share of the predicted spectrum
_NOTCH_DISTORTION_RANGE = 0.001, 0.1  # the same, for each unit of its power

# Numerical choices.
# The stack is damped by exp(-_DAMPING t), so that ringing which outlasts the traces does no harm.
_DAMPING = 0.07  # 1/s
_STEP = 2 * math.pi / 40  # rad/s
_LOWEST = 0.16  # rad/s; high-pass filters bite below this
_WEAKEST_PULSE = 0.06  # frequencies at which the pulse is weaker than this are left out
# Under that damping, neighbouring frequencies overlap, and each counts as this much of a datum.
_INDEPENDENCE = min(_STEP / (math.pi * _DAMPING), 1)
_LATEST, _LATEST_SHOWN = 50, 30  # s

NUISANCES = 6


class Nuisances(NamedTuple):
    """What the processing did to the traces, and how far they stray from the model."""

    gain: Floats
    blur: Floats  # a share of the pulse's variance
    turn: Floats  # the speed in km/s that a rotation to LQT assumed
    clutter: Floats
    distortion: Floats
    notch_distortion: Floats

    def rows(self, index: Any) -> Nuisances:
        return Nuisances(*(x[index] for x in self))


def nuisances(normal: Floats, component: str) -> Nuisances:
    """From the first columns of rows of standard normal values. Only Q has been turned."""
    z_gain, z_blur, z_turn, z_clutter, z_distortion, z_notch = normal[:, :NUISANCES].T
    return Nuisances(
        gain=np.exp(_GAIN_SD * z_gain * np.sqrt(1 + np.abs(z_gain))),
        blur=np.maximum(_BLUR_SD * z_blur, _LEAST_BLUR),
        turn=uniform(z_turn, *_TURN_RANGE) if component == "Q" else np.zeros(len(normal)),
        clutter=log_uniform(z_clutter, *_CLUTTER_RANGE),
        distortion=log_uniform(z_distortion, *_DISTORTION_RANGE),
        notch_distortion=log_uniform(z_notch, *_NOTCH_DISTORTION_RANGE),
    )


@kernel
def _log_likelihoods(
    models: Columns,
    errors: Nuisances,
    water: float,
    slownesses: Floats,
    gaussian: float,
    data: Complexes,
    noise: Floats,
) -> Floats:
    count = len(data)
    exponent = ((_LOWEST + _STEP * np.arange(count)) / (2 * gaussian)) ** 2
    totals = np.zeros(len(models.vp))
    for i in range(len(totals)):
        mean, sensitivity = np.zeros(count, np.complex128), np.zeros(count)
        for p in slownesses:
            spectra = cover_response(
                models.thickness[i], models.vp[i], models.vs[i], models.density[i], water, p,
                np.arcsin(p * errors.turn[i]), _LOWEST - 1j * _DAMPING, _STEP, count,
            )  # fmt: skip
            for k in range(count):
                mean[k] += spectra[0, k]
                sensitivity[k] = spectra[1, k].real ** 2 + spectra[1, k].imag ** 2
        for k in range(count):
            gain = errors.gain[i] * np.exp(-errors.blur[i] * exponent[k])
            predicted = mean[k] * (1 / len(slownesses))
            power = predicted.real**2 + predicted.imag**2
            # A large ratio means a weak vertical, where every deconvolution is damped.
            stray = errors.distortion[i] ** 2 + (errors.notch_distortion[i] * power) ** 2
            variance = noise[k] + gain**2 * (
                errors.clutter[i] ** 2 * sensitivity[k] + stray * power
            )
            miss = data[k] - gain * predicted
            totals[i] -= np.log(variance) + (miss.real**2 + miss.imag**2) / variance
    return _INDEPENDENCE * totals


class WaveformFit(NamedTuple):
    """The stack at the lags `time` in s, and rows of what draws from the posterior predict."""

    time: Floats
    stack: Floats
    predicted: Floats

    @property
    def explained(self) -> float:
        """The share of the damped stack's energy that the mean prediction accounts for."""
        weights = np.exp(-2 * _DAMPING * self.time)
        miss = self.stack - self.predicted.mean(axis=0)
        return float(1 - weights @ miss**2 / (weights @ self.stack**2))


class CoverFit:
    """The likelihood of layers under one station, from the spectrum of its stack.

    Everything beneath the layers is clutter, which rings in them as the Moho does. Water makes a
    trace ring without end, which adding its own echo from the sea surface cancels.
    """

    def __init__(self, rfs: ReceiverFunctions, gaussian: float, water: float) -> None:
        self.gaussian, self.water, self.component = gaussian, water, rfs.component
        self.time = np.arange(-max(4 / gaussian, 3), _LATEST, 0.4 / gaussian)
        traces, recorded = sample(rfs, self.time)
        if water:
            echo = 2 * water * vertical_slowness(WATER_VP, rfs.slowness)
            traces = (traces + sample(rfs, self.time - echo[:, None])[0]) / 2
        traces /= rfs.slowness[:, None]  # every amplitude is nearly in proportion to it
        self.weights = scatter_weights(traces, recorded)
        self.slowness = math.sqrt(self.weights @ rfs.slowness**2)
        self._spread = math.sqrt(self.weights @ (rfs.slowness - self.slowness) ** 2)
        traces *= self.slowness
        self.stack = self.weights @ traces / np.maximum(self.weights @ recorded, 0.25)

        highest = 2 * gaussian * math.sqrt(-math.log(_WEAKEST_PULSE))
        omega = np.arange(_LOWEST, highest, _STEP) - 1j * _DAMPING
        transform = np.exp(-1j * np.outer(self.time, omega))
        transform /= np.exp(-((gaussian * self.time) ** 2)) @ transform
        transform *= cosine_window(self.time, self.time[0], self.time[-1], 1)[:, None]
        self._data: Any = self.stack @ transform
        residuals = np.where(recorded, traces - self.stack, 0) @ transform
        shares = self.weights**2 / np.maximum(1 - self.weights, 1e-3)
        self._noise = ndimage.gaussian_filter1d(shares @ np.abs(residuals) ** 2, 1.0)

    def log_likelihood(self, models: Columns, normal: Floats, *, deep: bool = False) -> Floats:
        """`normal` sets the nuisances. `deep` layers need the spread of slowness to be modelled."""
        slownesses = self._slownesses([-1, 1] if deep else [0])
        errors = nuisances(normal, self.component)
        return _log_likelihoods(
            models, errors, self.water, slownesses, self.gaussian, self._data, self._noise
        )

    def _slownesses(self, offsets: list[float]) -> Floats:
        return np.abs(self.slowness + self._spread * np.array(offsets))

    def predict(self, models: Columns, errors: Nuisances) -> WaveformFit:
        delta, size = self.time[1] - self.time[0], fft.next_fast_len(2 * self.time.size, real=True)
        omega = 2 * np.pi * fft.rfftfreq(size, delta) - 1j * _DAMPING
        spectra = np.zeros((len(models.vp), omega.size), complex)
        slownesses = self._slownesses([-1.4, -0.45, 0.45, 1.4])
        for i, p in itertools.product(range(len(spectra)), slownesses):
            spectra[i] += cover_response(
                *models.rows(i), self.water, p, math.asin(p * errors.turn[i]),
                omega[0], omega[1].real, omega.size,
            )[0]  # fmt: skip
        pulse = np.exp(-(1 + errors.blur[:, None]) * (omega / (2 * self.gaussian)) ** 2)
        scale = (
            errors.gain[:, None] * math.sqrt(math.pi) / (self.gaussian * delta * len(slownesses))
        )
        damped = fft.irfft(spectra * pulse * scale * np.exp(1j * omega * self.time[0]), size)
        shown = np.flatnonzero(self.time < _LATEST_SHOWN)
        undamping = np.exp(_DAMPING * (self.time[shown] - self.time[0]))
        return WaveformFit(self.time[shown], self.stack[shown], damped[:, shown] * undamping)
