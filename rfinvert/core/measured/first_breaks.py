"""First-arrival picks of a refraction line."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats, Integers

MAX_PICKS, MAX_SHOTS, MAX_PLACES = 50_000, 500, 3000


class FirstBreaks(NamedTuple):
    """`source` and `receiver` are rows of x and of depth below sea level, in km.

    `time` and its `sd` are in s; the sd is NaN where unknown. `line` is the place in the table.
    """

    source: Floats
    receiver: Floats
    time: Floats
    sd: Floats
    line: Integers

    def rows(self, index: Any) -> FirstBreaks:
        return FirstBreaks(*(x[index] for x in self))

    @property
    def offset(self) -> Floats:
        return np.linalg.norm(self.receiver - self.source, axis=1)
