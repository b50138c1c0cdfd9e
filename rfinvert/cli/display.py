"""Tables and progress in the terminal."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table

from rfinvert.core.errors import Rejection
from rfinvert.core.text import printable
from rfinvert.io.survey import reason_counts
from rfinvert.study.results import Run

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
    median, low, high = (number(row[name + end], digits) for end in ("", "_q05", "_q95"))
    return f"{median} [{low}, {high}]"


def some(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def show_rejected(rejected: Sequence[Rejection]) -> None:
    if rejected:
        say()
        say(f"Left out: {len(rejected)}")
    for count, case in reason_counts(rejected):
        say(f"  {count} like {case.source}: {case.reason}")


def show_run(run: Run, parameters: Mapping[str, tuple[str, int]], folder: Path) -> None:
    """`parameters` gives each column's heading and its number of decimals."""
    rows = [result.summary for result in run.stations]
    show_table(
        ["station", "traces", "status", "log10 BF", *(title for title, _ in parameters.values())],
        (
            [row["station"], row["n_traces"], row["status"]]
            + [number(row.get("log10_bayes_factor"), 1)]
            + [interval(row, name, digits) for name, (_, digits) in parameters.items()]
            for row in rows[:_MOST_ROWS]
        ),
    )
    if len(rows) > _MOST_ROWS:
        say(f"… and {len(rows) - _MOST_ROWS} more in summary.csv")
    counts = Counter(row["status"] for row in rows).most_common()
    say("Medians with 90 % intervals. " + ", ".join(f"{n} {status}" for status, n in counts) + ".")
    warned = defaultdict(list)
    for row in rows:
        for warning in filter(None, row["warnings"].split(" | ")):
            warned[warning].append(row["station"])
    if warned:
        say()
    for warning, stations in list(warned.items())[:_MOST_ROWS]:
        say(f"{some(stations)}: {warning}")
    show_rejected(run.rejected)
    say()
    say(f"Results are in {folder}")
