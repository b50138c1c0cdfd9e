"""Where a recording was made."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from rfinvert.core.errors import InputError
from rfinvert.core.shorelines import is_on_land

# Elevations in km: a higher station has too little water over it to matter, and no dry land is
# lower than the shore of the Dead Sea.
SEA_FLOOR, _LOWEST_LAND = -0.1, -0.45

_LIMITS = {"latitude": 90, "longitude": 360, "elevation": 12, "sensor_depth": 12}


@dataclass(frozen=True)
class Station:
    """Where a recording was made. NaN stands for what is unknown.

    Attributes:
        code: NET.STA, or a bare name.
        latitude: In degrees north.
        longitude: In degrees east.
        elevation: In km above sea level. Below -0.1 the station is taken to be on the sea floor,
            unless it is above -0.45 and the world's shorelines put it on land.
        sensor_depth: In km below the ground, as in a borehole. Other depths count from the ground.

    Example:
        >>> ri.Station("CI.PFO", 33.61, -116.46, elevation=1.28).code
        'CI.PFO'
    """

    code: str
    latitude: float = math.nan
    longitude: float = math.nan
    elevation: float = math.nan
    sensor_depth: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.code, str):
            raise InputError(f"a station's code must be text, not {self.code!r}")
        for name, limit in _LIMITS.items():
            value = getattr(self, name)
            if not isinstance(value, Real) or abs(float(value)) > limit:
                unit = "degrees" if name.endswith("itude") else "km"
                raise InputError(f"{self.code}: {name} must be within ±{limit} {unit}, not {value}")


def water_over(station: Station) -> float:
    """The depth of water in km that the station's elevation and place imply."""
    if not station.elevation < SEA_FLOOR:
        return 0.0
    is_dry = station.elevation > _LOWEST_LAND and is_on_land(station.latitude, station.longitude)
    return 0.0 if is_dry else -station.elevation


def station_columns(station: Station) -> dict[str, Any]:
    """Its cells in a table of results."""
    place = {"latitude": station.latitude, "longitude": station.longitude}
    return {"station": station.code, **place, "elevation_km": station.elevation}


def plausible(name: str, value: float) -> float:
    """A header's `value` for the Station field `name`, or NaN where it is impossible."""
    return float(f"{value:.7g}") if abs(value) <= _LIMITS[name] else math.nan


def station_code(network: str, name: str) -> str:
    """NET.STA, or the bare name where the network is unknown."""
    return f"{network}.{name}" if network else name


def split_code(code: str) -> tuple[str, str]:
    """The network and name in a station code."""
    network, dot, name = code.partition(".")
    return (network, name) if dot and network else ("", code)
