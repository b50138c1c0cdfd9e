"""Tables of measurements with errors: users' own, and the package's summaries."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, overload

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.points import Points
from rfinvert.core.rejections import Rejection
from rfinvert.io.objects import is_dataset
from rfinvert.io.tables.measurements import Measurements, as_measurements, map_table, summary_table
from rfinvert.io.tables.reader import (
    LATITUDE,
    LONGITUDE,
    Headings,
    MemoryTable,
    Record,
    TableSource,
    has_columns,
    naming,
    possible_headers,
    read_table,
)

PLACE = {"latitude": LATITUDE, "longitude": LONGITUDE}
ELEVATION = {"elevation": ("elevation", "elev", "topography", "height")}
LABELS = {"station": ("station", "sta", "name"), "status": ("status",)}
SPELLINGS = {
    "moho_depth": ("mohodepth", "moho"),
    "lab_depth": ("labdepth", "lab", "latdepth"),
    "basement_depth": ("basementdepth", "basement"),
    "kappa": ("kappa", "vpvs"),
    "age": ("age", "agema", "agemya", "agemyr"),
}
# The endings of a quantity's columns of errors, each with its spellings.
_ERRORS = {
    "_sd": ("sd", "std", "sigma", "err", "error", "uncertainty"),
    "_q05": ("q05",),
    "_q95": ("q95",),
    "_low": ("low",),
    "_high": ("high",),
}
# How many standard deviations lie between the ends of a 90 % and of a 95 % interval.
_INTERVALS = (("_q05", "_q95", 3.290), ("_low", "_high", 3.920))
_DEEPEST = 700  # km
# An output folder stands for the first of these that it holds.
MAIN_TABLES = ("lab_map.csv", "moho_map.csv", "summary.csv")


def with_errors(*names: str) -> dict[str, Sequence[str]]:
    """Headings for quantities, and for each way of giving their errors."""
    headings: dict[str, Sequence[str]] = {}
    for name in names:
        plain = headings[name] = SPELLINGS.get(name, (re.sub(r"[^a-z0-9]", "", name.lower()),))
        for suffix, ends in _ERRORS.items():
            stems = [stem + unit for stem in plain for unit in ("", "km", "m")]
            headings[name + suffix] = [stem + end for stem in stems for end in ends]
    return headings


def estimate(
    record: Record, name: str, low: float = -math.inf, high: float = math.inf
) -> tuple[float, float]:
    """A value and its sd, either of which may be NaN."""
    value, sd = record.measured(name, low, high, needed=False)
    for lower, upper, width in _INTERVALS:
        if math.isnan(sd):
            sd = abs(record.number(name + upper) - record.number(name + lower)) / width
    return value, sd


def depth_estimate(record: Record, name: str) -> tuple[float, float]:
    """In km. Metres are read only where the heading says so."""
    value, sd = estimate(record, name)
    if record.units.get(name) == "m":
        return value / 1000, sd / (1 if record.units.get(f"{name}_sd") == "km" else 1000)
    if value in (-999, -9999, 999, 9999):
        raise record.fault(name, "looks like a mark for no value; leave the cell empty")
    if abs(value) > _DEEPEST:
        raise record.fault(name, f"looks like metres; give km, or head the column {name}_m")
    return value, sd


def place(record: Record) -> tuple[float, float]:
    return record.number("latitude", -90, 90), record.number("longitude", -360, 360)


def unusable(record: Record, values: Mapping[str, float], *, keep_unresolved: bool) -> str:
    """Why a row must be left out, or ""."""
    status = record.text("status").lower()
    if status in ("unresolved", "multimodal", "failed") and not keep_unresolved:
        return f"status is not resolved: {status}"
    return next((f"empty value: {name}" for name, x in values.items() if math.isnan(x)), "")


@overload
def table_in(source: Path, value: str | None = None) -> Path: ...
@overload
def table_in(source: Measurements, value: str | None = None) -> TableSource: ...
def table_in(source: Measurements, value: str | None = None) -> TableSource:
    """`source` if it is a table, or else the main table of those results, on disk or in memory.

    `value` chooses between the maps of a CCP volume.
    """
    given: Any = as_measurements(source, "table")
    if isinstance(given, MemoryTable):
        return given
    if not isinstance(given, Path):
        return map_table(given, value) if is_dataset(given) else summary_table(given)
    if not given.is_dir():
        return given
    for name in MAIN_TABLES:
        if (given / name).is_file():
            return given / name
    raise InputError(f"{given}: neither a table, nor an output folder with a summary or a map")


def headed(source: TableSource, headings: Headings) -> list[str]:
    """Which of `headings` the table has."""
    with naming(source):
        rows = possible_headers(source)
        return [name for name in headings if has_columns(rows, headings, [name])]


def read_points(
    source: Measurements, value: str, *, keep_unresolved: bool = False
) -> tuple[Points, list[Rejection]]:
    """The places that have the column `value`, and the rows that were left out."""
    source = table_in(source, value)
    rows, rejected = [], []
    read = depth_estimate if value == "H" or value.endswith("depth") else estimate
    with naming(source):
        headings = PLACE | LABELS | with_errors(value)
        for record in read_table(source, headings, (*PLACE, value)):
            name = record.text("station")
            latitude, longitude = place(record)
            x, sd = read(record, value)
            given = {"latitude": latitude, "longitude": longitude, value: x}
            if reason := unusable(record, given, keep_unresolved=keep_unresolved):
                rejected.append(Rejection(f"{source}:{record.line}", reason, name))
            else:
                rows.append((name or record.where, latitude, longitude, x, sd))
        if not rows:
            raise InputError(f"no usable row: {len(rejected)} left out, for {rejected[0].reason}")
    return Points(*map(np.array, zip(*rows, strict=True))), rejected


def read_elevations(source: TableSource) -> Points:
    """Elevation in km, from a table that gives metres unless its heading says km."""
    with naming(source):
        records = read_table(source, PLACE | ELEVATION, (*PLACE, *ELEVATION))
        rows = np.array([(*place(record), elevation(record)) for record in records])
    north, east, height = rows[np.isfinite(rows).all(axis=1)].T
    return Points(np.full(north.size, ""), north, east, height, 0 * height)


def elevation(record: Record) -> float:
    """In km."""
    if record.units.get("elevation") == "km":
        return record.number("elevation", -12, 9)
    return record.number("elevation", -12_000, 9000) / 1000


def read_reference(source: TableSource) -> dict[str, dict[str, tuple[float, float]]]:
    """Known or published values with their sds, by station and then by parameter."""
    names = ("H", "kappa", "lab_depth", "beta", "delta")
    with naming(source):
        records = read_table(source, LABELS | with_errors(*names), ("station",))
        if not (given := [name for name in names if name in records[0].cells]):
            raise InputError(f"no column {' or '.join(names)}")
        return {r.name("station"): {x: depth_estimate(r, x) for x in given} for r in records}
