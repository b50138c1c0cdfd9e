"""Where an interface steps within the reach of one bin, the image cannot say which level is there.

The deeper level spreads the farther, since its bins are the wider.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import spatial

from rfinvert.core.arrays import Floats

# Two depths are of different levels if they are this many pulse widths apart.
_LEVELS_APART = 4.0


def blur_steps(found: dict[str, Any], places: Floats, reach: Floats, width: float) -> None:
    """Make a resolved column multimodal where one of another level lies within its `reach` in km.

    `found` is from `column_posteriors`, `places` are in km, and `width` is the pulse's sd in km.
    Half of such a column's draws then come from the nearest column of that level.
    """
    resolved = np.flatnonzero(found["status"] == "resolved")
    if not resolved.size:
        return
    depth, draws = found["depth"].copy(), found["draws"].copy()
    status = found["status"].astype("U10")
    nearby = spatial.KDTree(places[resolved]).query_ball_point(places[resolved], reach[resolved])
    for column, near in zip(resolved, nearby, strict=True):
        others = resolved[near]
        if (others := others[np.abs(depth[others] - depth[column]) > _LEVELS_APART * width]).size:
            other = others[np.linalg.norm(places[others] - places[column], axis=1).argmin()]
            found["draws"][column, ::2], status[column] = draws[other, ::2], "multimodal"
            low, high = np.quantile(found["draws"][column], [0.05, 0.95])
            found["depth_q05"][column] = min(low, found["depth_q05"][column])
            found["depth_q95"][column] = max(high, found["depth_q95"][column])
            found["depth_sd"][column] = found["draws"][column].std()
    found["status"] = status
