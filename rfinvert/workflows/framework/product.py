"""What a run made, held in memory until it is written."""

from __future__ import annotations

import contextlib
import functools
import importlib
import inspect
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rfinvert.core.errors import InputError, RFInvertWarning
from rfinvert.core.flags import WARNING_SEPARATOR
from rfinvert.core.rejections import Rejection, Tally
from rfinvert.io.results.tables import (
    REJECTED_COLUMNS,
    RejectionLog,
    RowWriter,
    Table,
    table_writer,
)
from rfinvert.io.traces.formats import opening_bytes
from rfinvert.workflows.framework.digest import MOST_ROWS, Digest, some
from rfinvert.workflows.framework.output import Context, Output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Draws a figure when called. A product's first one also takes `ax`.
Drawing = Callable[..., "Figure"]

# The name of a figure that is for `Result.plot` alone, and is not written.
OVERVIEW = "overview"
_MOST_PROBED = 20  # files
_PACKAGE = str(Path(__file__).parents[2])


def _draw(name: str, *arguments: Any, **keywords: Any) -> Figure:
    module, function = name.rsplit(".", 1)
    return getattr(importlib.import_module(f"rfinvert.plotting.{module}"), function)(
        *arguments, **keywords
    )


def drawing(name: str, *arguments: Any, **keywords: Any) -> Drawing:
    """The function `name` of `rfinvert.plotting`, for later: matplotlib is slow to import."""
    return functools.partial(_draw, name, *arguments, **keywords)


def warn(text: str) -> None:
    """Warn in the name of the first line outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, RFInvertWarning, stacklevel=level)


def other_station(what: str, theirs: str, ours: str) -> str:
    return f"{what} is from {theirs}, not from {ours}, and was used all the same"


def warn_of(left_out: Tally, doubts: Iterable[str]) -> None:
    for count, case in left_out.kinds():
        fate = "had no effect" if case.is_idle else "left out"
        warn(f"{count} {fate}, like {case.source or case.station}: {case.reason}")
    for doubt in doubts:
        warn(doubt)


def _rejected_table(rejected: Sequence[Rejection]) -> Table:
    return Table.of_rows(list(map(vars, rejected)), REJECTED_COLUMNS)


@dataclass
class Product:
    """Names are paths within an output folder.

    Attributes:
        tables: By name, without .csv.
        files: For each other file, a function that writes it at a given path.
        figures: By name under figures/, without a suffix. The first is the main one.
        parts: Each station's own files, which its worker writes if it is given a folder.
        main: The table that sums the result up.
        value: The object that a Python caller wants, if it is not that table.
        digest: The findings, for people.
        conclusion: The last word.
        notes: Doubts about the whole.
        doubts: Doubts about stations, by station.
        left_out: The counts of rejected.csv, whose rows a command may not hold.
    """

    tables: dict[str, Table] = field(default_factory=dict)
    files: dict[str, Callable[[Path], None]] = field(default_factory=dict)
    figures: dict[str, Drawing] = field(default_factory=dict)
    parts: list[Product] = field(default_factory=list)
    main: str = "summary"
    value: Any = None
    digest: Digest = field(default_factory=list)
    conclusion: str = ""
    notes: list[str] = field(default_factory=list)
    doubts: dict[str, list[str]] = field(default_factory=dict)
    left_out: Tally = field(default_factory=Tally)

    def rows(self, table: str) -> Iterator[dict[str, Any]]:
        """None if that table is not held."""
        return self.tables[table].rows() if table in self.tables else iter(())

    def add_rejected(self, rejected: Sequence[Rejection]) -> None:
        self.left_out = Tally(rejected)
        self.tables["rejected"] = _rejected_table(rejected)

    def add_doubts(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """From the column `warnings` of stations' rows."""
        for row in rows:
            if row["warnings"]:
                self.doubts[row["station"]] = row["warnings"].split(WARNING_SEPARATOR)

    @contextlib.contextmanager
    def growing_table(
        self, name: str, columns: Sequence[str], context: Context
    ) -> Iterator[RowWriter]:
        """For a table that may have millions of rows, which a command writes and does not hold."""
        if context.folder and not context.for_python:
            with table_writer(context.folder / f"{name}.csv", columns) as write:
                yield write
            return
        rows: list[Mapping[str, Any]] = []
        yield rows.extend
        self.tables[name] = Table.of_rows(rows, columns)
        if context.folder:  # at once, since it may say why the run goes on to fail
            self.tables[name].write(context.folder / f"{name}.csv")

    @contextlib.contextmanager
    def rejection_log(self, context: Context) -> Iterator[RejectionLog]:
        with self.growing_table("rejected", REJECTED_COLUMNS, context) as write:
            log = RejectionLog(write)
            yield log
        self.left_out = log.tally()

    def write(self, output: Output) -> None:
        """All but the parts."""
        for name, write in self.files.items():
            write(output.folder / name)
        figures = {name: draw for name, draw in self.figures.items() if name != OVERVIEW}
        if output.figures and figures:
            from rfinvert.plotting.style import save_figure

            with output.figures.applied():
                for name, draw in figures.items():
                    path = output.folder / "figures" / f"{name}.{output.figures.format}"
                    save_figure(draw(), path)
        for name, table in self.tables.items():
            table.write(output.folder / f"{name}.csv")

    def all_doubts(self) -> list[str]:
        """Each is given once, with the stations that it is about."""
        stations = defaultdict(list)
        for code, doubts in self.doubts.items():
            for doubt in doubts:
                stations[doubt].append(code)
        return [f"{some(codes)}: {doubt}" for doubt, codes in stations.items()]

    def cautions(self) -> list[str]:
        """Lines on what is doubtful and what was left out, to follow the digest."""
        lines = [f"Note: {note}" for note in self.notes]
        if self.doubts:
            lines += ["", *self.all_doubts()[:MOST_ROWS]]
        for heading, tally in zip(
            ("Left out", "Had no effect"), self.left_out.apart(), strict=True
        ):
            if tally.total:
                lines += ["", f"{heading}: {tally.total}", *(f"  {x}" for x in tally.lines())]
        return lines

    def warn(self) -> None:
        warn_of(self.left_out, [*self.all_doubts(), *self.notes])


class RunFailedError(InputError):
    """A run has failed. Its `product` says why, and so is still written and shown."""

    def __init__(self, cause: str, product: Product) -> None:
        super().__init__(cause)
        self.product = product

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        """A user's own worker process hands on only the message."""
        return InputError, (str(self),)


def refuse_empty(rejected: list[Rejection], wanted: str, context: Context) -> InputError:
    """The error for input with nothing usable. The reasons are left in the folder."""
    if folder := context.folder:
        _rejected_table(rejected).write(folder / "rejected.csv")
    return nothing_usable(rejected, wanted)


def _holds_seismograms(rejected: Sequence[Rejection]) -> bool:
    """By a few of the files that were no receiver functions, if those are many."""
    from rfinvert.io.records.waveforms import index_file

    others = [Path(x.source) for x in rejected if x.reason.startswith("not a receiver function")]
    if 2 * len(others) < len(rejected):
        return False
    for path in others[:: len(others) // _MOST_PROBED + 1]:
        with contextlib.suppress(Exception):  # it is only a hint, and readers raise anything
            if index_file(path, opening_bytes(path))[1]:
                return True
    return False


def nothing_usable(rejected: Sequence[Rejection], wanted: str) -> InputError:
    """`wanted` is some kind of receiver functions."""
    error = Tally(rejected).nothing_usable(wanted)
    if _holds_seismograms(rejected):
        return InputError(f"{error}. These are seismograms; run rfinvert rf on them first")
    return error
