"""Fitting a station's stack with the full response of the layers just under it."""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage

from rfinvert.core.arrays import Complexes, Floats
from rfinvert.core.compiled import kernel
from rfinvert.core.earth_model import density_from_vp, mudrock_vp
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.physics.continuation import cover_response
from rfinvert.physics.rays import vertical_slowness
from rfinvert.physics.reflectivity import WATER_VP
from rfinvert.processing.filters import cosine_window
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import scatter_weights
from rfinvert.stats.tempering import log_uniform, uniform

# The stack is damped by exp(-_DAMPING t), so that ringing which outlasts the traces does no harm.
_DAMPING = 0.07  # 1/s
_STEP = 2 * math.pi / 40  # rad/s
_LOWEST = 0.16  # rad/s; high-pass filters bite below this
_WEAKEST_PULSE = 0.06
# Under that damping, neighbouring frequencies overlap, and each counts as this much of a datum.
_INDEPENDENCE = min(_STEP / (math.pi * _DAMPING), 1)
_SUBLAYERS = 3
THICKEST_SEDIMENT = 10.0  # km

NUISANCES, SEDIMENT_PARAMETERS = 6, 6


class Columns(NamedTuple):
    """Many layered models, as model × layer. A thickness carries its attenuation.

    The half-space has none.
    """

    thickness: Any  # complex
    vp: Floats
    vs: Floats
    density: Floats

    def over(self, below: Columns) -> Columns:
        return Columns(*(np.hstack(pair) for pair in zip(self, below, strict=True)))

    def rows(self, index: Any) -> Columns:
        """Any NumPy index, which may pick layers too."""
        return Columns(*(x[index] for x in self))

    def means(self) -> tuple[Floats, Floats, Floats]:
        """The total thickness, and its travel-time means of Vp and Vs."""
        h = self.thickness.real
        total = h.sum(axis=1)
        return total, total / np.sum(h / self.vp, axis=1), total / np.sum(h / self.vs, axis=1)


def rock(thickness: Floats | float, vp: Floats, vs: Floats) -> Columns:
    values = thickness + 0j * vp, vp, vs, density_from_vp(vp)
    return Columns(*(x[:, None] for x in values))


def basement(normal: Floats) -> Columns:
    vs = np.clip(3.4 + 0.3 * normal, 2.3, 4.2)
    return rock(0, 1.75 * vs, vs)


def sediment(normal: Floats, at_sea: bool) -> Columns:
    """Sediment from rows of standard normal values. Its Vs may rise with depth."""
    time = log_uniform(normal[:, :1], 0.08, 6)  # of S, one way
    mean_vs = log_uniform(normal[:, 1:2], 0.1 if at_sea else 0.25, 2.6)
    rise = 0.7 * np.maximum(normal[:, 2:3], 0)
    shape = np.exp(rise * ((np.arange(_SUBLAYERS) + 0.5) / _SUBLAYERS - 0.5))
    vs = np.minimum(mean_vs * shape / shape.mean(axis=1, keepdims=True), 3.0)
    vp = np.maximum(mudrock_vp(vs) * np.exp(0.2 * normal[:, 3:4]), 1.55 * vs)
    density = density_from_vp(vp) * np.exp(0.1 * normal[:, 4:5])
    thickness = vs * np.minimum(time, THICKEST_SEDIMENT / mean_vs) / _SUBLAYERS
    return Columns(thickness * (1 - 0.5j / log_uniform(normal[:, 5:6], 15, 1000)), vp, vs, density)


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
    return Nuisances(
        np.exp(0.25 * normal[:, 0] * np.sqrt(1 + np.abs(normal[:, 0]))),
        np.maximum(0.15 * normal[:, 1], -0.7),
        uniform(normal[:, 2], 0, 7) * (component == "Q"),
        log_uniform(normal[:, 3], 0.02, 0.4),
        log_uniform(normal[:, 4], 0.02, 0.4),
        log_uniform(normal[:, 5], 0.001, 0.1),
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
        self.time = np.arange(-max(4 / gaussian, 3), 50, 0.4 / gaussian)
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
        residuals = ((traces - self.stack) * recorded) @ transform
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
        shown = np.flatnonzero(self.time < 30)
        undamping = np.exp(_DAMPING * (self.time[shown] - self.time[0]))
        return WaveformFit(self.time[shown], self.stack[shown], damped[:, shown] * undamping)
