"""Measured speeds of surface waves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rfinvert.core.arrays import Floats

WAVES, KINDS = ("rayleigh", "love"), ("phase", "group")


@dataclass(frozen=True, eq=False)
class Dispersion:
    """Of the fundamental mode: period in s, velocity and its sd in km/s, wave and kind."""

    period: Floats
    velocity: Floats
    sd: Floats
    wave: NDArray[np.str_]
    kind: NDArray[np.str_]
