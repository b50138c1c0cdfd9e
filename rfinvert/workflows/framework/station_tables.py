"""The tables that `hk`, `lab`, `layers` and their like write, with rows for each station."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.flags import Flag, flag_columns
from rfinvert.core.rejections import Rejection
from rfinvert.core.station import Station, station_columns
from rfinvert.io.results.geojson import write_geojson
from rfinvert.io.results.tables import Table, write_text
from rfinvert.stats.posterior import STATISTICS, Posterior, mode_rows, summary_row
from rfinvert.workflows.framework.digest import Column, Digest, Row, first_rows, number, table_of
from rfinvert.workflows.framework.paper_table import paper_table
from rfinvert.workflows.framework.product import (
    OVERVIEW,
    Product,
    drawing,
)

# The columns of summary.csv before the parameters, and after them.
_FIRST = ("station", "latitude", "longitude", "n_traces", "status", "log10_bayes_factor")
_LAST = (
    "elevation_km",
    "n_modes",
    "r_hat",
    "ess_bulk",
    "ess_tail",
    "converged",
    "warnings",
    "flags",
    "unmeasured",
)


# A station's rows in each table that all stations share. It has one in "summary".
StationRows = dict[str, list[Row]]


class Layout(NamedTuple):
    """A method's own columns.

    Attributes:
        parameters: Each has four columns in summary.csv and modes.csv.
        findings: Further columns of summary.csv.
        shared: The columns of each other table, or None for one that this run does not have.
    """

    parameters: Sequence[str]
    findings: Sequence[str] = ()
    shared: Mapping[str, Sequence[str] | None] = {}

    @classmethod
    def of(cls, rows: Sequence[Row]) -> Layout:
        names = list(dict.fromkeys(name for row in rows for name in row))
        parameters = [name for name in names if f"{name}_q05" in names]
        placed = {*_FIRST, *_LAST, *_estimate_columns(parameters)}
        return cls(parameters, [name for name in names if name not in placed])


def _estimate_columns(parameters: Sequence[str]) -> list[str]:
    return [name + end for name in parameters for end in STATISTICS]


def failed_rows(station: Station, n_traces: int, cause: str) -> StationRows:
    row = station_columns(station) | {"n_traces": n_traces, "status": "failed"}
    return {"summary": [row | flag_columns([Flag("failed", cause)])]}


def rows_of(posterior: Posterior, tables: Mapping[str, Table]) -> StationRows:
    """`tables` are the station's parts of those beside summary.csv and modes.csv."""
    parts = {"modes": mode_rows(posterior)} | {x: list(tables[x].rows()) for x in tables}
    name = {"station": posterior.station.code}
    named = {table: [name | row for row in rows] for table, rows in parts.items()}
    return named | {"summary": [summary_row(posterior)]}


def every_row(stations: Sequence[StationRows], table: str) -> list[Row]:
    return [row for rows in stations for row in rows.get(table, ())]


def lost_stations(stations: Sequence[StationRows], rejected: Sequence[Rejection]) -> dict[str, str]:
    """The stations that only rejections name, each with the first cause."""
    inverted = {row["station"] for row in every_row(stations, "summary")} | {""}
    lost: dict[str, str] = {}
    for case in rejected:
        if case.station not in inverted and not case.reason.startswith("not a receiver"):
            lost.setdefault(case.station, f"no usable trace: {case.reason}")
    return lost


def _digest(rows: Sequence[Row], columns: Mapping[str, Column]) -> Digest:
    def has_values(name: str) -> bool:
        values = (row.get(name) for row in rows if columns[name].applies_to(row))
        return any(value and number(value, 0) for value in values)

    labels = {"station": "station", "n_traces": "traces", "status": "status"}
    shown = {"log10_bayes_factor": Column("log10 BF")}
    shown |= {name: column for name, column in columns.items() if has_values(name)}
    counts = Counter(row["status"] for row in rows).most_common()
    tally = ", ".join(f"{count} {status}" for status, count in counts)
    return [*first_rows(table_of(rows, labels, shown)), f"Medians with 90 % intervals. {tally}."]


def station_tables(
    stations: Sequence[StationRows], layout: Layout, columns: Mapping[str, Column]
) -> Product:
    summary, estimates = every_row(stations, "summary"), _estimate_columns(layout.parameters)
    product = Product(digest=_digest(summary, columns))
    product.add_doubts(summary)
    modes = every_row(stations, "modes")
    product.tables["modes"] = Table.of_rows(modes, ["station", "mode", "probability", *estimates])
    if classical := every_row(stations, "classical"):
        product.tables["classical"] = Table.of_rows(classical)
    for name, own_columns in layout.shared.items():
        if own_columns is not None:
            product.tables[name] = Table.of_rows(every_row(stations, name), own_columns)
    headings = [*_FIRST, *estimates, *_LAST, *layout.findings]
    product.tables["summary"] = Table.of_rows(summary, headings)
    product.files["summary.geojson"] = functools.partial(write_geojson, summary, headings)
    printed = paper_table(summary, columns)
    product.files["table.tex"] = functools.partial(write_text, printed.as_tex())
    product.files["table.md"] = functools.partial(write_text, printed.as_markdown())
    product.figures[OVERVIEW] = _overview(summary, *next(iter(columns.items())))
    return product


def _overview(rows: Sequence[Row], name: str, column: Column) -> Any:
    median, low, high = (
        np.array([row.get(name + end, math.nan) for row in rows]) for end in STATISTICS[:3]
    )
    names = [row["station"] for row in rows]
    resolved = np.array([row["status"] == "resolved" for row in rows])
    return drawing("overview.intervals_figure", names, median, low, high, resolved, column.heading)
