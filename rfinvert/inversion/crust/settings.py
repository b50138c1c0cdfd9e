"""Settings of `hk`, checked when they are made."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.checks import check_choice, check_number, check_seed
from rfinvert.core.errors import SettingsError
from rfinvert.core.flags import Flag
from rfinvert.core.station import Station, water_over
from rfinvert.imaging.settings import (
    KAPPA_RANGE,
    VP_LIMITS,
    check_crust_vp,
    check_search,
    default_h_range,
    widest_h_range,
)
from rfinvert.inversion.settings import SAMPLERS, WORLD_VP_PRIOR
from rfinvert.stats.priors import Bounded, Prior, Uniform, as_prior, from_normal
from rfinvert.stats.ranges import Range

SEDIMENT_CHOICES = ("auto", "on", "off")

_WIDEST_KAPPA = 1.45, 2.3  # from quartzite to serpentinite and rock with melt
# The smallest sd of a prior on H (km) and on κ that the grid of the posterior can follow.
_NARROWEST = {"h": 0.1, "kappa": 0.003}
# A range that holds less of its prior than the first is refused, and than the second, warned of.
_LEAST_KEPT, _MOST_KEPT = 0.05, 0.9


def speed_within_limits(vp: Prior, slowness: float) -> Bounded:
    return Bounded.likely(vp, VP_LIMITS[0], min(VP_LIMITS[1], 0.9 / slowness))


def _outside(name: str, bounded: Bounded) -> str:
    low, high = bounded.bounds
    return (
        f"only {100 * bounded.kept:.0f} % of the prior on {name} ({bounded.prior}) lies within "
        f"{name}-range ({low:g} to {high:g}); widen the range"
    )


@dataclass(frozen=True)
class HKSettings:
    """Priors on Vp (km/s), H (km below the station) and κ, and how to sample.

    The priors `h` and `kappa` apply within `h_range` and `kappa_range`, and are uniform where None.
    A `Uniform` prior takes the place of a range that was left at its default.
    `flat` rules out dip and anisotropy.
    `water_depth` is in km. It and `h_range` follow from the station's elevation where None.
    An `ice_thickness`, in km, implies `ice`.
    """

    vp: Prior = WORLD_VP_PRIOR
    h_range: tuple[float, float] | None = None
    kappa_range: tuple[float, float] = KAPPA_RANGE
    sampler: str = "emcee"
    seed: int = 0
    sediment: str = "auto"
    water_depth: float | None = None
    mid_crust: bool = False
    by_back_azimuth: bool = False
    h: Prior | None = None
    kappa: Prior | None = None
    ice: bool = False
    ice_thickness: float | None = None
    flat: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "vp", as_prior(self.vp, "vp"))
        check_search(self, self.vp.mean)
        self._take_prior("h", default_range=None)
        self._take_prior("kappa", default_range=KAPPA_RANGE)
        check_crust_vp(self.vp.mean, self.h_range)
        check_number("vp-sd", self.vp.sd, 0, 1, "km/s")
        check_choice("sampler", self.sampler, SAMPLERS)
        check_seed(self.seed)
        check_choice("sediment", self.sediment, SEDIMENT_CHOICES)
        check_number("water-depth", self.water_depth or 0, 0, 12, "km")
        if self.ice_thickness is not None:
            check_number("ice-thickness", self.ice_thickness, 0.01, 5, "km")
            object.__setattr__(self, "ice", True)

    def _take_prior(self, name: str, default_range: tuple[float, float] | None) -> None:
        """Check the prior on H or κ, and make its range agree with it."""
        if getattr(self, name) is None:
            return
        prior, bounds = as_prior(getattr(self, name), name), getattr(self, f"{name}_range")
        object.__setattr__(self, name, prior)
        if prior.sd < _NARROWEST[name]:
            raise SettingsError(
                f"{name} cannot be fixed: its prior needs an sd of at least {_NARROWEST[name]:g}, "
                f"as in Normal({prior.mean:g}, {_NARROWEST[name]:g})"
            )
        if isinstance(prior, Uniform) and bounds == default_range:
            bounds = prior.low, prior.high
        if bounds is None:
            return
        if Bounded(prior, bounds).kept < _LEAST_KEPT:
            raise SettingsError(_outside(name, Bounded(prior, bounds)))
        if isinstance(prior, Uniform):
            bounds = max(bounds[0], prior.low), min(bounds[1], prior.high)
        object.__setattr__(self, f"{name}_range", bounds)
        check_search(self, self.vp.mean)

    @property
    def h_prior(self) -> Bounded:
        """The prior on H within its range. Call `at` first, so that the range is known."""
        return Bounded.within(self.h, self.h_range or default_h_range(self.water_depth or 0))

    @property
    def kappa_prior(self) -> Bounded:
        """The prior on κ within its range. Under sediment it is that of the basement."""
        return Bounded.within(self.kappa, self.kappa_range)

    def vp_prior(self, slowness: float) -> Bounded:
        """The prior on Vp, kept to where P of `slowness` s/km can travel."""
        return speed_within_limits(self.vp, slowness)

    def crust_from_normal(
        self, h: Floats, kappa: Floats, vp: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Standard normal values, mapped to H in km, κ and Vp in km/s under their priors."""
        vp = np.clip(from_normal(self.vp, vp), *VP_LIMITS)
        return self.h_prior.from_normal(h), self.kappa_prior.from_normal(kappa), vp

    def prior_flags(self) -> list[Flag]:
        """Where a range cuts off much of its prior."""
        priors = {"h": self.h_prior, "kappa": self.kappa_prior}
        return [
            Flag("prior-cut", _outside(name, prior))
            for name, prior in priors.items()
            if prior.kept < _MOST_KEPT
        ]

    def ranges(self, station: Station) -> list[Range]:
        """Those of H and of κ."""
        filled = self.at(station)
        default = default_h_range(filled.water_depth or 0)
        widest_h = None if self.h_range else widest_h_range(filled.water_depth or 0)
        is_default = self.kappa_range == KAPPA_RANGE and not isinstance(self.kappa, Uniform)
        widest_kappa = _WIDEST_KAPPA if is_default else None
        return [
            Range("H", "--h-range", filled.h_range or default, default, widest_h, is_depth=True),
            Range("kappa", "--kappa-range", self.kappa_range, KAPPA_RANGE, widest_kappa),
        ]

    def at(self, station: Station) -> HKSettings:
        """With the water depth and the range of H filled in."""
        water = water_over(station) if self.water_depth is None else self.water_depth
        return replace(self, water_depth=water, h_range=self.h_range or default_h_range(water))
