"""From raw seismograms to receiver functions."""

from __future__ import annotations

import contextlib
import functools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.event import iso_time
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection, Tally
from rfinvert.io.paths import file_stem
from rfinvert.io.records.windows import window_axis
from rfinvert.io.results.tables import rejection_log, table_writer, write_table
from rfinvert.io.traces.sac_writer import ray_headers, write_sac
from rfinvert.io.traces.survey import Progress, no_progress
from rfinvert.processing import pick, quality, rotate
from rfinvert.processing.deconvolve import Deconvolver
from rfinvert.processing.filters import cosine_window
from rfinvert.processing.settings import TAPERS, RFSettings
from rfinvert.workflows.framework.results import Output, Row
from rfinvert.workflows.steps.records import Record, Sources, StationRecords, picked_records

PICK_COLUMNS = [
    *("station", "event", "phase", "origin_time", "distance", "back_azimuth", "slowness"),
    *("elevation_km", "instrument", "residual", "pick"),
]
_MEASURES = [*quality.Quality._fields, "used"]
_SUMMARY_COLUMNS = [
    *("station", "latitude", "longitude", "elevation_km", "n_traces", "n_records", "site"),
    *("sensor_azimuth", "sensor_azimuth_sd", "surface_vs", "surface_vp", "warnings"),
]
_TAPER = 5.0  # s
# What precedes S is conversions and noise, so its source is this window alone, in s from the pick.
_S_SOURCE = (-12.0, 25.0)
_BEFORE_DIRECT = 10.0  # s of each result


class _Waves(NamedTuple):
    """One record's tapered parent, daughter and transverse; how far its lags reach, in s."""

    record: int
    rows: Floats
    centre: int
    reach: float


@dataclass
class _StationOutput:
    summary: Row
    picks: list[Row]
    rejected: list[Rejection] = field(default_factory=list)


def pick_row(station: StationRecords, record: Record, phase: str) -> Row:
    ray = record.ray
    return {
        "station": station.station.code,
        "event": ray.event.name,
        "phase": phase,
        "origin_time": iso_time(ray.event.time),
        "distance": ray.distance,
        "back_azimuth": ray.back_azimuth,
        "slowness": ray.slowness,
        "elevation_km": station.station.elevation,
        "instrument": record.instrument,
        "residual": float(record.pick.delay),
        "pick": record.pick.method,
    }


def _surface(
    station: StationRecords, windows: dict[int, Floats], time: Floats, settings: RFSettings
) -> tuple[float, float]:
    s_angles = []
    # Within seconds S is overlapped by its own conversions, which deconvolution moves off lag 0.
    engine = Deconvolver(time.size, 1 / settings.rate, 1.0, np.zeros(1, int))
    for index, zrt in windows.items() if settings.phase == "S" else ():
        record = station.records[index]
        slowness = record.ray.slowness
        sv = rotate.separate(zrt, "S", "psv", rotate.USUAL_SURFACE, slowness)[0]
        rows = _tapered(index, np.vstack([sv, zrt[:2]]), record, time, settings).rows
        up, radial = engine.water_level(rows[0], rows[1:], settings.water_level)[:, 0]
        s_angles.append((slowness, math.atan2(-up, radial), 4.0))
    return rotate.surface_velocities({"P": station.p_angles, "S": s_angles})


def _tapered(
    index: int, rows: Floats, record: Record, time: Floats, settings: RFSettings
) -> _Waves:
    onset = record.pick.delay
    first, last = np.clip(np.add(settings.value("window"), onset), *record.span)
    rows = rows * cosine_window(time, first, last, _TAPER)
    if settings.phase == "S":
        rows[0] *= cosine_window(time - onset, *_S_SOURCE, _TAPER)
    reach = last - onset if settings.phase == "P" else onset - first
    return _Waves(index, rows, int(np.searchsorted(time, onset)), reach - 2 * _TAPER)


def _groups(
    waves: list[_Waves], station: StationRecords, settings: RFSettings
) -> list[list[_Waves]]:
    """The records behind each result: one, or for simultaneous deconvolution a bin of slowness."""
    if settings.value("method") != "simultaneous":
        return [[wave] for wave in waves]
    bins = defaultdict(list)
    for wave in waves:
        bins[station.records[wave.record].ray.slowness // settings.slowness_bin].append(wave)
    return [bins[key] for key in sorted(bins)]


def _deconvolve(group: list[_Waves], engine: Deconvolver, settings: RFSettings) -> Floats:
    parent, daughters = group[0].rows[0], group[0].rows[1:]
    match settings.value("method"):
        case "iterative":
            sign = 1 if settings.phase == "P" else -1
            allowed = sign * engine.lags >= settings.value("first_spike") * settings.rate - 1e-6
            return engine.iterative(parent, daughters, settings.spikes, allowed)
        case "multitaper":
            return engine.multitaper(parent, daughters, TAPERS[settings.tapers], group[0].centre)
    rows = np.array([wave.rows / np.linalg.norm(wave.rows[0]) for wave in group])
    return engine.simultaneous(rows[:, 0], rows[:, 1:], settings.water_level)


def _blocks(
    groups: list[list[_Waves]], station: StationRecords, settings: RFSettings
) -> tuple[ReceiverFunctions, ReceiverFunctions | None]:
    """The converted component and the transverse, with a trace for each group."""
    phase, delta = settings.phase, 1 / settings.rate
    reaches = [min(wave.reach for wave in group) for group in groups]
    offsets = np.arange(-round(_BEFORE_DIRECT / delta), int(max(reaches) / delta) + 1)
    gaussian = settings.value("gaussian", station.station.elevation)
    # Sp precedes S, and a rise in velocity with depth gives it the opposite sign.
    sign = 1 if phase == "P" else -1
    size = groups[0][0].rows.shape[1]
    engine = Deconvolver(size, delta, gaussian, (sign * offsets)[::sign])
    traces, fits, rays = [], [], []
    for group, reach in zip(groups, reaches, strict=True):
        result = _deconvolve(group, engine, settings)
        fits.append(np.mean([engine.fit(w.rows[0], w.rows[1], result[0]) for w in group]))
        traces.append(sign * result[:, ::sign] * (offsets * delta <= reach))
        members = [station.records[wave.record].ray for wave in group]
        heading = np.mean(np.exp(1j * np.radians([ray.back_azimuth for ray in members])))
        rays.append((
            np.mean([ray.slowness for ray in members]),
            np.degrees(np.angle(heading)) % 360 if abs(heading) > 0.9 else math.nan,
            np.mean([ray.distance for ray in members]),
            members[0].event.time if len(members) == 1 else math.nan,
        ))  # fmt: skip
    data, (slowness, back_azimuth, distance, origin) = np.array(traces), np.array(rays).T
    converted = ReceiverFunctions(
        data[:, 0],
        delta=delta,
        start=offsets[0] * delta,
        slowness=slowness,
        gaussian=gaussian,
        station=station.station,
        phase=phase,
        component=rotate.DAUGHTERS[phase][settings.value("rotation")],
        back_azimuth=back_azimuth,
        distance=distance,
        event_time=origin,
        fit=np.array(fits),
        span=np.column_stack([np.full(len(groups), -math.inf), reaches]),
    )
    if not data[:, 1].any(axis=1).all():  # as in a synthetic without noise
        return converted, None
    return converted, replace(converted, data=data[:, 1], component="T", fit=np.array(math.nan))


def _write_traces(
    blocks: list[ReceiverFunctions], records: list[Record | None], output: Output
) -> None:
    """`records` has None for a trace that is made from several events."""
    labels: list[str] = []
    extras: list[dict[str, float]] = []
    for i, record in enumerate(records):
        if record is None:
            labels.append(f"bin{i:03d}")
            extras.append({})
            continue
        event = record.ray.event
        labels.append(event.name + (f"-{i}" if event.name in labels else ""))
        extras.append(ray_headers(record.ray, record.pick.delay))
    for block in blocks:
        write_sac(block, output.folder / "traces", labels, extras)
    if output.figures:
        from rfinvert.plotting.section import section_figure

        output.save(section_figure(*blocks), f"{blocks[0].station.code}.{blocks[0].phase}")


def _process(
    station: StationRecords, settings: RFSettings, output: Output, result: _StationOutput
) -> None:
    phase, time = settings.phase, window_axis(settings)

    def reject(index: int, reason: str) -> None:
        result.rejected.append(station.rejection(station.records[index].ray.event.name, reason))

    windows = {}
    for index, record in enumerate(station.records):
        zrt = station.window(index, time.size)
        snr = pick.record_snr(zrt[0 if phase == "P" else 1], time, record.pick.delay)
        result.picks[index] |= {"snr": snr, "used": False}
        if snr < settings.quality.min_snr:
            reject(index, f"signal-to-noise ratio: {snr:.2f}, under {settings.quality.min_snr:g}")
        else:
            windows[index] = zrt
    if not windows:
        return
    surface = settings.surface_velocities or _surface(station, windows, time, settings)
    if station.p_angles or phase == "S" or settings.surface_velocities:
        result.summary |= {"surface_vs": float(surface[0]), "surface_vp": float(surface[1])}
    waves = []
    for index, zrt in windows.items():
        record = station.records[index]
        rows = rotate.separate(zrt, phase, settings.value("rotation"), surface, record.ray.slowness)
        waves.append(_tapered(index, rows, record, time, settings))
    groups = _groups(waves, station, settings)
    converted, transverse = _blocks(groups, station, settings)
    unmeasured = np.full(len(groups), math.nan)
    measures, reasons = quality.judge(converted, transverse, unmeasured, settings.quality)
    for i, (group, reason) in enumerate(zip(groups, reasons, strict=True)):
        found = {name: float(getattr(measures, name)[i]) for name in _MEASURES[1:-1]}
        for wave in group:
            result.picks[wave.record] |= found | {"used": not reason}
            if reason:
                reject(wave.record, reason)
    if kept := [i for i, reason in enumerate(reasons) if not reason]:
        records = [station.records[g[0].record] if len(g) == 1 else None for g in groups]
        blocks = [block[kept] for block in (converted, transverse) if block]
        _write_traces(blocks, [records[i] for i in kept], output)
        result.summary["n_traces"] = len(kept)


def _run_station(work: tuple[StationRecords, RFSettings], output: Output) -> _StationOutput:
    station, settings = work
    place, found = station.station, station.orientation
    summary: Row = {"station": place.code, "latitude": place.latitude, "longitude": place.longitude}
    summary |= {"elevation_km": place.elevation, "n_traces": 0, "n_records": len(station.records)}
    summary["site"] = "ocean" if settings.is_ocean(place.elevation) else "land"
    summary["warnings"] = " | ".join(station.warnings)
    if found:
        summary |= {"sensor_azimuth": found.azimuth % 360, "sensor_azimuth_sd": found.error}
    # Traces from an earlier run would be mixed with these.
    stem = file_stem(place.code)
    for path in (output.folder / "traces" / stem).glob(f"{stem}.*.{settings.phase}.?.sac"):
        with contextlib.suppress(OSError):
            path.unlink()
    output.discard(f"{place.code}.{settings.phase}")
    result = _StationOutput(
        summary, [pick_row(station, r, settings.phase) for r in station.records]
    )
    try:
        _process(station, settings, output, result)
    except (InputError, ArithmeticError, ValueError) as error:
        reason = f"station failed: {error}"
        result.rejected = [station.rejection(row["event"], reason) for row in result.picks]
    return result


def run_rf(
    sources: Sources,
    settings: RFSettings,
    output: Output,
    progress: Progress = no_progress,
    overrides: Mapping[str, RFSettings] | None = None,
) -> tuple[list[Row], Tally]:
    """Fill the output folder. Returns the rows of summary.csv, and what was left out."""
    output.prepare()
    summary = []
    with (
        rejection_log(output.folder) as log,
        picked_records(sources, settings, output, log, progress, overrides) as stations,
        table_writer(output.folder / "picks.csv", PICK_COLUMNS + _MEASURES) as write_picks,
    ):
        work = [(x, (overrides or {}).get(x.station.code, settings)) for x in stations]
        results = output.spread(functools.partial(_run_station, output=output), work)
        for result in progress(results, len(work), "Deconvolving"):
            summary.append(result.summary)
            write_picks(result.picks)
            log.extend(result.rejected)
    write_table(output.folder / "summary.csv", _SUMMARY_COLUMNS, summary)
    if not any(row["n_traces"] for row in summary):
        doubt = next((f" ({row['warnings']})" for row in summary if row["warnings"]), "")
        raise InputError(f"{log.nothing_usable('seismograms')}{doubt}")
    return summary, log
