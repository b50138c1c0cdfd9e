"""Tables with a header row, as people save them. Every table that the package reads comes here."""

from __future__ import annotations

import contextlib
import datetime
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rfinvert.core.errors import InputError
from rfinvert.io.text import Row, is_comment, read_rows, to_number

# For each column, the headings that it may have, in lower case and without punctuation.
Headings = Mapping[str, Sequence[str]]

LATITUDE = ("latitude", "lat")
LONGITUDE = ("longitude", "lon", "long", "lng")

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?"}
_UNITS = ("", "km", "m", "s", "ms", "deg", "degrees", "utc", "n", "e")
_TIME = re.compile(
    r"(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)|(\d\d?)([-/.])(\d\d?)\8(\d{4}))"
    r"[T ,]+(\d\d?):?(\d\d):?(\d\d(?:[.,]\d+)?) ?([AP]M)? ?(?:Z|UTC|GMT|([-+]\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before any fault found in it."""
    try:
        yield
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from error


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
    return any(set(required) <= _find_columns(row.cells, headings).keys() for row in rows[:30])


@dataclass(frozen=True)
class Record:
    """One row. Its methods raise InputError, naming the line, the column and the value."""

    line: int
    cells: Mapping[str, str]
    units: Mapping[str, str]
    has_decimal_points: bool

    def fault(self, name: str, cause: str) -> InputError:
        return InputError(f"line {self.line}: {name} {self.cells.get(name, '')!r} {cause}")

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
        cells = {**self.cells, name: value} | {f"{name}_sd": x for x in error}
        parts = replace(self, cells=cells)
        sd = parts.number(f"{name}_sd", 0, needed=bool(error))
        return parts.number(name, low, high, needed=needed), sd

    def time(self, name: str) -> float:
        """POSIX seconds. A column `date` is put before it, and no zone means UTC."""
        cell = self.cells.get(name, "")
        match = _TIME.fullmatch(cell) or _TIME.fullmatch(f"{self.cells.get('date')} {cell}")
        if not match:
            raise self.fault(name, "is not a time like 2020-01-31T12:00:05")
        year, month, day = (match[i] or match[i + 3] for i in (1, 2, 3))
        if match[10]:
            first, second, year = int(match[7]), int(match[9]), match[10]
            if match[8] != "." and first != second and max(first, second) <= 12:
                raise self.fault(name, "may start with the day or the month; write the year first")
            day, month = map(str, (first, second) if second <= 12 else (second, first))
        hour = (
            int(match[11]) % 12 + 12 * (match[14].upper() == "PM") if match[14] else int(match[11])
        )
        try:
            parts = int(year), int(month), int(day), hour, int(match[12])
            minute = datetime.datetime(*parts, tzinfo=datetime.UTC).timestamp()
        except ValueError as error:
            raise self.fault(name, "is not in the calendar") from error
        zone = match[15] or "+00"
        offset = 3600 * int(zone) + 60 * int(zone[0] + (match[16] or "0"))
        return minute + float(match[13].replace(",", ".")) - offset


def read_table(path: Path, headings: Headings, required: Sequence[str]) -> list[Record]:
    """The rows under the first line that names the `required` columns.

    Raises InputError with a cause that does not repeat the path.
    """
    rows = read_rows(path, comments=True)
    header = next((row for row in rows[:30] if has_columns([row], headings, required)), None)
    if header is None:
        raise InputError(f"no header row with the columns {', '.join(required)}")
    names = (
        header.cells[1:]
        if header.cells[0] == "#" and len(rows[-1].cells) < len(header.cells)
        else header.cells
    )
    columns = _find_columns(names, headings)
    body = [
        row
        for row in rows[rows.index(header) + 1 :]
        if not is_comment(row.cells[0]) and row.cells != header.cells
    ]
    if not body:
        raise InputError("no rows under the header")
    points = any(re.fullmatch(r"[-+]?\d*\.\d+", cell) for row in body for cell in row.cells)
    units = {name: unit for name, (_, unit) in columns.items()}
    records = []
    for line, cells in body:
        if any(cells[len(names) :]):
            raise InputError(f"line {line}: {len(cells)} cells under {len(names)} headings")
        cells = cells + [""] * len(names)
        named = {name: cells[position] for name, (position, _) in columns.items()}
        records.append(Record(line, named, units, points))
    return records
