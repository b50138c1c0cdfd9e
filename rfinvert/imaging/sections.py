"""Vertical sections through an image."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.geodesy import GreatCircle


class Section(NamedTuple):
    """`amplitude` and `sd` are depth × distance, and `table` has a row for each distance."""

    line: GreatCircle
    depth: Floats
    amplitude: Floats
    sd: Floats
    table: dict[str, Floats]
    width: dict[str, Any]


def thin_width(distance: Floats, lab: Floats, thin: float) -> dict[str, Any]:
    """The km of a section over which the LAB is at most `thin` km deep, from draws as rows.

    It is a lower bound where thin lithosphere meets an end or a gap, or much is unknown.
    """
    is_thin, unknown = lab <= thin, np.isnan(lab).all(axis=0)
    if unknown.all():
        return {}
    median, low, high = np.quantile(np.trapezoid(is_thin / 1.0, distance), [0.5, 0.05, 0.95])
    beside = np.pad(unknown, 1, constant_values=True)
    meets_a_gap = (is_thin.mean(axis=0) > 0.5) & (beside[:-2] | beside[2:])
    return {
        "thin_width": float(median),
        "thin_width_q05": float(low),
        "thin_width_q95": float(high),
        "lower_bound": bool(np.any(meets_a_gap) or unknown.mean() > 0.25),
        "unknown_km": float(np.trapezoid(unknown / 1.0, distance)),
    }
