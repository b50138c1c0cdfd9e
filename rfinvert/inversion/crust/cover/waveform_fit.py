"""Fitting a station's stack with the full response of the layers just under it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from rfinvert.core.arrays import Floats
from rfinvert.core.compiled import kernel, lean_kernel
from rfinvert.core.delays import vertical_slowness
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion import calibration
from rfinvert.inversion.crust.cover.columns import Columns, rock
from rfinvert.physics.many_covers import (
    BLOCK,
    DOWN_P,
    DOWN_S,
    RATIO,
    SENSITIVITY,
    Parts,
    cover_response,
    cover_spectra,
    delayed,
    empty_parts,
    in_blocks,
    next_frequency,
    power,
    read,
    read_real,
    scaled,
)
from rfinvert.physics.reflectivity import WATER_VP
from rfinvert.processing.filters import cosine_window
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import scatter_weights
from rfinvert.stats.tempering import log_uniform

# Physics.
_ROCK_VP, _ROCK_VS = 6.05, 3.45  # km/s, of the bare rock on which `Echoes` are measured
_USUAL_RATIO = {"R": 8.0, "Q": 3.0}  # km/s; the usual size of the spectrum, over the slowness

# Priors on what the processing did. The last three ranges are uniform in the logarithm.
_GAIN_SD = 0.2  # of its ln, where the traces are true ratios of ground motion
_RESCALED = 0.2  # the chance that they are not, and have any scale
_GAIN_DECADES = 8  # over which that chance is spread
_BLUR_SD, _LEAST_BLUR = 0.15, -0.7  # as shares of the pulse's variance
# A spectral division damps what the source lacks, which widens the pulse beyond its Gaussian: the
# chance of that, and the most that it multiplies the pulse's variance by.
_DAMPED, _WIDEST = 0.2, 10.0
_FASTEST_TURN = 7  # km/s, the most that a rotation to LQT may have assumed
_TURNED = {"Q": 1.0, "R": 0.05}  # the chance of such a rotation; Q is often filed as R
_CLUTTER_RANGE = 0.03, 0.4  # the S that rises from below, as a share of the P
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
_GAIN_REACH = 2.0  # gains farther than this in their ln from the size of the stack are not tried
_LATEST, _LATEST_SHOWN = 50, 30  # s

NUISANCES = 6
# A fit that explains less of the stack than this is no basis for a depth.
LEAST_EXPLAINED = 0.5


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


class Echoes(NamedTuple):
    """A Moho's Ps, PpPs and PpSs, each as phase × model.

    `amplitude` is that on bare rock. The `delay` to the base of the cover, and the sd by which a
    pulse is smeared, are in s.
    """

    amplitude: Floats
    delay: Floats
    smear: Floats


# The rows of the values that `_compare` takes for each model, all squared.
_CLUTTER, _DISTORTION, _NOTCH_DISTORTION, _SMEARS = range(4)


@kernel
def _echo(phases: Parts, values: Parts, phase: int, model: int, square: Any) -> Any:
    """One of the Moho's pulses, smeared, at the frequency whose `square` is given."""
    one, half = np.float32(1), np.float32(0.5)
    exponent = read_real(values, _SMEARS + phase, model) * square * half
    smear = one / (one + exponent * (one + exponent * np.float32(0.6)))
    return scaled(read(phases, phase, model), smear)


@lean_kernel
def _compare(
    misfits: Parts,
    spectra: Parts,
    phases: Parts,
    steps: Parts,
    values: Parts,
    gains: Parts,
    squares: Parts,
    data: Any,
    noise: Parts,
) -> None:
    """Fill in the squared miss and its expected variance, each as block × frequency × model."""
    for block in range(len(spectra)):
        pulses, own = phases[block], values[block]
        for k in range(len(data)):
            response, gain = spectra[block, k], gains[block, k]
            miss, variance = misfits[0, block, k], misfits[1, block, k]
            square, datum, floor = squares[k], data[k], noise[k]
            for j in range(BLOCK):
                rising = _echo(pulses, own, 0, j, square)
                rising += _echo(pulses, own, 1, j, square) * read(response, DOWN_P, j)
                rising += _echo(pulses, own, 2, j, square) * read(response, DOWN_S, j)
                sensitivity = read(response, SENSITIVITY, j)
                predicted = read(response, RATIO, j) + sensitivity * rising
                size = power(predicted)
                # A large ratio means a weak vertical, where every deconvolution is damped.
                stray = read_real(own, _DISTORTION, j)
                stray += read_real(own, _NOTCH_DISTORTION, j) * size * size
                unknown = read_real(own, _CLUTTER, j) * power(sensitivity) + stray * size
                variance[j] = floor + gain[j] * gain[j] * unknown
                miss[j] = power(datum - scaled(predicted, gain[j]))
            next_frequency(pulses, steps[block])


def _gain_quantiles(log_size: float) -> tuple[Floats, Floats]:
    """Standard normal values and the ln gains that they stand for, near a stack of `log_size`."""
    log_gain = log_size + np.linspace(-_GAIN_REACH, _GAIN_REACH, 400)
    true = np.exp(-0.5 * (log_gain / _GAIN_SD) ** 2) / (_GAIN_SD * math.sqrt(2 * math.pi))
    density = (1 - _RESCALED) * true + _RESCALED / (_GAIN_DECADES * math.log(10))
    return special.ndtri((np.cumsum(density) - density / 2) / density.sum()), log_gain


class WaveformFit(NamedTuple):
    """The stack at the lags `time` in s, and rows of what draws from the posterior predict."""

    time: Floats
    stack: Floats
    predicted: Floats

    @property
    def poor(self) -> bool:
        return self.explained < LEAST_EXPLAINED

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
        self.depth = rfs.station.sensor_depth
        self.gaussian, self.water, self.component = gaussian, water, rfs.component
        self.time = np.arange(-max(4 / gaussian, 3), _LATEST, 0.4 / gaussian)
        traces, recorded = sample(rfs, self.time)
        if water:
            echo = 2 * water * vertical_slowness(WATER_VP, rfs.slowness)
            traces = (traces + sample(rfs, self.time - echo[:, None])[0]) / 2
        traces /= rfs.slowness[:, None]  # every amplitude is nearly in proportion to it
        self.weights = scatter_weights(traces, recorded)
        self.slowness = math.sqrt(self.weights @ rfs.slowness**2)
        self.spread = math.sqrt(self.weights @ (rfs.slowness - self.slowness) ** 2)
        traces *= self.slowness
        self.stack = self.weights @ traces / np.maximum(self.weights @ recorded, 0.25)

        highest = 2 * gaussian * math.sqrt(-math.log(_WEAKEST_PULSE))
        omega = np.arange(_LOWEST, highest, _STEP) - 1j * _DAMPING
        transform = np.exp(-1j * np.outer(self.time, omega))
        transform /= np.exp(-((gaussian * self.time) ** 2)) @ transform
        transform *= cosine_window(self.time, self.time[0], self.time[-1], 1)[:, None]
        data = self.stack @ transform
        residuals = np.where(recorded, traces - self.stack, 0) @ transform
        shares = self.weights**2 / np.maximum(1 - self.weights, 1e-3)
        noise = ndimage.gaussian_filter1d(shares @ np.abs(residuals) ** 2, 1.0)
        # Held at a size of 1, since single precision cannot hold the squares of every unit.
        self._size = float(np.sqrt(np.mean(np.abs(data) ** 2))) + 1e-300
        self._omega, self._data = omega, (data / self._size).astype(np.complex64)
        self._noise = (noise / self._size**2).astype(np.float32)
        usual = _USUAL_RATIO[self.component] * self.slowness
        self._gains = _gain_quantiles(math.log(self._size / usual))
        # What the sensitivity and the two waves that go down are on bare rock.
        half_space = rock(0, np.array([_ROCK_VP]), np.array([_ROCK_VS]))
        bare = cover_response(*half_space, 0.0, self.slowness, np.zeros(1), omega)[..., 0].real
        self._on_rock = bare[SENSITIVITY] * np.array([[1], bare[DOWN_P], bare[DOWN_S]])

    def nuisances(self, normal: Floats) -> Nuisances:
        """From the first columns of rows of standard normal values."""
        z_gain, z_blur, z_turn, z_clutter, z_distortion, z_notch = normal[:, :NUISANCES].T
        damping = np.maximum(1 - special.ndtr(-z_blur) / _DAMPED, 0) * (not self.water)
        widening = _WIDEST**damping
        return Nuisances(
            gain=np.exp(np.interp(z_gain, *self._gains)) * np.sqrt(widening),  # the peak is kept
            blur=(1 + np.maximum(_BLUR_SD * z_blur, _LEAST_BLUR)) * widening - 1,
            turn=_FASTEST_TURN * np.maximum(1 - special.ndtr(-z_turn) / _TURNED[self.component], 0),
            clutter=log_uniform(z_clutter, *_CLUTTER_RANGE),
            distortion=log_uniform(z_distortion, *_DISTORTION_RANGE),
            notch_distortion=log_uniform(z_notch, *_NOTCH_DISTORTION_RANGE),
        )

    def _misfits(self, models: Columns, normal: Floats, moho: Echoes | None, deep: bool) -> Parts:
        errors, omega = self.nuisances(normal), self._omega
        spectra, *others = (
            cover_spectra(*models, self.water, p, np.arcsin(p * errors.turn), omega, self.depth)
            for p in self._slownesses([-1, 1] if deep else [0])
        )
        if others:
            ratio = np.s_[..., : 2 * BLOCK]
            spectra[ratio] = (spectra[ratio] + others[0][ratio]) / 2
        moho = moho or Echoes(*np.zeros((3, 3, len(normal))))
        values = [errors.clutter, errors.distortion, errors.notch_distortion, *moho.smear]
        squares = (omega.real**2).astype(np.float32)
        gains = np.exp(
            in_blocks([errors.blur / -((2 * self.gaussian) ** 2)])[:, None] * squares[:, None]
        )
        gains *= in_blocks([errors.gain / self._size])[:, None]
        misfits = empty_parts(2, *gains.shape)
        _compare(
            misfits,
            spectra,
            delayed(moho.delay, omega[0], moho.amplitude / self._on_rock),
            delayed(moho.delay, omega[1] - omega[0]),
            in_blocks(np.square(values)),
            gains,
            squares,
            self._data,
            self._noise,
        )
        return misfits

    def log_likelihood(
        self, models: Columns, normal: Floats, moho: Echoes | None = None, *, deep: bool = False
    ) -> Floats:
        """`normal` sets the nuisances. `deep` layers need the spread of slowness to be modelled."""
        misses, variances = self._misfits(models, normal, moho, deep)
        logs = np.log(variances)
        student = np.log(variances + misses * (1 / calibration.COVER_TAILS)) - logs
        ones = np.ones(len(self._omega), np.float32)
        costs = ones @ logs + (calibration.COVER_TAILS + 1) * (ones @ student)
        weight = _INDEPENDENCE if self.water else calibration.COVER_INDEPENDENCE * _INDEPENDENCE
        return -weight * costs.ravel()[: len(normal)].astype(float)

    def unexplained(self, models: Columns, normal: Floats, moho: Echoes) -> float:
        """The share of the damped stack's energy that a typical one of `models` misses."""
        misses, _ = self._misfits(models, normal, moho, deep=False)
        pulse = np.exp(-0.5 * (self._omega.real / self.gaussian) ** 2)
        return float(np.median(pulse @ misses) / (pulse @ np.abs(self._data) ** 2))

    def _slownesses(self, offsets: list[float]) -> Floats:
        return np.abs(self.slowness + self.spread * np.array(offsets))

    def predict(self, models: Columns, errors: Nuisances) -> WaveformFit:
        delta, size = self.time[1] - self.time[0], fft.next_fast_len(2 * self.time.size, real=True)
        omega = 2 * np.pi * fft.rfftfreq(size, delta) - 1j * _DAMPING
        slownesses = self._slownesses([-1.4, -0.45, 0.45, 1.4])
        spectra = sum(
            cover_response(*models, self.water, p, np.arcsin(p * errors.turn), omega, self.depth)[
                RATIO
            ]
            for p in slownesses
        )
        pulse = np.exp(-(1 + errors.blur[:, None]) * (omega / (2 * self.gaussian)) ** 2)
        scale = (
            errors.gain[:, None] * math.sqrt(math.pi) / (self.gaussian * delta * len(slownesses))
        )
        damped = fft.irfft(spectra * pulse * scale * np.exp(1j * omega * self.time[0]), size)
        shown = np.flatnonzero(self.time < _LATEST_SHOWN)
        undamping = np.exp(_DAMPING * (self.time[shown] - self.time[0]))
        return WaveformFit(self.time[shown], self.stack[shown], damped[:, shown] * undamping)
