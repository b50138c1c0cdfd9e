"""Velocity models in text files."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import EarthModel, density_from_vp
from rfinvert.core.errors import InputError
from rfinvert.io.objects import is_data_frame, is_path, is_plain_mapping, wrong_type
from rfinvert.io.tables.reader import MemoryTable, TableSource, as_table, has_columns, read_table
from rfinvert.io.text import Row, read_rows, to_number
from rfinvert.io.traces.formats import unreadable
from rfinvert.physics.reference import REFERENCE_MODELS, reference_model

_HEADINGS = {
    "depth": ("depth", "dep", "z"),
    "thickness": ("thickness", "thick", "h"),
    "vp": ("vp", "vpkms", "alpha"),
    "vs": ("vs", "vskms", "beta"),
    "density": ("density", "rho", "densitygcm3", "rhogcm3", "densitygcc"),
    "qp": ("qp",),
    "qs": ("qs",),
}
_BY_POSITION = ("depth", "vp", "vs", "density", "qp", "qs")


def _unheaded(rows: list[Row]) -> dict[str, Floats]:
    """Depth, Vp, Vs, and perhaps density, Qp and Qs, under any title lines."""
    numeric = [(row.line, [to_number(cell) for cell in row.cells if cell]) for row in rows]
    first = next((i for i, (_, x) in enumerate(numeric) if len(x) > 2 and None not in x), None)
    if first is None:
        raise InputError("no rows of depth, Vp and Vs")
    width = len(numeric[first][1])
    for line, values in numeric[first:]:
        if None in values or len(values) != width or width not in (3, 4, 6):
            raise InputError(f"line {line} is not depth, Vp, Vs [density [Qp Qs]], like the first")
    table = np.array([values for _, values in numeric[first:]], float)
    columns = dict(zip(_BY_POSITION, table.T, strict=False))
    # In rf's files the fourth column counts interpolated layers.
    counts = width == 4 and not np.any(table[:, 3] % 1)
    if counts and table[:, 3].max() < 500 and not np.all((table[:, 3] >= 1) & (table[:, 3] <= 4)):
        del columns["density"]
    return columns


def _headed(source: TableSource) -> dict[str, Floats]:
    records = read_table(source, _HEADINGS, ("vp", "vs"))
    columns = {
        name: np.array([record.number(name, needed=True) for record in records])
        for name in records[0].cells
    }
    if "thickness" in columns and "depth" not in columns:
        base = np.cumsum(thickness := columns.pop("thickness"))
        columns = {name: np.repeat(values, 2) for name, values in columns.items()}
        columns["depth"] = np.column_stack([np.append(0, base[:-1]), base]).ravel()
        if thickness.min() < 0:
            raise InputError("unphysical model: a thickness is negative")
    if "depth" not in columns:
        raise InputError("no column of depth or thickness")
    return columns


def _build(columns: dict[str, Floats]) -> EarthModel:
    depth, vp, vs = columns["depth"], columns["vp"], columns["vs"]
    solid = int(np.argmax(vs != 0))
    density = columns.get("density", density_from_vp(vp))
    density = density / 1000 if density.min() > 500 else density
    qs = columns.get("qs", np.full(vs.size, math.inf))
    qp = columns.get("qp", 2.25 * qs)
    # A whole-Earth file ends, for our purposes, above its liquid core.
    kept = (np.arange(vs.size) >= solid) & (depth < 2800) if depth.max() < 6400 else slice(None)
    values = (x[kept] for x in (depth - depth[solid], vp, vs, density, qp, qs))
    return EarthModel(*values, water=float(depth[solid] - depth[0]))  # type: ignore[arg-type, misc]


def _file_columns(path: Path) -> dict[str, Floats]:
    """Headings in a comment count only for a table of thicknesses, which no position implies."""
    rows, with_comments = read_rows(path), read_rows(path, comments=True)
    if has_columns(with_comments, _HEADINGS, ("vp", "vs")):
        by_layer = has_columns(with_comments, _HEADINGS, ("thickness",))
        if by_layer or has_columns(rows, _HEADINGS, ("vp", "vs")):
            return _headed(path)
    return _unheaded(rows)


def load_model(name: object) -> EarthModel:
    """A reference model by its name, a file, or a table in memory. An EarthModel is returned.

    Leading rows with a Vs of 0 are water.
    """
    if isinstance(name, EarthModel):
        return name
    if isinstance(name, str) and name in REFERENCE_MODELS:
        return reference_model(name)
    references = " or ".join(REFERENCE_MODELS)
    is_table = isinstance(name, MemoryTable) or is_data_frame(name) or is_plain_mapping(name)
    if not (is_table or is_path(name)):
        raise wrong_type("model", name, f"an EarthModel, a path, a DataFrame, {references}")
    source = as_table(name, "model")
    if isinstance(source, Path) and not source.is_file():
        raise InputError(f"{name}: no such model file, and not {references}")
    try:
        return _build(_file_columns(source) if isinstance(source, Path) else _headed(source))
    except (InputError, OSError) as error:
        raise InputError(f"{source}: {unreadable(error)}") from error
