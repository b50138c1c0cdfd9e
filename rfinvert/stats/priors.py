"""Prior distributions."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import SettingsError


@dataclass(frozen=True)
class Normal:
    """A normal prior, in the parameter's own unit. An `sd` of 0 fixes the parameter at `mean`."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        numbers = isinstance(self.mean, Real) and isinstance(self.sd, Real)
        if not (numbers and math.isfinite(self.mean) and 0 <= self.sd < math.inf):
            raise SettingsError(
                f"a prior needs a finite mean and an sd of 0 or more, not {self.mean} ± {self.sd}"
            )


def as_normal(prior: Normal | float) -> Normal:
    """A bare number fixes the parameter."""
    if not isinstance(prior, Normal | Real):
        raise SettingsError(f"a prior is a number or Normal(mean, sd), not {prior!r}")
    return prior if isinstance(prior, Normal) else Normal(prior, 0)


@dataclass(frozen=True)
class TruncatedNormal:
    """A normal prior cut at four standard deviations, and at physical limits."""

    normal: Normal
    lowest: float = -math.inf
    highest: float = math.inf

    @property
    def fixed(self) -> bool:
        return self.normal.sd < 1e-9 * abs(self.normal.mean)

    @property
    def bounds(self) -> tuple[float, float]:
        mean, reach = self.normal.mean, 4 * self.normal.sd
        return max(mean - reach, self.lowest), min(mean + reach, self.highest)

    def log_density(self, values: Floats) -> Floats:
        """Up to a constant."""
        if self.fixed:
            return np.zeros_like(values)
        low, high = self.bounds
        inside = (values >= low) & (values <= high)
        return np.where(inside, -0.5 * ((values - self.normal.mean) / self.normal.sd) ** 2, -np.inf)

    def cells(self, count: int) -> tuple[Floats, Floats, float]:
        """Centres, probabilities and width of equal cells that span the prior."""
        if self.fixed:
            return np.array([float(self.normal.mean)]), np.ones(1), 0.0
        low, high = self.bounds
        width = (high - low) / count
        centres = low + width * (np.arange(count) + 0.5)
        weights = np.exp(self.log_density(centres))
        return centres, weights / weights.sum(), width
