"""One station's rows, files and figures, and resuming a run by station."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from rfinvert.core.figure_options import FigureOptions
from rfinvert.core.fingerprint import fingerprint
from rfinvert.core.flags import flag_columns, passed_on
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.io.paths import file_stem
from rfinvert.io.results.ledger import Receipt, StationReceipts
from rfinvert.io.traces.sac_writer import ray_headers, write_sac
from rfinvert.io.traces.set_aside import SetAside, archive_name, write_archive
from rfinvert.processing.records import StationRecords, rejection
from rfinvert.processing.station_rfs import StationRFs, station_rfs
from rfinvert.processing.waves_to_rfs import Traces
from rfinvert.workflows.framework.digest import Row
from rfinvert.workflows.framework.output import Context, Output
from rfinvert.workflows.framework.product import Product, drawing
from rfinvert.workflows.seismograms.cutting import pick_row

# Traces of one component, with the labels and extra headers that `write_sac` takes.
_Labelled = tuple[ReceiverFunctions, list[str], list[dict[str, Any]]]


@dataclass
class StationOutcome:
    """`files` has the station's blocks and `SetAside` as its value. It is None for a command."""

    summary: Row
    picks: list[Row]
    files: Product | None
    rejected: list[Rejection]


def _labelled(traces: Traces, station: StationRecords) -> list[_Labelled]:
    """The converted component, and then any transverse."""
    labels: list[str] = []
    extras: list[dict[str, Any]] = []
    for row, indices in enumerate(traces.records):
        if len(indices) > 1:
            labels.append(f"bin{row:03d}")
            extras.append({})
            continue
        record = station.records[indices[0]]
        labels.append(record.ray.name + (f"-{row}" if record.ray.name in labels else ""))
        # A reader would otherwise hold the slowness of PP against that of P at its distance.
        extras.append(ray_headers(record.ray, record.pick.delay) | {"kuser1": record.ray.wave})
    parts = [(traces.converted, labels, extras)]
    if transverse := traces.transverse:
        rows = traces.rows_with_transverse
        parts.append((transverse, [labels[i] for i in rows], [extras[i] for i in rows]))
    return parts


def _write_traces(parts: list[_Labelled], folder: Path) -> None:
    for block, labels, extras in parts:
        write_sac(block, folder, labels, extras)


def _files(station: StationRecords, made: StationRFs) -> Product:
    code, phase, history = station.station.code, station.settings.phase, station.history
    files, stem = Product(value=[]), file_stem(f"{code}.{phase}")
    set_aside: list[SetAside] = []
    for traces in made.failed:
        parts = _labelled(traces, station)
        reasons = {
            label: made.reasons[indices[0]]
            for label, indices in zip(parts[0][1], traces.records, strict=True)
        }
        set_aside += [SetAside(*part, [reasons[x] for x in part[1]]) for part in parts]
        files.files[archive_name(code, phase)] = functools.partial(write_archive, set_aside)
    if made.kept:
        parts = _labelled(made.kept, station)
        converted, labels, extras = parts[0]
        parts[0] = replace(converted, flags=passed_on(made.flags, "rf")), labels, extras
        files.value = [block for block, _, _ in parts]
        files.files["traces"] = functools.partial(_write_traces, parts)
        shown = [block for block in files.value if len(block) == len(made.kept.converted)]
        files.figures[stem] = drawing("section.section_figure", *shown)
    files.value += set_aside
    # Orientation is drawn only where the sensor was turned or doubted, or has changed.
    is_dated = all("first_event" in row for row in history.periods)
    if history.points and is_dated and (history.flags or len(history.periods) > 1):
        files.figures[f"orientation/{stem}"] = drawing(
            "orientation.orientation_figure", code, history.periods, history.points
        )
    return files


def _summary_row(station: StationRecords, made: StationRFs) -> Row:
    place = station.station
    row: Row = {
        "station": place.code,
        "latitude": place.latitude,
        "longitude": place.longitude,
        "elevation_km": place.elevation,
        "n_traces": len(made.kept.converted) if made.kept else 0,
        "n_records": len(station.records),
        "site": "ocean" if station.settings.is_ocean(place) else "land",
        "n_periods": len(station.history.periods),
    }
    waves = [x.ray.wave for i, x in enumerate(station.records) if i not in made.reasons]
    row |= {"n_pp": waves.count("PP"), "n_pkp": waves.count("PKP")}
    if sensor := station.history.main:
        row |= {"sensor_azimuth": sensor.azimuth % 360, "sensor_azimuth_sd": sensor.error}
    if made.surface:
        row |= {"surface_vs": float(made.surface[0]), "surface_vp": float(made.surface[1])}
    return row | flag_columns(made.flags)


def deconvolve_station(station: StationRecords, output: Output | None) -> StationOutcome:
    """Given an `output`, the station's files are written here, in its worker."""
    made = station_rfs(station)
    picks = [
        pick_row(station, record)
        | made.measures[index]
        | {"used": index not in made.reasons, "turned_by": record.turned_by % 360}
        for index, record in enumerate(station.records)
    ]
    rejected = [
        rejection(station.station, station.records[index].ray.name, reason)
        for index, reason in made.reasons.items()
    ]
    files = _files(station, made)
    if output:
        files.write(output)
    return StationOutcome(_summary_row(station, made), picks, files, rejected)


def _resume_or_deconvolve(
    station: StationRecords, figures: FigureOptions | None, receipts: StationReceipts
) -> Receipt:
    """Deconvolve a station into its workspace, unless these very windows and picks have been."""
    station = replace(station, windows=list(station.windows))
    code, key = station.station.code, fingerprint(station, figures)
    if kept := receipts.recall(code, key):
        return kept
    found = deconvolve_station(station, Output(receipts.fresh_workspace(code), figures))
    return receipts.keep(
        code, key, [found.summary, found.picks, list(map(astuple, found.rejected))]
    )


def deconvolve_all(
    stations: Sequence[StationRecords], context: Context
) -> Iterator[StationOutcome]:
    """In order. A command does not do again a station that an earlier run finished."""
    if context.for_python or not (context.output and context.receipts and context.transaction):
        deconvolve = functools.partial(deconvolve_station, output=context.output)
        yield from context.spread(deconvolve, stations)
        return
    task = functools.partial(
        _resume_or_deconvolve, figures=context.output.figures, receipts=context.receipts
    )
    for kept in context.spread(task, stations):
        context.transaction.adopt(kept.root, kept.files)
        summary, picks, rejected = kept.value
        yield StationOutcome(summary, picks, None, [Rejection(*row) for row in rejected])
