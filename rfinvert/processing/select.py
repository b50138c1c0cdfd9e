"""Choosing the events that suit a station."""

from __future__ import annotations

import math
from dataclasses import dataclass

from rfinvert.core.errors import InputError
from rfinvert.core.event import Event
from rfinvert.core.geodesy import distance_and_back_azimuth
from rfinvert.core.station import Station
from rfinvert.physics.reference import first_arrival
from rfinvert.processing.settings import Selection

# In km, where a catalogue gives none.
ASSUMED_DEPTH = 10.0


@dataclass(frozen=True)
class Ray:
    """An event seen from a station: degrees, s/km, and the predicted arrival in POSIX seconds."""

    event: Event
    distance: float
    back_azimuth: float
    slowness: float
    arrival: float


def select(event: Event, station: Station, selection: Selection) -> Ray:
    """Raises InputError with the reason to leave the pair out. Unknown magnitudes pass."""
    distance, back_azimuth = distance_and_back_azimuth(
        station.latitude, station.longitude, event.latitude, event.longitude
    )
    near, far = selection.value("distance", station.elevation)
    if math.isnan(distance):
        raise InputError("no coordinates for the station; see --stations")
    if not near <= distance <= far:
        raise InputError(f"distance: {distance:.1f}°, outside {near:g} to {far:g}")
    if event.depth > (deepest := selection.value("max_depth")):
        raise InputError(f"depth: {event.depth:g} km, below {deepest:g}")
    if event.magnitude < selection.min_magnitude - 1e-5:  # SAC stores 5.8 as 5.7999…
        raise InputError(f"magnitude: {event.magnitude:.3g}, under {selection.min_magnitude:g}")
    depth = ASSUMED_DEPTH if math.isnan(event.depth) else event.depth
    time, slowness = first_arrival(selection.phase, distance, depth)
    if math.isnan(time):
        raise InputError(f"no arrival: iasp91 has no direct {selection.phase} at {distance:.1f}°")
    return Ray(event, distance, back_azimuth, slowness, event.time + time)
