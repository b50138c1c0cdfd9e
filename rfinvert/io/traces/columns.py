"""Plain arrays: BayHunter's traces, NumPy archives of traces in depth, and seispy's lists."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.io.text import Row, read_rows, split_rows, to_number
from rfinvert.io.traces.headers import RawTrace

_LEAST_ROWS = 16


def _is_sample(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    return len(cells) == 2 and all(to_number(cell) is not None for cell in cells)


def looks_like_columns(text: str) -> bool:
    """Whether the opening of a file is mostly pairs of numbers."""
    rows = split_rows(text)
    return sum(map(_is_sample, rows)) >= max(_LEAST_ROWS, len(rows) / 2)


def read_columns(path: Path) -> RawTrace:
    """Two columns, of lag in s and amplitude, under any title lines."""
    rows = read_rows(path)
    rows = rows[next(i for i, row in enumerate(rows) if _is_sample(row)) :]
    if bad := next((row for row in rows if not _is_sample(row)), None):
        raise InputError(f"malformed: line {bad.line} is not a time and an amplitude")
    time, data = np.array([[to_number(cell) for cell in row.cells if cell] for row in rows]).T
    delta = (time[-1] - time[0]) / (len(time) - 1)
    if not np.all(np.abs(time - time[0] - delta * np.arange(len(time))) < 0.2 * delta):
        raise InputError("not a receiver function: the first column is not evenly rising time")
    named = re.fullmatch(r"(.+?)_([ps])rf.*", path.stem, re.IGNORECASE)
    return RawTrace(
        str(path),
        data,
        float(f"{delta:.6g}"),
        "bayhunter",
        start=time[0],
        name=named[1] if named else "",
        phase=named[2].upper() if named else "",
        sp_form="raw",
        labelled=bool(named),
        notes=["two columns of text, as from BayHunter", "direct wave at time 0"],
    )


def read_depth_traces(path: Path) -> list[RawTrace]:
    """An npz of `rf` (trace × depth, NaN where unsampled), `depth_km`, and perhaps `baz`."""
    with np.load(path, allow_pickle=False) as arrays:
        if not {"rf", "depth_km"} <= set(arrays):
            raise InputError("not a receiver function: the npz has no rf and depth_km")
        data, depth = np.atleast_2d(arrays["rf"]).astype(float), arrays["depth_km"].astype(float)
        azimuths = np.broadcast_to(arrays.get("baz", np.nan), len(data))
    step = np.diff(depth)
    if data.shape[1:] != depth.shape or not np.allclose(step, step[0], rtol=1e-3):
        raise InputError("malformed: depth_km must rise evenly, with one value a column of rf")
    return [
        RawTrace(
            f"{path}#{i}",
            row,
            float(step[0]),
            "npz",
            start=float(depth[0]),
            name=path.stem.split("_")[0],
            component="L",
            in_depth=True,
            back_azimuth=float(azimuth),
            container=str(path),
            notes=["NumPy archive, with the station from its name"],
        )
        for i, (row, azimuth) in enumerate(zip(data, azimuths, strict=True))
    ]


def is_event_list(path: Path) -> bool:
    return path.name.endswith("finallist.dat")


def read_event_list(path: Path) -> set[str]:
    """The file-name prefixes, event_phase, of the traces that seispy kept."""
    prefixes = set()
    for row in read_rows(path):
        if len(row.cells) < 8:
            raise InputError(f"malformed: line {row.line} has {len(row.cells)} of 10 columns")
        prefixes.add(f"{row.cells[0]}_{row.cells[1]}")
    return prefixes
