"""Settings of `stretch`, `flexure` and `age`. Each field is an option; lengths are in km.

A table is a path, or the object that stands for one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from rfinvert.core.checks import check_number, check_numbers, check_seed
from rfinvert.core.errors import SettingsError


@dataclass(frozen=True)
class StretchSettings:
    """`rift_age` is in Myr, and `extra_sediment` a share of the basement's depth."""

    crust_thickness: float = 35.0
    crust_thickness_sd: float = 2.5
    mantle_thickness: float = 45.0
    mantle_thickness_sd: float = 5.0
    extra_sediment: float = 0.0
    rift_age: float = 0.0
    basement: Any = None
    keep_unresolved: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        check_number("crust-thickness", self.crust_thickness, 5, 80, "km")
        check_number(
            "crust-thickness-sd", self.crust_thickness_sd, 0, self.crust_thickness / 3, "km"
        )
        check_number("mantle-thickness", self.mantle_thickness, 5, 300, "km")
        limit = self.mantle_thickness / 3
        check_number("mantle-thickness-sd", self.mantle_thickness_sd, 0, limit, "km")
        check_number("extra-sediment", self.extra_sediment, 0, 5, "(a share, not per cent)")
        check_number("rift-age", self.rift_age, 0, 1000, "Myr")
        check_seed(self.seed)


@dataclass(frozen=True)
class FlexureSettings:
    """`density_contrast` is in kg/m³. `rift_line` is longitude and latitude, twice."""

    topography: Any = None
    rift_x: float | None = None
    rift_line: tuple[float, float, float, float] | None = None
    rift_uplift: float | None = None
    rift_uplift_sd: float | None = None
    te: float = 10.0
    te_change: float | None = None
    reference_depth: float = 35.0
    density_contrast: float = 500.0
    bathymetry: bool = False
    keep_unresolved: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        if not self.topography:
            raise SettingsError("flexure needs a table of topography")
        check_number("rift-x", self.rift_x or 0, -20_000, 20_000, "km")
        check_number("te-change", self.te_change or 0, -20_000, 20_000, "km")
        if self.rift_line is not None:
            meaning = "longitude, latitude, longitude, latitude"
            check_numbers("rift-line", self.rift_line, meaning, (360, 90) * 2)
        check_number("rift-uplift", self.rift_uplift or 0, -50, 50, "km")
        check_number("rift-uplift-sd", self.rift_uplift_sd or 0, 0, 30, "km")
        if self.rift_uplift and self.rift_x is None and self.rift_line is None:
            raise SettingsError("rift-uplift needs rift-x, or on a map rift-line")
        check_number("te", self.te, 0.5, 100, "km")
        check_number("reference-depth", self.reference_depth, 5, 70, "km")
        check_number("density-contrast", self.density_contrast, 100, 1000, "kg/m³")
        check_seed(self.seed)


@dataclass(frozen=True)
class AgeSettings:
    """`isotherm` is in °C."""

    ages: Any = None
    common_sd: float = 4.0
    isotherm: float = 1050.0
    keep_unresolved: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        check_number("common-sd", self.common_sd, 0, 50, "km")
        check_number("isotherm", self.isotherm, 400, 1300, "°C")
        check_seed(self.seed)
