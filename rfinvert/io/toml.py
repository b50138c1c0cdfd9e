"""TOML files, as people save them."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Any

from rfinvert.core.errors import InputError, SettingsError
from rfinvert.io.text import decode

_MAX_BYTES = 10 * 2**20


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """The text, and what it says."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if path.stat().st_size > _MAX_BYTES or (text := decode(path.read_bytes())) is None:
        raise InputError(f"{path}: not a TOML file, which is text of up to 10 MB")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return text, tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = "; put a path with \\ in 'single quotes'" * ("\\" in text)
        hint += "; quotes must be straight ones" * any(
            x in text for x in "\u201c\u201d\u2018\u2019"
        )
        raise SettingsError(f"{path}: {error}{hint}") from error
