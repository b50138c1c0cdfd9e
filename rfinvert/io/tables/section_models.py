"""Two-dimensional models: TOML files, and four that are ready made."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import density_from_vp
from rfinvert.core.errors import InputError
from rfinvert.core.section_model import SectionModel, shape
from rfinvert.io.objects import is_data_frame, is_path, is_plain_mapping, wrong_type
from rfinvert.io.tables.reader import MemoryTable, naming
from rfinvert.io.toml import read_toml

_CRUST, _MANTLE = {"vp": 6.3, "vs": 3.6}, {"vp": 8.05, "vs": 4.5}
# The notch has the depths of Yan (2007), and the rift is like those of Lekić et al. (2011).
READY: dict[str, list[dict[str, Any]]] = {
    "dip": [_CRUST | {"base": {"shape": "dip", "x": [-57, 57], "depth": [25, 45]}}, _MANTLE],
    "step": [_CRUST | {"base": {"shape": "step", "x": 0, "depth": [38, 29]}}, _MANTLE],
    "notch": [_CRUST | {"base": {"shape": "notch", "x": [-8, 8], "depth": [38, 29, 34]}}, _MANTLE],
    "rift": [
        _CRUST | {"base": {"shape": "rift", "x": [-70, 70], "depth": [32, 22]}},
        _MANTLE | {"base": {"shape": "rift", "x": [-80, 80], "depth": [80, 48]}},
        {"vp": 7.75, "vs": 4.15},
    ],
}
_MOST_LAYERS, _MOST_POINTS = 50, 2000


def is_section_model(given: object) -> bool:
    """Whether `given` names a two-dimensional model, and not flat layers."""
    name = os.fspath(given) if isinstance(given, str | os.PathLike) else ""
    return name in READY or name.lower().endswith(".toml")


def _numbers(value: Any, name: str, ndim: int) -> Floats:
    values = np.array(value, object, ndmin=min(ndim, 1))
    plain = all(type(x) in (int, float) and abs(x) < 1e9 for x in values.flat)
    if values.ndim != ndim or not plain or not 0 < values.size <= 2 * _MOST_POINTS:
        wanted = ("a number", "a list of numbers", f"up to {_MOST_POINTS:,} pairs of x and depth")
        raise InputError(f"{name} must be {wanted[ndim]}, not {repr(value)[:60]}")
    return values.astype(float)


def _check_keys(table: Mapping[str, Any], needed: set[str], optional: set[str]) -> None:
    for name in sorted(table.keys() - needed - optional):
        raise InputError(
            f"unknown key {name!r}; the keys are {', '.join(sorted(needed | optional))}"
        )
    for name in sorted(needed - table.keys()):
        raise InputError(f"{name} is missing")


def _base(given: Any) -> Floats:
    if isinstance(given, dict):
        _check_keys(given, {"shape", "x", "depth"}, {"dip"})
        dip = float(_numbers(given["dip"], "dip", 0)) if "dip" in given else None
        x, depth = (_numbers(given[name], name, 1).tolist() for name in ("x", "depth"))
        return shape(str(given["shape"]), x, depth, dip)
    if not isinstance(given, list):
        return np.array([[0, _numbers(given, "base", 0)]])
    if (points := _numbers(given, "base", 2)).shape[1] != 2:
        raise InputError("base must list pairs of x and depth")
    return points


def _build(layers: Any) -> SectionModel:
    if not (isinstance(layers, list) and 2 <= len(layers) <= _MOST_LAYERS):
        raise InputError(f"a model needs 2 to {_MOST_LAYERS} [[layer]] tables")
    rows, bases = [], []
    for i, layer in enumerate(layers, 1):
        try:
            if not isinstance(layer, dict):
                raise InputError("it must be a [[layer]] table")
            if i == len(layers) and "base" in layer:
                raise InputError("the last layer is the half-space, and has no base")
            _check_keys(layer, {"vp", "vs"} | ({"base"} if i < len(layers) else set()), {"density"})
            vp, vs = (_numbers(layer[name], name, 0) for name in ("vp", "vs"))
            rows.append(
                [vp, vs, _numbers(layer.get("density", float(density_from_vp(vp))), "density", 0)]
            )
            if i < len(layers):
                bases.append(_base(layer["base"]))
        except InputError as error:
            raise InputError(f"layer {i}: {error}") from error
    vp, vs, density = np.array(rows).T
    return SectionModel(vp, vs, density, bases)


def _as_toml(value: Any) -> Any:
    """`value` in the plain lists, dicts and numbers that a TOML file gives."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_toml(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_as_toml(member) for member in value]
    return value


def _layers_of_frame(frame: Any) -> list[dict[str, Any]]:
    """An empty cell is a key left out, as the half-space's base is."""

    def is_empty(cell: Any) -> bool:
        return cell is None or (isinstance(cell, float) and math.isnan(cell))

    rows = frame.to_dict("records")
    return [{key: cell for key, cell in row.items() if not is_empty(cell)} for row in rows]


def load_section_model(name: Any) -> SectionModel:
    """A ready model by its name, a TOML file, or that file's layers in memory.

    Those are a list of dicts, a dict that holds the list as `layer`, or a DataFrame with a row
    for each layer. A SectionModel is returned as it is.
    """
    if isinstance(name, SectionModel):
        return name
    if isinstance(name, str) and name in READY:
        return _build(READY[name])
    label = "model"
    if is_path(name):
        if not Path(name).is_file():
            raise InputError(f"{name}: no such model file, and not one of {', '.join(READY)}")
        label, content = str(Path(name)), read_toml(Path(name))[1]
    elif isinstance(name, MemoryTable):
        label, content = name.name, {"layer": _layers_of_frame(name.frame)}
    elif is_data_frame(name):
        content = {"layer": _layers_of_frame(name)}
    elif isinstance(name, list | tuple):
        content = {"layer": name}
    elif is_plain_mapping(name):
        content = name
    else:
        accepted = f"a TOML file, a list or DataFrame of layers, or one of {', '.join(READY)}"
        raise wrong_type(label, name, accepted)
    with naming(label):
        content = _as_toml(content)
        _check_keys(content, {"layer"}, set())
        return _build(content["layer"])
