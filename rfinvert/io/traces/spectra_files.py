"""The spectra of the records behind a station's Sp, in a hidden file beside the traces."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.files import atomic_path
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.record_spectra import ROW, Spectra, is_known
from rfinvert.io.paths import file_stem, stored_name

SUFFIX = ".spectra.npy"


def _path(rfs: ReceiverFunctions, folder: Path) -> Path:
    name = f".{file_stem(rfs.station.code)}.{rfs.phase}.{rfs.component}{SUFFIX}"
    return folder / (stored_name(folder, name) if folder.is_dir() else name)


def read_spectra(rfs: ReceiverFunctions, folders: Iterable[Path]) -> Spectra | None:
    """All rows in any of `folders`. `ReceiverFunctions` picks those of its own traces."""
    found = []
    for path in filter(Path.is_file, (_path(rfs, x) for x in folders if rfs.phase == "S")):
        damaged = InputError(f"{path} is damaged; remove it to use the traces as they are")
        try:
            rows = np.array(np.load(path, mmap_mode="r"))
        except (OSError, ValueError, EOFError) as error:
            raise damaged from error
        if rows.dtype != ROW or rows.ndim != 1:
            raise damaged
        if not all(np.isfinite(rows[name]).all() for name in ROW.names or ()):
            raise damaged
        found.append(rows)
    return np.concatenate(found) if found else None


def add_spectra(rfs: ReceiverFunctions, folder: Path) -> None:
    """Into the `folder` of its traces, after those of other traces that are there."""
    if rfs.spectra is None:
        return
    held = read_spectra(rfs, [folder])
    rows = rfs.spectra[is_known(rfs.spectra)]
    rows = rows if held is None else np.concatenate([held, rows])
    first_of_each = np.unique(rows["signature"], axis=0, return_index=True)[1]
    with atomic_path(_path(rfs, folder)) as scratch, scratch.open("wb") as file:
        np.save(file, rows[np.sort(first_of_each)])
