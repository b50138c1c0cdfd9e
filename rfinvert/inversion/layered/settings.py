"""Settings of `layers`, checked when they are made."""

from __future__ import annotations

from dataclasses import dataclass, replace

from rfinvert.core.checks import check_integer, check_number, check_range, check_seed
from rfinvert.core.station import Station, water_over
from rfinvert.imaging.settings import KAPPA_RANGE
from rfinvert.inversion.settings import VP_PRIOR
from rfinvert.stats.priors import Normal, as_normal

MOST_LAYERS = 50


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
