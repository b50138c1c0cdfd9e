"""Distances and directions on the Earth, in degrees."""

from __future__ import annotations

import math

import numpy as np

from rfinvert.core.arrays import Floats

_FLATTENING = 1 / 298.257223563


def _geocentric(latitude: float) -> float:
    return math.atan((1 - _FLATTENING) ** 2 * math.tan(math.radians(latitude)))


def distance_and_back_azimuth(
    latitude: float, longitude: float, event_latitude: float, event_longitude: float
) -> tuple[float, float]:
    """Geocentric distance, and the direction from the station to the event. NaN if unknown."""
    east = event_longitude - longitude
    if not (abs(latitude) <= 90 and abs(event_latitude) <= 90 and math.isfinite(east)):
        return math.nan, math.nan
    here, there, east = _geocentric(latitude), _geocentric(event_latitude), math.radians(east)
    x = math.cos(there) * math.sin(east)
    y = math.cos(here) * math.sin(there) - math.sin(here) * math.cos(there) * math.cos(east)
    z = math.sin(here) * math.sin(there) + math.cos(here) * math.cos(there) * math.cos(east)
    return math.degrees(math.atan2(math.hypot(x, y), z)), math.degrees(math.atan2(x, y)) % 360


def separations(latitude: Floats, longitude: Floats) -> Floats:
    """The angle between each pair of points on a sphere."""
    north, east = np.radians(latitude), np.radians(longitude)
    unit = np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    return np.degrees(np.arccos(np.clip(unit @ unit.T, -1, 1)))


def destination(
    latitude: float, longitude: float, distance: float, azimuth: float
) -> tuple[float, float]:
    """The point at that distance and azimuth, the inverse of `distance_and_back_azimuth`."""
    here, arc, heading = _geocentric(latitude), math.radians(distance), math.radians(azimuth)
    there = math.asin(
        math.sin(here) * math.cos(arc) + math.cos(here) * math.sin(arc) * math.cos(heading)
    )
    east = math.atan2(
        math.sin(heading) * math.sin(arc) * math.cos(here),
        math.cos(arc) - math.sin(here) * math.sin(there),
    )
    geographic = math.atan(math.tan(there) / (1 - _FLATTENING) ** 2)
    return math.degrees(geographic), (longitude + math.degrees(east) + 180) % 360 - 180
