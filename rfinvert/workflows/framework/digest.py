"""A result in a few lines and small tables, for a terminal or a notebook."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

MOST_ROWS = 60

Row = dict[str, Any]


class Column(NamedTuple):
    """How a column of results is shown to people.

    `shown_from` names another column, and the least value of it at which this one means anything.
    """

    label: str
    unit: str = ""
    decimals: int = 1
    shown_from: tuple[str, float] | None = None

    def applies_to(self, row: Mapping[str, Any]) -> bool:
        return not self.shown_from or (row.get(self.shown_from[0]) or 0) >= self.shown_from[1]

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


class TextTable(NamedTuple):
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]


Digest = list[str | TextTable]


def number(value: float | str | None, decimals: int) -> str:
    """A word, such as a verdict, stays as it is."""
    if isinstance(value, str):
        return value
    return "" if value is None or math.isnan(value) else f"{value:.{decimals}f}"


def interval(row: Mapping[str, Any], name: str, decimals: int) -> str:
    """The median of `name`, with its 90 % interval if it has one."""
    median, low, high = (number(row.get(name + end), decimals) for end in ("", "_q05", "_q95"))
    return f"{median} [{low}, {high}]" if median and low else median


def with_error(row: Mapping[str, Any], name: str, decimals: int) -> str:
    value, sd = (number(row.get(name + end), decimals) for end in ("", "_sd"))
    return f"{value} ± {sd}" if sd else value


def some(names: Sequence[str], most: int = 6) -> str:
    listed = ", ".join(names[:most])
    return f"{listed} and {len(names) - most} more" if len(names) > most else listed


def table_of(
    rows: Sequence[Mapping[str, Any]], labels: Mapping[str, str], columns: Mapping[str, Column]
) -> TextTable:
    """`labels` gives the heading of each column of text. They come before the numbers."""
    return TextTable(
        [*labels.values(), *(column.heading for column in columns.values())],
        [
            [
                *(row[name] for name in labels),
                *(
                    interval(row, name, column.decimals) if column.applies_to(row) else ""
                    for name, column in columns.items()
                ),
            ]
            for row in rows
        ],
    )


def first_rows(table: TextTable) -> Digest:
    """For a table with a row for each station, which may be long."""
    if (more := len(table.rows) - MOST_ROWS) <= 0:
        return [table]
    return [TextTable(table.headings, table.rows[:MOST_ROWS]), f"… and {more} more in the summary"]
