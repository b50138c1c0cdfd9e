"""Array types and small array helpers."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]


def frozen(values: ArrayLike, dtype: DTypeLike = float) -> NDArray[Any]:
    """A read-only, C-ordered copy."""
    array = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


def regular_axis(low: float, high: float, step: float) -> Floats:
    """Evenly spaced nodes from `low` to `high` inclusive, at most `step` apart."""
    return np.linspace(low, high, max(int(np.ceil((high - low) / step - 1e-9)), 1) + 1)
