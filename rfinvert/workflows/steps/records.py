"""From an archive to oriented windows and their picks, which `rf` and `delays` share.

With an output folder the windows wait in scratch files, so memory holds one station or one
event at a time. Without one they stay in memory, and no file is written.
"""

from __future__ import annotations

import contextlib
import functools
import math
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.geodesy import separations
from rfinvert.core.rejections import Rejection, Tally
from rfinvert.core.station import Station
from rfinvert.io.paths import file_stem
from rfinvert.io.records.archive import Holding, index_archive
from rfinvert.io.records.windows import Window, cut_window, window_axis
from rfinvert.io.traces.survey import Progress
from rfinvert.processing import orient, pick, rotate
from rfinvert.processing.filters import band_pass, cosine_window
from rfinvert.processing.select import ASSUMED_DEPTH, Ray, select
from rfinvert.processing.settings import RFSettings
from rfinvert.workflows.framework.output import Context

# In Hz. An event orients the sensor in whichever band its P is the most linear.
_ORIENTING_BANDS, _PICKING_BAND = ((0.04, 0.1), (0.04, 0.3), (0.3, 1.5)), (0, 1.0)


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


@dataclass
class Record:
    """One event at one station. `span` is its gapless part, in s from the predicted arrival."""

    ray: Ray
    instrument: str
    span: tuple[float, float]
    pick: pick.Pick = pick.PREDICTED


@dataclass
class StationRecords:
    """The records' windows, as (Z, R, T), are in the file `store`, or without one in `windows`.

    `p_angles` are for surface velocities.
    """

    station: Station
    store: Path | None
    records: list[Record] = field(default_factory=list)
    orientation: orient.Orientation | None = None
    p_angles: list[tuple[float, float, float]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    windows: list[Floats] = field(default_factory=list)

    def keep(self, windows: Iterable[Floats]) -> None:
        """Keep a window for each record, in single precision wherever it is kept."""
        single = (window.astype(np.float32) for window in windows)
        if self.store is None:
            self.windows = list(single)
            return
        with self.store.open("wb") as file:
            file.writelines(window.tobytes() for window in single)

    def window(self, index: int, size: int) -> Floats:
        if self.store is None:
            return self.windows[index].astype(float)
        values = np.fromfile(self.store, np.float32, 3 * size, offset=12 * size * index)
        return values.reshape(3, size).astype(float)

    def rejection(self, event: str, reason: str) -> Rejection:
        return Rejection(f"{self.station.code} {event}", reason, self.station.code, event)


def _direct_wave(data: Floats, time: Floats, onset: float, length: float) -> Floats:
    """A short tapered window of the direct wave, `length` s long."""
    taper = cosine_window(time, onset - 0.3 * length, onset + length, 0.3 * length)
    return data[:, taper > 0] * taper[taper > 0]


@dataclass
class _DirectP:
    """What one event's P says about the sensor and the ground under it."""

    ray: Ray
    instrument: str
    oriented: bool
    orientation: orient.Orientation
    short_window: Floats


def _measure_p(ray: Ray, window: Window, settings: RFSettings, ocean: bool) -> _DirectP | None:
    time = window_axis(settings)
    onset, _ = pick.best_onset(window.data[0], time, pick.SEARCH["P"])
    estimates = []
    for band in _ORIENTING_BANDS[: 1 if ocean else None]:
        narrow = band_pass(window.data, 1 / settings.rate, band) * (window.data[0] != 0)
        if pick.record_snr(narrow[0], time, onset) >= pick.LEAST_SNR:
            # A longer window would take in reverberations and scattered waves.
            wave = _direct_wave(narrow, time, onset, min(max(3 / band[1], 5), 15))
            estimates.append(orient.polarisation(wave, ray.back_azimuth))
    if not estimates:
        return None
    estimate = min(estimates, key=lambda found: found.error / (0.2 + found.sense))
    short = _direct_wave(window.data, time, onset, 8 if ocean else 4)
    # Its QR factor has the same products between channels, in nine numbers.
    return _DirectP(ray, window.instrument, window.oriented, estimate, np.linalg.qr(short.T)[1].T)


def _direct_p_of_s_events(holding: Holding, settings: RFSettings) -> Iterator[_DirectP | None]:
    settings, station = settings.for_direct_p(), holding.site.station
    for event in holding.events:
        with contextlib.suppress(InputError):  # P is a help here, not a result
            ray = select(event, station, settings)
            window = cut_window(holding, ray, settings)
            yield _measure_p(ray, window, settings, settings.is_ocean(station.elevation))


def _turns(
    direct: list[_DirectP], unknown: set[str], settings: RFSettings, result: StationRecords
) -> dict[str, float]:
    """For each instrument that is to be turned, the azimuth of its north."""
    by_instrument = defaultdict(list)
    for measured in direct:
        by_instrument[measured.instrument].append(measured.orientation)
    turns = dict.fromkeys(unknown, 0.0) if settings.orient == "never" else {}
    for instrument, estimates in sorted(by_instrument.items(), key=lambda item: len(item[1])):
        result.orientation = found = orient.combine(estimates)
        angle = f"{found.azimuth % 360:.0f} ± {found.error:.0f}°"
        angle += ", or 180° from that" * (found.sense < 0.5)
        if settings.orient == "always" or (settings.orient == "auto" and instrument in unknown):
            turns[instrument] = found.azimuth
            result.warnings.append(f"{instrument.lstrip('.')} was oriented from P, at {angle}")
        elif found.events >= 3 and abs(found.azimuth) > max(3 * found.error, 15):
            result.warnings.append(f"P puts the sensor's north at {angle}; see --orient")
    return turns


def _prepare_station(
    work: tuple[Holding, RFSettings], scratch: Path | None
) -> tuple[StationRecords, list[Rejection]]:
    holding, settings = work
    station = holding.site.station
    store = None if scratch is None else scratch / file_stem(station.code)
    result = StationRecords(station, store, warnings=sorted(holding.notes))
    rejected, cut, direct = [], [], []
    needs_p = settings.orient != "never" or settings.value("rotation") != "zrt"
    for event in holding.events:
        try:
            ray = select(event, station, settings)
            window = cut_window(holding, ray, settings)
        except InputError as error:
            rejected.append(result.rejection(event.name, str(error)))
            continue
        cut.append((ray, window._replace(data=window.data.astype(np.float32))))
        if needs_p and settings.phase == "P":
            direct.append(_measure_p(ray, window, settings, settings.is_ocean(station.elevation)))
    if needs_p and settings.phase == "S" and cut:
        direct = list(_direct_p_of_s_events(holding, settings))
    clear = [measured for measured in direct if measured]
    turns = _turns(clear, {w.instrument for _, w in cut if not w.oriented}, settings, result)

    def rotated(data: Floats, ray: Ray, instrument: str) -> Floats:
        return rotate.to_zrt(data, ray.back_azimuth - turns.get(instrument, 0))

    for p in clear:
        if p.oriented or p.instrument in turns:
            zrt = rotated(p.short_window, p.ray, p.instrument)
            result.p_angles.append((p.ray.slowness, *rotate.p_angle(zrt)))
    usable = []
    for ray, window in cut:
        if window.oriented or window.instrument in turns:
            usable.append((ray, window))
            result.records.append(Record(ray, window.instrument, window.span))
        else:
            reason = "unknown orientation: no azimuths, and no clear P; see --orient"
            rejected.append(result.rejection(ray.event.name, reason))
    result.keep(rotated(window.data, ray, window.instrument) for ray, window in usable)
    if any(math.isnan(record.ray.event.depth) for record in result.records):
        result.warnings.append(f"events without a depth were put at {ASSUMED_DEPTH:g} km")
    if any(math.isnan(record.ray.event.magnitude) for record in result.records):
        result.warnings.append("events without a magnitude were kept")
    return result, rejected


def _pick_all(stations: list[StationRecords], settings: RFSettings, progress: Progress) -> None:
    """P is picked on the vertical, and S on the transverse, where the coda of P is weakest."""
    time, phase = window_axis(settings), settings.phase
    by_event = defaultdict(list)
    for station in stations:
        for index, record in enumerate(station.records):
            by_event[record.ray.event.time].append((station, index))
    singles = {}
    for members in progress(by_event.values(), len(by_event), "Picking"):
        traces = np.array([s.window(i, time.size)[0 if phase == "P" else 2] for s, i in members])
        traces = band_pass(traces, 1 / settings.rate, _PICKING_BAND) * (traces != 0)
        picks = [pick.PREDICTED] * len(members)
        if settings.picker == "array":
            places = np.array([(s.station.latitude, s.station.longitude) for s, _ in members])
            picks = pick.pick_array(traces, time, phase, separations(*places.T))
        for (station, index), trace, found in zip(members, traces, picks, strict=True):
            station.records[index].pick = found
            if found == pick.PREDICTED:
                singles[station.station.code, index] = pick.pick_single(trace, time, phase)
    for station in stations:
        rays = np.array([(r.ray.slowness, r.ray.back_azimuth) for r in station.records])
        picks = [record.pick for record in station.records]
        filled = pick.interpolate_delays(picks, *rays.reshape(-1, 2).T)
        for index, (record, found) in enumerate(zip(station.records, filled, strict=True)):
            record.pick = singles[station.station.code, index] if found == pick.PREDICTED else found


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
) -> Iterator[list[StationRecords]]:
    """Index, cut, orient and pick. Windows in scratch files last as long as the context."""
    holdings, rejected = index_archive(
        sources.inputs, sources.events, sources.stations, context.folder, context.progress
    )
    log.extend(rejected)
    by_code = {holding.site.station.code: holding for holding in holdings}
    log.extend(
        Rejection(x, "skipped by the study file", x) for x in by_code if x in sources.skipped
    )
    own = sources.own_settings
    work = [(held, own.get(x, settings)) for x, held in by_code.items() if x not in sources.skipped]
    with _scratch_in(context.folder) as scratch:
        task = functools.partial(_prepare_station, scratch=scratch)
        stations = []
        prepared = context.spread(task, work)
        for station, rejected in context.progress(prepared, len(work), "Cutting"):
            stations.append(station)
            log.extend(rejected)
        if settings.picker != "none":
            _pick_all(stations, settings, context.progress)
        yield stations
