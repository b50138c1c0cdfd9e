"""Tables and progress in the terminal."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table

from rfinvert.core.errors import InputError
from rfinvert.core.rejections import Tally
from rfinvert.core.text import printable
from rfinvert.workflows.framework.results import Run

if TYPE_CHECKING:
    from rfinvert.workflows.tectonics import Comparison

_MOST_ROWS = 60


def _console(**settings: Any) -> Console:
    console = Console(markup=False, highlight=False, emoji=False, **settings)
    if not console.is_terminal:
        console.width = 200
    return console


def say(text: str = "") -> None:
    _console().print(printable(text), soft_wrap=True)


def progress(items: Iterable[Any], total: int, label: str) -> Iterable[Any]:
    console = _console(stderr=True)
    return (
        track(items, label, total, console=console, transient=True)
        if console.is_terminal
        else items
    )


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(printable(str(cell)) for cell in row))
    _console().print(table)


def number(value: float | None, digits: int) -> str:
    return "" if value is None or math.isnan(value) else f"{value:.{digits}f}"


def interval(row: Mapping[str, Any], name: str, digits: int) -> str:
    if name not in row:
        return ""
    if f"{name}_q05" not in row:
        return number(row[name], digits)
    median, low, high = (number(row[name + end], digits) for end in ("", "_q05", "_q95"))
    return f"{median} [{low}, {high}]"


def with_error(row: Mapping[str, Any], name: str, digits: int) -> str:
    return " ± ".join(filter(None, (number(row.get(name + end), digits) for end in ("", "_sd"))))


def some(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def show_rejected(tally: Tally) -> None:
    if tally.total:
        say()
        say(f"Left out: {tally.total}")
    for count, case in tally.kinds():
        say(f"  {count} like {case.source}: {case.reason}")


def show_rows(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """The first rows of summary.csv."""
    show_table(headings, rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        say(f"… and {len(rows) - _MOST_ROWS} more in summary.csv")


def show_ending(rows: Iterable[Mapping[str, Any]], tally: Tally, folder: Path) -> None:
    """The stations' warnings, what was left out, and where the results are."""
    warned = defaultdict(list)
    for row in rows:
        for warning in filter(None, row["warnings"].split(" | ")):
            warned[warning].append(row["station"])
    if warned:
        say()
    for warning, stations in list(warned.items())[:_MOST_ROWS]:
        say(f"{some(stations)}: {warning}")
    show_rejected(tally)
    say()
    say(f"Results are in {folder}")


def show_run(run: Run, parameters: Mapping[str, tuple[str, int]], folder: Path) -> None:
    """`parameters` gives each column's heading and its number of decimals."""
    rows = [result.summary for result in run.stations]
    show_rows(
        ["station", "traces", "status", "log10 BF", *(title for title, _ in parameters.values())],
        [
            [row["station"], row["n_traces"], row["status"]]
            + [number(row.get("log10_bayes_factor"), 1)]
            + [interval(row, name, digits) for name, (_, digits) in parameters.items()]
            for row in rows
        ],
    )
    counts = Counter(row["status"] for row in rows).most_common()
    say("Medians with 90 % intervals. " + ", ".join(f"{n} {status}" for status, n in counts) + ".")
    show_ending(rows, Tally(run.rejected), folder)
    if counts[0] == ("failed", len(rows)):
        raise InputError(f"every station failed, like {rows[0]['warnings']}")


def show_verdict(run: Comparison, folder: Path) -> None:
    for warning in run.warnings:
        say(f"Note: {warning}")
    show_ending([], Tally(run.rejected), folder)
    say(run.verdict)
