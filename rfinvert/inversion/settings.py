"""Settings of the inversions, checked when they are made."""

from __future__ import annotations

from dataclasses import dataclass

from rfinvert.core.checks import check_choice, check_integer, check_number
from rfinvert.imaging.settings import H_RANGE, KAPPA_RANGE, VP, check_search
from rfinvert.stats.priors import Normal
from rfinvert.stats.random import MAX_SEED

SAMPLERS = ("emcee", "grid")
VP_PRIOR = Normal(VP, 0.2)


@dataclass(frozen=True)
class HKSettings:
    """Priors on Vp (km/s), H (km below the station) and κ, and how to sample."""

    vp: Normal = VP_PRIOR
    h_range: tuple[float, float] = H_RANGE
    kappa_range: tuple[float, float] = KAPPA_RANGE
    sampler: str = "emcee"
    seed: int = 0

    def __post_init__(self) -> None:
        check_search(self, self.vp.mean)
        check_number("vp-sd", self.vp.sd, 0, 1, "km/s")
        check_choice("sampler", self.sampler, SAMPLERS)
        check_integer("seed", self.seed, 0, MAX_SEED)
