"""Settings of the inversions, checked when they are made."""

from __future__ import annotations

from dataclasses import dataclass, replace

from rfinvert.core.checks import check_choice, check_integer, check_number, check_range, check_seed
from rfinvert.core.station import Station, water_over
from rfinvert.imaging.settings import KAPPA_RANGE, VP, VP_LIMITS, check_search, default_h_range
from rfinvert.stats.priors import Normal, as_normal

SAMPLERS = ("emcee", "grid")
SEDIMENT_CHOICES = ("auto", "on", "off")
VP_PRIOR = Normal(VP, 0.2)
MOST_LAYERS = 50


@dataclass(frozen=True)
class HKSettings:
    """Priors on Vp (km/s), H (km below the station) and κ, and how to sample.

    `water_depth` is in km. It and `h_range` follow from the station's elevation where None.
    """

    vp: Normal = VP_PRIOR
    h_range: tuple[float, float] | None = None
    kappa_range: tuple[float, float] = KAPPA_RANGE
    sampler: str = "emcee"
    seed: int = 0
    sediment: str = "auto"
    water_depth: float | None = None
    mid_crust: bool = False
    by_back_azimuth: bool = False

    def __post_init__(self) -> None:
        check_search(self, self.vp.mean)
        check_number("vp-sd", self.vp.sd, 0, 1, "km/s")
        check_choice("sampler", self.sampler, SAMPLERS)
        check_seed(self.seed)
        check_choice("sediment", self.sediment, SEDIMENT_CHOICES)
        check_number("water-depth", self.water_depth or 0, 0, 12, "km")

    def at(self, station: Station) -> HKSettings:
        """With nothing left as None."""
        water = water_over(station) if self.water_depth is None else self.water_depth
        return replace(self, water_depth=water, h_range=self.h_range or default_h_range(water))


@dataclass(frozen=True)
class LabSettings:
    """Uniform priors on the LAB: km below the station, a share of Vs, and km.

    `vp` is the crust's prior in km/s, for when no posterior of it is given.
    `model` names the mantle.
    """

    depth_range: tuple[float, float] = (40.0, 130.0)
    drop_range: tuple[float, float] = (0.02, 0.12)
    width_range: tuple[float, float] = (0.0, 40.0)
    vp: Normal = VP_PRIOR
    model: str = "ak135"
    sampler: str = "emcee"
    seed: int = 0

    def __post_init__(self) -> None:
        check_range("depth-range", self.depth_range, 10, 400, "km", width=5)
        check_range("drop-range", self.drop_range, 0, 0.4, "(a share, not per cent)", width=0.005)
        check_range("width-range", self.width_range, 0, 100, "km", width=1)
        check_number("vp", self.vp.mean, *VP_LIMITS, "km/s")
        check_number("vp-sd", self.vp.sd, 0, 1, "km/s")
        check_choice("sampler", self.sampler, SAMPLERS)
        check_seed(self.seed)


@dataclass(frozen=True)
class LayerSettings:
    """Each field is an option of `rfinvert layers`. Depths are in km; None follows the station."""

    vp: Normal = VP_PRIOR
    max_depth: float | None = None
    max_layers: int = 20
    kappa_range: tuple[float, float] = KAPPA_RANGE
    water_depth: float | None = None
    steps: int = 120_000
    runs: int = 4
    temperatures: int = 5
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "vp", as_normal(self.vp))
        check_number("vp", self.vp.mean, 4.5, 7.5, "km/s")
        if self.max_depth is not None:
            check_number("max-depth", self.max_depth, 15, 300, "km")
        check_integer("max-layers", self.max_layers, 3, MOST_LAYERS)
        check_range("kappa-range", self.kappa_range, 1.5, 2.1, width=0.01)
        check_number("water-depth", self.water_depth or 0, 0, 12, "km")
        check_integer("steps", self.steps, 1000, 10**9)
        check_integer("runs", self.runs, 2, 32)
        check_integer("temperatures", self.temperatures, 1, 32)
        check_seed(self.seed)

    def at(self, station: Station, *, has_sp: bool) -> LayerSettings:
        """With nothing left as None."""
        water = water_over(station) if self.water_depth is None else self.water_depth
        deepest = 150.0 if has_sp else 40.0 if water else 70.0
        return replace(self, water_depth=water, max_depth=self.max_depth or deepest)
