"""Prior distributions of one parameter, each in that parameter's own unit."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError, SettingsError

# Where a prior needs ends, they are this many standard deviations out, or as improbable.
_REACH = 4


@dataclass(frozen=True)
class Normal:
    """A normal prior, in the parameter's own unit. An `sd` of 0 fixes the parameter at `mean`.

    Args:
        mean: The most probable value.
        sd: The standard deviation.

    Example:
        >>> print(Normal(6.3, 0.15))
        6.3 ± 0.15
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        numbers = isinstance(self.mean, Real) and isinstance(self.sd, Real)
        if not (numbers and math.isfinite(self.mean) and 0 <= self.sd < math.inf):
            raise SettingsError(
                f"a prior needs a finite mean and an sd of 0 or more, not {self.mean} ± {self.sd}"
            )

    def __str__(self) -> str:
        return f"{self.mean:g} ± {self.sd:g}"

    def _log_density(self, values: Floats) -> Floats:
        return -0.5 * ((values - self.mean) / self.sd) ** 2

    def _share_below(self, values: Floats) -> Floats:
        return special.ndtr((values - self.mean) / self.sd)

    def _at_score(self, score: Floats) -> Floats:
        return self.mean + self.sd * score


@dataclass(frozen=True)
class WithTail(Normal):
    """A normal prior, of which a `share` is moved up by `offset`. `mean` and `sd` are unmoved."""

    share: float
    offset: float

    def __str__(self) -> str:
        return f"{self.mean:g} ± {self.sd:g}, with {self.share:.0%} at {self.mean + self.offset:g}"

    def _log_density(self, values: Floats) -> Floats:
        core, tail = (Normal._log_density(self, x) for x in (values, values - self.offset))
        return np.logaddexp(core + math.log(1 - self.share), tail + math.log(self.share))

    def _share_below(self, values: Floats) -> Floats:
        core, tail = (Normal._share_below(self, x) for x in (values, values - self.offset))
        return (1 - self.share) * core + self.share * tail

    def _at_score(self, score: Floats) -> Floats:
        values = np.linspace(self.mean - 6 * self.sd, self.mean + self.offset + 6 * self.sd, 400)
        return np.interp(score, special.ndtri(self._share_below(values)), values)


@dataclass(frozen=True)
class Uniform:
    """A prior that holds every value from `low` to `high` equally probable.

    Args:
        low: The lowest value, in the parameter's own unit.
        high: The highest.

    Example:
        >>> Uniform(30, 50).mean
        40.0
    """

    low: float
    high: float
    mean: float = field(init=False, repr=False)
    sd: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        numbers = isinstance(self.low, Real) and isinstance(self.high, Real)
        if not (numbers and -math.inf < self.low < self.high < math.inf):
            raise SettingsError(
                f"a uniform prior goes from low to high, not from {self.low} to {self.high}"
            )
        low, high = float(self.low), float(self.high)
        vars(self).update(low=low, high=high, mean=(low + high) / 2, sd=(high - low) / 12**0.5)

    def __str__(self) -> str:
        return f"uniform from {self.low:g} to {self.high:g}"

    def _log_density(self, values: Floats) -> Floats:
        return np.where((values >= self.low) & (values <= self.high), 0.0, -np.inf)

    def _share_below(self, values: Floats) -> Floats:
        return np.clip((values - self.low) / (self.high - self.low), 0, 1)

    def _at_score(self, score: Floats) -> Floats:
        return self.low + (self.high - self.low) * special.ndtr(score)


@dataclass(frozen=True)
class LogNormal:
    """The logarithm of the value's excess over `above` is normal, with the sd `spread`."""

    median: float
    spread: float
    above: float = 0.0
    mean: float = field(init=False, repr=False)
    sd: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        excess = (self.median - self.above) * math.exp(self.spread**2 / 2)
        vars(self).update(mean=self.above + excess, sd=excess * math.expm1(self.spread**2) ** 0.5)

    def _score(self, values: Floats) -> Floats:
        excess = np.maximum(values - self.above, 1e-300)
        return np.log(excess / (self.median - self.above)) / self.spread

    def _log_density(self, values: Floats) -> Floats:
        return -0.5 * (self._score(values) + self.spread) ** 2

    def _share_below(self, values: Floats) -> Floats:
        return special.ndtr(self._score(values))

    def _at_score(self, score: Floats) -> Floats:
        return self.above + (self.median - self.above) * np.exp(self.spread * score)


@dataclass(frozen=True)
class ScipyPrior:
    """A distribution of scipy.stats, held by name so that it can be stored and compared."""

    name: str
    parameters: tuple[tuple[str, float], ...]
    mean: float = field(init=False, repr=False)
    sd: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        mean, variance = self._family().stats(**dict(self.parameters))
        if not (math.isfinite(mean) and 0 < variance < math.inf):
            raise SettingsError(f"a prior needs a finite mean and sd, which {self} lacks")
        vars(self).update(mean=float(mean), sd=math.sqrt(variance))

    def __str__(self) -> str:
        return f"{self.name}({', '.join(f'{key}={x:g}' for key, x in self.parameters)})"

    def _family(self) -> Any:
        from scipy import stats

        return getattr(stats, self.name)

    def _log_density(self, values: Floats) -> Floats:
        return self._family().logpdf(values, **dict(self.parameters))

    def _share_below(self, values: Floats) -> Floats:
        return self._family().cdf(values, **dict(self.parameters))

    def _at_score(self, score: Floats) -> Floats:
        return self._family().ppf(special.ndtr(score), **dict(self.parameters))


Prior: TypeAlias = Normal | Uniform | LogNormal | ScipyPrior


def _from_scipy(frozen: Any) -> ScipyPrior | None:
    """None unless `frozen` is one of SciPy's own continuous distributions, of one variable."""
    from scipy import stats

    if not isinstance(getattr(frozen, "dist", None), stats.rv_continuous):
        return None
    family = frozen.dist
    if not isinstance(getattr(stats, family.name, None), type(family)):
        return None
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if not all(isinstance(value, Real) for value in given.values()):
        return None
    return ScipyPrior(family.name, tuple((key, float(given[key])) for key in names if key in given))


def as_prior(value: object, name: str) -> Prior:
    """The prior that `value` stands for. A bare number fixes the parameter called `name`."""
    if isinstance(value, Normal | Uniform | LogNormal | ScipyPrior):
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        return Normal(float(value), 0)
    if prior := _from_scipy(value):
        return prior
    raise InputError(
        f"{name} must be Normal(mean, sd), Uniform(low, high), or one of the continuous "
        f"distributions of scipy.stats frozen as in lognorm(0.1, scale=35), not {value!r}"
    )


def as_normal(prior: Normal | float) -> Normal:
    """A bare number fixes the parameter."""
    if not isinstance(prior, Normal | Real):
        raise SettingsError(f"a prior is a number or Normal(mean, sd), not {prior!r}")
    return prior if isinstance(prior, Normal) else Normal(prior, 0)


def from_normal(prior: Prior, score: Floats) -> Floats:
    """Standard normal values, mapped to values that follow `prior`."""
    return prior._at_score(score)


def likely_range(prior: Prior) -> tuple[float, float]:
    """The ends of a uniform prior, and all but 0.006 % of any other."""
    if isinstance(prior, Uniform):
        return prior.low, prior.high
    low, high = from_normal(prior, np.array([-_REACH, _REACH]))
    return float(low), float(high)


@dataclass(frozen=True)
class Bounded:
    """What lies within `bounds` of a prior that has been moved up by `shift`."""

    prior: Prior
    bounds: tuple[float, float]
    shift: float = 0.0

    @classmethod
    def within(cls, prior: Prior | None, bounds: tuple[float, float]) -> Bounded:
        """Uniform over `bounds` where there is no `prior`."""
        return cls(prior or Uniform(*bounds), bounds)

    @classmethod
    def likely(cls, prior: Prior, lowest: float, highest: float) -> Bounded:
        """Cut to its likely range, and at physical limits."""
        low, high = likely_range(prior)
        return cls(prior, (max(low, lowest), min(high, highest)))

    @property
    def fixed(self) -> bool:
        return self.prior.sd < 1e-9 * abs(self.prior.mean)

    @property
    def flat(self) -> bool:
        """Whether every value within the bounds is equally probable."""
        low, high = self.bounds[0] - self.shift, self.bounds[1] - self.shift
        prior = self.prior
        return isinstance(prior, Uniform) and prior.low - 1e-9 <= low and high <= prior.high + 1e-9

    @property
    def kept(self) -> float:
        """The share of the whole prior that lies within the bounds."""
        return float(np.ptp(self.prior._share_below(np.subtract(self.bounds, self.shift))))

    def log_density(self, values: Floats) -> Floats:
        """Up to a constant."""
        if self.fixed:
            return np.zeros_like(values)
        inside = (values >= self.bounds[0]) & (values <= self.bounds[1])
        return np.where(inside, self.prior._log_density(values - self.shift), -np.inf)

    def log_pdf(self, values: Floats) -> Floats:
        """The ln of a density that integrates to 1. It is 0 where the parameter is fixed."""
        return self.log_density(values) + self._log_scale

    @functools.cached_property
    def _log_scale(self) -> float:
        if self.fixed:
            return 0.0
        median, step = self.from_normal(np.zeros(1)), 1e-4 * min(self.prior.sd, np.ptp(self.bounds))
        density = self.share_between(median - step, median + step) / (2 * step)
        return float(np.log(density[0]) - self.log_density(median)[0])

    def share_between(self, low: Floats, high: Floats) -> Floats:
        """The probability of each interval from `low` to `high`."""
        ends = np.clip([low, high], *self.bounds) - self.shift
        below, above = self.prior._share_below(ends)
        return (above - below) / self.kept

    def from_normal(self, score: Floats) -> Floats:
        """Standard normal values, mapped to values that follow this prior."""
        if self.fixed:
            return np.full(np.shape(score), float(self.prior.mean))
        if self.flat:
            return Uniform(*self.bounds)._at_score(score)
        below = self.prior._share_below(np.array(self.bounds[0] - self.shift))
        values = self.prior._at_score(special.ndtri(below + self.kept * special.ndtr(score)))
        return np.clip(values + self.shift, *self.bounds)

    def cells(self, count: int) -> tuple[Floats, Floats, float]:
        """Centres, probabilities and width of equal cells that span the bounds."""
        if self.fixed:
            return np.array([float(self.prior.mean)]), np.ones(1), 0.0
        low, high = self.bounds
        width = (high - low) / count
        centres = low + width * (np.arange(count) + 0.5)
        weights = np.exp(self.log_density(centres))
        return centres, weights / weights.sum(), width
