"""Rotating three components, and the surface velocities that the rotation needs."""

from __future__ import annotations

import math

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.physics.surface import apparent_angle, parent_and_daughter

# The components that carry the conversions, by incident wave and rotation.
DAUGHTERS = {"P": {"zrt": "R", "lqt": "Q", "psv": "Q"}, "S": {"zrt": "Z", "lqt": "L", "psv": "L"}}
# The rotation that is taken to have made each of them.
ROTATION_OF = {"R": "zrt", "Z": "zrt", "Q": "lqt", "L": "psv"}
# Vs and Vp in km/s, where the data give none.
USUAL_SURFACE = (3.36, 5.8)


def unit_vectors(azimuth: Floats, dip: Floats) -> Floats:
    """Up, north and east parts of each channel's direction, from SEED's angles in degrees."""
    azimuth, dip = np.radians(azimuth), np.radians(dip)
    return np.column_stack(
        [-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)]
    )


def to_zrt(zne: Floats, back_azimuth: float) -> Floats:
    """Up, radial (away from the source) and transverse (90° clockwise from radial)."""
    cosine, sine = math.cos(math.radians(back_azimuth)), math.sin(math.radians(back_azimuth))
    return np.array([[1, 0, 0], [0, -cosine, -sine], [0, sine, -cosine]]) @ zne


def separate(
    zrt: Floats, phase: str, rotation: str, surface: tuple[float, float], slowness: float
) -> Floats:
    """Rows of the parent, the daughter and the transverse. `surface` is Vs and Vp in km/s."""
    return parent_and_daughter(phase, rotation, surface, slowness) @ zrt


def p_angle(zrt: Floats) -> tuple[float, float]:
    """`apparent_angle` of a window of direct P, and a weight from how linear its motion is."""
    parent, other = zrt[0], zrt[1]
    cross = float(parent @ other)
    explained = cross**2 / max(float((parent @ parent) * (other @ other)), 1e-300)
    return math.atan2(cross, float(parent @ parent)), 1 / (1.05 - explained)


def surface_velocities(
    measured: dict[str, list[tuple[float, float, float]]],
) -> tuple[float, float]:
    """The Vs and Vp in km/s that best keep each direct wave off the other's component.

    `measured` lists slowness, angle and weight for each phase. P fixes Vs, and S then Vp. With one
    phase alone, Vp/Vs stays near 1.75.
    """
    if not any(measured.values()):
        return USUAL_SURFACE
    vs, kappa = np.meshgrid(np.arange(0.2, 4.01, 0.02), np.arange(1.5, 2.21, 0.05))
    misfit = 0.5 * ((kappa - 1.75) / 0.15) ** 2
    for phase, rows in measured.items():
        for slowness, angle, weight in rows:
            predicted = apparent_angle(phase, vs, vs * kappa, slowness)
            misfit += math.sqrt(weight) * np.abs(predicted - angle) / 0.15
    # Faster rock is not found at the surface, and would make the transform amplify noise.
    best = np.argmin(np.where(vs * kappa < 7.1, misfit, np.inf))
    return round(float(vs.flat[best]), 3), round(float(vs.flat[best] * kappa.flat[best]), 3)
