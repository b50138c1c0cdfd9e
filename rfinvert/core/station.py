"""Where a recording was made."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Station:
    """A station: NET.STA, degrees north and east, and km above sea level. NaN is unknown."""

    code: str
    latitude: float = math.nan
    longitude: float = math.nan
    elevation: float = math.nan


def station_code(network: str, name: str) -> str:
    """NET.STA, or the bare name where the network is unknown."""
    return f"{network}.{name}" if network else name


def split_code(code: str) -> tuple[str, str]:
    """The network and name in a station code."""
    network, dot, name = code.partition(".")
    return (network, name) if dot and network else ("", code)
