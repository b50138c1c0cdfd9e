"""A station's windows, turned to vertical, radial and transverse, and their picks."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.flags import Flag
from rfinvert.core.rejections import Rejection
from rfinvert.core.station import Station
from rfinvert.processing import pick, rotate
from rfinvert.processing.filters import band_pass
from rfinvert.processing.orientation import back_azimuths
from rfinvert.processing.orientation.sensors import (
    TOLERANCE,
    Arrival,
    SensorHistory,
    orient_station,
)
from rfinvert.processing.select import ASSUMED_DEPTH, Ray
from rfinvert.processing.settings import RFSettings
from rfinvert.processing.windows import Mounting, window_axis

_SAME_DEPTH = 0.1  # a share; sensors that differ by more cannot be modelled as one
_PICKING_BAND = (0, 1.0)  # Hz
# Waves that are predicted within this many seconds of each other would give the same trace.
_SAME_RECORD = 30.0
# Within so many degrees, the discontinuities at 410 and 660 km give a wave several branches.
_TRIPLICATED = {"P": 30, "PP": 60}


@dataclass
class Record:
    """One event at one station. `span` is its gapless part, in s from the predicted arrival."""

    ray: Ray
    mounting: Mounting
    span: tuple[float, float]
    pick: pick.Pick = pick.PREDICTED
    turned_by: float = 0.0  # degrees

    @property
    def may_be_reversed(self) -> bool:
        return self.mounting.is_oriented and abs(self.turned_by) > 180 - TOLERANCE


@dataclass
class StationRecords:
    """One station's records, ready to be picked and deconvolved.

    Attributes:
        windows: Each record's Z, R and T on `window_axis`, in single precision.
        p_angles: The slowness, apparent angle and weight of each clear P, for surface velocities.
    """

    station: Station
    settings: RFSettings
    records: list[Record]
    windows: Sequence[Floats]
    history: SensorHistory
    p_angles: list[tuple[float, float, float]]
    flags: list[Flag]

    @property
    def is_lqt(self) -> bool:
        """Whether its records came as L and Q, which then all of them did."""
        return self.records[0].mounting.frame == "LQT"

    def window(self, index: int) -> Floats:
        return self.windows[index].astype(float)


def rejection(station: Station, event: str, reason: str) -> Rejection:
    return Rejection(f"{station.code} {event}", reason, station.code, event)


def _assumptions(rays: list[Ray]) -> Iterator[Flag]:
    if any(math.isnan(ray.event.depth) and math.isfinite(ray.distance) for ray in rays):
        yield Flag("no-event-depth", f"events without a depth were put at {ASSUMED_DEPTH:g} km")
    if any(math.isnan(ray.event.magnitude) for ray in rays):
        yield Flag("no-magnitude", "events without a magnitude were kept")
    if any(math.isnan(ray.distance) for ray in rays):
        yield Flag("no-distance", "records without a distance were kept")
    if near := [ray for ray in rays if ray.distance < _TRIPLICATED.get(ray.wave, 0)]:
        yield Flag(
            "triplication",
            f"under {_TRIPLICATED[near[0].wave]}°, {near[0].wave} comes by several paths of other "
            "slownesses, so the conversions of such events are blurred and may be misplaced",
        )


def _lateness(arrival: Arrival, settings: RFSettings) -> float:
    """How far its wave begins from the predicted time, in s."""
    assert arrival.window
    rows = arrival.window.data[:1] if settings.phase == "P" else arrival.window.data[1:]
    return abs(pick.clearest_onset(rows, window_axis(settings), _SAME_RECORD)[0])


def without_repeats(
    station: Station, arrivals: Sequence[Arrival], settings: RFSettings
) -> tuple[list[Arrival], list[Rejection]]:
    """Of events whose waves would come together, keep the one that predicts the record best."""
    kept, rejected = list[Arrival](), []
    for arrival in sorted(arrivals, key=lambda x: x.ray.arrival):
        if kept and arrival.ray.arrival - kept[-1].ray.arrival < _SAME_RECORD:
            kept[-1], other = sorted((kept[-1], arrival), key=lambda x: _lateness(x, settings))
            reason = f"same record: as event {kept[-1].ray.name}, which fits its wave better"
            rejected.append(rejection(station, other.ray.name, reason))
        else:
            kept.append(arrival)
    return kept, rejected


def orient_records(
    station: Station, arrivals: Sequence[Arrival], settings: RFSettings
) -> tuple[StationRecords, list[Rejection]]:
    """Orient the sensor and rotate each window. Those that cannot be rotated are left out."""
    unplaced = [x for x in arrivals if back_azimuths.is_from_header(x, station)]
    mended = [] if settings.orient == "never" else back_azimuths.mend(station, unplaced)
    history = orient_station([x for x in arrivals if not (x.turn or x.fault)], settings)
    history.flags += mended or back_azimuths.doubts(unplaced)
    p_angles = [
        (p.ray.slowness, *rotate.p_angle(arrival.turn.to_zrt(p.motion, p.ray)))
        for arrival in arrivals
        if arrival.turn and (p := arrival.direct_p) and p.clear
    ]
    recorded = [(arrival, arrival.window) for arrival in arrivals if arrival.window]
    # Traces on Q cannot join those on R, and L and Q cannot be turned back.
    mostly_lqt = 2 * sum(window.mounting.frame == "LQT" for _, window in recorded) > len(recorded)
    records, windows, rejected = [], list[Floats](), []
    for arrival, window in recorded:
        ray, turn = arrival.ray, arrival.turn
        if (window.mounting.frame == "LQT") != mostly_lqt:
            reason = "rotated otherwise than the station's other records"
            rejected.append(rejection(station, ray.name, reason))
        elif turn is None:
            rejected.append(rejection(station, ray.name, arrival.fault))
        else:
            onset = pick.GIVEN if ray.is_given else pick.PREDICTED
            records.append(Record(ray, window.mounting, window.span, onset, turn.azimuth))
            windows.append(turn.to_zrt(window.data, ray).astype(np.float32))
            windows[-1][2] *= window.mounting.has_transverse
    flags = [*history.flags, *_assumptions([record.ray for record in records])]
    depths = [record.mounting.depth for record in records]
    if depths and np.ptp(depths) <= _SAME_DEPTH * max(depths):
        station = replace(station, sensor_depth=float(np.median(depths)))
    return StationRecords(station, settings, records, windows, history, p_angles, flags), rejected


def _picking_trace(station: StationRecords, index: int, phase: str) -> Floats:
    """P is picked on the vertical, and S on any transverse, where the coda of P is weakest."""
    has_transverse = station.records[index].mounting.has_transverse
    return station.window(index)[0 if phase == "P" else 2 if has_transverse else 1]


def pick_records(
    stations: Sequence[StationRecords], settings: RFSettings, progress: Callable[..., Iterable[Any]]
) -> None:
    """Set each record's pick, one event at a time.

    The array's pick comes first, then one interpolated from the station's other events, and last
    that of the trace alone.
    """
    time, phase = window_axis(settings), settings.phase
    by_event = defaultdict(list)
    for station in stations:
        for index, record in enumerate(station.records):
            if pick.can_be_picked(record.ray, record.span):
                by_event[repr(record.ray.event), record.ray.wave].append((station, index))
    singles = {}
    for members in progress(by_event.values(), len(by_event), "Picking"):
        traces = np.array([_picking_trace(s, i, phase) for s, i in members])
        traces = band_pass(traces, 1 / settings.rate, _PICKING_BAND) * (traces != 0)
        picks = [pick.PREDICTED] * len(members)
        places = np.array([(s.station.latitude, s.station.longitude) for s, _ in members])
        # A vertical that may be upside down would be aligned half a cycle off.
        places[[s.records[i].may_be_reversed for s, i in members]] = math.nan
        if settings.picker == "array":
            picks = pick.pick_array(traces, time, phase, places)
        for (station, index), trace, found in zip(members, traces, picks, strict=True):
            station.records[index].pick = found
            if found == pick.PREDICTED:
                singles[station.station.code, index] = pick.pick_single(trace, time, phase)
    for station in stations:
        rays = np.array([(r.ray.slowness, r.ray.frame_azimuth) for r in station.records])
        picks = [record.pick for record in station.records]
        filled = pick.interpolate_delays(picks, *rays.reshape(-1, 2).T)
        for index, (record, found) in enumerate(zip(station.records, filled, strict=True)):
            single = singles.get((station.station.code, index), found)
            record.pick = single if found == pick.PREDICTED else found
