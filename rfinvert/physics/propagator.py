"""Surface motion under a plane P or SV wave that rises through flat layers.

Dry elastic layers in which P travels take the fast kernel here, and the rest the general one.
"""

from __future__ import annotations

import numpy as np

from rfinvert.core.arrays import Complexes, Floats
from rfinvert.core.compiled import kernel
from rfinvert.core.earth_model import Layers
from rfinvert.core.errors import InputError
from rfinvert.physics.reflectivity import plane_wave_response


@kernel
def _upgoing_waves(
    thickness: Floats,
    vp: Floats,
    vs: Floats,
    density: Floats,
    p: float,
    step: float,
    count: int,
) -> Complexes:
    """Upgoing P and S in the half-space for unit radial, and unit vertical, surface motion.

    The state is the sum and difference of each wave's down- and upgoing amplitudes. In these a
    layer is a rotation and an interface a real 2 × 2 map, so no complex arithmetic is needed.
    """
    state = np.zeros((2, 4, count))
    state[0, 0] = 1  # radial motion
    state[1, 1] = 1  # vertical motion
    turn = np.empty((2, 2, count))
    # The map from the state to motion and stress, which above the first layer is the identity.
    e00, e01, e10, e11 = 1.0, 0.0, 0.0, 1.0
    o00, o01, o10, o11 = 1.0, 0.0, 0.0, 1.0
    for layer in range(len(thickness)):
        rho = density[layer]
        qp, qs = np.sqrt(1 / vp[layer] ** 2 - p * p), np.sqrt(1 / vs[layer] ** 2 - p * p)
        m = 2 * rho * vs[layer] ** 2 * p
        g = rho - m * p
        aa, ad = (m * e00 + e10) / rho, (m * e01 + e11) / rho
        da, dd = (g * e00 - p * e10) / (rho * qs), (g * e01 - p * e11) / (rho * qs)
        bb, bc = (g * o00 + p * o10) / (rho * qp), (g * o01 + p * o11) / (rho * qp)
        cb, cc = (o10 - m * o00) / rho, (o11 - m * o01) / rho
        e00, e01, e10, e11 = p, qs, g, -m * qs
        o00, o01, o10, o11 = qp, -p, m * qp, g
        height = thickness[layer] if layer < len(thickness) - 1 else 0.0
        for wave in range(2):
            cosine, sine = turn[wave, 0], turn[wave, 1]
            angle = step * height * (qs if wave else qp)
            c, s = np.cos(angle), np.sin(angle)
            cosine[0], sine[0] = 1.0, 0.0
            done = 1
            while done < count:  # doubling the known block, unlike a running product, vectorises
                next_cosine, next_sine = cosine[done:], sine[done:]
                for k in range(min(done, count - done)):
                    next_cosine[k] = cosine[k] * c - sine[k] * s
                    next_sine[k] = sine[k] * c + cosine[k] * s
                c, s = c * c - s * s, 2 * c * s
                done *= 2
        cos_p, sin_p, cos_s, sin_s = turn[0, 0], turn[0, 1], turn[1, 0], turn[1, 1]
        for column in range(2):
            p_sum, p_gap = state[column, 0], state[column, 1]
            s_sum, s_gap = state[column, 2], state[column, 3]
            for k in range(count):
                a, d = aa * p_sum[k] + ad * s_gap[k], da * p_sum[k] + dd * s_gap[k]
                b, c = bb * p_gap[k] + bc * s_sum[k], cb * p_gap[k] + cc * s_sum[k]
                p_sum[k], p_gap[k] = a * cos_p[k] - b * sin_p[k], b * cos_p[k] + a * sin_p[k]
                s_sum[k], s_gap[k] = c * cos_s[k] + d * sin_s[k], d * cos_s[k] - c * sin_s[k]
    waves = np.empty((2, 2, count), np.complex128)
    for column in range(2):
        for k in range(count):
            waves[0, column, k] = complex(state[column, 0, k], state[column, 1, k]) / (2 * vp[-1])
            waves[1, column, k] = complex(state[column, 3, k], state[column, 2, k]) / (2 * vs[-1])
    return waves


def is_simple(layers: Layers, slowness: float) -> bool:
    return layers.qs is None and not layers.water and slowness * max(layers.vp.tolist()) < 0.9999


def ratio_spectrum(layers: Layers, slowness: float, step: float, response: Complexes) -> Complexes:
    """Radial over upward motion under P, times `response`, for layers that are `is_simple`."""
    waves = _upgoing_waves(
        layers.thickness, layers.vp, layers.vs, layers.density, slowness, step, response.size
    )
    return waves[1, 1] / waves[1, 0] * 1j * response


def surface_spectra(
    layers: Layers, slowness: float, phase: str, step: float, count: int
) -> tuple[Complexes, Complexes]:
    """Radial and upward motion at the station, for an incident wave of unit displacement.

    The angular frequencies are `step` × (0 … `count` - 1) in rad/s, `slowness` is in s/km, and
    the direct wave arrives at time 0.
    """
    velocity = layers.vp if phase == "P" else layers.vs
    if slowness * velocity[-1] >= 1:
        raise InputError(
            f"{phase} of slowness {slowness:.4f} s/km cannot travel at {velocity[-1]:g} km/s, "
            "the speed at the bottom of the model"
        )
    omega = step * np.arange(count)
    delay = layers.thickness[:-1] @ np.sqrt(np.maximum(velocity[:-1] ** -2 - slowness**2, 0))
    shift = np.exp(1j * omega * delay)
    if not is_simple(layers, slowness):
        motion = plane_wave_response(layers, slowness, omega).motion[:, :, "PS".index(phase)]
        sign = 1 if phase == "P" else -1  # so that S, too, moves the ground away from the source
        return sign * motion[:, 0] * shift, sign * motion[:, 1] * shift
    (p_radial, p_vertical), (s_radial, s_vertical) = _upgoing_waves(
        layers.thickness, layers.vp, layers.vs, layers.density, slowness, step, count
    )
    radial, up = (s_vertical, -s_radial) if phase == "P" else (-p_vertical, p_radial)
    shift /= p_radial * s_vertical - p_vertical * s_radial
    return radial * shift, 1j * up * shift
