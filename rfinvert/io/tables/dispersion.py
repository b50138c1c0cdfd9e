"""Tables of surface-wave dispersion."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from rfinvert.core.dispersion import KINDS, WAVES, Dispersion
from rfinvert.io.tables.reader import Record, TableSource, naming, read_table

_HEADINGS = {
    "station": ("station", "sta"),
    "period": ("period", "t"),
    "velocity": ("velocity", "velocitykms", "vel", "v"),
    "velocity_sd": ("velocitysd", "velocitysdkms", "sd", "sigma", "error"),
    "wave": ("wave",),
    "kind": ("kind", "type"),
}
_DEFAULT_ERROR = 0.015
_MOST_POINTS = 500


def _choice(record: Record, name: str, choices: tuple[str, ...]) -> str:
    """In full or by its first letter. Without the column, the first choice."""
    given = record.name(name).lower() if name in record.cells else choices[0]
    for choice in choices:
        if given in (choice, choice[0]):
            return choice
    raise record.fault(name, f"must be {' or '.join(choices)}")


def read_dispersion(source: TableSource) -> dict[str, Dispersion]:
    """By station. Without that column the one key is "", which stands for any station."""
    points: dict[str, list[tuple[float, float, float, str, str]]] = defaultdict(list)
    with naming(source):
        for record in read_table(source, _HEADINGS, ("period", "velocity")):
            velocity, sd = record.measured("velocity", 0.1, 7)
            if sd == 0:
                raise record.fault("velocity", "has an error of 0")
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
    return {
        code: Dispersion(*map(np.array, zip(*rows, strict=True))) for code, rows in points.items()
    }
