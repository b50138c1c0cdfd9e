"""Excel's .xlsx workbooks, as rows of text."""

from __future__ import annotations

import contextlib
import datetime
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rfinvert.core.errors import InputError
from rfinvert.io.text import MAX_TEXT_BYTES, Row, is_comment

_MOST_COLUMNS = 1000
_MOST_CELLS = 1_000_000


def is_workbook(path: Path) -> bool:
    """Raises InputError for the kinds of workbook that are not read."""
    if not path.is_file():  # a pipe would lose what was read of it
        return False
    with path.open("rb") as file:
        head = file.read(100)
    if head.startswith(b"\xd0\xcf\x11\xe0") or b"opendocument.spreadsheet" in head:
        raise InputError("an .xls, .ods or locked workbook; save it as .xlsx or CSV")
    if not head.startswith(b"PK\x03\x04"):
        return False
    with _damage_named(), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


@contextlib.contextmanager
def _damage_named() -> Iterator[None]:
    """The readers of zip and XML raise errors of every kind, and warn of styles that they lack."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"a damaged workbook: {str(error)[:100] or repr(error)}") from error


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith((".xml", ".rels"))]
        if (size := sum(part.file_size for part in parts)) > MAX_TEXT_BYTES:
            limit = MAX_TEXT_BYTES // 2**20
            raise InputError(f"{size / 2**20:,.0f} MB when unpacked; the limit is {limit} MB")
        # Every cell and every shared string is closed by one of these.
        count = max(
            sum(archive.read(part).count(end) for part in parts) for end in (b"</c>", b"</si>")
        )
        if count > _MOST_CELLS:
            raise InputError(f"{count:,} cells; a workbook may have {_MOST_CELLS:,}, so use CSV")


def cell_text(value: Any) -> str:
    """What a text file would hold. The text of a Python float gives the same float back."""
    if isinstance(value, datetime.datetime):
        return value.isoformat()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()


def _rows(sheet: Any, most_rows: int) -> Iterator[Row]:
    sheet.reset_dimensions()  # which some programs state wrongly
    rows, filled = enumerate(sheet.iter_rows(values_only=True), 1), 0
    while True:
        with _damage_named():
            number, values = next(rows, (0, ()))
        if not number:
            return
        cells = [cell_text(value).replace("\n", " ") for value in values[:_MOST_COLUMNS]]
        while cells and not cells[-1]:
            cells.pop()
        filled += bool(cells)
        if filled > most_rows or number > 2**20:
            raise InputError(f"more rows than the limit of {most_rows:,}")
        if cells:
            yield Row(number, cells, is_comment(cells[0]))


@contextlib.contextmanager
def open_sheets(path: Path, most_rows: int) -> Iterator[dict[str, Iterator[Row]]]:
    """The rows of each sheet that is not hidden, by its name. A formula gives its stored value."""
    import openpyxl

    # Given a path, openpyxl would go by its suffix.
    with path.open("rb") as file:
        with _damage_named():
            _check_size(path)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        shown = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
        yield {sheet.title: _rows(sheet, most_rows) for sheet in shown}
