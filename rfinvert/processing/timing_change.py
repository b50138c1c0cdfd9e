"""Whether time zero moved while a station ran, as when one channel's clock jumps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.processing.resample import sample

_STEP, _FARTHEST, _LATEST = 0.04, 5.0, 10.0  # s
_FEWEST, _SHUFFLES = 10, 1999
# A smaller change, in s, is within what ray paths and deconvolution do.
_LEAST_SHIFT = 0.12


class TimingChange(NamedTuple):
    """From the epoch time `when` on, the traces are `shift` s later."""

    when: float
    shift: float
    p_value: float


def _shift_between(before: Floats, after: Floats) -> float:
    match = np.correlate(after, before, "full")
    return _STEP * float(match.argmax() - before.size + 1)


def timing_change(
    rfs: ReceiverFunctions, weights: Floats, rng: np.random.Generator
) -> TimingChange | None:
    """By the running sum of the ranks of the peaks' lags, against shuffles. None if none shows."""
    order = np.argsort(rfs.event_time)[: np.isfinite(rfs.event_time).sum()]
    if np.unique(rfs.event_time[order]).size < _FEWEST:
        return None
    traces = sample(rfs, np.arange(-_FARTHEST, _LATEST, _STEP))[0][order]
    peaks = traces[:, : round(2 * _FARTHEST / _STEP)].argmax(axis=1)
    ranks = np.searchsorted(np.sort(peaks), [peaks, peaks + 1]).mean(axis=0)
    ranks -= ranks.mean()
    drift = np.abs(np.cumsum(ranks))[:-1]
    first_after = int(drift.argmax()) + 1
    stacks = (x.sum(axis=0) for x in np.split(traces * weights[order, None], [first_after]))
    if abs(shift := _shift_between(*stacks)) <= _LEAST_SHIFT:
        return None
    shuffled = rng.permuted(np.tile(ranks, (_SHUFFLES, 1)), axis=1)
    as_large = np.abs(np.cumsum(shuffled, axis=1)).max(axis=1) >= drift.max()
    when = float(rfs.event_time[order[first_after]])
    return TimingChange(when, shift, (1 + int(as_large.sum())) / (1 + _SHUFFLES))
