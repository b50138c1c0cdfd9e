"""Settings of `rfinvert synth`, checked when they are made."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from rfinvert.core.checks import (
    check_choice,
    check_integer,
    check_number,
    check_numbers,
    check_range,
    check_seed,
)
from rfinvert.core.errors import SettingsError

SYNTHETIC_KINDS = ("rf", "records")


@dataclass(frozen=True)
class GridSettings:
    """Of the finite differences, in km and s. None follows the model and the pulse."""

    grid_spacing: float | None = None
    time_step: float | None = None

    def __post_init__(self) -> None:
        if self.grid_spacing is not None:
            check_number("grid-spacing", self.grid_spacing, 1e-4, 100, "km")
        if self.time_step is not None:
            check_number("time-step", self.time_step, 1e-6, 10, "s")


@dataclass(frozen=True)
class SynthSettings(GridSettings):
    """Each field is an option of `rfinvert synth`. None takes the default of `rfinvert rf`."""

    kind: str = "rf"
    phase: str = "P"
    events: int = 40
    distance: tuple[float, float] | None = None
    snr: float = 10.0
    gaussian: float | None = None
    rotation: str | None = None
    station: str = "XX.SYN"
    location: tuple[float, float] = (0.0, 0.0)
    array: tuple[float, float, float] | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_numbers("location", self.location, "latitude, longitude", (90, 360))
        if self.array is not None:
            check_numbers("array", self.array, "first, last, count", (1000, 1000, 1000))
            if self.array[2] < 1 or self.array[2] % 1:
                raise SettingsError(f"array must end in a count of stations, not {self.array[2]}")
        check_choice("kind", self.kind, SYNTHETIC_KINDS)
        check_integer("events", self.events, 1, 10_000)
        check_number("snr", self.snr, 0.01, math.inf)
        check_seed(self.seed)
        if self.distance is not None:
            check_range("distance", self.distance, 20, 95, "degrees")
        if (
            not isinstance(self.station, str)
            or not re.fullmatch(r"([^.]{1,24}\.)?[^.]{1,24}", self.station)
            or not self.station.isascii()
        ):
            raise SettingsError(f"station must be NET.STA, each at most 24 letters: {self.station}")
