"""The few columns of a summary that a paper prints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from rfinvert.io.results.paper_tables import Estimate, PaperTable
from rfinvert.stats.posterior import OWN_STATUS
from rfinvert.workflows.framework.account import value
from rfinvert.workflows.framework.digest import Column, Row, number

_AS_PRIOR = "†"


def _cell(row: Row, name: str, column: Column) -> str | Estimate:
    """Nothing where the station lacks the thing, or its median would mislead."""
    median, low, high = (value(row, name + end) for end in ("", "_q05", "_q95"))
    if not (column.applies_to(row) and abs(median) > 0 and low <= high):
        return ""
    status = row.get(OWN_STATUS.get(name, ""))
    if isinstance(status, str) and status not in ("", "resolved"):
        return status
    return Estimate(median, low, high, _AS_PRIOR * (name in str(row.get("unmeasured")).split()))


def paper_table(summary: Sequence[Row], columns: Mapping[str, Column]) -> PaperTable:
    """Of `columns`, the first, and each other that some resolved station has an interval for."""
    resolved = [row for row in summary if row["status"] == "resolved"]
    columns = {name: x for name, x in columns.items() if not name.startswith("own_")}
    shown = {
        name: column
        for place, (name, column) in enumerate(columns.items())
        if not place or any(isinstance(_cell(row, name, column), Estimate) for row in resolved)
    }
    places = {"latitude": "Lat. (°N)", "longitude": "Lon. (°E)"}
    places = {x: y for x, y in places.items() if any(number(value(row, x), 0) for row in summary)}
    rows: list[list[str | Estimate]] = []
    for row in summary:
        where = [number(value(row, name), 3).replace("-", "\u2212") for name in places]
        found = [_cell(row, *x) for x in shown.items()] if row["status"] == "resolved" else []
        rows.append([row["station"], *where, str(row["n_traces"]), *(found or [row["status"]])])
    caption = "Posterior medians and 90 % intervals, from N receiver functions."
    if len(resolved) < len(summary):
        caption += " No value is given for a station that is not resolved."
    if any(isinstance(cell, Estimate) and cell.mark for row in rows for cell in row):
        caption += f" {_AS_PRIOR}As in the prior, and not measured."
    headings = ["Station", *places.values(), "N", *(x.heading for x in shown.values())]
    return PaperTable(caption, headings, rows)
