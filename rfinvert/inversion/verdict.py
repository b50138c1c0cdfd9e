"""The status of a posterior, and warnings that any inversion may give."""

from __future__ import annotations

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.stats.posterior import mode_probabilities

_STRONG_EVIDENCE = 1.0  # log10 of the Bayes factor
_RIVAL_MODE = 0.1
_DOMINANT_MODE = 0.75
# The widest 90 % range of ln depth that still counts as a measurement.
_WIDEST_RANGE = 0.35


def status(log10_bayes_factor: float, mode: Integers, log_depth: Floats) -> str:
    """`resolved` needs strong evidence, and one compact mode that holds most of the draws."""
    if log10_bayes_factor < _STRONG_EVIDENCE:
        return "unresolved"
    probabilities = mode_probabilities(mode)
    if probabilities.size > 1 and probabilities[1] >= _RIVAL_MODE:
        return "multimodal"
    low, high = np.quantile(log_depth[mode == 0], [0.05, 0.95])
    compact = probabilities[0] >= _DOMINANT_MODE and high - low <= _WIDEST_RANGE
    return "resolved" if compact else "unresolved"


def edge_warnings(name: str, draws: Floats, bounds: tuple[float, float]) -> list[str]:
    """Warn where the density in the outer 2 % of a uniform prior is several times the prior's."""
    strip = 0.02 * (bounds[1] - bounds[0])
    return [
        f"{name} presses on the {side} edge of its prior ({edge:g}); widen the range"
        for side, edge in zip(("lower", "upper"), bounds, strict=True)
        if np.mean(np.abs(draws - edge) < strip) > 0.06
    ]
