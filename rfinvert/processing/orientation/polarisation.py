"""A sensor's orientation from the polarisation of direct P."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from rfinvert.core.arrays import Floats
from rfinvert.processing import pick
from rfinvert.processing.filters import band_pass, cosine_window
from rfinvert.processing.select import Ray
from rfinvert.processing.settings import RFSettings
from rfinvert.processing.windows import Window, window_axis

# In Hz. An event orients the sensor in whichever band its P is the most linear.
_BANDS = ((0.04, 0.1), (0.04, 0.3), (0.3, 1.5))
# Structure under a station deflects P by about this many degrees, however clean the record.
_DEFLECTION = 5.0
# The standard deviation of an axis about which nothing is known.
_UNKNOWN_AXIS = 52.0
# S has its power at the harmonics of its window, of about 20 s, below this one.
_HARMONICS_OF_S = 6
# A turn must explain this many times as much of the vertical, as one of 25° would.
_LEAST_GAIN_OF_S = 1.2


class Orientation(NamedTuple):
    """Degrees clockwise from north to the sensor's own north, in (-180, 180], and their error.

    `sense` runs from 0, where the opposite end of the axis fits as well, to 1.
    """

    azimuth: float
    error: float
    sense: float
    events: int = 1


class DirectP(NamedTuple):
    """What one event's P says about the sensor and the ground under it.

    It is `clear` if it stands above the noise. `motion` has the products between the channels of a
    short window of it, in three samples.
    """

    ray: Ray
    orientation: Orientation
    clear: bool
    motion: Floats


def wrapped(degrees: Floats | float, period: float = 360) -> Floats:
    return np.asarray(period / 2 - (period / 2 - degrees) % period)


def polarisation(zne: Floats, back_azimuth: float) -> Orientation:
    """One event's estimate, from a window of direct P in the sensor's frame.

    The radial axis is that of the horizontal motion which is coherent with the vertical, at any
    phase, since sediment delays it. P moves the ground up and away from the source together,
    which tells the two ends of the axis apart.
    """
    up, *horizontal = fft.rfft(zne, 4 * zne.shape[1])  # padded, or the phases would wrap around
    transfer = horizontal @ up.conj() / np.vdot(up, up)
    axis = np.linalg.eigh(np.outer(transfer, transfer.conj()).real)[1][:, 1]
    along = axis @ transfer
    north, east = axis * (1 if along.real >= 0 else -1)
    coherent = abs(along) ** 2 * np.vdot(up, up).real + 1e-300
    across = np.sum(np.abs(np.array([-east, north]) @ horizontal) ** 2)
    # The window holds about four independent samples of the noise.
    error = min(
        math.hypot(math.degrees(math.sqrt(across / coherent / 4)), _DEFLECTION), _UNKNOWN_AXIS
    )
    radial = np.sum(np.abs(axis @ horizontal) ** 2) + 1e-300
    correlation = abs(math.cos(np.angle(along))) * math.sqrt(coherent / radial)
    azimuth = back_azimuth + 180 - math.degrees(math.atan2(east, north))
    return Orientation(float(wrapped(azimuth)), error, correlation)


def combine(estimates: Sequence[Orientation]) -> Orientation:
    """A weighted mean of the axes that ignores outliers, and a vote on which end is north.

    The error grows if the events disagree.
    """
    azimuths, errors, senses, _ = np.array(estimates).T
    spreads = [np.abs(wrapped(azimuths - x, 180)) @ errors**-1 for x in azimuths]
    centre = azimuths[np.argmin(spreads)]
    offsets = wrapped(azimuths - centre, 180)
    kept = np.abs(offsets) < 3 * np.hypot(errors, 1.5 * np.median(np.abs(offsets)))
    offsets, weights = offsets[kept], errors[kept] ** -2
    mean = np.average(offsets, weights=weights)
    scatter = weights @ (offsets - mean) ** 2 / max(kept.sum() - 1, 1)
    error = math.sqrt(max(scatter, 1) / weights.sum())
    vote = senses**2 @ np.cos(np.radians(azimuths - centre - mean)) / math.sqrt(senses.size)
    azimuth = float(wrapped(centre + mean + 180 * (vote < 0)))
    return Orientation(azimuth, error, min(math.sqrt(abs(vote)), 1), int(kept.sum()))


def _direct_wave(data: Floats, time: Floats, onset: float, length: float) -> Floats:
    """A short tapered window of the direct wave, `length` s long."""
    taper = cosine_window(time, onset - 0.3 * length, onset + length, 0.3 * length)
    return data[:, taper > 0] * taper[taper > 0]


def direct_s(ray: Ray, window: Window, zrt: Floats, settings: RFSettings) -> Floats | None:
    """Down, radial and transverse in a window of S, at unit size. None for a weak one."""
    time, onset = window_axis(settings), 0.0
    if pick.can_be_picked(ray, window.span):
        onset, _ = pick.best_onset(zrt[1], time, pick.SEARCH["S"])
    if window.mounting.frame == "LQT" or pick.record_snr(zrt[1], time, onset) < pick.LEAST_SNR:
        return None
    wave = _direct_wave(zrt * [[-1], [1], [window.mounting.has_transverse]], time, onset, 15)
    return wave / np.linalg.norm(wave)


def sense_of_s(wave: Floats) -> Orientation:
    """0° if the signs are right, and else 180°: S moves the ground down as it moves it away."""
    return polarisation(wave * [[1], [1], [0]], 180)


def _explained(waves: Sequence[Floats], azimuth: float) -> float:
    """The power of the vertical that the radial explains at any phase, if turned by `azimuth`."""
    size, angle = max(wave.shape[1] for wave in waves), math.radians(azimuth)
    down, *horizontal = np.stack([fft.rfft(x, size)[:, :_HARMONICS_OF_S] for x in waves], axis=1)
    radial = math.cos(angle) * horizontal[0] - math.sin(angle) * horizontal[1]
    cross, power = (np.abs(np.sum(radial.conj() * x, axis=0)) for x in (down, radial))
    return float(np.sum(cross**2 / (power + 1e-300)))


def turn_of_s(waves: Sequence[Floats]) -> Orientation:
    """One S may be polarised in any way, but in them all only the radial moves the vertical.

    The error is a jackknife's.
    """
    products = np.array([wave @ wave.T for wave in waves])
    sums = products.sum(axis=0) - np.concatenate([0 * products[:1], products])
    radial, transverse = (np.linalg.pinv(sums[:, 1:, 1:]) @ sums[:, 1:, :1])[..., 0].T
    azimuth, *others = np.degrees(np.arctan2(-transverse, radial))
    error = np.std(wrapped(np.array(others) - azimuth)) * math.sqrt(len(waves) - 1)
    # A basin delays the radial, which then seems to move the vertical no more than noise does.
    if _explained(waves, azimuth) < _LEAST_GAIN_OF_S * _explained(waves, 0):
        error = math.inf
    return Orientation(float(azimuth), math.hypot(error, _DEFLECTION), 1.0, len(waves))


def measure_p(ray: Ray, window: Window, settings: RFSettings, *, ocean: bool) -> DirectP | None:
    """None for L and Q, which have been turned so that they hold no angle."""
    if window.mounting.frame == "LQT":
        return None
    time, onset = window_axis(settings), 0.0
    if pick.can_be_picked(ray, window.span):
        onset, _ = pick.best_onset(window.data[0], time, pick.SEARCH["P"])
    estimates = []
    for band in _BANDS[: 1 if ocean else None]:
        narrow = band_pass(window.data, 1 / settings.rate, band) * (window.data[0] != 0)
        weak = pick.record_snr(narrow[0], time, onset) < pick.LEAST_SNR
        # A longer window would take in reverberations and scattered waves.
        wave = _direct_wave(narrow, time, onset, min(max(3 / band[1], 5), 15))
        estimates.append((weak, polarisation(wave, ray.frame_azimuth)))
    weak, best = min(estimates, key=lambda x: (x[0], x[1].error / (0.2 + x[1].sense)))
    short = _direct_wave(window.data, time, onset, 8 if ocean else 4)
    # Its QR factor has the same products between channels, in nine numbers.
    return DirectP(ray, best, not weak, np.linalg.qr(short.T)[1].T)
