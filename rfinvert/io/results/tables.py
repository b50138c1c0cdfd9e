"""Writing tables."""

from __future__ import annotations

import contextlib
import csv
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.files import atomic_path
from rfinvert.core.rejections import Rejection, Tally

_FORMULA = ("=", "+", "-", "@")

RowWriter = Callable[[Iterable[Mapping[str, Any]]], None]


class RejectionLog(Tally):
    """Writes rejections as they come, and holds only their tally."""

    def __init__(self, write: RowWriter) -> None:
        super().__init__()
        self._write = write

    def extend(self, rejected: Iterable[Rejection]) -> None:
        batch = list(rejected)
        self._write(map(vars, batch))
        super().extend(batch)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.7g}"
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA):
        return "'" + value
    return value


def unguarded(cell: str) -> str:
    """Text as it was before it was written to a table."""
    return cell[1:] if cell[:1] == "'" and cell[1:].lstrip().startswith(_FORMULA) else cell


def read_own_table(path: Path) -> Iterator[dict[str, str]]:
    """The rows of a table that this package has just written, if there is one."""
    if path.exists():
        with path.open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                yield {name: unguarded(cell) for name, cell in row.items()}


@contextlib.contextmanager
def table_writer(path: Path, columns: Sequence[str]) -> Iterator[RowWriter]:
    """Write UTF-8 CSV atomically, a batch of rows at a time. Missing and NaN values are empty."""
    with (
        atomic_path(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(columns)
        yield lambda rows: writer.writerows(
            [_cell(row.get(name, "")) for name in columns] for row in rows
        )


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    with table_writer(path, columns) as write:
        write(rows)


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """With a column for every key."""
    write_table(path, list(dict.fromkeys(name for row in rows for name in row)), rows)


def write_columns(path: Path, columns: Mapping[str, Any]) -> None:
    """From arrays of one length."""
    rows = zip(*(np.ravel(values).tolist() for values in columns.values()), strict=True)
    write_table(path, list(columns), (dict(zip(columns, row, strict=True)) for row in rows))


@contextlib.contextmanager
def rejection_log(folder: Path) -> Iterator[RejectionLog]:
    with table_writer(folder / "rejected.csv", ["source", "station", "reason", "event"]) as write:
        yield RejectionLog(write)


def write_rejected(folder: Path, rejected: Iterable[Rejection]) -> None:
    with rejection_log(folder) as log:
        log.extend(rejected)


def write_verdict(folder: Path, verdict: str, notes: Iterable[str]) -> None:
    text = "\n".join([verdict, *(f"Note: {note}." for note in notes), ""])
    with atomic_path(folder / "verdict.txt") as scratch:
        scratch.write_text(text, "utf-8", "backslashreplace")
