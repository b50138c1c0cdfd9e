"""Settings of `rfinvert ccp` and `rfinvert map`. Each field is an option."""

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
    check_seed,
)
from rfinvert.core.errors import SettingsError

RESAMPLING = ("traces", "events", "stations")
KINDS = ("Ps", "Sp")
MOHO_LIMITS = 3, 100  # km


def _check_view(settings: Any) -> None:
    if (region := settings.region) is not None:
        check_numbers("region", region, "west, east, south, north", (360, 360, 90, 90))
        if region[3] < region[2] or region[1] - region[0] >= 360:
            raise SettingsError(f"region must be west, east, south, north, not {region}")
    for ends in settings.section:
        check_numbers("section", ends, "longitude, latitude, longitude, latitude", (360, 90) * 2)
    check_seed(settings.seed)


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

    def __post_init__(self) -> None:
        _check_view(self)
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


@dataclass(frozen=True)
class MapSettings:
    """Degrees and km. The last four serve a table of Ps delays; two errors are shares."""

    value: str | None = None
    keep_unresolved: bool = False
    region: tuple[float, float, float, float] | None = None
    spacing: float = 0.05
    radius: float = 30.0
    section: Sequence[tuple[float, float, float, float]] = ()
    seed: int = 0
    model: Any = "ak135"
    vp_error: float = 0.05
    kappa_error: float = 0.03
    dip_error: float = 12.0

    def __post_init__(self) -> None:
        _check_view(self)
        check_number("spacing", self.spacing, 1e-4, 10, "degrees")
        check_number("radius", self.radius, 0.1, 2000, "km")
        check_number("vp-error", self.vp_error, 0, 0.15, "(a share, not per cent)")
        check_number("kappa-error", self.kappa_error, 0, 0.1, "(a share, not per cent)")
        check_number("dip-error", self.dip_error, 0, 20, "degrees")
