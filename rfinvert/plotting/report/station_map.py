"""The geometry of the report's station map."""

from __future__ import annotations

import math
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.ticker import MaxNLocator

from rfinvert.core.arrays import Floats
from rfinvert.core.geodesy import unbroken, wrapped

_WIDTH, _LOWEST, _HIGHEST = 760, 160, 520  # pixels


def _ticks(low: float, high: float, count: int) -> list[float]:
    return [
        x
        for x in MaxNLocator(count + 1, steps=[1, 2, 5, 10]).tick_values(low, high)
        if low <= x <= high
    ]


def station_map(latitude: Floats, longitude: Floats, value: Floats, sure: Any) -> dict[str, Any]:
    """Pixels and colours. The colour scale spans the values that are `sure`."""
    east, north = unbroken(longitude), latitude
    middle = [(x.min() + x.max()) / 2 for x in (east, north)]
    squeeze = max(math.cos(math.radians(middle[1])), 0.1)
    wide, high = (1.12 * max(float(np.ptp(x)), 0.2) for x in (east * squeeze, north))
    scale = min(_WIDTH / wide, _HIGHEST / high)
    height = max(high * scale, _LOWEST)
    reach = _WIDTH / 2 / scale / squeeze, height / 2 / scale

    def x(degrees: float) -> float:
        return round(float(_WIDTH / 2 + (degrees - middle[0]) * squeeze * scale), 1)

    def y(degrees: float) -> float:
        return round(float(height / 2 - (degrees - middle[1]) * scale), 1)

    known = value[sure & np.isfinite(value)]
    low, top = np.quantile(known, [0.02, 0.98]) + np.array([-0.5, 0.5]) if known.size else (0, 1)
    shades = mpl.colormaps["viridis_r"]
    meridians, parallels = (
        _ticks(centre - half, centre + half, count)
        for centre, half, count in zip(middle, reach, (8, int(height / 70)), strict=True)
    )
    return {
        "width": _WIDTH,
        "height": round(height),
        "radius": 7 if east.size < 150 else 4,
        "marks": [
            (x(e), y(n), mpl.colors.to_hex(shades((v - low) / (top - low))))
            for e, n, v in zip(east, north, value, strict=True)
        ],
        "meridians": [(x(e), f"{float(wrapped(round(e, 6))):g}") for e in meridians],
        "parallels": [(y(n), f"{round(n, 6):g}") for n in parallels if abs(n) <= 90],
        "shades": [mpl.colors.to_hex(shades(i / 10)) for i in range(11)] if known.size else [],
        "levels": [(round((v - low) / (top - low), 3), f"{v:g}") for v in _ticks(low, top, 4)],
    }
