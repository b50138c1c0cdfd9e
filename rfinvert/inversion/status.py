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


def judge(log10_bayes_factor: float, compact: float, rival: float) -> str:
    """From the probabilities of the main mode, where that is compact, and of the next."""
    if log10_bayes_factor < _STRONG_EVIDENCE:
        return "unresolved"
    if rival >= _RIVAL_MODE:
        return "multimodal"
    return "resolved" if compact >= _DOMINANT_MODE else "unresolved"


def status_of(log10_bayes_factor: float, mode: Integers, log_depth: Floats) -> str:
    """`resolved` needs strong evidence, and one compact mode that holds most of the draws."""
    main, rival = np.append(mode_probabilities(mode), 0)[:2]
    low, high = np.quantile(log_depth[mode == 0], [0.05, 0.95])
    compact = main if high - low <= _WIDEST_RANGE else 0.0
    return judge(log10_bayes_factor, compact, rival)


def unresolved_warnings(
    status: str, log10_bayes_factor: float, mode: Integers, depth: Floats
) -> list[str]:
    """Why an interface with strong evidence is unresolved. `depth` is in km."""
    if status != "unresolved" or log10_bayes_factor < _STRONG_EVIDENCE:
        return []
    main = mode_probabilities(mode)[0]
    low, high = np.quantile(depth[mode == 0], [0.05, 0.95])
    if main < _DOMINANT_MODE:
        reason = f"its best depth holds only {100 * main:.0f} % of the probability"
    elif np.log(high / low) > _WIDEST_RANGE:
        reason = f"the multiples do not fix its depth ({low:.0f} to {high:.0f} km)"
    else:
        reason = "the traces break the model, as the other warnings say"
    return [f"there is strong evidence for an interface, but it is unresolved because {reason}"]


def edge_warnings(name: str, draws: Floats, bounds: tuple[float, float]) -> list[str]:
    """Warn where the density in the outer 2 % of a uniform prior is several times the prior's."""
    strip = 0.02 * (bounds[1] - bounds[0])
    return [
        f"{name} presses on the {side} edge of its prior ({edge:g}); widen the range"
        for side, edge in zip(("lower", "upper"), bounds, strict=True)
        if np.mean(np.abs(draws - edge) < strip) > 0.06
    ]
