"""Two interfaces that both convince: either may be the one that is sought."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Booleans, Floats


class RivalOdds(NamedTuple):
    """Prior odds of another such interface `above` the one sought, and `below` it.

    Clutter often lines up by chance, so a rival must have a Bayes factor of about `convincing`.
    """

    above: float | Floats  # one value, or one for each rival
    below: float
    convincing: float


def rival_factor(
    best: float, rivals: Floats, deeper: Booleans, null: float, odds: RivalOdds
) -> Floats:
    """By how much the likelihood of each rival rises, as the best interface may be there too.

    Without this, the clearer of two interfaces would be the one sought with certainty.

    Args:
        best: The evidence for the best interface, against none.
        rivals: The evidence at each depth for an interface that shares no pulse with it.
        deeper: Which of those depths lie below the best interface.
        null: The evidence for no rival.
        odds: The prior.
    """
    credence = rivals.sum() / (rivals.sum() + odds.convincing * null)
    best_is_sought = null + np.where(deeper, odds.below, odds.above) @ rivals
    rival_is_sought = credence * np.where(deeper, odds.above, odds.below) * best
    return 1 - credence + rival_is_sought / best_is_sought
