"""Rotating three components, and the surface velocities that the rotation needs."""

from __future__ import annotations

import math

import numpy as np

from rfinvert.core.arrays import Floats

# The components that carry the conversions, by incident wave and rotation.
DAUGHTERS = {"P": {"zrt": "R", "lqt": "Q", "psv": "Q"}, "S": {"zrt": "Z", "lqt": "L", "psv": "L"}}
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


def separate(
    zrt: Floats, phase: str, rotation: str, surface: tuple[float, float], slowness: float
) -> Floats:
    """Rows of the parent, the daughter and the transverse. `surface` is Vs and Vp in km/s."""
    if rotation == "psv":
        zrt = free_surface_matrix(surface[0], min(surface[1], 0.98 / slowness), slowness) @ zrt
    elif rotation == "lqt":
        angle = float(apparent_angle(phase, *surface, slowness))
        cosine, sine = math.cos(angle), math.sin(angle)
        zrt = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]) @ zrt
    return zrt if phase == "P" else zrt[[1, 0, 2]]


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
