"""Settings of `rfinvert ccp`. Each field is an option."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rfinvert.core.checks import (
    check_choice,
    check_integer,
    check_number,
    check_numbers,
    check_range,
)
from rfinvert.core.errors import SettingsError
from rfinvert.imaging.map_settings import KINDS, check_view

RESAMPLING = ("traces", "events", "stations")
MOHO_LIMITS = 3, 100  # km


@dataclass(frozen=True)
class CCPSettings:
    """Degrees, km below sea level, and s. None follows the data.

    `crust`, the models and `topography` are paths, or the objects that stand for them.
    """

    kind: str | None = None
    crust: Any = None
    model: Any = None
    compare_model: Any = None
    region: tuple[float, float, float, float] | None = None
    spacing: float | None = None
    max_depth: float | None = None
    depth_step: float = 0.5
    period: float | None = None
    bootstrap: int = 50
    resample: str = "traces"
    exact_velocities: bool = False
    min_hits: int | None = None
    lab_range: tuple[float, float] = (30.0, 110.0)
    moho_range: tuple[float, float] | None = None
    section: Sequence[tuple[float, float, float, float]] = ()
    topography: Any = None
    thin: float = 50.0
    leave_out: tuple[float, float] | None = None
    seed: int = 0
    plain_stack: bool = False
    phase_weighted: bool = False

    def __post_init__(self) -> None:
        check_view(self)
        if self.spacing is not None:
            check_number("spacing", self.spacing, 1e-4, 10, "degrees")
        check_choice("kind", self.kind or "Sp", KINDS)
        check_choice("resample", self.resample, RESAMPLING)
        if self.max_depth is not None:
            check_number("max-depth", self.max_depth, 10, 800, "km")
        check_number("depth-step", self.depth_step, 0.05, 5, "km")
        if self.period is not None:
            check_number("period", self.period, 0.1, 100, "s")
        check_integer("bootstrap", self.bootstrap, 0, 2000)
        if 0 < self.bootstrap < 10:
            raise SettingsError(f"bootstrap must be 0, or at least 10, not {self.bootstrap}")
        if self.min_hits is not None:
            check_integer("min-hits", self.min_hits, 1, 10**6)
        check_range("lab-range", self.lab_range, 10, 400, "km", width=15)
        if self.moho_range is not None:
            check_range("moho-range", self.moho_range, *MOHO_LIMITS, "km", width=10)
        check_number("thin", self.thin, 5, 400, "km")
        if self.leave_out is not None:
            check_numbers("leave-out", self.leave_out, "longitude, latitude", (360, 90))
