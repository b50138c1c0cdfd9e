"""Settings of `rfinvert synth`, checked when they are made."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from rfinvert.core.checks import check_choice, check_integer, check_number, check_range, check_seed
from rfinvert.core.errors import SettingsError

SYNTHETIC_KINDS = ("rf", "records")


@dataclass(frozen=True)
class SynthSettings:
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
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, SYNTHETIC_KINDS)
        check_integer("events", self.events, 1, 10_000)
        check_number("snr", self.snr, 0.01, math.inf)
        check_seed(self.seed)
        if self.distance is not None:
            check_range("distance", self.distance, 20, 95, "degrees")
        if not re.fullmatch(r"([^.]{1,8}\.)?[^.]{1,8}", self.station) or not self.station.isascii():
            raise SettingsError(f"station must be NET.STA, each at most 8 letters: {self.station}")
