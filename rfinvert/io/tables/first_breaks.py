"""Tables of first arrivals."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.first_breaks import MAX_PICKS, MAX_PLACES, MAX_SHOTS, FirstBreaks
from rfinvert.core.rejections import Rejection
from rfinvert.io.tables.reader import Record, naming, read_table

_ENDS = {"source": ("source", "shot", "src", "s"), "receiver": ("receiver", "rec", "geophone", "r")}
_HEADINGS = {
    f"{end}_{name}": [stem + word for stem in stems for word in words]
    for end, stems in _ENDS.items()
    for name, words in (("x", ["x"]), ("elevation", ["elevation", "elev"]))
}
_HEADINGS |= {"time": ["time", "traveltime", "t"]}
_HEADINGS |= {"time_sd": ["timesd", "timeerror", "sd", "sigma", "error", "uncertainty"]}
_NEEDED = ("source_x", "receiver_x", "time")
_FEWEST = 20


def _row(record: Record) -> list[float]:
    row = []
    for end in _ENDS:
        x, height = f"{end}_x", f"{end}_elevation"
        row.append(record.number(x, needed=True) / (1000 if record.units[x] == "m" else 1))
        metres = 1 if record.units.get(height) == "km" else 1000
        row.append(
            -record.number(height, -12 * metres, 9 * metres, needed=height in record.cells) / metres
        )
    time, sd = record.measured("time", needed=False)
    units = record.units["time"], record.units.get("time_sd") or record.units["time"]
    return row + [
        x / (1000 if unit == "ms" else 1) for x, unit in zip((time, sd), units, strict=True)
    ]


def _with_elevations(picks: FirstBreaks, warnings: list[str]) -> None:
    ends = {"sources": picks.source, "receivers": picks.receiver}
    for (name, own), other in zip(ends.items(), reversed(ends.values()), strict=True):
        if np.isnan(own[0, 1]) and np.isfinite(other[0, 1]):
            own[:, 1] = np.interp(own[:, 0], *np.unique(other, axis=0).T)
            warnings.append(f"the {name} have no elevations, so the others' were interpolated")
    for own in ends.values():
        np.nan_to_num(own, copy=False)


def _check(picks: FirstBreaks) -> None:
    shots, places = (np.unique(x, axis=0) for x in (picks.source, np.vstack(picks[:2])))
    for count, most, what in (
        (picks.time.size, MAX_PICKS, "picks"),
        (len(shots), MAX_SHOTS, "shots"),
        (len(places), MAX_PLACES, "places"),
    ):
        if count > most:
            raise InputError(f"{count:,} {what}; the limit is {most:,}")
    if picks.time.size < _FEWEST:
        raise InputError(f"{picks.time.size} usable picks, and {_FEWEST} are needed")
    speed = float(np.median(picks.offset / picks.time))
    if not 0.1 < speed < 9:
        fix = "undo any reduction; if x is in metres, head it source_x_m and receiver_x_m"
        fix = fix if speed > 1 else "if times are in ms, head the column time_ms"
        raise InputError(f"the picks travel at {speed:.3g} km/s; {fix}")
    if np.ptp(places[:, 0]) > 1500:
        raise InputError(
            "the line is over 1,500 km long; for m and ms, head the columns so, as in time_ms"
        )


def read_first_breaks(path: Path) -> tuple[FirstBreaks, list[Rejection], list[str]]:
    """The picks, the rows left out, and what was assumed."""
    rows, rejected, warnings = [], [], list[str]()
    with naming(path):
        for record in read_table(path, _HEADINGS, _NEEDED):
            row = _row(record)
            if math.isnan(row[4]):
                rejected.append(Rejection(f"{path}:{record.line}", "empty value: time"))
            elif row[0] == row[2]:
                rejected.append(
                    Rejection(f"{path}:{record.line}", "no offset: the receiver is at the shot")
                )
            elif row[4] <= 0:
                rejected.append(
                    Rejection(f"{path}:{record.line}", f"time is not positive: {row[4]:g}")
                )
            else:
                rows.append([*row, record.line])
        table = np.reshape(rows, (-1, 7))
        picks = FirstBreaks(
            table[:, :2], table[:, 2:4], table[:, 4], table[:, 5], table[:, 6].astype(int)
        )
        if rows:
            _with_elevations(picks, warnings)
        _check(picks)
    return picks, rejected, warnings
