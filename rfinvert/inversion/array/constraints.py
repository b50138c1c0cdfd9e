"""What else is known at an array's stations, and what that says of the Vp that they share.

The fields fix times. A known depth turns its station's times into a speed, and so moves every other
station's depth too.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats
from rfinvert.inversion.array.posterior import Share, candidates
from rfinvert.inversion.array.station import Member
from rfinvert.stats.constraint import resampled
from rfinvert.stats.random import named_generator

# The shared Vp is tried at these standard normal values, each with so many crusts.
_SCORES, _TRIES = np.linspace(-4, 4, 81), 400
# A station's conflict with its own constraint must not drag the others. This is its chance.
_MISLED = 0.001


def _support(member: Member, share: Share, rng: np.random.Generator) -> Floats:
    """The ln likelihood of each of _SCORES, from one station's constraint."""
    _, log_weight = candidates(member, share, _SCORES, _TRIES, rng)
    mean = special.logsumexp(log_weight, axis=1, b=1 / _TRIES)
    if np.isneginf(mean).all():
        return np.zeros_like(mean)
    return np.logaddexp(mean - mean.max(), np.log(_MISLED))


def with_constraints(members: Sequence[Member], shares: list[Share], seed: int) -> list[Share]:
    """With the shared Vp drawn from its posterior."""
    rng = named_generator(seed, members[0].own.station.code, "array constraints")
    pairs = zip(members, shares, strict=True)
    if not (supports := [_support(x, share, rng) for x, share in pairs if x.is_constrained]):
        return shares
    log_posterior, count = np.sum(supports, axis=0) - _SCORES**2 / 2, shares[0].vp_scores.size
    scores = rng.permutation(_SCORES[resampled(log_posterior, count, rng)])
    scores += (_SCORES[1] - _SCORES[0]) * (rng.random(count) - 0.5)
    return [share._replace(vp_scores=scores) for share in shares]
