"""Text files as people save them: any common encoding, separator and decimal mark."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from rfinvert.core.errors import InputError

MAX_TEXT_BYTES = 200 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.I | re.ASCII)


class Row(NamedTuple):
    line: int
    cells: list[str]


def _possible_encodings(content: bytes) -> list[str]:
    """The likeliest first. Binary data have none."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return [encoding]
    head = content[:200]
    if b"\0" not in head:
        return ["utf-8", "cp1252", "latin-1"]
    # In UTF-16 without a mark, every other byte of plain letters is zero.
    if 3 * head.count(0) < len(head):
        return []
    return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]


def decode(content: bytes) -> str | None:
    """The text in `content`, or None if it is not text."""
    for encoding in _possible_encodings(content):
        try:
            text = codecs.getincrementaldecoder(encoding)().decode(content)
        except UnicodeDecodeError:
            continue
        return None if re.search(r"[\x00-\x08]", text) else text.rstrip("\x1a")
    return None


def _separator(lines: list[str]) -> str | None:
    """The separator that most lines hold. None stands for spaces."""
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines[:200]]
    for separator in ";\t|":
        if 2 * sum(separator in line for line in bare) > len(bare):
            return separator
    with_commas = [line for line in bare if "," in line]
    # In "1,5 2,5" the commas are decimal marks.
    spaced = all(" " in line and not re.search(r"\D,|,\D|,\d+,", line) for line in with_commas)
    return "," if 2 * len(with_commas) > len(bare) and not spaced else None


def is_comment(text: str) -> bool:
    """A row that starts with a spreadsheet's error, such as #N/A, is data."""
    return bool(re.match(r"\s*#(?!N/A\b|[A-Z/0]+[!?])", text))


def split_rows(text: str, *, comments: bool = False) -> list[Row]:
    """The trimmed cells of every line that is not empty. Lines that start with # are comments."""
    text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\xa0", " ")
    numbered = enumerate(re.split(r"\r\n|\r|\n", text), 1)
    kept = {n: line for n, line in numbered if re.search(r'[^\s,;"]', line)}
    if not comments:
        kept = {n: line for n, line in kept.items() if not is_comment(line)}
    stated = re.fullmatch(r'"?sep=(.)"?', kept.get(1, ""))
    if stated:
        del kept[1]
    separator = stated[1] if stated else _separator(list(kept.values()))
    rows = []
    for number, line in kept.items():
        if separator is None:
            line = re.sub(r" *(±|\+/-) *", "±", line.replace("\t", " ").strip())
        try:
            cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from error
        rows.append(Row(number, [cell.strip() for cell in cells]))
    return rows


def read_rows(path: Path, *, comments: bool = False) -> list[Row]:
    """Raises InputError with a cause that does not repeat the path."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"larger than the limit of {MAX_TEXT_BYTES // 2**20} MB for text")
    text = decode(path.read_bytes())
    if text is None:
        raise InputError("not a text file")
    return split_rows(text, comments=comments)


def to_number(cell: str) -> float | None:
    """The number in a cell, with a decimal point or comma, or None."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    cell = cell.replace(",", ".").replace("D", "e").replace("d", "e")
    return float(cell) if _NUMBER.fullmatch(cell) else None
