"""Telling a text's encoding from its bytes.

A table holds a few names among many numbers, which is too little for the general detectors. So a
legacy code page is judged by whether it turns the bytes into the everyday letters of its script.
"""

from __future__ import annotations

import codecs
import functools
import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(r"[\x00-\x08]")
_SAMPLED_WORDS, _SAMPLED_BYTES = 2000, 2**20
# So few Chinese characters may all happen to be Korean syllables too.
_FEWEST_SYLLABLES = 5

_SIGNS = "°±µ²³·\u2013\u2014\u2019“”«»\xa0"
_WESTERN = re.compile(
    rf"[{_SIGNS}º]|(?<=[A-Za-z])[À-ÿŠšŽžŒœ]{{1,2}}(?![À-ÿ])|(?<![À-ÿ])[À-ÿŠšŽžŒœ]{{1,2}}(?=[A-Za-z])"
)
_UPPER, _LOWER = "[\u0400-\u042f\u0490]", "[\u0430-\u045f\u0491]"
_CYRILLIC = re.compile(rf"[{_SIGNS}№]|(?<![^\W\d_])(?:{_UPPER}?{_LOWER}+|{_UPPER}+)(?![^\W\d_])")


class Decoded(NamedTuple):
    """`code_page` is "" for Unicode. `doubt` is set where a person should check the guess."""

    text: str
    code_page: str = ""
    doubt: str = ""


def _foreign(text: str) -> str:
    return re.sub(r"[\x00-\x7f]+", "", text)


def _share_matching(pattern: re.Pattern[str], text: str, encoding: str) -> float:
    return len("".join(pattern.findall(text))) / len(_foreign(text))


def _share_within(spans: tuple[tuple[int, int], ...], text: str, encoding: str) -> float:
    """Each national standard keeps its signs and its common characters in known spans of codes."""
    codes = [int.from_bytes(letter.encode(encoding, "replace")) for letter in _foreign(text)]
    if encoding in ("gb18030", "cp949"):  # lower second bytes are later, rare additions
        codes = [code if code % 256 > 0xA0 else 0 for code in codes]
    share = sum(any(low <= code <= high for low, high in spans) for code in codes) / len(codes)
    return 0.99 * share if encoding == "cp949" and len(set(codes)) < _FEWEST_SYLLABLES else share


def _within(*spans: tuple[int, int]) -> Callable[[str, str], float]:
    return functools.partial(_share_within, spans)


# Each with its name for people, and its measure of a text. The earlier one wins a tie.
_CODE_PAGES: dict[str, tuple[str, Callable[[str, str], float]]] = {
    "cp1252": ("Windows-1252", functools.partial(_share_matching, _WESTERN)),
    "cp1251": ("Windows-1251", functools.partial(_share_matching, _CYRILLIC)),
    "cp949": ("EUC-KR", _within((0xA1A1, 0xA3FE), (0xB0A1, 0xC8FE))),
    "gb18030": ("GBK", _within((0xA1A1, 0xA3FE), (0xA8A1, 0xA8C0), (0xB0A1, 0xD7FE))),
    "cp932": ("Shift JIS", _within((0x8140, 0x8396), (0x889F, 0x9872))),
    "cp950": ("Big5", _within((0xA140, 0xA2FE), (0xA440, 0xC67E))),
    "euc_jp": ("EUC-JP", _within((0xA1A1, 0xA5FE), (0xB0A1, 0xCFD3))),
    "koi8_r": ("KOI8-R", functools.partial(_share_matching, _CYRILLIC)),
    "cp866": ("DOS-866", functools.partial(_share_matching, _CYRILLIC)),
}


def _decoded(content: bytes, encoding: str) -> str | None:
    """The opening of a file may end within a character, which is then left off."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(content)
    except UnicodeError:
        return None


def _from_code_page(content: bytes) -> Decoded:
    # No byte of a two-byte character is below "0", so these words are whole.
    words = re.finditer(rb"(?<![0-\xff])[0-\x7f]{0,80}+[\x80-\xff][0-\xff]{0,200}", content)
    sample = b" ".join(word[0] for word in itertools.islice(words, _SAMPLED_WORDS))
    readings = {encoding: _decoded(sample, encoding) or "" for encoding in _CODE_PAGES}
    shares = {
        encoding: _CODE_PAGES[encoding][1](text, encoding)
        for encoding, text in readings.items()
        if not text.isascii()
    }
    for encoding in sorted(shares, key=lambda encoding: -shares[encoding]):
        if shares[encoding] >= 0.5 and (text := _decoded(content, encoding)) is not None:
            name, example = _CODE_PAGES[encoding][0], readings[encoding].split(" ")[0]
            break
    else:
        text = _decoded(content, "cp1252") or content.decode("latin-1")
        name, example = "Windows-1252", sample.split(b" ")[0].decode("cp1252", "replace")
    if name == "Windows-1252" and shares.get("cp1252", 0) > 0.9:
        return Decoded(text, name)
    doubt = f"it is not UTF-8, and was read as {name}, which gives {example[:30]!r}"
    return Decoded(text, name, f"{doubt}; if that is wrong, save it as UTF-8")


def _from_damaged_utf8(content: bytes) -> Decoded | None:
    """Text in a code page seldom makes sound UTF-8 by chance."""
    letters = _foreign(content[:_SAMPLED_BYTES].decode("utf-8", "replace"))
    if len(letters) < 4 * max(letters.count("\ufffd"), 1):
        return None
    doubt = "some of its bytes are not UTF-8, as the rest are, and were read as \ufffd"
    return Decoded(content.decode("utf-8", "replace"), doubt=doubt)


def _unicode_form(content: bytes) -> str | None:
    """The one form that `content` could be in. Binary data have none."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:200]
    if b"\0" not in head:
        return "utf-8"
    # In UTF-16 without a mark, every other byte of plain letters is zero.
    if 3 * head.count(0) < len(head):
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def decode_with_guess(content: bytes) -> Decoded | None:
    """The text in `content` and how it was read, or None if it is not text."""
    if (encoding := _unicode_form(content)) is None:
        return None
    if (text := _decoded(content, encoding)) is not None:
        return None if _CONTROLS.search(text) else Decoded(text.rstrip("\x1a"))
    if encoding != "utf-8" or re.search(rb"[\x00-\x08]", content):
        return None
    return _from_damaged_utf8(content) or _from_code_page(content.rstrip(b"\x1a"))
