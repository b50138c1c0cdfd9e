"""Which way each of a station's sensors pointed in each period, and whether to turn its records."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.event import iso_time
from rfinvert.io.records.directions import Mounting
from rfinvert.io.records.windows import Window, window_axis
from rfinvert.processing import orient, pick, rotate
from rfinvert.processing.filters import band_pass, cosine_window
from rfinvert.processing.periods import Period, Sighting, find_periods
from rfinvert.processing.select import Ray
from rfinvert.processing.settings import RFSettings
from rfinvert.workflows.framework.digest import Row

PERIOD_COLUMNS = [
    *("station", "instrument", "first_event", "last_event", "begun_by", "n_records", "n_clear"),
    *("stated_azimuth", "sensor_azimuth", "sensor_azimuth_sd", "polarity", "turned"),
]

# In Hz. An event orients the sensor in whichever band its P is the most linear.
_BANDS = ((0.04, 0.1), (0.04, 0.3), (0.3, 1.5))
# A stated direction is doubted if P puts it this many degrees off, and three times its error.
_TOLERANCE = 15.0


class DirectP(NamedTuple):
    """What one event's P says about the sensor and the ground under it."""

    orientation: orient.Orientation
    clear: bool
    short_window: Floats


class Turn(NamedTuple):
    """The azimuth of a window's north, once its east has been negated if it is `mirrored`."""

    azimuth: float = 0.0
    mirrored: bool = False

    def to_zrt(self, zne: Floats, ray: Ray) -> Floats:
        signs = np.array([[1], [1], [-1 if self.mirrored else 1]])
        return rotate.to_zrt(signs * zne, ray.frame_azimuth - self.azimuth)


@dataclass
class Visit:
    """One event at one sensor. `orient_station` sets `turn`, or else `fault`.

    One that is not a `record` is only the P of an event whose S cannot be used. Where
    `ray` is of S, `direct` was measured along `p_ray`.
    """

    ray: Ray
    mounting: Mounting
    direct: DirectP | None = None
    record: bool = True
    p_ray: Ray | None = None
    turn: Turn | None = None
    fault: str = ""


@dataclass
class History:
    """A row for each period, and for each clear P its time, azimuth, error and period.

    `main` is the orientation that rests on the most events.
    """

    periods: list[Row] = field(default_factory=list)
    points: list[tuple[float, float, float, int]] = field(default_factory=list)
    main: orient.Orientation | None = None
    warnings: list[str] = field(default_factory=list)


def _direct_wave(data: Floats, time: Floats, onset: float, length: float) -> Floats:
    """A short tapered window of the direct wave, `length` s long."""
    taper = cosine_window(time, onset - 0.3 * length, onset + length, 0.3 * length)
    return data[:, taper > 0] * taper[taper > 0]


def measure_p(ray: Ray, window: Window, settings: RFSettings, *, ocean: bool) -> DirectP | None:
    """None for L and Q, which have been turned so that they hold no angle."""
    if window.mounting.frame == "LQT":
        return None
    time, onset = window_axis(settings), 0.0
    if pick.can_be_picked(ray, window.span):
        onset, _ = pick.best_onset(window.data[0], time, pick.SEARCH["P"])
    estimates = []
    for band in _BANDS[: 1 if ocean else None]:
        narrow = band_pass(window.data, 1 / settings.rate, band) * (window.data[0] != 0)
        weak = pick.record_snr(narrow[0], time, onset) < pick.LEAST_SNR
        # A longer window would take in reverberations and scattered waves.
        wave = _direct_wave(narrow, time, onset, min(max(3 / band[1], 5), 15))
        estimates.append((weak, orient.polarisation(wave, ray.frame_azimuth)))
    weak, best = min(estimates, key=lambda x: (x[0], x[1].error / (0.2 + x[1].sense)))
    short = _direct_wave(window.data, time, onset, 8 if ocean else 4)
    # Its QR factor has the same products between channels, in nine numbers.
    return DirectP(best, not weak, np.linalg.qr(short.T)[1].T)


def _as_stated(visits: list[Visit]) -> list[list[Visit]]:
    """One sensor's visits, cut wherever the metadata say that its direction changed."""
    runs = [list(run) for _, run in itertools.groupby(visits, lambda x: x.mounting.statement)]
    if len(runs) <= max(4, len(visits) // 3):
        return runs
    # Directions that change with each event belong to the files, and not to the sensor.
    kinds = defaultdict(list)
    for visit in visits:
        kinds[visit.mounting.frame, visit.mounting.is_oriented].append(visit)
    return list(kinds.values())


def _sightings(visits: Sequence[Visit]) -> Iterator[Sighting]:
    for last, visit in zip([visits[0], *visits], visits, strict=False):
        direct = visit.direct
        yield Sighting(
            visit.ray.arrival,
            visit.ray.frame_azimuth,
            direct.orientation if direct else None,
            clear=bool(direct and direct.clear),
            new_epoch=visit.mounting.epoch > last.mounting.epoch,
        )


def _at_stated_end(period: Period) -> Period:
    """A stated direction is never reversed on a weak vote."""
    found = period.orientation
    if found is None or period.end_is_sure or period.mirrored or abs(found.azimuth) <= 90:
        return period
    nearer = float(orient.wrapped(found.azimuth + 180))
    return period._replace(orientation=found._replace(azimuth=nearer, sense=0.0))


def _is_off(period: Period) -> bool:
    found = period.orientation
    if found is None or found.events < 3:
        return False
    return period.mirrored or abs(found.azimuth) > max(3 * found.error, _TOLERANCE)


def _described(period: Period, mounting: Mounting) -> str:
    assert period.orientation is not None
    found = period.orientation
    words = f"{round(found.azimuth) % 360} ± {found.error:.0f}°"
    words += ", or 180° from that" * (found.sense < 0.5)
    if period.mirrored:
        words += ", with one horizontal reversed or the two swapped"
    elif mounting.is_oriented and abs(found.azimuth) > 180 - _TOLERANCE:
        words += ", as if the vertical or both horizontals were reversed"
    return words


def _polarity(period: Period, mounting: Mounting) -> str:
    if period.orientation is None:
        return ""
    if period.mirrored:
        return "mirrored"
    if not period.end_is_sure:
        return "unsure"
    reversed_ = mounting.is_oriented and abs(period.orientation.azimuth) > 180 - _TOLERANCE
    return "reversed" if reversed_ else "normal"


def _date(visit: Visit) -> str:
    return iso_time(visit.ray.arrival)[:10]


def _add_period(
    history: History, period: Period, visits: list[Visit], begun_by: str, *, turned: bool
) -> None:
    mounting, found = visits[0].mounting, period.orientation
    row: Row = {"instrument": mounting.instrument, "begun_by": begun_by, "turned": turned}
    row |= {"n_records": sum(visit.record for visit in visits), "n_clear": 0}
    row |= {"stated_azimuth": mounting.azimuth, "polarity": _polarity(period, mounting)}
    if visits[0].ray.is_dated:
        row["first_event"], row["last_event"] = (
            iso_time(visits[i].ray.event.time) for i in (0, -1)
        )
    # A radial alone shows its sign, but no azimuth.
    if found and mounting.has_transverse:
        row |= {"sensor_azimuth": found.azimuth % 360, "sensor_azimuth_sd": found.error}
        if history.main is None or found.events > history.main.events:
            history.main = found
        for sighting in (x for x in _sightings(visits) if x.clear):
            seen = sighting.seen(mirrored=period.mirrored)
            history.points.append((sighting.time, seen.azimuth, seen.error, len(history.periods)))
    row["n_clear"] = sum(bool(visit.direct and visit.direct.clear) for visit in visits)
    history.periods.append(row)


def _doubt_undated_change(visits: list[Visit], before: Period, after: Period) -> None:
    """Records without a P, between the last P of one period and the first of the next."""
    change = after.members.start
    if visits[change].mounting.epoch > visits[change - 1].mounting.epoch:
        return
    for side in (reversed(before.members), after.members):
        for index in itertools.takewhile(lambda i: visits[i].direct is None, side):
            visits[index].turn = None
            visits[index].fault = "unknown orientation: the sensor was turned at about this date"


def _orient_run(visits: list[Visit], policy: str, history: History, *, among_others: bool) -> None:
    """Orient visits for which the metadata state one direction, or none."""
    mounting = visits[0].mounting
    periods = find_periods(list(_sightings(visits)))
    if mounting.is_oriented:
        periods = list(map(_at_stated_end, periods))
    changed, name = len(periods) > 1, mounting.instrument.lstrip(".") or "the sensor"
    if changed:
        dates = (
            f"between {_date(visits[x.members.start - 1])} and {_date(visits[x.members.start])}"
            for x in periods[1:]
        )
        history.warnings.append(f"P shows that {name} was turned {', and '.join(dates)}")
    for number, period in enumerate(periods):
        own, found = [visits[i] for i in period.members], period.orientation
        # One stated direction cannot hold both before and after a change.
        needed = not mounting.is_oriented or (changed and _is_off(period))
        can_turn = bool(found) and (mounting.has_transverse or _is_off(period))
        turned = can_turn and (policy == "always" or (policy == "auto" and needed))
        when = f" from {_date(own[0])} to {_date(own[-1])}" * (changed or among_others)
        turn = Turn() if mounting.is_oriented or policy == "never" else None
        if found and turned:
            turn = Turn(found.azimuth, period.mirrored)
            angle = _described(period, mounting)
            history.warnings.append(f"{name} was oriented from P{when}, at {angle}")
        elif _is_off(period):
            angle = _described(period, mounting)
            history.warnings.append(f"P puts the sensor's north{when} at {angle}; see --orient")
        for visit in own:
            visit.turn = turn
            visit.fault = "unknown orientation: no azimuths, and no clear P; see --orient"
        first_of_sensor = all(x["instrument"] != mounting.instrument for x in history.periods)
        begun_by = "data" if number else "start" if first_of_sensor else "metadata"
        _add_period(history, period, own, begun_by, turned=turned)
    for before, after in itertools.pairwise(periods) if policy != "never" else ():
        _doubt_undated_change(visits, before, after)


def orient_station(visits: Sequence[Visit], policy: str) -> History:
    """Give each visit its turn or its fault. `policy` is "auto", "always" or "never"."""
    history, by_instrument = History(), defaultdict(list)
    for visit in sorted(visits, key=lambda x: x.ray.arrival if x.ray.is_dated else -math.inf):
        by_instrument[visit.mounting.instrument].append(visit)
    for instrument in sorted(by_instrument):
        runs = _as_stated(by_instrument[instrument])
        for run in runs:
            _orient_run(run, policy, history, among_others=len(runs) > 1)
    return history
