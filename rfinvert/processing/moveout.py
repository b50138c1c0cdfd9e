"""Delay against depth, and stretching traces between slownesses."""

from __future__ import annotations

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import Layers
from rfinvert.physics.rays import PHASES, delays_per_km
from rfinvert.processing.resample import interpolate


def flat_earth_delays(layers: Layers, slowness: float, phase: str) -> Floats:
    """Delay in s of a conversion at the surface and at each layer's base, as deep as P travels."""
    reached = np.cumprod(layers.vp * slowness < 1).astype(bool)
    vp, vs = layers.vp[reached], layers.vs[reached]
    per_km = delays_per_km(vp / vs, vp, slowness)[PHASES.index(phase)]
    return np.concatenate([[0], np.cumsum(per_km * layers.thickness[reached])])


def stretch(trace: Floats, start: float, delta: float, old: Floats, new: Floats) -> Floats:
    """Move what lies at the delays `old` to the delays `new`, in s. Negative lags stay.

    The result ends where the trace or the delays run out.
    """
    shared = min(len(old), len(new))
    time = start + delta * np.arange(len(trace))
    origin = np.where(time > 0, np.interp(time, new[:shared], old[:shared], right=np.inf), time)
    return interpolate(trace, start, delta, origin[origin <= time[-1]])[0]
