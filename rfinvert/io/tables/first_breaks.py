"""Tables of first arrivals."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.measured.first_breaks import MAX_PICKS, MAX_PLACES, MAX_SHOTS, FirstBreaks
from rfinvert.core.rejections import Rejection
from rfinvert.io.tables import quantities
from rfinvert.io.tables.columns import ELEVATION, Column, with_errors
from rfinvert.io.tables.reader import Record, TableSource, naming, read_table

_ENDS = {"source": ("source", "shot", "src", "s"), "receiver": ("receiver", "rec", "geophone", "r")}
_HEADINGS = {
    f"{end}_{name}": Column([stem + word for stem in stems for word in words], quantity)
    for end, stems in _ENDS.items()
    for name, words, quantity in (
        ("x", ["x"], quantities.DISTANCE.within(-1e9, 1e9)),
        ("elevation", ELEVATION.spellings, ELEVATION.quantity),
    )
}
_HEADINGS |= with_errors(
    "time",
    Column(("time", "traveltime", "t"), quantities.DURATION.within(-1e9, 1e9)),
    bare=("sd", "sigma", "error", "uncertainty"),
)
_NEEDED = ("source_x", "receiver_x", "time")
_FEWEST = 20


class _Pick(NamedTuple):
    """In km and s, with depths below sea level. What the table does not give is NaN."""

    source_x: float
    source_depth: float
    receiver_x: float
    receiver_depth: float
    time: float
    time_sd: float


def _place(record: Record, end: str) -> tuple[float, float]:
    """The x and depth of the "source" or "receiver". By default x is in km, and elevation in m."""
    x, elevation = f"{end}_x", f"{end}_elevation"
    return record.number(x, needed=True), -record.number(
        elevation, needed=elevation in record.cells
    )


def _read_pick(record: Record) -> _Pick:
    source, receiver = _place(record, "source"), _place(record, "receiver")
    return _Pick(*source, *receiver, *record.measured("time", needed=False))


def _unusable(pick: _Pick, record: Record) -> str:
    """Why a pick must be left out, or ""."""
    if math.isnan(pick.time):
        return record.why_missing("time")
    if pick.source_x == pick.receiver_x:
        return "no offset: the receiver is at the shot"
    if pick.time < 1e-9:
        return f"time is not positive: {pick.time:g}"
    return ""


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


def read_first_breaks(source: TableSource) -> tuple[FirstBreaks, list[Rejection], list[str]]:
    """The picks, the rows left out, and what was assumed."""
    rows, rejected, warnings = [], [], list[str]()
    with naming(source):
        for record in read_table(source, _HEADINGS, _NEEDED, most_rows=3 * MAX_PICKS):
            pick = _read_pick(record)
            if reason := _unusable(pick, record):
                rejected.append(Rejection(f"{source}:{record.line}", reason))
            else:
                rows.append([*pick, record.line])
        table = np.reshape(rows, (-1, 7))
        picks = FirstBreaks(
            table[:, :2], table[:, 2:4], table[:, 4], table[:, 5], table[:, 6].astype(int)
        )
        if rows:
            _with_elevations(picks, warnings)
        _check(picks)
    return picks, rejected, warnings
