"""Sp or Ps of many crusts at once, and what each crust makes of a conversion from beneath it."""

from __future__ import annotations

import numpy as np

from rfinvert.core.arrays import Complexes, Floats
from rfinvert.core.compiled import kernel
from rfinvert.core.delays import vertical_slowness
from rfinvert.core.earth_model import EarthModel
from rfinvert.core.units import EARTH_RADIUS
from rfinvert.inversion.crust.cover.columns import Columns
from rfinvert.inversion.lab.constants import STEEPEST
from rfinvert.physics.propagator import half_space_waves
from rfinvert.physics.rays import plane_waves

# Where sediment silences the parent, any deconvolution is damped. This share of the daughter's
# power is added to the parent's.
_DAMPING = 0.02
_USUAL_DROP = 0.06


@kernel
def _spectra(
    thickness: Floats,
    vp: Floats,
    vs: Floats,
    density: Floats,
    water: float,
    p: float,
    rotation: Floats,
    step: float,
    count: int,
    is_s: bool,
    from_below: bool,
) -> Complexes:
    spectra = np.empty((len(vp), count), np.complex128)
    for i in range(len(vp)):
        state = half_space_waves(thickness[i], vp[i], vs[i], density[i], water, p, step, count)
        a, b, c, d = rotation[i, 0], rotation[i, 1], rotation[i, 2], rotation[i, 3]
        for k in range(count):
            # The motion under rising S, and under rising P, but for a factor that they share.
            radial = -complex(state[1, 0, k], state[1, 1, k])
            up = complex(-state[0, 1, k], state[0, 0, k]) * state[1, 4, k]
            other_radial = complex(state[1, 3, k], state[1, 2, k])
            other_up = complex(state[0, 2, k], -state[0, 3, k]) * state[1, 4, k]
            if not is_s:
                radial, up, other_radial, other_up = other_radial, other_up, radial, up
            parent, daughter = a * up + b * radial, c * up + d * radial
            power = parent.real**2 + parent.imag**2
            power += _DAMPING * (daughter.real**2 + daughter.imag**2)
            inverse = parent.conjugate() * (1 / power)
            ratio = daughter * inverse
            if from_below:
                ratio = c * other_up + d * other_radial - ratio * (a * other_up + b * other_radial)
                ratio *= inverse * (vp[i, -1] / vs[i, -1] if is_s else -vs[i, -1] / vp[i, -1])
            spectra[i, k] = -ratio.conjugate() if is_s else ratio
    return spectra


def response_spectra(
    earths: Columns,
    water: float,
    slowness: float,
    rotation: Floats,
    frequency: Floats,
    *,
    phase: str = "S",
    from_below: bool = False,
) -> Complexes:
    """The receiver function of each Earth under `water` km, at evenly spaced `frequency` in Hz.

    Each row of `rotation` has the parent's shares of upward and of radial motion, and then the
    daughter's. With `from_below`, it is instead what a drop's conversion adds that reaches the top
    of the half-space together with the incident wave, and as large.
    """
    h, vp, vs, density = (np.ascontiguousarray(x.real) for x in earths)
    step, count = float(2 * np.pi * frequency[1]), frequency.size
    options = rotation, step, count, phase == "S", from_below
    return _spectra(h, vp, vs, density, float(water), slowness, *options)


def free_surface_rotation(vs: Floats, vp: Floats, slowness: float) -> Floats:
    """Rows for `response_spectra`, from the speeds in km/s that a rotation to P and SV assumed."""
    qp, qs = vertical_slowness(vp, slowness), vertical_slowness(vs, slowness)
    bend = 0.5 - (vs * slowness) ** 2
    shares = -slowness * vs, bend / (vs * qs), bend / (vp * qp), slowness * vs**2 / vp
    return np.column_stack(shares)


def conversion_per_drop(
    model: EarthModel, depth: float, slowness: Floats, phase: str = "S"
) -> Floats:
    """What a sharp LAB at `depth` km converts, as a share of `phase`, per unit drop in Vs.

    Vp drops by the same share, and density stays (Lekić et al. 2011).
    """
    vp, vs, density = (float(model.at(depth, name)) for name in ("vp", "vs", "density"))
    p = np.minimum(slowness * EARTH_RADIUS / (EARTH_RADIUS - depth), STEEPEST / vp)

    def waves(factor: float) -> Floats:
        speeds = factor * vp, factor * vs
        found: Floats = plane_waves(*speeds, density, p, *(vertical_slowness(x, p) for x in speeds))
        return found

    above, below = waves(1), waves(1 - _USUAL_DROP)
    leaving = np.concatenate([above[..., 2:], -below[..., :2]], axis=-1)
    rising = below[..., 3:] if phase == "S" else below[..., 2:3]
    rising_p, rising_s = np.linalg.solve(leaving, rising)[:, :2, 0].T
    # Each of those waves moves the ground by its slowness.
    ratio = np.abs(rising_p / rising_s) * vs / vp
    return (ratio if phase == "S" else 1 / ratio) / _USUAL_DROP
