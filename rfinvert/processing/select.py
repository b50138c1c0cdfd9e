"""Choosing the events that suit a station."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from rfinvert.core.errors import InputError
from rfinvert.core.event import Event
from rfinvert.core.geodesy import distance_and_back_azimuth
from rfinvert.core.station import Station
from rfinvert.core.units import SLOWNESS_LIMITS
from rfinvert.physics.reference import first_arrival
from rfinvert.processing.settings import Selection

# In km, where a catalogue gives none.
ASSUMED_DEPTH = 10.0


def is_dated(time: float) -> bool:
    """Records without a date start on the first day of 1970, as ObsPy's do."""
    return abs(time) > 86_400


class Stated(NamedTuple):
    """What a record's headers say of its ray, in the units of `Ray`. NaN is unknown.

    `arrival` and `slowness` are those of `phase`. `label` names a record without a date.
    """

    phase: str = ""
    arrival: float = math.nan
    distance: float = math.nan
    back_azimuth: float = math.nan
    slowness: float = math.nan
    label: str = ""


NOTHING_STATED = Stated()


@dataclass(frozen=True)
class Ray:
    """An event seen from a station: degrees, s/km, and the arrival in POSIX seconds.

    The arrival is predicted, unless it `is_given`. The distance and back azimuth may be NaN.
    `wave` is such as P, PP or S.
    """

    event: Event
    distance: float
    back_azimuth: float
    slowness: float
    arrival: float
    is_given: bool = False
    label: str = ""
    wave: str = ""

    @property
    def name(self) -> str:
        return self.label or self.event.name

    @property
    def is_dated(self) -> bool:
        return not self.label

    @property
    def frame_azimuth(self) -> float:
        """The back azimuth to rotate by. Any will do for records that were rotated beforehand."""
        return 0.0 if math.isnan(self.back_azimuth) else self.back_azimuth


def _bearing(event: Event, station: Station, stated: Stated) -> tuple[float, float]:
    """The distance and back azimuth. Coordinates count before what is stated."""
    found = distance_and_back_azimuth(
        station.latitude, station.longitude, event.latitude, event.longitude
    )
    return (stated.distance, stated.back_azimuth) if math.isnan(found[0]) else found


def trace_ray(
    event: Event, station: Station, phase: str, stated: Stated = NOTHING_STATED, wave: str = ""
) -> Ray:
    """What is unknown is NaN. `wave` is the one that stands for `phase`, if it is not direct."""
    distance, back_azimuth = _bearing(event, station, stated)
    depth = ASSUMED_DEPTH if math.isnan(event.depth) else event.depth
    travel, slowness = first_arrival(wave or phase, distance, depth)
    if stated.phase == phase and math.isfinite(stated.slowness):
        slowness = stated.slowness
    is_given = stated.phase == phase and math.isfinite(stated.arrival)
    arrival = stated.arrival if is_given else event.time + travel
    return Ray(
        event, distance, back_azimuth, slowness, arrival, is_given, stated.label, wave or phase
    )


def select(
    event: Event, station: Station, selection: Selection, stated: Stated = NOTHING_STATED
) -> Ray:
    """Raises InputError with the reason to leave the pair out. What is unknown passes."""
    phase, (distance, _) = selection.phase, _bearing(event, station, stated)
    slowness = stated.slowness if stated.phase == phase else math.nan
    ranges, wave = selection.ranges(station), selection.wave_at(distance, station)
    near, far = ranges[wave]
    if math.isnan(distance) and math.isnan(slowness):
        raise InputError("no coordinates for the station; see --stations")
    if distance < near or distance > far:
        allowed = " and ".join(f"{near:g} to {far:g}" for near, far in ranges.values())
        raise InputError(f"distance: {distance:.1f}°, outside {allowed}")
    if event.depth > (deepest := selection.value("max_depth")):
        raise InputError(f"depth: {event.depth:g} km, below {deepest:g}")
    if event.magnitude < selection.min_magnitude - 1e-5:  # SAC stores 5.8 as 5.7999…
        raise InputError(f"magnitude: {event.magnitude:.3g}, under {selection.min_magnitude:g}")
    if slowness < SLOWNESS_LIMITS[phase][0] or slowness > SLOWNESS_LIMITS[phase][1]:
        raise InputError(f"impossible slowness: {slowness:.4g} s/km; see --slowness-unit")
    ray = trace_ray(event, station, phase, stated, wave)
    if math.isnan(ray.arrival + ray.slowness):
        raise InputError(
            f"no arrival: iasp91 has no {'direct ' * (wave == phase)}{wave} at {distance:.1f}°"
        )
    return ray
