"""TOML files, as people save them."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Any

from rfinvert.core.errors import InputError, SettingsError
from rfinvert.io.encodings import decode_with_guess
from rfinvert.io.readings import Reading, report

_MAX_BYTES = 10 * 2**20


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """The text, and what it says."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if path.stat().st_size > _MAX_BYTES or not (decoded := decode_with_guess(path.read_bytes())):
        raise InputError(f"{path}: not a TOML file, which is text of up to 10 MB")
    if decoded.doubt:
        report(Reading(str(path), doubts=[decoded.doubt]))
    text = decoded.text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        return text, tomllib.loads(text)
    except RecursionError as error:
        raise SettingsError(f"{path}: its brackets are nested too deeply") from error
    except ValueError as error:
        hint = "; put a path with \\ in 'single quotes'" * ("\\" in text)
        hint += "; quotes must be straight ones" * any(
            x in text for x in "\u201c\u201d\u2018\u2019"
        )
        raise SettingsError(f"{path}: {error}{hint}") from error
