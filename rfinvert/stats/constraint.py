"""What else a user knows: one more likelihood, and whether it conflicts with the data."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.crust import PERIODS
from rfinvert.core.errors import SettingsError
from rfinvert.core.flags import Flag

Draws: TypeAlias = Mapping[str, Floats]
# From arrays of the parameters by name, to the ln likelihood of each draw.
Constraint: TypeAlias = Callable[[Draws], Any]
Pool = TypeVar("Pool")

# Draws are added until this many are effective, or there are this many.
_WANTED, _MOST_DRAWS = 2000, 200_000
# With fewer effective draws than this, the quantiles cannot be trusted.
FEWEST_EFFECTIVE = 100
# In sds. Two measurements of one thing lie farther apart once in a hundred times.
_CONFLICT = 2.58


def as_constraints(given: Any, name: str) -> Constraint | Mapping[str, Constraint]:
    """One for all stations, or one for each of some."""
    if not all(map(callable, given.values() if isinstance(given, Mapping) else [given])):
        raise SettingsError(
            f"{name} must be a function of the draws, or a dict of those by station"
        )
    return given


def log_weights(constraint: Constraint, draws: Draws) -> Floats:
    """The constraint at each of the draws, laid end to end."""
    flat = {name: np.array(values).ravel() for name, values in draws.items()}
    shape = next(iter(flat.values())).shape
    try:
        values = np.broadcast_to(np.asarray(constraint(flat), float), shape)
    except KeyError as error:
        raise SettingsError(
            f"the constraint asks for {error}, and the parameters are {', '.join(flat)}"
        ) from error
    except (TypeError, ValueError) as error:
        raise SettingsError(
            f"the constraint must take arrays of draws, and give a number for each: {error}"
        ) from error
    if np.isnan(values).any() or np.isposinf(values).any():
        raise SettingsError("the constraint gave NaN or +inf; use -inf to rule a draw out")
    return values


def effective_count(log_weight: Floats) -> float:
    """How many equal draws the weighted ones are worth."""
    if np.isneginf(log_weight).all():
        return 0.0
    return 1 / float(np.sum(special.softmax(log_weight) ** 2))


def resampled(log_weight: Floats, count: int, rng: np.random.Generator) -> Integers:
    """The rows of `count` equal draws, by systematic resampling, which keeps their order."""
    if np.isneginf(log_weight).all():
        raise SettingsError("the constraint conflicts with the traces, and rules out every draw")
    cumulative = np.cumsum(special.softmax(log_weight))
    return np.searchsorted(cumulative, cumulative[-1] * (rng.random() + np.arange(count)) / count)


def enough_draws(
    first: Pool, draw: Callable[[int], Pool], weigh: Callable[[Pool], Floats]
) -> tuple[Pool, Floats]:
    """The `first` draws, or as many new ones as their weights call for; and those ln weights."""
    pool, log_weight = first, weigh(first)
    while (effective := effective_count(log_weight)) < _WANTED and log_weight.size < _MOST_DRAWS:
        needed = 1.5 * log_weight.size * _WANTED / max(effective, 1)
        pool = draw(min(1000 * math.ceil(needed / 1000), _MOST_DRAWS))
        log_weight = weigh(pool)
    return pool, log_weight


def conflict_flags(
    source: str, free: Draws, joint: Draws, shortfall: float, bars: tuple[str, ...]
) -> list[Flag]:
    """Whether a constraint or prior disagrees with the data. For two normals it is their z-test.

    Each pays a part of the price of agreeing. The data's part is how far a parameter's median moves
    into their own tails.

    Args:
        source: What the constraint is, in words.
        free: Draws without it.
        joint: Draws with it.
        shortfall: Its part: how far its median ln density in `joint` is under its highest.
        bars: The parameters that a conflict leaves unresolved.
    """
    scores = {}
    for name in (name for name in joint if name in free and name not in PERIODS):
        median, values = np.median(joint[name]), free[name]
        below = np.sum(values < median) + np.sum(values == median) / 2
        scores[name] = abs(float(special.ndtri((below + 0.5) / (values.size + 1))))
    tension = math.sqrt(max(scores.values()) ** 2 + 2 * max(shortfall, 0))
    if tension < _CONFLICT:
        return []
    moved = sorted(scores, key=lambda name: -scores[name])
    moves = ", ".join(
        f"{name} from {np.median(free[name]):.3g} to {np.median(joint[name]):.3g}"
        for name in dict.fromkeys([bars[0], *(x for x in moved[:3] if scores[x] > 1.645)])
    )
    sentence = f"{source} conflicts with the traces, by {tension:.1f} sds or more; it moves {moves}"
    return [Flag("conflict", sentence, bars)]


def shortfall(constraint: Constraint, joint: Draws, *others: Draws) -> float:
    """For `conflict_flags`. The highest is sought among `others` too, such as the prior's draws."""
    own, *rest = (log_weights(constraint, draws) for draws in (joint, *others))
    return max(float(values.max()) for values in (own, *rest)) - float(np.median(own))
