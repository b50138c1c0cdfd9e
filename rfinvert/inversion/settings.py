"""Settings of the inversions, checked when they are made."""

from __future__ import annotations

from dataclasses import dataclass, replace

from rfinvert.core.checks import check_choice, check_integer, check_number, check_range
from rfinvert.core.station import Station, water_over
from rfinvert.imaging.settings import KAPPA_RANGE, VP, VP_LIMITS, check_search, default_h_range
from rfinvert.stats.priors import Normal
from rfinvert.stats.random import MAX_SEED

SAMPLERS = ("emcee", "grid")
SEDIMENT_CHOICES = ("auto", "on", "off")
VP_PRIOR = Normal(VP, 0.2)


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

    def __post_init__(self) -> None:
        check_search(self, self.vp.mean)
        check_number("vp-sd", self.vp.sd, 0, 1, "km/s")
        check_choice("sampler", self.sampler, SAMPLERS)
        check_integer("seed", self.seed, 0, MAX_SEED)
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
        check_integer("seed", self.seed, 0, MAX_SEED)
