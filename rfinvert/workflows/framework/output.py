"""Where a run's files go, and how its work is spread."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rfinvert.core.checks import check_integer
from rfinvert.core.cores import allowed_cores
from rfinvert.core.errors import InputError
from rfinvert.core.figure_options import FigureOptions
from rfinvert.io.results.kept import Tell
from rfinvert.io.results.ledger import StationReceipts
from rfinvert.io.results.transaction import Transaction
from rfinvert.io.traces.survey import Progress, no_progress
from rfinvert.workflows.executors.local import ordered_map


def as_path(value: Any, name: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, as text or a Path, not a {type(value).__name__}")
    return Path(value)


@dataclass(frozen=True)
class Output:
    """A folder for results, and how its figures are drawn, or None for no figures.

    While a run lasts, `folder` is where its files wait, and `destination` is the user's folder.
    """

    folder: Path
    figures: FigureOptions | None = field(default_factory=FigureOptions)
    destination: Path | None = None

    @property
    def home(self) -> Path:
        return self.destination or self.folder


@dataclass(frozen=True)
class Context:
    """What a run may use.

    Attributes:
        output: Where files go, or None if nothing may be written.
        jobs: Worker processes or threads; 0 is one for each allowed core.
        progress: Wraps each long loop.
        for_python: The caller wants the objects. A command does not, so it writes each station's
            files in its worker and holds none of them.
        transaction: The claim on the output folder, which takes in each station's files.
        receipts: The stations that are finished, by which a run resumes.
        tell: Gives the user a note on the folder. Without it, that is raised as a warning.
    """

    output: Output | None = None
    jobs: int = 1
    progress: Progress = no_progress
    for_python: bool = False
    transaction: Transaction | None = None
    receipts: StationReceipts | None = None
    tell: Tell | None = None

    def __post_init__(self) -> None:
        check_integer("jobs", self.jobs, 0, 1024)

    @property
    def folder(self) -> Path | None:
        return self.output.folder if self.output else None

    @property
    def threads(self) -> int:
        return self.jobs or allowed_cores()

    @property
    def home(self) -> Path | None:
        """The folder that the user named, where `folder` is the one to write in."""
        return self.output.home if self.output else None

    def spread(
        self,
        function: Callable[[Any], Any],
        items: Sequence[Any],
        *,
        threaded: bool = False,
        seconds: float = 0.0,
    ) -> Iterator[Any]:
        """`function` of each item, in order. See `ordered_map`."""
        return ordered_map(function, items, self.jobs, threaded=threaded, seconds=seconds)
