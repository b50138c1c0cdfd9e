"""Station and event delay terms, from seismograms or from a table of picks."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rfinvert.core.errors import InputError
from rfinvert.core.rejections import Rejection, Tally
from rfinvert.io.results.tables import RejectionLog, rejection_log, write_table
from rfinvert.io.tables import reader as tables
from rfinvert.io.text import decode, split_rows
from rfinvert.io.traces.formats import opening_bytes
from rfinvert.io.traces.survey import Progress, no_progress
from rfinvert.physics.rays import vertical_slowness
from rfinvert.processing.delays import delay_terms
from rfinvert.processing.rotate import USUAL_SURFACE
from rfinvert.processing.settings import RFSettings
from rfinvert.stats.random import named_generator
from rfinvert.workflows.framework.results import Output, Row
from rfinvert.workflows.rf import PICK_COLUMNS, pick_row
from rfinvert.workflows.steps.records import Sources, picked_records

_HEADINGS = {
    "station": ("station", "sta"),
    "event": ("event", "eventid"),
    "residual": ("residual", "delay"),
    "elevation": ("elevation", "elev"),
    "slowness": ("slowness",),
    "phase": ("phase",),
    "pick": ("pick",),
}
_NEEDED = ("station", "event", "residual")


def _is_pick_table(path: Path) -> bool:
    try:
        rows = split_rows(decode(opening_bytes(path)) or "", comments=True)
    except (InputError, OSError):
        return False
    return tables.has_columns(rows, _HEADINGS, _NEEDED) or path.suffix.lower() == ".csv"


def _read_picks(path: Path, phase: str) -> list[Row]:
    try:
        return [
            {
                "station": record.name("station"),
                "event": record.name("event"),
                "residual": record.number("residual", -100, 100, needed=True),
                "elevation_km": record.number("elevation", -12_000, 9000)
                / (1 if record.units.get("elevation") == "km" else 1000),
                "slowness": record.number("slowness", 0, 0.16),
                "phase": record.text("phase").upper()[:1] or phase,
                "pick": record.text("pick"),
            }
            for record in tables.read_table(path, _HEADINGS, _NEEDED)
        ]
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _rejections(picks: Iterable[Row], reason: str) -> list[Rejection]:
    return [
        Rejection(f"{row['station']} {row['event']}", reason, row["station"], row["event"])
        for row in picks
    ]


def _at_sea_level(row: Row) -> float:
    vs, vp = USUAL_SURFACE
    climb = vertical_slowness(vp if row["phase"] == "P" else vs, np.nan_to_num(row["slowness"]))
    return float(row["residual"] - np.nan_to_num(row["elevation_km"]) * climb)


def _solve(picks: list[Row], seed: int, log: RejectionLog) -> tuple[list[Row], list[Row]]:
    codes, station = np.unique([row["station"] for row in picks], return_inverse=True)
    names, event = np.unique([row["event"] for row in picks], return_inverse=True)
    alone = np.bincount(event)[event] == 1
    log.extend(_rejections(np.array(picks)[alone], "its event was picked at no other station"))
    if alone.all():
        return [], []
    residual = np.array([_at_sea_level(row) for row in picks])
    terms = delay_terms(residual, station, event, named_generator(seed, "delays"))
    log.extend(_rejections(np.array(picks)[~terms.kept & ~alone], "outlier: over 3 times the rms"))
    shared = sparse.csr_array(
        (np.ones(terms.kept.sum()), (station[terms.kept], event[terms.kept])),
        (codes.size, names.size),
    )
    group = connected_components(shared @ shared.T)[1]
    apart = "shares no events with the main group of stations, so its level is arbitrary"
    stations = [
        {
            "station": str(code),
            "n_events": int(np.sum(station[terms.kept] == i)),
            "delay": float(terms.station[i]),
            "delay_sd": float(terms.station_sd[i]),
            "delay_jackknife_sd": float(terms.station_jackknife_sd[i]),
            "warnings": "" if group[i] == np.bincount(group).argmax() else apart,
        }
        for i, code in enumerate(codes)
    ]
    counts = np.bincount(event[terms.kept], minlength=names.size)
    events = [
        {"event": str(name), "n_stations": int(count), "delay": float(delay)}
        for name, count, delay in zip(names, counts, terms.event, strict=True)
        if not math.isnan(delay)
    ]
    return stations, events


def run_delays(
    sources: Sources,
    settings: RFSettings,
    seed: int,
    output: Output,
    progress: Progress = no_progress,
) -> tuple[list[Row], Tally]:
    """Fill the output folder. Returns the rows of summary.csv, and what was left out."""
    output.prepare()
    named = map(Path, sources.inputs)
    paths = [path / "picks.csv" if (path / "picks.csv").is_file() else path for path in named]
    if any(path.resolve().parent == output.folder.resolve() for path in paths):
        raise InputError(f"{output.folder} holds an input; choose another folder for the results")
    with rejection_log(output.folder) as log:
        if all(map(_is_pick_table, paths)):
            picks = [row for path in paths for row in _read_picks(path, settings.phase)]
        else:
            with picked_records(sources, settings, output, log, progress) as stations:
                picks = [pick_row(s, r, settings.phase) for s in stations for r in s.records]
            write_table(output.folder / "picks.csv", PICK_COLUMNS, picks)
        if len({row["phase"] for row in picks}) > 1:
            raise InputError("the picks are of more than one phase")
        guessed = ("interpolated", "predicted")
        log.extend(_rejections((row for row in picks if row["pick"] in guessed), "no clear pick"))
        measured = [row for row in picks if row["pick"] not in guessed]
        firsts = {(row["station"], row["event"]): row for row in reversed(measured)}
        repeats = (row for row in measured if firsts[row["station"], row["event"]] is not row)
        log.extend(_rejections(repeats, "duplicate: an earlier row has this station and event"))
        measured = list(firsts.values())
        summary, events = _solve(measured, seed, log) if measured else ([], [])
    if not summary:
        raise log.nothing_usable("picks")
    write_table(output.folder / "events.csv", list(events[0]), events)
    write_table(output.folder / "summary.csv", list(summary[0]), summary)
    return summary, log
