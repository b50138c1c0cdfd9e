"""Settings of `lab`, checked when they are made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rfinvert.core.checks import check_choice, check_number, check_range, check_seed
from rfinvert.imaging.settings import CRUST_VP
from rfinvert.inversion.crust.station_priors import stored_prior
from rfinvert.inversion.settings import SAMPLERS, VP_PRIOR
from rfinvert.stats.priors import Prior, as_prior


@dataclass(frozen=True)
class LabSettings:
    """Uniform priors on the LAB: km below the station, a share of Vs, and km.

    `vp` is the crust's prior in km/s, for when no posterior of it is given.
    `model` names the mantle.
    """

    depth_range: tuple[float, float] | None = None
    drop_range: tuple[float, float] = (0.02, 0.12)
    width_range: tuple[float, float] = (0.0, 40.0)
    vp: Prior = VP_PRIOR
    model: str = "ak135"
    sampler: str = "emcee"
    seed: int = 0

    def __post_init__(self) -> None:
        if self.depth_range is not None:
            check_range("depth-range", self.depth_range, 10, 400, "km", width=5)
        check_range("drop-range", self.drop_range, 0, 0.4, "(a share, not per cent)", width=0.005)
        check_range("width-range", self.width_range, 0, 100, "km", width=1)
        object.__setattr__(self, "vp", as_prior(self.vp, "vp"))
        check_number("vp", self.vp.mean, *CRUST_VP, "km/s")
        check_number("vp-sd", self.vp.sd, 0, 1, "km/s")
        check_choice("sampler", self.sampler, SAMPLERS)
        check_seed(self.seed)

    @classmethod
    def stored(cls, settings: Mapping[str, Any]) -> LabSettings:
        """The priors that made a posterior, with the ranges that it ended with."""
        names = ["drop_range", "width_range"] + ["depth_range"] * settings.get(
            "uniform_depths", True
        )
        ranges: Any = {name: tuple(settings[name]) for name in names}
        return cls(**ranges, vp=stored_prior(settings["vp"]), seed=settings["seed"])
