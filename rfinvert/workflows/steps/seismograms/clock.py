"""Finding by how much origin times are off, when the waves are not where they predict."""

from __future__ import annotations

import bisect
import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.event import Event
from rfinvert.core.geodesy import distance_and_back_azimuth
from rfinvert.io.records.holding import Holding
from rfinvert.io.records.waveforms import Piece, as_floats
from rfinvert.io.records.windows import belongs_to, pieces_of
from rfinvert.processing.select import Ray, trace_ray
from rfinvert.processing.settings import RFSettings

# No time zone is further from UTC than this, in s. All are multiples of a quarter of an hour.
_FURTHEST, _ZONE_STEP = 14 * 3600 + 60, 900
# The search reads a day of record about each of this many events, the largest.
_MOST_EVENTS = 8
# An onset has this many times the energy of the 20 s before it, and is within 5 s of its place.
_ONSET_RATIO, _SLACK = 6.0, 5


def _described(late: float, reference: str, precision: float) -> str:
    """For origin times that are `late` s too late."""
    way = "later" if late > 0 else "earlier"
    zone = _ZONE_STEP * round(late / _ZONE_STEP)
    if zone and abs(late - zone) <= precision and abs(zone) >= 3600:
        return (
            f"the origin times are {abs(zone) / 3600:g} h {way} than {reference}, as if they or "
            f"the records were in a local time zone; give --origin-shift {-zone}"
        )
    return (
        f"the origin times are {abs(late):.0f} s {way} than {reference}; "
        f"give --origin-shift {-late:.0f}"
    )


def _degrees_between(one: Event, other: Event) -> float:
    places = one.latitude, one.longitude, other.latitude, other.longitude
    return distance_and_back_azimuth(*places)[0]


def against_headers(holdings: Sequence[Holding], settings: RFSettings) -> str:
    """From the catalogue's events that have the headers' epicentres, but other times."""
    lateness, travel = [], []
    for holding in holdings:
        for own in holding.unlisted[:50]:
            first, last = (
                bisect.bisect(holding.events, own.time + x, key=lambda event: event.time)
                for x in (-86_500, 86_500)
            )
            apart = [(_degrees_between(own, x), x) for x in holding.events[first:last]]
            if apart and min(apart)[0] < 0.5:
                lateness.append(min(apart)[1].time - own.time)
                travel.append(trace_ray(own, holding.site.station, "P").arrival - own.time)
    if not lateness:
        return ""
    late = float(np.median(lateness))
    if np.median(np.abs(np.subtract(lateness, travel))) < 10:
        return (
            f"the catalogue's times are {late:.0f} s later than the headers', so they are those of "
            "P and not of the origins; leave the catalogue out, to use the headers' events"
        )
    if np.median(np.abs(np.subtract(lateness, late))) > 5:
        return ""
    found = _described(late - settings.origin_shift, "the headers'", 5)
    return found.replace("origin times", "catalogue's times") + ", or leave the catalogue out"


def _energy_by_second(piece: Piece) -> Floats:
    """Near 1 Hz, where P is sharp and the microseism is weak."""
    assert piece.data is not None
    block = max(round(0.25 / piece.delta), 1)
    means = as_floats(piece.data[: piece.data.size // block * block]).reshape(-1, block).mean(1)
    second = (block * piece.delta * np.arange(means.size - 1)).astype(int)
    return np.bincount(second, np.diff(means) ** 2) / np.maximum(np.bincount(second), 1)


def _onset_ratios(holding: Holding, ray: Ray) -> Floats:
    """For each second within _FURTHEST of the arrival, the energy after it over that before."""
    start, end = ray.arrival - _FURTHEST, ray.arrival + _FURTHEST
    near = [x for x in holding.entries if x.start < end and x.end > start and x.channel[-1] in "ZL"]
    channel = min((entry.channel for entry in near), default="")
    energy = np.full(2 * _FURTHEST, np.nan)
    with contextlib.suppress(InputError):
        for piece in pieces_of([x for x in near if x.channel == channel], start, end):
            if (
                belongs_to(piece, holding)
                and piece.channel == channel
                and piece.end > piece.start + 30
            ):
                own = _energy_by_second(piece)
                index = round(piece.start - start) + np.arange(own.size)
                inside = (index >= 0) & (index < energy.size)
                energy[index[inside]] = own[inside]
    after, before = (np.convolve(energy, np.ones(n) / n, "valid") for n in (5, 20))
    ratio = np.full(energy.size, np.nan)
    ratio[20 : after.size] = after[20:] / (before[: after.size - 20] + 1e-300)
    return ratio


def _largest_events(holding: Holding) -> Iterator[Ray]:
    """Their P, where the station has any record within reach."""
    starts, ends = np.array([(entry.start, entry.end) for entry in holding.entries]).T
    for candidate in sorted(holding.candidates(), key=lambda x: -np.nan_to_num(x.event.magnitude)):
        time = candidate.event.time
        if not candidate.entries and np.any(
            (starts < time + _FURTHEST) & (ends > time - _FURTHEST)
        ):
            ray = trace_ray(candidate.event, holding.site.station, "P", candidate.stated)
            if 25 <= ray.distance <= 95 and not ray.is_given:
                yield ray


def against_waveforms(holdings: Sequence[Holding], settings: RFSettings) -> str:
    """From the one lag at which most of the largest events have an onset, if that is not 0."""
    ratios: dict[float, Floats] = {}
    for holding in sorted(holdings, key=lambda holding: -len(holding.entries))[:3]:
        for _, ray in zip(range(_MOST_EVENTS), _largest_events(holding), strict=False):
            if len(ratios) < _MOST_EVENTS and ray.event.time not in ratios:
                ratios[ray.event.time] = _onset_ratios(holding, ray)
    if len(ratios) < 3:
        return ""
    strength = np.log(np.clip(np.nan_to_num(np.array(list(ratios.values()))), 1, 1e4))
    nearby = maximum_filter1d(strength, 2 * _SLACK + 1, axis=1)
    votes = np.sum(nearby > math.log(_ONSET_RATIO), axis=0)
    best = int(np.argmax(np.where(votes == votes.max(), nearby.sum(0) + strength.sum(0), 0)))
    lag = best - _FURTHEST
    if votes[best] < max(3, 0.6 * len(ratios), 2 * votes[_FURTHEST]) or abs(lag) <= 2 * _SLACK:
        return ""
    return _described(-lag - settings.origin_shift, "the onsets of P imply", 2 * _SLACK)


def against_windows(holdings: Sequence[Holding], settings: RFSettings) -> str:
    """For records that are cut by event, and do not hold the wave that their headers predict."""
    misses, count = [], 0
    for holding in holdings[:20]:
        starts, ends = np.array([(entry.start, entry.end) for entry in holding.entries]).T
        for record in holding.from_headers[:50]:
            station, count = holding.site.station, count + 1
            arrival = trace_ray(record.event, station, settings.phase, record.stated).arrival
            outside = np.clip(arrival, starts, ends) - arrival
            if math.isfinite(arrival) and (miss := outside[np.abs(outside).argmin()]):
                misses.append(miss)
    if 2 * len(misses) <= count:
        return ""
    miss = float(np.median(misses))
    where = f"end {-miss:.0f} s before" if miss < 0 else f"start {miss:.0f} s after"
    return (
        f"no data at the arrival: the records {where} the {settings.phase} that their headers "
        "predict; if they were cut around it, give its header or its time with --onset"
    )
