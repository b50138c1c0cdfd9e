"""The Moho and the LAB of a layered Earth, which is a table of `prior.columns`."""

from __future__ import annotations

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.compiled import kernel

_MANTLE_VS, _BASEMENT_VS = 4.3, 2.6  # km/s
_LEAST_DROP = 0.02


@kernel
def _mean_vs(table: Floats, top: float, bottom: float) -> float:
    total, count = 0.0, table.shape[1]
    for i in range(count):
        base = table[4, i + 1] if i < count - 1 else bottom
        total += table[2, i] * max(min(base, bottom) - max(table[4, i], top), 0.0)
    return total / (bottom - max(top, 0.0))


@kernel
def moho_layer(table: Floats, at_sea: bool) -> int:
    """The layer under the largest rise in smoothed Vs, by preference one into mantle."""
    shallowest, reach = (3.0, 2.0) if at_sea else (10.0, 6.0)
    best, highest = 1, -np.inf
    for i in range(1, table.shape[1]):
        top = table[4, i]
        below = _mean_vs(table, top, top + reach)
        score = below - _mean_vs(table, top - reach, top)
        score -= 2 * max(_MANTLE_VS - below, 0.0) + 20.0 * (top < shallowest)
        if score > highest:
            best, highest = i, score
    return best


@kernel
def basement_vp(table: Floats, at_sea: bool) -> float:
    """The travel-time mean of Vp in km/s over the crust, without its sediment."""
    thickness, time = 1e-9, 1e-9 / table[1, 0]
    for i in range(moho_layer(table, at_sea)):
        if table[2, i] > _BASEMENT_VS:
            thickness, time = thickness + table[0, i], time + table[0, i] / table[1, i]
    return thickness / time


@kernel
def boundaries(table: Floats, at_sea: bool) -> tuple[float, float, float, float]:
    """Moho and LAB depth in km, the drop at the LAB, and `basement_vp`. NaN if there is no LAB."""
    moho = table[4, moho_layer(table, at_sea)]
    lab, largest = np.nan, _LEAST_DROP
    for top in table[4]:
        if top > moho + 10:
            above = _mean_vs(table, max(top - 15, moho), top)
            drop = 1 - _mean_vs(table, top, top + 15) / above
            if drop > largest:
                lab, largest = top, drop
    return moho, lab, largest if lab > 0 else np.nan, basement_vp(table, at_sea)
