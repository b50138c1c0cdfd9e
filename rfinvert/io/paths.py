"""Turning users' names into safe file names."""

from __future__ import annotations

import hashlib
import os
import re
from urllib.parse import quote

_UNSAFE_START = re.compile(r"$|[.-]|(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)

PathLike = str | os.PathLike[str]


def file_stem(name: str) -> str:
    """A file name that stands for `name` alone, on every file system, and never leaves a folder."""
    stem = quote(name, safe="", errors="backslashreplace")
    if _UNSAFE_START.match(stem):
        stem = "%" + (f"{ord(stem[0]):02X}{stem[1:]}" if stem else "")
    if len(stem) > 120:
        stem = stem[:100] + "-" + hashlib.sha256(stem.encode()).hexdigest()[:16]
    return stem
