"""How much each trace counts, and how to bring it to a physical amplitude."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Booleans, Floats
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.physics.rays import direct_amplitude
from rfinvert.processing.resample import sample

NOMINAL_VS = 3.5
# How far a trace's gain is expected to stray from that of its slowness.
_GAIN_SCATTER = 0.2
# No conversion in hard rock is larger than this share of direct P.
_LARGEST_CONVERSION = 0.6


class Weighting(NamedTuple):
    """Dividing a trace by its `gain` gives it a direct P of 1. The `weight`s sum to 1.

    `sediment_score` is near 0 on hard rock and near 1 where the first seconds are dominated by
    a slow surface layer. `inverted` says that direct P is negative. `stray_peak` is the lag in s
    of a pulse that dwarfs all near lag 0, or NaN. `has_direct` says that direct P set the gains.
    """

    gain: Floats
    weight: Floats
    sediment_score: float
    inverted: bool
    stray_peak: float
    has_direct: bool = False

    def of(self, rows: Any) -> Weighting:
        """For the traces that a NumPy index picks."""
        return self._replace(
            gain=self.gain[rows], weight=self.weight[rows] / self.weight[rows].sum()
        )

    @property
    def effective_count(self) -> float:
        return float(1 / np.sum(self.weight**2))


def scatter_weights(traces: Floats, recorded: Booleans) -> Floats:
    """Weights that sum to 1, from each trace's variance about the mean of the rest."""
    weights = np.full(len(traces), 1 / len(traces))
    for _ in range(2):
        mean = weights @ traces / np.maximum(weights @ recorded, 1e-9)
        squares = np.sum((traces - mean) ** 2 * recorded, axis=1) / np.maximum(1 - weights, 1e-3)
        variance = squares / np.maximum(recorded.sum(axis=1), 1)
        weights = 1 / (variance + 0.1 * np.median(variance) + 1e-12 * np.mean(traces**2) + 1e-100)
        weights /= weights.sum()
    return weights


def _sediment_score(time: Floats, stack: Floats, gaussian: float, component: str) -> float:
    """The largest departure of the first seconds from one pulse at lag 0, over their peak."""
    early = (time > -1e-6) & (time < 2 / gaussian + 1.5)
    pulse = np.exp(-((gaussian * time[early]) ** 2))
    excess = np.abs(stack[early] - np.interp(0, time, stack) * pulse).max()
    return float(excess / max(np.abs(stack[early]).max(), 1e-300 if component == "R" else 1))


def weigh_traces(rfs: ReceiverFunctions, gaussian: float) -> Weighting:
    """Fit trace = gain × stack + noise, and weigh by gain² over noise variance.

    On the radial component direct P sets each gain, so the amplitude convention does not matter.
    Where there is no direct P, as on Q, the amplitudes are trusted as they are.
    """
    time = np.arange(-round(10 * gaussian), 35 * gaussian / 0.4) * 0.4 / gaussian
    traces, recorded = sample(rfs, time)
    late = recorded & (time > 3.75 / gaussian)
    direct = np.abs(time) < 2 / gaussian
    expected = direct_amplitude(NOMINAL_VS, rfs.slowness)

    def noise_variance(residuals: Floats) -> Floats:
        variance = np.sum(residuals**2 * late, axis=1) / np.maximum(late.sum(axis=1), 1)
        return variance + 0.1 * np.median(variance) + 1e-12 * np.mean(traces**2) + 1e-300

    def weighted(gain: Floats, variance: Floats) -> tuple[Floats, Floats]:
        weight = gain**2 / (variance / variance.max())
        weight /= weight.sum()
        return weight, (weight / gain) @ traces / np.maximum(weight @ recorded, 1e-9)

    gain, variance = expected, noise_variance(traces)
    for _ in range(2):
        weight, stack = weighted(gain, variance)
        leverage = np.sqrt(np.maximum(1 - weight, 1e-3))[:, None]
        variance = noise_variance((traces - gain[:, None] * stack) / leverage)
        if rfs.component == "R" and (peak := stack[direct].max()) > 0:
            measured = traces[:, direct] @ stack[direct] / np.sum(stack[direct] ** 2)
            doubt = (_GAIN_SCATTER * expected * peak) ** 2
            trust = doubt / (doubt + variance)
            gain = np.maximum(expected + trust * (measured - expected), 0.05 * expected)
    weight, stack = weighted(gain, variance)
    peak, largest = stack[direct].max(), np.abs(stack[~direct]).max()
    has_direct = rfs.component == "R" and peak > largest
    scale = max(peak if has_direct else 1, largest / _LARGEST_CONVERSION)
    inverted = bool(rfs.component == "R" and -stack[direct].min() > max(2 * peak, largest))
    score = _sediment_score(time, stack, gaussian, rfs.component)
    lag = float(time[stack.argmax()])
    dwarfed = rfs.component == "R" and stack.max() > 2.5 * max(peak, 0) and not -0.5 < lag < 2
    # Traces without direct P also have their largest pulse elsewhere, but no pulse dominates.
    elsewhere = np.abs(stack[np.abs(time - lag) > 3 / gaussian]).max()
    stray = lag if dwarfed and stack.max() > 2 * elsewhere else math.nan
    return Weighting(gain * scale, weight, score, inverted, stray, bool(has_direct))
