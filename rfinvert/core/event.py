"""An earthquake."""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass

_EPOCH = datetime.datetime(1970, 1, 1)


@dataclass(frozen=True, order=True)
class Event:
    """Origin time in POSIX seconds, degrees north and east, and depth in km. NaN is unknown."""

    time: float
    latitude: float
    longitude: float
    depth: float = math.nan
    magnitude: float = math.nan

    @property
    def name(self) -> str:
        """The origin time to the second, fit for a file name."""
        return f"{_EPOCH + datetime.timedelta(seconds=self.time):%Y%m%dT%H%M%S}"


def iso_time(seconds: float) -> str:
    return (_EPOCH + datetime.timedelta(seconds=seconds)).isoformat(timespec="milliseconds")


def depth_in_km(depth: float) -> float:
    """No earthquake is deeper than 800 km, so a larger depth is in metres."""
    return depth / 1000 if depth > 800 else depth
