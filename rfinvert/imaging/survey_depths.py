"""The depths found at a survey's stations, and the line along which to show them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.geodesy import GreatCircle, coordinates, long_axis, unit_vectors
from rfinvert.core.units import EARTH_RADIUS

# A section takes the stations within this share of its length, or else this many of the nearest.
_HALF_WIDTH, _FEWEST = 0.1, 12
_MARGIN = 0.07  # of the stations' extent, beyond each end
_SHORTEST = 0.1  # km; stations closer than this share one place
_WIDEST = 60.0  # degrees from their middle; no one line stands for stations spread further


class Interface(NamedTuple):
    """The "Moho" or the "LAB" at each station, in km below it. NaN stands for no value.

    Attributes:
        depths: Rows of the medians, the 5 % quantiles and the 95 % quantiles.
        status: Each station's, as text.
        known: Depths from elsewhere, to compare with.
    """

    name: str
    depths: Floats
    status: Any
    known: Floats


class SurveyDepths(NamedTuple):
    """Stations, their places in degrees and elevations in km, and the interfaces under them."""

    codes: Sequence[str]
    latitude: Floats
    longitude: Floats
    elevation: Floats
    interfaces: Sequence[Interface]

    @property
    def placed(self) -> Integers:
        """The stations that have coordinates."""
        return np.flatnonzero(np.isfinite(self.latitude + self.longitude))

    def _has_elevations(self, stations: Integers) -> bool:
        if self.interfaces:
            has_depth = [np.isfinite(x.depths[0, stations]) for x in self.interfaces]
            stations = stations[np.any(has_depth, axis=0)]
        return bool(np.isfinite(self.elevation[stations]).all())

    def datum(self, stations: Integers) -> str:
        """Sea level, unless one of these stations has a depth and no elevation."""
        return "sea level" if self._has_elevations(stations) else "the station"

    def heights(self, stations: Integers) -> Floats:
        """In km above their `datum`."""
        return np.nan_to_num(self.elevation[stations]) * self._has_elevations(stations)

    def depths(self, interface: Interface, stations: Integers) -> Floats:
        """In km below their `datum`."""
        return interface.depths[:, stations] - self.heights(stations)


class Swath(NamedTuple):
    """The `stations` within `half_width` km of a line, and how many km `along` it they lie.

    `is_line` says that the survey's stations all follow the line, so that neighbours may be joined.
    """

    line: GreatCircle
    half_width: float
    stations: Integers
    along: Floats
    is_line: bool

    def parallel(self, offset: float) -> tuple[Floats, Floats]:
        """Latitudes and longitudes along the line, `offset` km to its left."""
        points = unit_vectors(*self.line.at(np.linspace(0, self.line.length, 61)))
        pole = np.cross(points[0], points[-1])
        return coordinates(points + math.tan(offset / EARTH_RADIUS) * pole / np.linalg.norm(pole))


def _rounded_up(length: float) -> float:
    """To two digits."""
    step = 10.0 ** (math.floor(math.log10(length)) - 1)
    return math.ceil(length / step) * step


def _line_through(north: Floats, east: Floats) -> GreatCircle | None:
    """The places' long axis, if one line suits them."""
    points = unit_vectors(north, east)
    middle = points.mean(axis=0)
    is_one_place = EARTH_RADIUS * np.linalg.norm(points - middle, axis=1).max() < _SHORTEST
    is_global = (points @ middle).min() <= np.linalg.norm(middle) * math.cos(math.radians(_WIDEST))
    if is_one_place or is_global:
        return None
    axis = long_axis(north, east, margin=0)
    along = axis.project(north, east)[0]
    ends = np.array([along.min(), along.max()]) + _MARGIN * np.ptp(along) * np.array([-1, 1])
    return GreatCircle(np.column_stack(axis.at(ends)[::-1]).ravel().tolist())


def swath_through(
    survey: SurveyDepths, line: GreatCircle | None = None, half_width: float | None = None
) -> Swath | None:
    """By default along the stations' long axis. None if most have no place, or no line suits."""
    placed = survey.placed
    north, east = survey.latitude[placed], survey.longitude[placed]
    if 2 * placed.size <= len(survey.codes) or not (line := line or _line_through(north, east)):
        return None
    along, away = line.project(north, east)
    usual = _rounded_up(max(_HALF_WIDTH * line.length, np.sort(away)[:_FEWEST][-1]))
    half_width = half_width or usual
    near = (away <= half_width) & (along >= 0) & (along <= line.length)
    is_line = bool(away.max() <= _HALF_WIDTH * line.length)
    return Swath(line, half_width, placed[near], along[near], is_line)
