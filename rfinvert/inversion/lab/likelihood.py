"""The likelihood of a negative Sp pulse below the Moho, by its delay, duration and height."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import EarthModel
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.lab import constants
from rfinvert.inversion.pulse.constants import AMPLITUDE_UNIT, SP_NOISE_MEMORY
from rfinvert.inversion.pulse.search import StackAxis, whiten
from rfinvert.processing.moveout import correct_moveout
from rfinvert.stats.noise import NoisyStack, stack_with_noise


class LabLikelihood(NamedTuple):
    """Matched filters as case × delay × duration, for each possible shape of the pulse.

    `log_weight` is each case's probability if there is no LAB.
    """

    log_weight: Floats
    match: Floats
    energy: Floats

    def log_ratio(self, height: Floats) -> Floats:
        """Against no LAB, as delay × duration × `height`.

        The height is that of the pulse from a sharp step, and is positive for a drop in velocity.
        """
        total = np.full((*self.match.shape[1:], height.size), -np.inf)
        for log_weight, match, energy in zip(*self, strict=True):
            case = match[..., None] * height - energy[..., None] * height**2 / 2 + log_weight
            if case.max() > total.max() - 12 or log_weight > -8:
                total = np.logaddexp(total, case)
        return total


class _Pulses:
    """One shape of unit-peak pulse, spread evenly over each of `durations` s, as by a gradient."""

    def __init__(
        self, axis: StackAxis, shape: constants.Shape, durations: Floats, size: int
    ) -> None:
        self._time, self._step = axis.time[:size], axis.step / constants.TABLE_REFINEMENT
        frequency = fft.rfftfreq(constants.TABLE_SIZE, self._step)
        spectrum = np.exp(-((np.pi * frequency * shape.blur / axis.gaussian) ** 2))
        if shape.flat_top:
            spectrum = spectrum**0.4 / (1 + (frequency / (0.3 * axis.gaussian)) ** 8)
        if shape.high_pass:
            corner, poles = shape.high_pass
            spectrum *= 1 - 1 / (1 + (frequency / corner) ** (2 * poles))
            spectrum *= 1 + shape.overshoot * np.exp(-(((frequency - 1.5 * corner) / corner) ** 2))
        spectrum /= fft.irfft(spectrum)[0]
        self._tables = fft.irfft(spectrum * np.sinc(frequency * durations[:, None]))

    def at(self, delays: Floats) -> Floats:
        """As duration × delay × sample."""
        index = np.rint(np.abs(self._time - delays[:, None]) / self._step).astype(int)
        return self._tables[:, np.minimum(index, constants.TABLE_SIZE // 2)]


def _side_lobes(axis: StackAxis, time: Floats, strong: Floats) -> Floats:
    """The covariance of the lobes that an imperfect filter puts beside the `strong` arrivals."""
    size = fft.next_fast_len(2 * (time.size + axis.time.size), real=True)
    frequency = fft.rfftfreq(size, axis.step)
    centres = np.arange(0, frequency[-1], constants.DISTORTION_STEP)[:, None]
    bumps = np.exp(-0.5 * ((frequency - centres) / (0.7 * constants.DISTORTION_STEP)) ** 2)
    bumps *= np.interp(centres, constants.DISTORTION_FREQUENCIES, constants.DISTORTION)
    first = axis.first - round(time[0] / axis.step)
    lobes = fft.irfft(fft.rfft(strong, size) * bumps, size)[:, first : first + axis.time.size]
    return lobes.T @ lobes


def _crust(pulses: _Pulses, moho_delays: Floats, spacing: float) -> Floats:
    """The covariance of the Moho's pulse, wherever it may be, and of what comes earlier."""
    mohos = np.concatenate(list(pulses.at(moho_delays)))
    inside = pulses.at(np.arange(0, np.median(moho_delays), spacing))[0]
    # What is left of direct S, and its strong reflections.
    outside = pulses.at(np.arange(0, -constants.DIRECT_S_LENGTH, -2 * spacing))[0]
    covariance = constants.MOHO_SD**2 * mohos.T @ mohos / len(mohos)
    direct_over_crust = (constants.DIRECT_S_SD / constants.CRUST_SD) ** 2
    earlier = inside.T @ inside + direct_over_crust * outside.T @ outside
    return covariance + constants.CRUST_SD**2 * earlier


def lab_likelihood(
    rfs: ReceiverFunctions,
    weights: Floats,
    model: EarthModel,
    slowness: float,
    moho_delays: Floats,
    grid: tuple[Floats, Floats],
    rng: np.random.Generator,
) -> LabLikelihood:
    """Stack at `slowness` s/km through `model`, and tabulate over the delays and durations `grid`.

    `moho_delays` are draws of the Moho's delay in s.
    """
    delay, duration = grid
    gaussian = rfs.gaussian or 1.0
    axis = StackAxis(gaussian, max(delay[-1] + duration[-1] + 5, 30), constants.MANTLE_CLUTTER)
    traces, recorded = correct_moveout(rfs, model, slowness, axis.time)
    stack = stack_with_noise(traces, recorded, weights, axis.step, SP_NOISE_MEMORY)
    size = len(stack.values)

    end = np.median(moho_delays) + 1.5 / gaussian
    early = np.arange(-round(constants.DIRECT_S_LENGTH / axis.step), end / axis.step) * axis.step
    strong = weights @ correct_moveout(rfs, model, slowness, early)[0]
    lobes = _side_lobes(axis, early, strong)[:size, :size]
    mohos = rng.choice(moho_delays, 100) + rng.normal(0, constants.MOHO_TIMING, 100)
    values, log_weight, match, energy = stack.values / AMPLITUDE_UNIT, [], [], []
    for shape in constants.SHAPES:
        crustal_pulses = _Pulses(axis, shape, np.array(constants.MOHO_DURATIONS), size)
        crust = _crust(crustal_pulses, mohos, spacing=1.25 / gaussian)
        covariance = stack.covariance + crust + shape.distortion**2 * lobes
        case = whiten(axis, NoisyStack(values, covariance / AMPLITUDE_UNIT**2))
        evidence = 0.5 * (np.linalg.slogdet(case.precision)[1] - values @ case.filtered)
        log_weight.append(math.log(shape.probability) + evidence)
        pulses = -_Pulses(axis, shape, duration, size).at(delay).swapaxes(0, 1) / AMPLITUDE_UNIT
        match.append(pulses @ case.filtered)
        energy.append(np.sum(pulses @ case.precision * pulses, axis=-1))
    return LabLikelihood(special.log_softmax(log_weight), np.array(match), np.array(energy))
