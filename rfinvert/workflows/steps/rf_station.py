"""From one station's picked windows to its receiver functions."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.event import iso_time
from rfinvert.core.files import FIGURE_FORMATS
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.io.paths import file_stem
from rfinvert.io.records.windows import window_axis
from rfinvert.io.traces.sac_writer import ray_headers, write_sac
from rfinvert.processing import pick, quality, rotate
from rfinvert.processing.deconvolve import Deconvolver
from rfinvert.processing.operations import mean_back_azimuth
from rfinvert.processing.settings import RFSettings
from rfinvert.processing.waves_to_rfs import Waves, deconvolved, grouped, tapered
from rfinvert.workflows.framework.digest import Row
from rfinvert.workflows.framework.output import Output
from rfinvert.workflows.framework.product import WARNING_SEPARATOR, Product, drawing
from rfinvert.workflows.steps.records import Record, StationRecords

PICK_COLUMNS = [
    *("station", "event", "phase", "origin_time", "distance", "back_azimuth", "slowness"),
    *("elevation_km", "instrument", "residual", "pick"),
]
MEASURES = [*quality.Quality._fields, "used"]


@dataclass
class StationOutcome:
    """`files` has the station's blocks as its value. It is None once it has been written."""

    summary: Row
    picks: list[Row]
    files: Product | None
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


def _tapered(index: int, rows: Floats, record: Record, time: Floats, settings: RFSettings) -> Waves:
    return tapered(index, rows, time, record.pick.delay, record.span, settings)


def _blocks(
    groups: list[list[Waves]], station: StationRecords, settings: RFSettings
) -> tuple[ReceiverFunctions, ReceiverFunctions | None]:
    """The converted component and the transverse, with a trace for each group."""
    phase, delta = settings.phase, 1 / settings.rate
    gaussian = settings.value("gaussian", station.station.elevation)
    found, rays = deconvolved(groups, gaussian, settings), []
    for group in groups:
        members = [station.records[wave.record].ray for wave in group]
        rays.append((
            np.mean([ray.slowness for ray in members]),
            mean_back_azimuth(np.array([ray.back_azimuth for ray in members])),
            np.mean([ray.distance for ray in members]),
            members[0].event.time if len(members) == 1 else math.nan,
        ))  # fmt: skip
    data, (slowness, back_azimuth, distance, origin) = found.data, np.array(rays).T
    converted = ReceiverFunctions(
        data[:, 0],
        delta=delta,
        start=found.start,
        slowness=slowness,
        gaussian=gaussian,
        station=station.station,
        phase=phase,
        component=rotate.DAUGHTERS[phase][settings.value("rotation")],
        back_azimuth=back_azimuth,
        distance=distance,
        event_time=origin,
        fit=found.fit,
        span=found.span,
    )
    if not data[:, 1].any(axis=1).all():  # as in a synthetic without noise
        return converted, None
    return converted, replace(converted, data=data[:, 1], component="T", fit=np.array(math.nan))


def _write_blocks(
    blocks: list[ReceiverFunctions], labels: list[str], extras: list[dict[str, float]], folder: Path
) -> None:
    for block in blocks:
        write_sac(block, folder, labels, extras)


def _add_traces(
    blocks: list[ReceiverFunctions], records: list[Record | None], files: Product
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
    name = file_stem(f"{blocks[0].station.code}.{blocks[0].phase}")
    files.value = blocks
    files.files["traces"] = functools.partial(_write_blocks, blocks, labels, extras)
    files.figures[name] = drawing("section.section_figure", *blocks)


def _process(
    station: StationRecords, settings: RFSettings, files: Product, result: StationOutcome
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
    groups = grouped(waves, [record.ray.slowness for record in station.records], settings)
    converted, transverse = _blocks(groups, station, settings)
    unmeasured = np.full(len(groups), math.nan)
    measures, reasons = quality.judge(converted, transverse, unmeasured, settings.quality)
    for i, (group, reason) in enumerate(zip(groups, reasons, strict=True)):
        found = {name: float(getattr(measures, name)[i]) for name in MEASURES[1:-1]}
        for wave in group:
            result.picks[wave.record] |= found | {"used": not reason}
            if reason:
                reject(wave.record, reason)
    if kept := [i for i, reason in enumerate(reasons) if not reason]:
        records = [station.records[g[0].record] if len(g) == 1 else None for g in groups]
        blocks = [block[kept] for block in (converted, transverse) if block]
        _add_traces(blocks, [records[i] for i in kept], files)
        result.summary["n_traces"] = len(kept)


def deconvolve_station(
    work: tuple[StationRecords, RFSettings], output: Output | None
) -> StationOutcome:
    """Given an `output`, the station's files are written here, in its worker."""
    station, settings = work
    place, found = station.station, station.orientation
    summary: Row = {"station": place.code, "latitude": place.latitude, "longitude": place.longitude}
    summary |= {"elevation_km": place.elevation, "n_traces": 0, "n_records": len(station.records)}
    summary["site"] = "ocean" if settings.is_ocean(place.elevation) else "land"
    summary["warnings"] = WARNING_SEPARATOR.join(station.warnings)
    if found:
        summary |= {"sensor_azimuth": found.azimuth % 360, "sensor_azimuth_sd": found.error}
    # Traces from an earlier run would be mixed with these.
    stem, figure = file_stem(place.code), file_stem(f"{place.code}.{settings.phase}")
    stale = [f"traces/{stem}/{stem}.*.{settings.phase}.?.sac"]
    files = Product(stale=stale + [f"figures/{figure}.{form}" for form in FIGURE_FORMATS])
    picks = [pick_row(station, record, settings.phase) for record in station.records]
    result = StationOutcome(summary, picks, None if output else files)
    try:
        _process(station, settings, files, result)
    except (InputError, ArithmeticError, ValueError) as error:
        reason = f"station failed: {error}"
        result.rejected = [station.rejection(row["event"], reason) for row in result.picks]
    if output:
        files.write(output)
    return result
