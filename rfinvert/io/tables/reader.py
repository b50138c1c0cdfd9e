"""Tables with a header row, as people save them. Every table that the package reads comes here."""

from __future__ import annotations

import contextlib
import datetime
import math
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rfinvert.core.errors import InputError
from rfinvert.io.objects import is_data_frame, is_plain_mapping, wrong_type
from rfinvert.io.text import Row, is_comment, read_rows, to_number

if TYPE_CHECKING:
    import pandas as pd

# For each column, the headings that it may have, in lower case and without punctuation.
Headings = Mapping[str, Sequence[str]]

LATITUDE = ("latitude", "lat")
LONGITUDE = ("longitude", "lon", "long", "lng")

MAX_MEMORY_ROWS = 5_000_000

# A header may lie under this many lines of titles and comments.
_HEADER_SEARCH = 30
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?"}
_UNITS = ("", "km", "m", "s", "ms", "deg", "degrees", "utc", "n", "e")
_TIME = re.compile(
    r"""
    (?: (?P<year>\d{4}) [-/.] (?P<month>\d\d?) [-/.] (?P<day>\d\d?)
      | (?P<packed_year>\d{4}) (?P<packed_month>\d\d) (?P<packed_day>\d\d)
      | (?P<first>\d\d?) (?P<mark>[-/.]) (?P<second>\d\d?) (?P=mark) (?P<last_year>\d{4})
    )
    [T ,]+ (?P<hour>\d\d?) :? (?P<minute>\d\d) :? (?P<seconds>\d\d(?:[.,]\d+)?)
    [ ]? (?P<half_of_day>[AP]M)?
    [ ]? (?: Z | UTC | GMT | (?P<zone_hours>[-+]\d\d) :? (?P<zone_minutes>\d\d)? )?
    """,
    re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True, eq=False)
class MemoryTable:
    """A DataFrame, with the name that stands in messages where a file's path would."""

    frame: pd.DataFrame
    name: str

    def __str__(self) -> str:
        return self.name


TableSource = Path | MemoryTable


def as_table(value: object, name: str) -> TableSource:
    """A path, a DataFrame or a mapping of columns, as a source. `name` is that of the argument."""
    if isinstance(value, MemoryTable):
        return value
    if isinstance(value, str | os.PathLike):
        return Path(value)
    if not (is_data_frame(value) or is_plain_mapping(value)):
        raise wrong_type(name, value, "a path, a pandas DataFrame or a dict of columns")
    import pandas as pd

    given: Any = value
    try:
        return MemoryTable(given if is_data_frame(given) else pd.DataFrame(dict(given)), name)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: a dict must hold columns of one length: {error}") from error


@contextlib.contextmanager
def naming(source: TableSource | str) -> Iterator[None]:
    """Put the table's name before any fault found in it."""
    try:
        yield
    except (InputError, OSError) as error:
        raise InputError(f"{source}: {getattr(error, 'strerror', None) or error}") from error


def _find_columns(cells: Sequence[str], headings: Headings) -> dict[str, tuple[int, str]]:
    """The position of each column that `cells` name, and the unit written after its name."""
    plain = [re.sub(r"[^a-z0-9]", "", cell.lower()) for cell in cells]
    found = {}
    for name, spellings in headings.items():
        options = [(spelling + unit, unit) for spelling in spellings for unit in _UNITS]
        for heading, unit in options:
            if plain.count(heading) > 1:
                raise InputError(f"two columns are headed {cells[plain.index(heading)]}")
            if heading in plain:
                found[name] = plain.index(heading), unit
                break
    return found


def has_columns(rows: Sequence[Row], headings: Headings, required: Sequence[str]) -> bool:
    return any(
        set(required) <= _find_columns(row.cells, headings).keys() for row in rows[:_HEADER_SEARCH]
    )


@dataclass(frozen=True)
class Record:
    """One row. Its methods raise InputError, naming the line, the column and the value.

    `line` counts a file's lines from 1, and a DataFrame's rows from 0, as `iloc` does.
    """

    line: int
    cells: Mapping[str, str]
    units: Mapping[str, str]
    has_decimal_points: bool
    in_memory: bool = False

    @property
    def where(self) -> str:
        return f"{'row' if self.in_memory else 'line'} {self.line}"

    def fault(self, name: str, cause: str) -> InputError:
        return InputError(f"{self.where}: {name} {self.cells.get(name, '')!r} {cause}")

    def text(self, name: str) -> str:
        """Without the apostrophe that keeps a spreadsheet from running it."""
        return re.sub(r"^'(?=[-=+@])", "", self.cells.get(name, ""))

    def name(self, name: str) -> str:
        if not self.text(name):
            raise self.fault(name, "is empty")
        return self.text(name)

    def number(
        self, name: str, low: float = -math.inf, high: float = math.inf, *, needed: bool = False
    ) -> float:
        """NaN where the cell or column is missing, unless it is `needed`."""
        cell = self.cells.get(name, "")
        if cell.lower() in _MISSING and not needed:
            return math.nan
        if self.has_decimal_points and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell):
            raise self.fault(name, "may have a decimal or a thousands comma; write it without")
        value = to_number(cell)
        if value is None or not math.isfinite(value):
            raise self.fault(name, "is not a number")
        if not low <= value <= high:
            raise self.fault(name, f"is outside {low:g} to {high:g}")
        return value

    def measured(
        self, name: str, low: float = -math.inf, high: float = math.inf, *, needed: bool = True
    ) -> tuple[float, float]:
        """A value and its sd, from `57 ± 20` or the column `name`_sd. The sd may be NaN."""
        value, *error = re.split(r"\s*(?:±|\+/?-)\s*", self.cells.get(name, ""), maxsplit=1)
        cells = {**self.cells, name: value}
        if error:
            cells[f"{name}_sd"] = error[0]
        parts = replace(self, cells=cells)
        sd = parts.number(f"{name}_sd", 0, needed=bool(error))
        return parts.number(name, low, high, needed=needed), sd

    def time(self, name: str) -> float:
        """POSIX seconds. A column `date` is put before it, and no zone means UTC."""
        cell = self.cells.get(name, "")
        match = _TIME.fullmatch(cell) or _TIME.fullmatch(f"{self.cells.get('date')} {cell}")
        if not match:
            raise self.fault(name, "is not a time like 2020-01-31T12:00:05")
        hour = int(match["hour"])
        if half_of_day := match["half_of_day"]:
            hour = hour % 12 + (12 if half_of_day.upper() == "PM" else 0)
        year, month, day = self._date(name, match)
        try:
            minute = datetime.datetime(
                year, month, day, hour, int(match["minute"]), tzinfo=datetime.UTC
            )
        except ValueError as error:
            raise self.fault(name, "is not in the calendar") from error
        zone_hours = match["zone_hours"] or "+00"
        zone_minutes = zone_hours[0] + (match["zone_minutes"] or "0")  # with the hours' sign
        offset = 3600 * int(zone_hours) + 60 * int(zone_minutes)
        return minute.timestamp() + float(match["seconds"].replace(",", ".")) - offset

    def _date(self, name: str, match: re.Match[str]) -> tuple[int, int, int]:
        """Year, month and day. With the year last, only dots say that the day is first."""
        if not match["last_year"]:
            year, month, day = (
                int(match[part] or match[f"packed_{part}"]) for part in ("year", "month", "day")
            )
            return year, month, day
        first, second = int(match["first"]), int(match["second"])
        if match["mark"] != "." and first != second and max(first, second) <= 12:
            raise self.fault(name, "may start with the day or the month; write the year first")
        day, month = (first, second) if second <= 12 else (second, first)
        return int(match["last_year"]), month, day


def _frame_columns(frame: pd.DataFrame) -> list[tuple[str, Any]]:
    """Each column's heading and values. A named index is a column, unless it repeats one."""
    columns = []
    for level, label in enumerate(frame.index.names):
        if label is not None and label not in frame.columns:
            columns.append((str(label), frame.index.get_level_values(level)))
    return columns + [(str(label), values) for label, values in frame.items()]


def _cell_text(value: Any) -> str:
    """What a file would hold. The text of a Python float gives the same float back."""
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return unicodedata.normalize("NFC", str(value)).strip()


def _column_text(values: Any) -> list[str]:
    pairs = zip(values.tolist(), values.isna().tolist(), strict=True)
    return ["" if missing else _cell_text(value) for value, missing in pairs]


def possible_headers(source: TableSource) -> list[Row]:
    """The rows among which `has_columns` may find the table's headings."""
    if isinstance(source, MemoryTable):
        return [Row(0, [heading for heading, _ in _frame_columns(source.frame)])]
    return read_rows(source, comments=True)[:_HEADER_SEARCH]


def _read_frame(frame: pd.DataFrame, headings: Headings, required: Sequence[str]) -> list[Record]:
    if len(frame) > MAX_MEMORY_ROWS:
        raise InputError(f"{len(frame):,} rows; the limit is {MAX_MEMORY_ROWS:,}")
    given = _frame_columns(frame)
    names = [heading for heading, _ in given]
    columns = _find_columns(names, headings)
    if missing := [name for name in required if name not in columns]:
        raise InputError(f"no column {', '.join(missing)} among {', '.join(names[:20]) or 'none'}")
    units = {name: unit for name, (_, unit) in columns.items()}
    texts = {name: _column_text(given[position][1]) for name, (position, _) in columns.items()}
    is_blank = frame.isna().all(axis=1).tolist()
    records = []
    for row in range(len(frame)):
        cells = {name: column[row] for name, column in texts.items()}
        if any(cells.values()) or not is_blank[row]:  # as an empty line of a file is no row
            records.append(Record(row, cells, units, has_decimal_points=True, in_memory=True))
    return records


def _read_file(path: Path, headings: Headings, required: Sequence[str]) -> list[Record]:
    rows = read_rows(path, comments=True)
    candidates = (row for row in rows[:_HEADER_SEARCH] if has_columns([row], headings, required))
    header = next(candidates, None)
    if header is None:
        raise InputError(f"no header row with the columns {', '.join(required)}")
    names = header.cells
    if names[0] == "#" and len(rows[-1].cells) < len(names):  # a comment's mark, not a column
        names = names[1:]
    columns = _find_columns(names, headings)
    body = [
        row
        for row in rows[rows.index(header) + 1 :]
        if not is_comment(row.cells[0]) and row.cells != header.cells
    ]
    has_points = any(re.fullmatch(r"[-+]?\d*\.\d+", cell) for row in body for cell in row.cells)
    units = {name: unit for name, (_, unit) in columns.items()}
    records = []
    for line, cells in body:
        if any(cells[len(names) :]):
            raise InputError(f"line {line}: {len(cells)} cells under {len(names)} headings")
        padded = cells + [""] * len(names)
        named = {name: padded[position] for name, (position, _) in columns.items()}
        records.append(Record(line, named, units, has_points))
    return records


def read_table(source: TableSource, headings: Headings, required: Sequence[str]) -> list[Record]:
    """A DataFrame's rows, or those under a file's first line that names the `required` columns.

    Raises InputError with a cause that does not repeat the table's name.
    """
    if isinstance(source, MemoryTable):
        records = _read_frame(source.frame, headings, required)
    else:
        records = _read_file(source, headings, required)
    if not records:
        raise InputError("no rows under the header")
    return records
