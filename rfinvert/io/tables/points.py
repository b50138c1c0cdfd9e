"""Tables of measurements with errors: users' own, and the package's summaries."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.measured.points import Points
from rfinvert.core.rejections import Rejection
from rfinvert.imaging.surface_map import MAX_POINTS
from rfinvert.io.objects import is_dataset
from rfinvert.io.results.manifest import has_result, read_manifest
from rfinvert.io.results.units import unit_of_column
from rfinvert.io.tables import columns, quantities
from rfinvert.io.tables.ambiguity import check_one_surface
from rfinvert.io.tables.columns import LATITUDE, LONGITUDE, Column, Found, Headings, spelling_of
from rfinvert.io.tables.measurements import Measurements, as_measurements, map_table, summary_table
from rfinvert.io.tables.reader import (
    SMALL_TABLE_ROWS,
    MemoryTable,
    Record,
    TableSource,
    has_columns,
    naming,
    possible_headers,
    read_table,
)
from rfinvert.stats.posterior import DEPENDS_ON, OWN_STATUS
from rfinvert.stats.status import DOMINANT_MODE

PLACE = {"latitude": LATITUDE, "longitude": LONGITUDE}
ELEVATION = {"elevation": columns.ELEVATION.also("topography", "height")}
LABELS = {
    "station": Column(("station", "sta", "name")),
    "status": Column(("status", "quality", "qc")),
    "flags": Column(("flags",)),
}
_KNOWN = {
    "H": Column(("h",), quantities.DEPTH),
    "moho_depth": Column(("mohodepth", "moho"), quantities.DEPTH),
    "lab_depth": Column(("labdepth", "lab", "latdepth"), quantities.DEPTH),
    "basement_depth": Column(("basementdepth", "basement"), quantities.DEPTH),
    "kappa": Column(("kappa", "vpvs", "κ"), quantities.VP_OVER_VS),
    "age": Column(("age",), quantities.AGE),
    "ps_delay": Column(("psdelay",), quantities.DURATION),
}
_UNRESOLVED = {"unresolved", "multimodal", "failed", "poor", "unreliable", "uncertain"}
_UNRESOLVED |= {"doubtful", "questionable", "suspect", "ambiguous"}
_REJECTED = {"rejected", "reject", "excluded", "exclude", "discarded", "discard", "dropped"}
_REJECTED |= {"removed", "bad", "invalid", "unusable", "fail", "outlier", "no", "false"}
_ACCEPTED = {"", "resolved", "ok", "good", "accepted", "accept", "kept", "keep", "used", "valid"}
_ACCEPTED |= {"pass", "passed", "final", "yes", "true", "nan"}
_UNIT_IN_BRACKETS = re.compile(r"[(\[]\s*(.+?)\s*[)\]]\s*$")
# Units that may end a heading without brackets, by their spelling.
_UNIT_WORDS = {"km": "km", "m": "m", "s": "s", "ms": "ms", "deg": "degree", "kms": "km/s"}
_UNIT_AT_END = re.compile(r"[_ ,]((?:km|m)[_/]s|kms|km|ms|m|s|deg)$")
# An output folder stands for the first of these that it holds.
MAIN_TABLES = ("lab_map.csv", "moho_map.csv", "summary.csv")


def column_of(name: str) -> Column:
    """The column of a quantity that the package knows, or of any other that a user names."""
    is_depth = name.lower() == "h" or name.endswith("depth")
    quantity = quantities.DEPTH if is_depth else quantities.UNKNOWN
    return _KNOWN.get(name) or Column((spelling_of(name),), quantity)


def with_errors(*names: str) -> dict[str, Column]:
    """Headings for quantities, and for each way of giving their errors."""
    each = (columns.with_errors(name, column_of(name)) for name in names)
    return {key: column for headings in each for key, column in headings.items()}


def with_shared_error(name: str, column: Column) -> dict[str, Column]:
    """The heading of the part of a quantity's error that all rows share."""
    spellings = [x + "sharedsd" for x in column.spellings]
    return {f"{name}_shared_sd": Column(spellings, replace(column.quantity, low=0), name)}


def shared_error(record: Record, name: str, sd: float) -> float:
    """It is 0 if none is given. `sd` is the whole error."""
    shared = float(np.nan_to_num(record.number(f"{name}_shared_sd")))
    if shared > 1.01 * sd:
        raise record.fault(
            f"{name}_shared_sd", f"is over the whole error, {sd:g}, which includes it"
        )
    return shared


def place(record: Record) -> tuple[float, float]:
    return record.number("latitude"), record.number("longitude")


def flagged_points(code: str) -> str:
    """How a result that is about no one station passes on the flags of its points."""
    return f"some points that were used have the flag {code}"


def barred_by_status(record: Record, *, keep_unresolved: bool) -> str:
    """Why a row's status leaves it out, or "". Such a row may hold anything, so ask this first."""
    status = record.text("status").lower()
    if status in _REJECTED:
        return f"status rejects it: {status}"
    if status in _UNRESOLVED and not keep_unresolved:
        return f"status is not resolved: {status}"
    for code in record.text("flags").split():
        record.layout.reading.doubt(flagged_points(code[:30]))
    if status not in _ACCEPTED | _UNRESOLVED:
        record.layout.reading.doubt(
            f"rows with the status {status[:30]!r} were kept; write rejected to leave one out"
        )
    return ""


def _own_verdicts(value: str) -> dict[str, Column]:
    """The columns in which a summary judges `value` apart from its row."""
    names = {
        "own_status": "own_status" if value.startswith("own_") else OWN_STATUS.get(value),
        "own_probability": DEPENDS_ON.get(value),
    }
    return {key: Column((spelling_of(name),)) for key, name in names.items() if name}


def _barred_by_own_status(record: Record, value: str) -> str:
    if (status := record.text("own_status").lower()) in _UNRESOLVED:
        return f"status of {value} is not resolved: {status}"
    if record.text("own_probability") and record.number("own_probability") < DOMINANT_MODE:
        return f"status of {value} is not resolved: {DEPENDS_ON[value]} is under {DOMINANT_MODE}"
    return ""


def lacking(record: Record, values: Mapping[str, float]) -> str:
    """Why a row's values leave it out, or ""."""
    return next((record.why_missing(name) for name, x in values.items() if math.isnan(x)), "")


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
        if (manifest := read_manifest(given.parent)) and given.name in manifest.files:
            manifest.check_finished(given.parent)
        return given
    for name in (*MAIN_TABLES, "points.csv"):  # a map's grid adds nothing to its points
        if has_result(given, name):
            return given / name
    raise InputError(f"{given}: neither a table, nor an output folder with a summary or a map")


def headed(source: TableSource, headings: Headings) -> list[str]:
    """Which of `headings` the table has."""
    with naming(source):
        rows = possible_headers(source)
        return [name for name in headings if has_columns(rows, headings, [name])]


def _unit_of(column: Found, value: str) -> str:
    """That of the numbers as they are read: converted if the quantity is known, else as written."""
    if column.quantity is quantities.VP_OVER_VS:
        return "1"
    if column.quantity.unit_names:
        return column.quantity.unit_names[0]
    heading = column.heading.strip()
    if bracket := _UNIT_IN_BRACKETS.search(heading):
        return bracket[1]
    if own := unit_of_column(heading) or unit_of_column(heading.lower()):
        return own
    if ending := _UNIT_AT_END.search(heading):
        return _UNIT_WORDS.get(ending[1], ending[1].replace("_", "/"))
    return _UNIT_WORDS.get(spelling_of(heading).removeprefix(spelling_of(value)), "")


def read_points(
    source: Measurements,
    value: str,
    *,
    keep_unresolved: bool = False,
    unresolved: dict[str, tuple[float, float]] | None = None,
) -> tuple[Points, list[Rejection]]:
    """The places that have the column `value`, and the rows that were left out.

    The latitude and longitude of each station that is left out as such are put in `unresolved`.
    """
    source = table_in(source, value)
    rows, used, rejected = [], [], []
    with naming(source):
        headings = with_errors(value) | PLACE | LABELS | _own_verdicts(value)
        headings |= with_shared_error(value, column_of(value))
        for record in read_table(source, headings, (*PLACE, value), most_rows=SMALL_TABLE_ROWS):
            name = record.text("station")
            reason = barred_by_status(record, keep_unresolved=keep_unresolved)
            if not (reason or keep_unresolved):
                reason = _barred_by_own_status(record, value)
            if unresolved is not None and name and "is not resolved" in reason:
                with contextlib.suppress(InputError):  # such a row may hold anything
                    if math.isfinite(sum(where := place(record))):
                        unresolved[name] = where
            if not reason:
                latitude, longitude = place(record)
                x, sd = record.measured(value, needed=False)
                reason = lacking(record, {"latitude": latitude, "longitude": longitude, value: x})
            if reason:
                rejected.append(Rejection(f"{source}:{record.line}", reason, name))
            else:
                shared = shared_error(record, value, sd)
                rows.append((name or record.where, latitude, longitude, x, sd, shared))
                used.append(record)
            if len(rows) > MAX_POINTS:
                raise InputError(f"more usable points than the limit of {MAX_POINTS:,}")
        if not rows:
            raise InputError(f"no usable row: {len(rejected)} left out, for {rejected[0].reason}")
        points = Points.of(rows, _unit_of(record.layout.columns[value], value))
        check_one_surface(used, np.column_stack([points.latitude, points.longitude]), points.value)
    return points, rejected


def read_elevations(source: TableSource) -> Points:
    """Elevation in km, from a table that gives metres unless its heading says km."""
    with naming(source):
        records = read_table(source, PLACE | ELEVATION, (*PLACE, *ELEVATION))
        rows = np.array([(*place(record), record.number("elevation")) for record in records])
    north, east, height = rows[np.isfinite(rows).all(axis=1)].T
    return Points(np.full(north.size, ""), north, east, height, 0 * height)


def read_reference(source: TableSource) -> dict[str, dict[str, tuple[float, float]]]:
    """Known or published values with their sds, by station and then by parameter."""
    names = ("H", "kappa", "lab_depth", "beta", "delta")
    with naming(source):
        records = read_table(
            source, LABELS | with_errors(*names), ("station",), most_rows=SMALL_TABLE_ROWS
        )
        if not (given := [name for name in names if name in records[0].cells]):
            raise InputError(f"no column {' or '.join(names)}")
        return {
            record.name("station"): {x: record.measured(x, needed=False) for x in given}
            for record in records
            if not barred_by_status(record, keep_unresolved=True)
        }
