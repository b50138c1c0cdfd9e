"""A posterior's layers, read on a regular axis of depth."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.stats.posterior import Posterior

_STEP = 0.5  # km


def vs_at(layers: Mapping[str, Floats], depth: Floats) -> Floats:
    """Each draw's Vs in km/s at `depth` km, as draw × depth."""
    top, vs = (np.reshape(layers[x], (-1, layers[x].shape[-1])) for x in ("layer_top", "layer_vs"))
    return np.take_along_axis(vs, np.sum(top[:, None, :] <= depth[:, None], axis=2) - 1, axis=1)


def profile_columns(posterior: Posterior) -> dict[str, Floats]:
    """Quantiles of Vs, and the probability of an interface, in each cell of depth."""
    depth = np.arange(_STEP / 2, posterior.settings["max_depth"], _STEP)
    vs = vs_at(posterior.layers, depth)
    median, low, high = np.quantile(vs, [0.5, 0.05, 0.95], axis=0)
    top = posterior.layers["layer_top"].reshape(len(vs), -1)[:, 1:, None]
    return {
        "depth": depth,
        "vs": median,
        "vs_q05": low,
        "vs_q95": high,
        "vs_sd": vs.std(axis=0),
        "p_interface": np.any(np.abs(top - depth) <= _STEP / 2, axis=1).mean(axis=0),
    }
