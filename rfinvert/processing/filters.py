"""Tapers and zero-phase filters for seismograms."""

from __future__ import annotations

import numpy as np
from scipy import fft

from rfinvert.core.arrays import Floats
from rfinvert.processing.resample import interpolate


def cosine_window(time: Floats, start: float, end: float, ramp: float) -> Floats:
    """1 inside [start, end] and 0 outside, rising and falling over `ramp` s within it."""
    return np.sin(np.pi / 2 * np.clip(np.minimum(time - start, end - time) / ramp, 0, 1)) ** 2


def edge_window(time: Floats, start: float, end: float, ramps: tuple[float, float]) -> Floats:
    """As `cosine_window`, with a ramp of its own at each end."""
    rise, fall = (time - start) / ramps[0], (end - time) / ramps[1]
    return np.sin(np.pi / 2 * np.clip(np.minimum(rise, fall), 0, 1)) ** 2


def edge_ramps(before: float, after: float, phase: str) -> tuple[float, float]:
    """Tapers' lengths for a record that reaches so far from its direct wave, all in s.

    They are 5 s, but less where that would eat into a short record's direct wave or conversions.
    """
    shares = (0.5, 0.1) if phase == "P" else (0.1, 0.5)
    return min(max(shares[0] * before, 0.5), 5), min(max(shares[1] * after, 0.5), 5)


def _butterworth(frequency: Floats, band: tuple[float, float]) -> Floats:
    """The response of two poles at each corner, run forwards and backwards."""
    return frequency**4 / (frequency**4 + band[0] ** 4 + 1e-300) / (1 + (frequency / band[1]) ** 4)


def band_pass(data: Floats, delta: float, band: tuple[float, float]) -> Floats:
    """Filter rows sampled every `delta` s to `band`, in Hz."""
    size = fft.next_fast_len(data.shape[-1] * 5 // 4, real=True)
    spectrum = fft.rfft(data, size) * _butterworth(fft.rfftfreq(size, delta), band)
    return fft.irfft(spectrum, size)[..., : data.shape[-1]]


def condition(
    data: Floats,
    start: float,
    delta: float,
    band: tuple[float, float],
    time: Floats,
    ramps: tuple[float, float] = (5, 5),
) -> Floats:
    """Detrend, taper and filter a record that begins at `start` s, and resample it at `time`."""
    offset = delta * (np.arange(data.size) - (data.size - 1) / 2)
    data = data - data.mean()
    data -= offset * (offset @ data) / (offset @ offset)
    data *= edge_window(offset, offset[0], offset[-1], ramps)
    size = fft.next_fast_len(data.size * 5 // 4, real=True)
    frequency, nyquist = fft.rfftfreq(size, delta), 0.5 / (time[1] - time[0])
    response = _butterworth(frequency, band)
    response *= cosine_window(frequency, -nyquist, nyquist, 0.2 * nyquist)
    # Cubic interpolation is accurate only on oversampled data.
    finer = max(int(np.ceil(4 * delta * nyquist)), 1)
    smooth = fft.irfft(fft.rfft(data, size) * response * finer, size * finer)
    return interpolate(smooth[: (data.size - 1) * finer + 1], start, delta / finer, time)[0]
