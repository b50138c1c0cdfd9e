"""Settings of `hk`, checked when they are made."""

from __future__ import annotations

from dataclasses import dataclass, replace

from rfinvert.core.checks import check_choice, check_number, check_seed
from rfinvert.core.station import Station, water_over
from rfinvert.imaging.settings import KAPPA_RANGE, check_search, default_h_range
from rfinvert.inversion.settings import SAMPLERS, VP_PRIOR
from rfinvert.stats.priors import Normal

SEDIMENT_CHOICES = ("auto", "on", "off")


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
