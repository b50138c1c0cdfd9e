"""Tables of surface-wave dispersion."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.measured.dispersion import KINDS, WAVES, Dispersion
from rfinvert.io.readings import Reading
from rfinvert.io.tables import quantities
from rfinvert.io.tables.columns import Column, Headings, spelling_of, with_errors
from rfinvert.io.tables.reader import Record, TableSource, naming, read_table
from rfinvert.io.text import Row

_VELOCITY = ("velocity", "vel", "v", "phasevelocity", "groupvelocity")
_HEADINGS: Headings = {
    "station": ("station", "sta"),
    "period": Column(("period", "t"), quantities.DURATION),
    **with_errors(
        "velocity", Column(_VELOCITY, quantities.SPEED), ("sd", "sigma", "error", "uncertainty")
    ),
    "wave": ("wave", "wavetype"),
    "kind": ("kind", "velocitytype", "type"),
    "mode": ("mode",),
}
_SURF96_KINDS = {"C": "phase", "U": "group"}
_DEFAULT_ERROR = 0.015
_MOST_POINTS, _MOST_ROWS = 500, 500_000


def _from_surf96(rows: Iterator[Row], reading: Reading) -> Iterator[Row]:
    """CPS's lines of SURF96, wave, kind, flag, mode, period, value and error."""
    is_surf96 = False
    for row in rows:
        if row.cells[0] != "SURF96" or (len(row.cells) < 8 and not is_surf96):
            yield row
            continue
        if not is_surf96:
            is_surf96 = True
            reading.remark("CPS's SURF96 format")
            yield Row(0, ["wave", "kind", "mode", "period", "velocity", "velocity_sd"])
        if len(row.cells) < 8:
            raise InputError(f"line {row.line}: {len(row.cells)} of the 8 cells of SURF96")
        _, wave, kind, _, *numbers = row.cells[:8]
        if kind.upper() == "G":
            reading.doubt("its rows of attenuation, marked G, were left out")
        else:
            yield Row(row.line, [wave, _SURF96_KINDS.get(kind.upper(), kind), *numbers])


def _is_fundamental(record: Record) -> bool:
    if record.text("mode").lower() in ("", "fundamental") or record.number("mode", 0) == 0:
        return True
    record.layout.reading.doubt("its rows of higher modes were left out; the fundamental is mode 0")
    return False


def _choice(record: Record, name: str, choices: tuple[str, ...]) -> str:
    """In full or by its first letter. Without the column, the velocity's heading may tell."""
    if name not in record.cells:
        heading = spelling_of(record.layout.columns["velocity"].heading)
        choice = next((choice for choice in choices if choice in heading), choices[0])
        record.layout.reading.remark(f"every {name} is taken to be {choice}")
        return choice
    given = record.name(name).lower()
    for choice in choices:
        if given in (choice, choice[0]):
            return choice
    raise record.fault(name, f"must be {' or '.join(choices)}")


def read_dispersion(source: TableSource) -> dict[str, Dispersion]:
    """By station. Without that column the one key is "", which stands for any station."""
    points: dict[str, list[tuple[float, float, float, str, str]]] = defaultdict(list)
    with naming(source):
        records = read_table(
            source, _HEADINGS, ("period", "velocity"), most_rows=_MOST_ROWS, rewrite=_from_surf96
        )
        for record in filter(_is_fundamental, records):
            velocity, sd = record.measured("velocity", 0.1, 7)
            if sd == 0:
                raise record.fault("velocity", "has an error of 0")
            if math.isnan(sd):
                record.layout.reading.remark(f"a missing error is {100 * _DEFAULT_ERROR:g} %")
            own = points[record.name("station") if "station" in record.cells else ""]
            own.append((
                record.number("period", 0.1, 400, needed=True),
                velocity,
                _DEFAULT_ERROR * velocity if math.isnan(sd) else sd,
                _choice(record, "wave", WAVES),
                _choice(record, "kind", KINDS),
            ))  # fmt: skip
            if len(own) > _MOST_POINTS:
                raise record.fault("period", f"is past the limit of {_MOST_POINTS} a station")
        if not points:
            raise InputError("no row is of the fundamental mode, 0")
    return {
        code: Dispersion(*map(np.array, zip(*rows, strict=True))) for code, rows in points.items()
    }
