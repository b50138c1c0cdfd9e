"""The reference Earth: velocity models, and TauP arrivals in a table."""

from __future__ import annotations

import functools
import math
import threading
from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import EarthModel
from rfinvert.core.units import EARTH_RADIUS

REFERENCE_MODELS = ("ak135", "iasp91")

_DISTANCES = np.arange(0, 180.01, 0.25)
# Travel time has a kink at each discontinuity, so 20, 35, 210, 410 and 660 km are nodes.
_DEPTHS = np.concatenate([[0, 20], np.arange(35.0, 811, 25)])
MAX_EVENT_DEPTH = float(_DEPTHS[-1])
_TAUP_NAMES = {"PKP": "PKIKP"}  # the first of the core's waves
# TauP copies its cache of depths while another thread may add to it.
_TAUP_LOCK = threading.Lock()


class Arrival(NamedTuple):
    """Travel time in s and slowness in s/km. Both are NaN where the phase does not arrive."""

    time: float
    slowness: float


@functools.cache
def _taup_model(name: str) -> Any:
    from obspy.taup import TauPyModel

    return TauPyModel(name).model


@functools.cache
def _first_arrivals(phase: str, depth: float) -> Floats:
    """Time and slowness of the earliest branch at each of _DISTANCES."""
    from obspy.taup.seismic_phase import SeismicPhase

    with _TAUP_LOCK:
        rays = SeismicPhase(
            _TAUP_NAMES.get(phase, phase), _taup_model("iasp91").depth_correct(depth)
        )
    target = np.radians(_DISTANCES)[:, None]
    near, far = rays.dist[:-1], rays.dist[1:]
    share = (target - near) / np.where(far == near, np.nan, far - near)
    slope = rays.ray_param[:-1] + share * np.diff(rays.ray_param)
    # The ray parameter is dT/dΔ, so integrate it from both ends of a segment and blend.
    from_near = rays.time[:-1] + (target - near) * (rays.ray_param[:-1] + slope) / 2
    from_far = rays.time[1:] + (target - far) * (rays.ray_param[1:] + slope) / 2
    time = np.where((share >= 0) & (share <= 1), from_near + share * (from_far - from_near), np.inf)
    first = np.arange(len(time)), time.argmin(axis=1)
    table = np.stack([time[first], slope[first] / EARTH_RADIUS])
    return np.where(np.isfinite(table[0]), table, np.nan)


def first_arrival(phase: str, distance: float, depth: float) -> Arrival:
    """The first iasp91 arrival of `phase` at `distance` degrees from a source `depth` km deep.

    A source above sea level counts as one at the surface.
    """
    if not (0 <= distance <= 180 and depth <= MAX_EVENT_DEPTH):
        return Arrival(math.nan, math.nan)
    depth = max(depth, 0)
    below = max(int(np.searchsorted(_DEPTHS, depth)), 1)
    nodes = _DEPTHS[below - 1 : below + 1]
    upper, lower = (
        np.array([np.interp(distance, _DISTANCES, row) for row in _first_arrivals(phase, node)])
        for node in nodes
    )
    time, slowness = upper + (lower - upper) * (depth - nodes[0]) / (nodes[1] - nodes[0])
    return Arrival(float(time), float(slowness))


@functools.cache
def reference_model(name: str) -> EarthModel:
    """One of REFERENCE_MODELS, elastic and down to 1,500 km."""
    layers = _taup_model(name).s_mod.v_mod.layers
    layers = layers[layers["bot_depth"] <= 1500]
    depth, vp, vs, density = (
        np.column_stack([layers[f"top_{key}"], layers[f"bot_{key}"]]).ravel()
        for key in ("depth", "p_velocity", "s_velocity", "density")
    )
    return EarthModel(depth, vp, vs, density, np.array(math.inf), np.array(math.inf))
