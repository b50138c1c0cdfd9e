"""Tables and progress in the terminal."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Table

from rfinvert.core.text import printable
from rfinvert.workflows.framework.digest import Digest, TextTable
from rfinvert.workflows.framework.product import Product


def _console(**settings: Any) -> Console:
    console = Console(markup=False, highlight=False, emoji=False, **settings)
    if not console.is_terminal:
        console.width = 200
    return console


def say(text: str = "") -> None:
    _console().print(printable(text), soft_wrap=True)


def progress(items: Iterable[Any], total: int, label: str) -> Iterable[Any]:
    console = _console(stderr=True)
    if not console.is_terminal:
        return items
    return track(items, label, total, console=console, transient=True)


def _show_table(shown: TextTable) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in shown.headings:
        table.add_column(heading, overflow="fold")
    for row in shown.rows:
        table.add_row(*(printable(str(cell)) for cell in row))
    _console().print(table)


def show_digest(digest: Digest) -> None:
    for part in digest:
        if isinstance(part, str):
            say(part)
        else:
            _show_table(part)


def show(product: Product, folder: Path | None) -> None:
    """The findings, the doubts, what was left out, and where the results are."""
    show_digest([*product.digest, *product.cautions()])
    if folder:
        show_digest(["", f"Results are in {folder}"])
    if product.conclusion:
        say(product.conclusion)
