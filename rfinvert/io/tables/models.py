"""Velocity models in text files."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import EarthModel, density_from_vp
from rfinvert.core.errors import InputError
from rfinvert.io.paths import PathLike
from rfinvert.io.tables import reader as tables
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


def _headed(path: Path) -> dict[str, Floats]:
    records = tables.read_table(path, _HEADINGS, ("vp", "vs"))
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


def load_model(name: PathLike | EarthModel) -> EarthModel:
    """A reference model by its name, or a file. Leading rows with a Vs of 0 are water."""
    if isinstance(name, EarthModel):
        return name
    if name in REFERENCE_MODELS:
        return reference_model(name)
    path = Path(name)
    if not path.is_file():
        raise InputError(f"{name}: no such model file, and not {' or '.join(REFERENCE_MODELS)}")
    try:
        headed = tables.has_columns(read_rows(path, comments=True), _HEADINGS, ("vp", "vs"))
        rows = read_rows(path)
        commented = headed and not tables.has_columns(rows, _HEADINGS, ("vp", "vs"))
        by_layer = tables.has_columns(read_rows(path, comments=True), _HEADINGS, ("thickness",))
        return _build(_headed(path) if headed and (by_layer or not commented) else _unheaded(rows))
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {unreadable(error)}") from error
