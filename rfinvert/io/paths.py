"""Finding input files, and turning users' names into safe file names."""

from __future__ import annotations

import functools
import glob
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import quote

from rfinvert.core.errors import InputError
from rfinvert.core.rejections import Rejection

MAX_FILES = 2_000_000

# Names that are empty, hidden, like an option, or a device on Windows.
_UNSAFE_START = re.compile(r"$|[.-]|(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)

PathLike = str | os.PathLike[str]


def _walk(folder: Path, skip: Path | None, rejected: list[Rejection]) -> Iterator[Path]:
    def unreadable(error: OSError) -> None:
        rejected.append(Rejection(str(error.filename), f"cannot be listed: {error.strerror}"))

    visited = {folder.resolve(), skip}
    for root, folders, names in os.walk(folder, onerror=unreadable, followlinks=True):
        # Links may lead back, or twice to one folder, which is then entered by its first name.
        fresh = {(Path(root) / name).resolve(): name for name in sorted(folders, reverse=True)}
        folders[:] = sorted(name for real, name in fresh.items() if real not in visited)
        visited.update(fresh)
        yield from map(Path(root).joinpath, sorted(names))


def find_files(
    inputs: Iterable[PathLike], rejected: list[Rejection], skip: Path | None = None
) -> list[Path]:
    """The files that paths, folders and globs name, each once. The folder `skip` is not entered."""
    found: dict[str, Path] = {}
    real_folder = functools.cache(os.path.realpath)

    def real_path(path: Path) -> str:
        """As `os.path.realpath`, but resolving each folder only once."""
        if path.is_symlink():
            return os.path.realpath(path)
        folder, name = os.path.split(path)
        return real_folder(folder) + os.sep + name

    for entry in inputs:
        name = os.path.expanduser(entry)  # noqa: PTH111 - Path("") would mean this folder
        matches = [name] if os.path.lexists(name) else glob.glob(name, recursive=True)  # noqa: PTH207
        if not matches:
            raise InputError(f"{entry}: no such file or folder")
        for match in map(Path, sorted(matches)):
            paths = _walk(match, skip and skip.resolve(), rejected) if match.is_dir() else [match]
            for path in paths:
                found.setdefault(real_path(path), path)
                if len(found) > MAX_FILES:
                    raise InputError(f"{entry}: more than the limit of {MAX_FILES:,} files")
    return list(found.values())


def file_stem(name: str) -> str:
    """A file name that stands for `name` alone, on every file system, and never leaves a folder."""
    stem = quote(name, safe="", errors="backslashreplace")
    if _UNSAFE_START.match(stem):
        stem = "%" + (f"{ord(stem[0]):02X}{stem[1:]}" if stem else "")
    if len(stem) > 120:
        stem = stem[:100] + "-" + hashlib.sha256(stem.encode()).hexdigest()[:16]
    return stem
