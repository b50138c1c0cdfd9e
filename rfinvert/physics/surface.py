"""How P and S move a free surface, and the rotations that separate them again."""

from __future__ import annotations

import math

import numpy as np

from rfinvert.core.arrays import Floats


def free_surface_matrix(vs: float, vp: float, slowness: float) -> Floats:
    """From (Z, R, T) to the upgoing (P, SV, SH) (Kennett 1991). Speeds in km/s."""
    qp, qs = math.sqrt(vp**-2 - slowness**2), math.sqrt(vs**-2 - slowness**2)
    bend = 0.5 - (vs * slowness) ** 2
    return np.array([
        [bend / (vp * qp), slowness * vs**2 / vp, 0],
        [-slowness * vs, bend / (vs * qs), 0],
        [0, 0, 0.5],
    ])  # fmt: skip


def apparent_angle(
    phase: str, vs: Floats | float, vp: Floats | float, slowness: Floats | float
) -> Floats:
    """In radians: the tilt of P's motion from the vertical, or of S's from the horizontal."""
    if phase == "P":
        return np.asarray(2 * np.arcsin(np.multiply(vs, slowness)))
    qp = np.sqrt(np.maximum(1 / np.square(vp) - np.square(slowness), 0))
    return np.arctan2(np.square(vs) * slowness * qp, 0.5 - np.square(vs * slowness))


def parent_and_daughter(
    phase: str, rotation: str, surface: tuple[float, float], slowness: float
) -> Floats:
    """From (Z, R, T) to the parent, daughter and transverse. `surface` is Vs and Vp in km/s."""
    matrix: Floats = np.eye(3)
    if rotation == "psv":
        matrix = free_surface_matrix(surface[0], min(surface[1], 0.98 / slowness), slowness)
    elif rotation == "lqt":
        angle = float(apparent_angle(phase, *surface, slowness))
        cosine, sine = math.cos(angle), math.sin(angle)
        matrix[:2, :2] = [[cosine, sine], [-sine, cosine]]
    return matrix if phase == "P" else matrix[[1, 0, 2]]
