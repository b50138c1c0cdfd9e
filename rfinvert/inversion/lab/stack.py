"""A station's stacks on both sides of the direct wave, and the Fourier series that models them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from rfinvert.core.arrays import Booleans, Complexes, Floats, Integers
from rfinvert.core.delays import delays_per_km, vertical_slowness
from rfinvert.core.earth_model import EarthModel
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.units import NOMINAL_CRUST
from rfinvert.inversion.lab import constants
from rfinvert.inversion.pulse.constants import SP_NOISE_MEMORY
from rfinvert.processing.moveout import correct_moveout
from rfinvert.processing.resample import sample
from rfinvert.stats.noise import stack_with_noise

# The series ends at this many Hz times the pulse's a, where the pulse's spectrum is 1.5 %.
_HIGHEST_FREQUENCY = 0.65
# Its period is this many s longer than the stack, so that echoes fade before they wrap round.
_PADDING = 40.0
# Traces have ended where their scatter is under this share of its usual size.
_SILENT = 0.4
_STEP = 0.5  # between the samples of a stack of traces, times the pulse's a


@dataclass(frozen=True, eq=False)
class Stack:
    """The mean trace of each of a few groups of events, laid end to end, and its noise.

    Conversions lie at positive `time` in s, and the crust's echoes of S at negative.

    Attributes:
        source: "records", "traces", or "Ps".
        noise: The covariance of `values`.
        slowness: Each group's, in s/km.
        rays: The true slownesses of the events, which set the heights of conversions.
        shares: As group × event, the weight of each of those.
        series: For each group, the `fourier_series` at `frequency`, times any filter that the
            stack is known to have passed beside the Gaussian.
        rotated: Whether the direct wave was rotated off it, by speeds that are not known.
        spikiness: From 0 for traces that were divided, to 1 for those made of fitted spikes.
    """

    source: str
    time: Floats
    values: Floats
    noise: Floats
    slowness: Floats
    rays: Floats
    shares: Floats
    gaussian: float
    frequency: Floats
    series: Floats
    rotated: bool = False
    spikiness: float = 0.0

    @property
    def groups(self) -> int:
        return self.slowness.size

    @property
    def phase(self) -> str:
        return "P" if self.source == "Ps" else "S"

    @cached_property
    def lags(self) -> Floats:
        """The lag in s of each of `values`."""
        return np.tile(self.time, self.groups)

    @cached_property
    def pulse(self) -> Floats:
        """The spectrum of a spike."""
        return unit_pulse(self.frequency, self.gaussian)

    def traces(self, spectra: Complexes | Floats) -> Floats:
        """Rows as group × frequency, as rows like `values`."""
        parts = np.ascontiguousarray(spectra, complex).view(float)
        return np.hstack([parts[:, group] @ series for group, series in enumerate(self.series)])

    def pulses(self, centres: Floats, blur: float = 1.0, colour: Floats | float = 1.0) -> Floats:
        """A spike at each of `centres`, `blur` times as wide as the Gaussian, and as high.

        Each moves from group to group as a conversion does, or before lag 0 as an echo. `colour`
        filters them all.
        """
        conversion = delays_per_km(*NOMINAL_CRUST[1:], self.slowness)[0]
        echo = vertical_slowness(NOMINAL_CRUST[2], self.slowness)
        centres = centres[:, None]
        lags = centres * np.where(centres > 0, conversion / conversion.mean(), echo / echo.mean())
        shape = colour * unit_pulse(self.frequency, self.gaussian / blur)
        return self.traces(shape * np.exp(-2j * np.pi * self.frequency * lags[..., None]))

    def whitened_series(self, whitener: Floats) -> Floats:
        """From the spectra of all groups to `traces` times `whitener`, in single precision."""
        by_group = whitener.reshape(self.groups, self.time.size, -1)
        return (self.series @ by_group).reshape(-1, len(whitener)).astype(np.float32)

    def mean(self, values: Floats) -> Floats:
        """Rows like `values`, averaged over the groups."""
        return values.reshape(*values.shape[:-1], self.groups, -1).mean(axis=-2)


def unit_pulse(frequency: Floats, gaussian: float) -> Floats:
    """The terms of `fourier_series` for exp(-a²t²)."""
    spectrum = np.exp(-((np.pi * frequency / gaussian) ** 2))
    return spectrum / (spectrum.sum() - spectrum[0] / 2)


def fourier_series(frequency: Floats, time: Floats) -> Floats:
    """A spectrum, with its real and imaginary parts in turn, times this is a trace."""
    terms = np.exp(2j * np.pi * frequency[:, None] * time)
    terms[0] /= 2
    return np.stack([terms.real, -terms.imag], axis=1).reshape(-1, time.size)


def slowness_groups(slowness: Floats, most: int = constants.MOST_GROUPS) -> list[Integers]:
    """The events of each group. A group's conversions stay in phase without any moveout."""
    order = np.argsort(slowness)
    count = int(np.clip(slowness.size // constants.FEWEST_IN_GROUP, 1, most))
    return np.array_split(order, count if np.ptp(slowness) > 0.002 else 1)


def _echoes(rfs: ReceiverFunctions, slowness: float, time: Floats) -> tuple[Floats, Booleans]:
    """The traces at negative `time`, aligned for SsPmp, which comes sooner at larger slowness."""
    vp = NOMINAL_CRUST[2]
    stretch = vertical_slowness(vp, rfs.slowness) / vertical_slowness(vp, slowness)
    return sample(rfs, stretch[:, None] * time)


def latest_echo(rfs: ReceiverFunctions) -> float:
    """The s after direct S within which SsPmp comes, if the largest pulse is the Moho's."""
    lags = np.arange(1, 15, 0.25)
    moho = lags[np.median(sample(rfs, lags)[0], axis=0).argmax()]
    return float(np.clip(constants.ECHO_RATIO * moho, *constants.LATEST_ECHOES))


def _first_echo(rfs: ReceiverFunctions, weights: Floats, gaussian: float) -> float:
    """The earliest lag in s that the traces hold. Iterative ones fall silent before they end."""
    if rfs.moveout:  # their echoes were left unaligned, and their slownesses are lost
        return max(-1 / gaussian, float(np.median(rfs.span[:, 0])))
    latest = latest_echo(rfs)
    time = -np.arange(0, latest + 2, 0.25)
    traces, recorded = sample(rfs, time)
    size = np.sqrt(weights @ traces**2)
    usual = np.sqrt(np.mean(weights @ sample(rfs, np.arange(3, 15, 0.5))[0] ** 2))
    heard = (weights @ recorded > 0.5) & (np.maximum.accumulate(size[::-1])[::-1] > _SILENT * usual)
    if heard.all():
        return -latest
    return min(float(time[np.argmin(heard)]) + 1.5 / gaussian, 0)


def _noise_power(residuals: Floats, weights: Floats, gaussian: float, frequency: Floats) -> Floats:
    size = max(4 * residuals.shape[1], 64)
    power = weights @ np.abs(fft.rfft(residuals * np.hanning(residuals.shape[1]), size)) ** 2
    own = fft.rfftfreq(size, _STEP / gaussian)
    # Higher up, the pulse has too little power to divide by.
    clear = own < 0.4 * gaussian
    power = power[clear] * np.exp(2 * (np.pi * own[clear] / gaussian) ** 2)
    power = ndimage.gaussian_filter1d(power, 2, mode="nearest")
    return np.interp(frequency, own[clear], power / (power.max() + 1e-300))


def _spikiness(rfs: ReceiverFunctions) -> float:
    """By the kurtosis of single traces about their mean, where they are mostly noise."""
    traces, recorded = sample(rfs, np.arange(8, 30, 0.25) / (rfs.gaussian or 1))
    if len(rfs) < 3 or not (reached := recorded.mean(axis=0) > 0.5).any():
        return 0.0
    squares = (traces - traces.mean(axis=0))[:, reached] ** 2
    kurtosis = np.mean(squares**2, axis=1) / (np.mean(squares, axis=1) ** 2 + 1e-300)
    return float(np.interp(np.median(kurtosis), constants.SPIKY_KURTOSIS, (0, 1)))


def doubt_in_noise(weights: Floats) -> float:
    """What the variance is multiplied by, since few traces measure their own scatter poorly."""
    freedom = max(1 / float(weights @ weights) - 1, 0.5)
    return 1 + constants.FEW_TRACES / freedom


def trace_stack(
    rfs: ReceiverFunctions, weights: Floats, model: EarthModel, slowness: float, end: float
) -> tuple[Stack, Floats]:
    """Correct Sp for moveout through `model` to `slowness` s/km, and stack up to the lag `end` s.

    With it comes the noise power of single traces at each frequency, over that of the pulse, and
    scaled to at most 1.
    """
    gaussian = rfs.gaussian or 1.0
    step = _STEP / gaussian
    before = np.arange(math.ceil(_first_echo(rfs, weights, gaussian) / step), 0) * step
    after = np.arange(0, end + step, step)
    sides = _echoes(rfs, slowness, before), correct_moveout(rfs, model, slowness, after)
    traces, recorded = (np.hstack(pair) for pair in zip(*sides, strict=True))
    values, noise = stack_with_noise(traces, recorded, weights, step, SP_NOISE_MEMORY)
    time = np.append(before, after)[: values.size]
    noise = noise + constants.WHITE_NOISE * np.diag(np.diag(noise))

    period = after[-1] + latest_echo(rfs) + _PADDING
    frequency = np.arange(0, _HIGHEST_FREQUENCY * gaussian, 1 / period)
    residuals = ((traces[:, : time.size] - values) * recorded[:, : time.size])[:, time > 0]
    stack = Stack(
        source="traces",
        time=time,
        values=values,
        noise=noise * doubt_in_noise(weights),
        slowness=np.array([slowness]),
        rays=np.full(len(rfs), slowness) if rfs.moveout else rfs.slowness,
        shares=weights[None],
        gaussian=gaussian,
        frequency=frequency,
        series=fourier_series(frequency, time)[None],
        rotated=rfs.component != "Z",
        spikiness=_spikiness(rfs),
    )
    return stack, _noise_power(residuals, weights, gaussian, frequency)
