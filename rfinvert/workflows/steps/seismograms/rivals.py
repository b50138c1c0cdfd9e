"""Records whose channels name different events: which of them the waveform bears out."""

from __future__ import annotations

import math
from dataclasses import replace

from rfinvert.core.errors import InputError
from rfinvert.core.event import Event
from rfinvert.io.records.holding import Candidate, Holding
from rfinvert.io.records.windows import cut_window, window_axis
from rfinvert.processing import pick
from rfinvert.processing.filters import band_pass
from rfinvert.processing.select import trace_ray
from rfinvert.processing.settings import RFSettings

# In Hz. Most of the microseism is below it, and an onset is sharp in it.
_ONSET_BAND = (0.5, 2.0)


def _onset_strength(
    event: Event, record: Candidate, holding: Holding, settings: RFSettings
) -> float:
    """The signal-to-noise ratio of a P that begins where `event` predicts it, or else 0."""
    for_p = settings.for_direct_p()
    ray, time = trace_ray(event, holding.site.station, "P"), window_axis(for_p)
    if math.isnan(ray.arrival):
        return 0
    try:
        up = cut_window(holding, ray, for_p, record.entries).data[0]
    except InputError:
        return 0
    traces = up, band_pass(up, 1 / settings.rate, _ONSET_BAND) * (up != 0)
    return max(pick.best_onset(trace, time, pick.SEARCH["P"])[1] for trace in traces)


def settle_rivals(
    record: Candidate, holding: Holding, settings: RFSettings
) -> tuple[Candidate, str]:
    """The record with the one event that fits its P, and a note. Raises InputError if none does."""
    conflict = ", ".join(
        f"{channel} has {event.latitude:.1f}°, {event.longitude:.1f}° at {event.name}"
        for channel, event in record.rivals
    )
    events = {id(event): (channel, event) for channel, event in reversed(record.rivals)}
    fitting = [
        (channel, event)
        for channel, event in events.values()
        if _onset_strength(event, record, holding, replace(settings, picker="single"))
        >= pick.LEAST_SNR
    ]
    if len(fitting) != 1 or math.isfinite(record.stated.arrival):
        fits = " and ".join(sorted(channel for channel, _ in fitting)) or "none"
        raise InputError(
            f"channels disagree about the event: {conflict}; P fits {fits}; see --events"
        )
    ((channel, event),) = fitting
    note = f"channels disagree about the event: {conflict}; that of {channel} fits P, and was used"
    return record._replace(event=event, rivals=()), note
