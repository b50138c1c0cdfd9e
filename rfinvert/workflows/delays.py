"""Station and event delay terms, from seismograms or from a table of picks."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.flags import Flag, flag_columns
from rfinvert.core.rejections import Rejection
from rfinvert.io.paths import PathLike
from rfinvert.io.results.manifest import has_result
from rfinvert.io.results.tables import RejectionLog, Table
from rfinvert.io.tables import quantities
from rfinvert.io.tables import reader as tables
from rfinvert.io.tables.ambiguity import check_elevation_unit, conflict, told_apart_by
from rfinvert.io.tables.columns import ELEVATION, Column, Headings
from rfinvert.processing.delays import USUAL_SLOWNESS, at_sea_level, crust_delays, delay_terms
from rfinvert.processing.settings import ORIENTING, PHASES, PICKERS, SITES, RFSettings
from rfinvert.stats.posterior import Z90, crust_of, describe
from rfinvert.stats.random import named_generator
from rfinvert.workflows.framework.account import Account, counted, total
from rfinvert.workflows.framework.digest import (
    Row,
    TextTable,
    first_rows,
    with_error,
)
from rfinvert.workflows.framework.keywords import (
    Crusts,
    DataFrame,
    Events,
    Range,
    Records,
    Stations,
    Text,
    one_of,
)
from rfinvert.workflows.framework.method import Method, Takes
from rfinvert.workflows.framework.options import settings_from
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Product, drawing
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import Result
from rfinvert.workflows.framework.sources import CrustSource, hk_posterior
from rfinvert.workflows.seismograms.cutting import PICK_COLUMNS, Sources, pick_row, picked_records
from rfinvert.workflows.seismograms.losses import Losses
from rfinvert.workflows.seismograms.options import CUTTING_HELP, SELECTION_HELP

_HEADINGS: Headings = {
    "station": ("station", "sta"),
    "network": ("network", "net"),
    "event": ("event", "eventid"),
    "residual": Column(("residual", "delay"), quantities.DURATION),
    "elevation": ELEVATION,
    "slowness": Column(("slowness",), quantities.SLOWNESS),
    "phase": ("phase",),
    "pick": ("pick",),
}
_NEEDED = ("station", "event", "residual")
_UNLINKED = Flag("unlinked", "shares no events with the main group of stations, so it has no delay")
_NO_CRUST = Flag("no-crust", "--crust has no resolved crust for it, so it has no predicted delay")


@runs_method(SELECTION_HELP, CUTTING_HELP)
def compute_delays(
    inputs: Annotated[Records | DataFrame, Text(Sequence[Path], "INPUT...")],
    out: PathLike | None = None,
    *,
    crust: Crusts | None = None,
    phase: Annotated[str, one_of(PHASES)] = RFSettings.phase,
    site: Annotated[str, one_of(SITES)] = RFSettings.site,
    distance: Range | None = None,
    max_depth: float | None = None,
    min_magnitude: float = RFSettings.min_magnitude,
    events: Events = (),
    stations: Stations = (),
    channels: str = RFSettings.channels,
    origin_shift: float = RFSettings.origin_shift,
    band: Range | None = None,
    picker: Annotated[str, one_of(PICKERS)] = RFSettings.picker,
    orient: Annotated[str, one_of(ORIENTING)] = RFSettings.orient,
    seed: int = 0,
    figure_format: str | None = None,
    jobs: int = 1,
) -> Result:
    """Split travel-time residuals into station and event terms, by the L1 median iteration.

    The method is that of Lewis et al. (2001).

    Args:
        inputs: Seismograms, as for rf; or tables with the columns station, event and residual in
            s, such as the picks.csv that rf writes. In Python, also a DataFrame of those columns.
        crust: An output folder of hk or array. The delays that its crusts predict are set beside
            the measured ones. In Python, also the posteriors.

    Returns:
        A `Result` whose summary has each station's `delay` in s, with its standard deviation
        and 90 % interval.

    Example:
        >>> picks = {"station": ["A", "B"] * 3, "event": ["x", "x", "y", "y", "z", "z"]}
        >>> found = ri.compute_delays(picks | {"residual": [0, 1, 2, 3, 5, 6]})
        >>> float(found.summary()["delay"].diff()["B"])
        1.0
    """


class Settings(NamedTuple):
    picking: RFSettings
    seed: int
    crust: CrustSource | None


def _is_pick_table(path: Path) -> bool:
    try:
        rows = tables.possible_headers(path) if path.is_file() else []
    except (InputError, OSError):
        rows = []
    return tables.has_columns(rows, _HEADINGS, _NEEDED) or (
        path.suffix.lower() == ".csv" and path.is_file()
    )


def _read_picks(path: tables.TableSource, phase: str) -> list[Row]:
    with tables.naming(path):
        records = tables.read_table(path, _HEADINGS, _NEEDED)
        check_elevation_unit(records, "elevation")
        picks, seen = list[Row](), dict[tuple[str, str], tuple[float, tables.Record]]()
        for record in records:
            key = record.station(), record.name("event")
            residual = record.number("residual", -100, 100, needed=True)
            earlier, first = seen.setdefault(key, (residual, record))
            if earlier != residual and told_apart_by(first, record):
                raise conflict(first, record, f"the residual of {key[1]} at {key[0]}")
            picks.append(
                {
                    "station": key[0],
                    "event": key[1],
                    "residual": residual,
                    "elevation_km": record.number("elevation"),
                    "slowness": record.number("slowness", 0, 0.16),
                    "phase": record.text("phase").upper()[:1] or phase,
                    "pick": record.text("pick"),
                }
            )
    return picks


def _rejections(picks: Iterable[Row], reason: str) -> list[Rejection]:
    return [
        Rejection(f"{row['station']} {row['event']}", reason, row["station"], row["event"])
        for row in picks
    ]


def _solve(picks: list[Row], seed: int, log: RejectionLog) -> tuple[list[Row], list[Row]]:
    codes, station = np.unique([row["station"] for row in picks], return_inverse=True)
    names, event = np.unique([row["event"] for row in picks], return_inverse=True)
    alone = np.bincount(event)[event] == 1
    log.extend(_rejections(np.array(picks)[alone], "its event was picked at no other station"))
    if alone.all():
        return [], []
    columns = (
        np.array([row[x] for row in picks]) for x in ("residual", "elevation_km", "slowness")
    )
    residual = at_sea_level(picks[0]["phase"], *columns)
    terms = delay_terms(residual, station, event, named_generator(seed, "delays"))
    log.extend(_rejections(np.array(picks)[~terms.kept & ~alone], "outlier: over 3 times the rms"))
    stations = [
        {
            "station": str(code),
            "n_events": int(np.sum(station[terms.kept] == i)),
            "delay": float(terms.station[i]),
            "delay_q05": float(terms.station[i] - Z90 * terms.station_sd[i]),
            "delay_q95": float(terms.station[i] + Z90 * terms.station_sd[i]),
            "delay_sd": float(terms.station_sd[i]),
            "delay_jackknife_sd": float(terms.station_jackknife_sd[i]),
        }
        | flag_columns([] if terms.linked[i] else [_UNLINKED])
        for i, code in enumerate(codes)
    ]
    counts = np.bincount(event[terms.kept], minlength=names.size)
    events = [
        {"event": str(name), "n_stations": int(count), "delay": float(delay)}
        for name, count, delay in zip(names, counts, terms.event, strict=True)
        if not math.isnan(delay)
    ]
    return stations, events


def _predictions(summary: list[Row], picks: list[Row], crusts: CrustSource) -> list[Row]:
    """More cells for each row. Both kinds of delay have one mean, where a station has both."""
    phase, known = picks[0]["phase"], [x["slowness"] for x in picks if math.isfinite(x["slowness"])]
    slowness = float(np.mean(known)) if known else USUAL_SLOWNESS[phase]
    reduced_from = {row["station"]: row["elevation_km"] for row in picks}
    cells, draws = [Row() for _ in summary], {}
    for i, row in enumerate(summary):
        moho = hk_posterior(crusts, row["station"])
        if moho and moho.status == "resolved" and math.isfinite(row["delay"]):
            late = crust_delays(
                crust_of(moho), phase, np.nan_to_num(moho.station.elevation), slowness
            )
            draws[i] = at_sea_level(phase, late, reduced_from[row["station"]], np.array(slowness))
            cells[i] = {"latitude": moho.station.latitude, "longitude": moho.station.longitude}
        elif not row["flags"]:
            cells[i] = flag_columns([_NO_CRUST])
    if len(draws) < 2:
        raise InputError(f"{crusts}: fewer than two of the picks' stations have a resolved crust")
    level = np.mean([summary[i]["delay"] - np.median(x) for i, x in draws.items()])
    for i, values in draws.items():
        cells[i] |= describe({"predicted_delay": values + level})
    return cells


def _listed(sources: Sources) -> list[Any]:
    return list(sources.inputs) if isinstance(sources.inputs, list | tuple) else [sources.inputs]


def _as_picks(given: Any) -> tables.TableSource | None:
    """The table of picks that one input is or holds, if it is not seismograms."""
    if isinstance(given, str | os.PathLike):
        path = Path(given, "picks.csv") if has_result(Path(given), "picks.csv") else Path(given)
        return path if _is_pick_table(path) else None
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        return tables.as_table(given, "inputs")
    return None


def _check_folder(sources: Sources, folder: Path) -> None:
    for given in _listed(sources):
        path = _as_picks(given) or given
        if isinstance(path, str | os.PathLike) and Path(path).resolve().parent == folder.resolve():
            raise InputError(f"{folder} holds an input; choose another folder for the results")


def _measured(picks: list[Row], log: RejectionLog) -> list[Row]:
    """Without those that were not seen, and without repeats."""
    if len({row["phase"] for row in picks}) > 1:
        raise InputError("the picks are of more than one phase")
    guessed = ("interpolated", "predicted", "given")
    log.extend(_rejections((row for row in picks if row["pick"] in guessed), "no clear pick"))
    measured = [row for row in picks if row["pick"] not in guessed]
    firsts = {(row["station"], row["event"]): row for row in reversed(measured)}
    repeats = (row for row in measured if firsts[row["station"], row["event"]] is not row)
    log.extend(_rejections(repeats, "duplicate: an earlier row has this station and event"))
    heights = {x["station"]: x["elevation_km"] for x in picks if math.isfinite(x["elevation_km"])}
    # Left at its own height among stations that are brought to sea level, one would seem late.
    lacking = [row for row in firsts.values() if heights and row["station"] not in heights]
    log.extend(_rejections(lacking, "no elevation, which other stations have"))
    return [
        row
        if math.isfinite(row["elevation_km"]) or not heights
        else {**row, "elevation_km": heights[row["station"]]}
        for row in firsts.values()
        if not heights or row["station"] in heights
    ]


def _run(sources: Sources, given: Settings, context: Context) -> Product:
    (settings, seed, crusts), product, losses = given, Product(), Losses()
    pick_tables = [_as_picks(entry) for entry in _listed(sources)]
    with product.rejection_log(context) as log:
        if pick_tables and all(pick_tables):
            picks = [row for x in pick_tables if x for row in _read_picks(x, settings.phase)]
        else:
            with picked_records(sources, settings, context, log, losses) as stations:
                losses.used = [len(station.records) for station in stations]
                product.doubts = {
                    x.station.code: list(map(str, x.flags)) for x in stations if x.flags
                }
                picks = [pick_row(s, r) for s in stations for r in s.records]
            with product.growing_table("picks", PICK_COLUMNS, context) as write:
                write(picks)
        measured = _measured(picks, log)
        summary, events = _solve(measured, seed, log) if measured else ([], [])
    if not summary:
        cause = losses.explanation(settings)
        raise InputError(f"no usable picks: {cause}") if cause else log.nothing_usable("picks")
    names = ["delay"]
    if crusts:
        names.append("predicted_delay")
        more = zip(summary, _predictions(summary, measured, crusts), strict=True)
        summary = [row | cells for row, cells in more]
    product.tables |= {"events": Table.of_rows(events), "summary": Table.of_rows(summary)}
    product.add_doubts(summary)
    shown = [[x["station"], x["n_events"], *(with_error(x, y, 2) for y in names)] for x in summary]
    headings = ["station", "events", "delay (s)", "predicted (s)"][: 2 + len(names)]
    product.digest = first_rows(TextTable(headings, shown))
    product.figures["delays"] = drawing("profiles.delays_figure", summary)
    return product


def _paragraph(account: Account) -> str:
    picks, stations = total(account.rows, "n_events"), counted(len(account.rows), "station")
    predicted = (
        " Delays were predicted from each station's crust, as receiver functions gave it, over a "
        "uniform mantle and at the picks' mean slowness."
    )
    return (
        f"{picks:,} travel-time residuals at {stations} were reduced to sea level where elevations "
        "were known, and split into station and event terms by the L1 median iteration of Lewis et "
        "al. (2001). Residuals that misfit by over three times the rms were removed once. The "
        "errors of the station terms are from a bootstrap of the misfits."
    ) + predicted * bool(account.settings.crust)


METHOD = Method(
    name="delays",
    title="Delay terms",
    function=compute_delays,
    takes=Takes.RECORDS,
    settings=lambda given: Settings(
        settings_from(RFSettings, given), given["seed"], given["crust"]
    ),
    run=_run,
    check_folder=_check_folder,
    paragraph=_paragraph,
)
