"""From an archive to oriented windows and their picks, which `rf` and `delays` share.

With an output folder the windows wait in scratch files, so memory holds one station or one
event at a time. Without one they stay in memory, and no file is written.
"""

from __future__ import annotations

import contextlib
import functools
import math
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.event import Event, iso_time
from rfinvert.core.flags import Flag, distinct
from rfinvert.core.rejections import Rejection, Tally
from rfinvert.io.paths import file_stem
from rfinvert.io.records.archive import index_archive
from rfinvert.io.records.holding import Candidate, Holding
from rfinvert.io.records.rates import with_true_rates
from rfinvert.io.records.windows import cut_window
from rfinvert.processing import pick
from rfinvert.processing.orientation.polarisation import measure_p
from rfinvert.processing.orientation.sensors import Arrival
from rfinvert.processing.records import (
    Record,
    StationRecords,
    orient_records,
    pick_records,
    rejection,
    without_repeats,
)
from rfinvert.processing.select import select, trace_ray
from rfinvert.processing.settings import RFSettings
from rfinvert.processing.windows import window_axis
from rfinvert.workflows.executors.local import one_pool
from rfinvert.workflows.framework.digest import Row
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.seismograms.losses import Losses, StationLosses

PICK_COLUMNS = [
    *("station", "event", "phase", "origin_time", "distance", "back_azimuth", "slowness"),
    *("elevation_km", "instrument", "residual", "pick", "wave"),
]


@dataclass(frozen=True)
class Sources:
    """Waveforms, among which catalogues and station lists may lie, and any named as such.

    Each is whatever `index_archive` takes: paths or objects, alone or in lists.
    """

    inputs: Any
    events: Any = ()
    stations: Any = ()
    skipped: Collection[str] = ()  # stations
    own_settings: Mapping[str, RFSettings] = field(default_factory=dict)  # by station

    def settings_of(self, code: str, usual: RFSettings) -> RFSettings:
        """`code` is the station's in the waveforms."""
        return self.own_settings.get(code, usual)


class _ScratchWindows(Sequence[Floats]):
    """A station's windows in a file, from which each is read when it is wanted."""

    def __init__(self, windows: Sequence[Floats], path: Path) -> None:
        self._path, self._count = path, len(windows)
        np.save(path, windows)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return np.array(np.load(self._path, mmap_mode="r")[index])


def _has_p_of(event: Event, candidate: Candidate, holding: Holding, settings: RFSettings) -> bool:
    """Whether the record has a P that begins where `event` predicts it."""
    for_p = replace(settings, picker="single").for_direct_p()
    ray = trace_ray(event, holding.site.station, "P")
    if math.isnan(ray.arrival):
        return False
    try:
        up = cut_window(holding, ray, for_p, candidate.entries).data[0]
    except InputError:
        return False
    return pick.p_onset_snr(up, window_axis(for_p), 1 / settings.rate) >= pick.LEAST_SNR


def _with_one_event(
    candidate: Candidate, holding: Holding, settings: RFSettings
) -> tuple[Candidate, Flag]:
    """Of the events that its channels name, the one that fits its P. Raises InputError if none."""
    conflict = "channels disagree about the event: " + ", ".join(
        f"{channel} has {event.latitude:.1f}°, {event.longitude:.1f}° at {event.name}"
        for channel, event in candidate.channel_events
    )
    events = {id(event): (channel, event) for channel, event in reversed(candidate.channel_events)}
    fitting = [
        (channel, event)
        for channel, event in events.values()
        if _has_p_of(event, candidate, holding, settings)
    ]
    if len(fitting) != 1 or math.isfinite(candidate.stated.arrival):
        fits = " and ".join(sorted(channel for channel, _ in fitting)) or "none"
        raise InputError(f"{conflict}; P fits {fits}; see --events")
    ((channel, event),) = fitting
    flag = Flag("channels-event", f"{conflict}; that of {channel} fits P, and was used")
    return candidate._replace(event=event, channel_events=()), flag


def _cut(holding: Holding, candidate: Candidate, settings: RFSettings, *, with_p: bool) -> Arrival:
    """Raises InputError with the reason to leave the record out."""
    station = holding.site.station
    ray = select(candidate.event, station, settings, candidate.stated)
    window = cut_window(holding, ray, settings, candidate.entries)
    arrival = Arrival(ray, window.mounting, window._replace(data=window.data.astype(np.float32)))
    if ray.wave == "PKP":  # it comes too steeply to show a direction
        return arrival
    if with_p and settings.phase == "P":
        arrival.direct_p = measure_p(ray, window, settings, ocean=settings.is_ocean(station))
    elif with_p:
        of_p = _cut_p(holding, candidate, settings)
        if of_p and of_p.mounting.instrument == window.mounting.instrument:
            arrival.direct_p = of_p.direct_p
    return arrival


def _cut_p(holding: Holding, candidate: Candidate, settings: RFSettings) -> Arrival | None:
    """For a run on S, to which the same event's P is a help, and not a result."""
    try:
        return replace(_cut(holding, candidate, settings.for_direct_p(), with_p=True), window=None)
    except InputError:
        return None


def _cut_station(
    work: tuple[Holding, RFSettings], scratch: Path | None
) -> tuple[StationRecords, list[Rejection], StationLosses]:
    holding, settings = with_true_rates(*work), work[1]
    station, flags = holding.site.station, sorted(holding.flags, key=str)
    with_p = settings.orient != "never" or settings.value("rotation") != "zrt"
    arrivals, unused, rejected, losses = [], [], [], StationLosses()
    for listed in holding.candidates():
        candidate = listed
        try:
            if listed.channel_events:
                candidate, flag = _with_one_event(listed, holding, settings)
                flags.append(flag)
            arrivals.append(_cut(holding, candidate, settings, with_p=with_p))
        except InputError as error:
            unused.append(candidate)
            rejected.append(rejection(station, candidate.name, str(error)))
            losses.add(rejected[-1], candidate, holding, settings.phase)
        else:
            flags += arrivals[-1].window.flags if arrivals[-1].window else ()
    # Records that were paired by their headers or names may well share their times.
    if not any(x.entries or x.stated.label for x in holding.from_headers):
        arrivals, repeats = without_repeats(station, arrivals, settings)
        rejected += repeats
    if with_p and settings.phase == "S" and arrivals:
        arrivals += filter(None, (_cut_p(holding, candidate, settings) for candidate in unused))
    records, unoriented = orient_records(station, arrivals, settings)
    losses.recorded.extend(unoriented)
    records.flags[:0] = distinct(flags)
    if scratch:
        records.windows = _ScratchWindows(
            records.windows, scratch / f"{file_stem(station.code)}.npy"
        )
    return records, rejected + unoriented, losses


@contextlib.contextmanager
def _scratch_in(folder: Path | None) -> Iterator[Path | None]:
    if folder is None:
        yield None
        return
    with tempfile.TemporaryDirectory(prefix=".windows-", dir=folder) as scratch:
        yield Path(scratch)


@contextlib.contextmanager
def picked_records(
    sources: Sources,
    settings: RFSettings,
    context: Context,
    log: Tally,
    losses: Losses | None = None,
) -> Iterator[list[StationRecords]]:
    """Index, cut, orient and pick. Windows in scratch files last as long as the context.

    `losses` is told what became of the records.
    """
    losses = losses or Losses()
    settings_of = functools.partial(sources.settings_of, usual=settings)
    holdings, rejected = index_archive(
        sources.inputs,
        sources.events,
        sources.stations,
        context.home,
        context.progress,
        settings_of,
    )
    log.extend(rejected)
    work = []
    for holding in holdings:
        code = holding.site.station.code
        if code in sources.skipped or holding.recorded_as in sources.skipped:
            log.extend([Rejection(code, "skipped by the study file", code)])
        else:
            work.append((holding, settings_of(holding.recorded_as)))
    losses.start([holding for holding, _ in work], rejected)
    with _scratch_in(context.folder) as scratch, one_pool(context.jobs):
        task = functools.partial(_cut_station, scratch=scratch)
        stations = []
        prepared = context.spread(task, work)
        for station, rejected, lost in context.progress(prepared, len(work), "Cutting"):
            stations.append(station)
            log.extend(rejected)
            losses.add(lost)
        if settings.picker != "none":
            pick_records(stations, settings, context.progress)
        yield stations


def pick_row(station: StationRecords, record: Record) -> Row:
    ray = record.ray
    return {
        "station": station.station.code,
        "event": ray.name,
        "phase": station.settings.phase,
        "origin_time": iso_time(ray.event.time) if ray.is_dated else "",
        "distance": ray.distance,
        "back_azimuth": ray.back_azimuth,
        "slowness": ray.slowness,
        "elevation_km": station.station.elevation,
        "instrument": record.mounting.instrument,
        "residual": float(record.pick.delay),
        "pick": record.pick.method,
        "wave": ray.wave,
    }
