"""From the text of a result's table to the cells of a report's."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from rfinvert.core.text import printable
from rfinvert.plotting.report.page import Cell
from rfinvert.stats.posterior import OWN_STATUS
from rfinvert.workflows.framework.digest import Column
from rfinvert.workflows.registry import METHODS, method_named

Row = Mapping[str, str]

_COMMON = {
    "n_traces": Column("Traces", decimals=0),
    "log10_bayes_factor": Column("log10 Bayes factor"),
}


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[Cell]]


@functools.cache
def _columns(methods: tuple[str, ...]) -> dict[str, Column]:
    """Where two methods have a column of one name, the first describes it."""
    columns = dict(_COMMON)
    for method in map(method_named, methods):
        if method.stage:
            columns = {**method.columns, **columns}
    return columns


def column(name: str) -> Column | None:
    return _columns(tuple(METHODS)).get(name)


def number(row: Row, name: str) -> float:
    try:
        return float(row.get(name, ""))
    except ValueError:
        return math.nan


def heading(name: str) -> str:
    return known.heading if (known := column(name)) else name.capitalize()


def cell(row: Row, name: str) -> Cell:
    if not (known := column(name)) or math.isnan(number(row, name)):
        return Cell(printable(row.get(name, "")))
    median, low, high = (
        f"{number(row, name + end):z.{known.decimals}f}" for end in ("", "_q05", "_q95")
    )
    if low == "nan":
        return Cell(median, row[name])
    statuses = {row.get("status"), row.get(OWN_STATUS.get(name, ""))}
    if statuses & {"unresolved", "multimodal"}:
        return Cell(f"({median}) [{low}, {high}]", row[name], kind="doubtful")
    return Cell(f"{median} [{low}, {high}]", row[name])


def table_of(rows: Iterable[Row], names: Sequence[str]) -> Table:
    """Without the columns that are empty."""
    rows = list(rows)
    names = [name for name in names if any(row.get(name) for row in rows)]
    return Table(list(map(heading, names)), [[cell(row, x) for x in names] for row in rows])
