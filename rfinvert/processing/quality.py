"""Automatic quality control of receiver functions."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.processing.resample import sample
from rfinvert.processing.settings import QualitySettings

# A stack of fewer traces is no standard to judge one by.
_FEWEST_FOR_STACK = 5


class Quality(NamedTuple):
    """Each trace's measures. One that is NaN could not be made, and fails no trace."""

    snr: Floats
    fit: Floats
    transverse: Floats
    correlation: Floats


def _window(rfs: ReceiverFunctions) -> Floats:
    return sample(rfs, np.arange(-2, 25, rfs.delta))[0]


def _stack_correlation(rfs: ReceiverFunctions, sound: Floats) -> Floats:
    """With the mean of the other `sound` traces, each scaled to unit energy."""
    if np.sum(sound) < _FEWEST_FOR_STACK:
        return np.full(len(rfs), math.nan)
    traces = _window(rfs)
    traces /= np.linalg.norm(traces, axis=1, keepdims=True) + 1e-300
    others = sound @ traces - sound[:, None] * traces
    return np.sum(traces * others, axis=1) / (np.linalg.norm(others, axis=1) + 1e-300)


def _transverse_ratio(rfs: ReceiverFunctions, transverse: ReceiverFunctions | None) -> Floats:
    """The rms of the transverse trace of the same event, over the trace's own."""
    if transverse is None:
        return np.full(len(rfs), math.nan)

    def keys(block: ReceiverFunctions) -> list[str]:
        rows = zip(block.event_time, block.slowness, block.back_azimuth, strict=True)
        return [f"{time:.0f} {p:.5f} {azimuth:.1f}" for time, p, azimuth in rows]

    def rms(block: ReceiverFunctions) -> Floats:
        return np.sqrt(np.mean(_window(block) ** 2, axis=1))

    levels = dict(zip(keys(transverse), rms(transverse), strict=True))
    return np.array([levels.get(key, math.nan) for key in keys(rfs)]) / (rms(rfs) + 1e-300)


def precursor_ratio(rfs: ReceiverFunctions) -> Floats:
    """A stand-in for the seismogram's signal-to-noise ratio: rms after lag 0 over rms before."""
    reach = 2 / (rfs.gaussian or 1)
    after = sample(rfs, np.arange(-reach, 5, rfs.delta))[0]
    before, recorded = sample(rfs, np.arange(-20, -reach, rfs.delta))
    noise = np.sum(before**2, axis=1) / np.maximum(recorded.sum(axis=1), 1)
    measurable = (recorded.sum(axis=1) * rfs.delta > 2) & (noise > 0) & (rfs.component == "R")
    return np.where(measurable, np.sqrt(np.mean(after**2, axis=1) / (noise + 1e-300)), math.nan)


def judge(
    rfs: ReceiverFunctions,
    transverse: ReceiverFunctions | None,
    snr: Floats,
    settings: QualitySettings,
) -> tuple[Quality, list[str]]:
    """The measures, and for each trace the reason to leave it out, or ""."""
    least_fit, largest_ratio, least_correlation = settings.limits(rfs.phase)
    ratio, reasons = _transverse_ratio(rfs, transverse), [""] * len(rfs)

    def apply(name: str, values: Floats, side: str, limit: float) -> None:
        for i in np.flatnonzero(values < limit if side == "under" else values > limit):
            reasons[i] = reasons[i] or f"{name}: {values[i]:.2f}, {side} {limit:g}"

    apply("signal-to-noise ratio", snr, "under", settings.min_snr)
    apply("fit", np.maximum(rfs.fit, 0), "under", least_fit)
    apply("transverse ratio", ratio, "over", largest_ratio)
    correlation = _stack_correlation(rfs, np.array([not reason for reason in reasons], float))
    apply("correlation with the stack", correlation, "under", least_correlation)
    return Quality(snr, rfs.fit, ratio, correlation), reasons
