"""`continuation.cover_response` for hundreds of models at once, which is what a sampler needs.

The innermost loops run over the models, in single precision and with real and imaginary parts
apart. Only so does the compiler vectorise them, which makes them about ten times as fast.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfinvert.core.arrays import Complexes, Floats
from rfinvert.core.compiled import kernel
from rfinvert.physics.reflectivity import WATER_DENSITY, WATER_VP

# Rows of one value for each model of a block, end to end. A complex row is its two parts in turn.
# The constant stride tells the compiler that rows do not overlap.
Parts = NDArray[np.float32]

# The rows of `cover_spectra`.
RATIO, SENSITIVITY, DOWN_P, DOWN_S = range(4)
# The rows of a state, as in `propagator.half_space_waves`.
_P_SUM, _P_GAP, _S_SUM, _S_GAP = range(4)
_COS_P, _SIN_P, _COS_S, _SIN_S = range(4)
BLOCK = 128  # models; their states then stay in the fastest cache


@kernel
def read(parts: Parts, row: int, model: int) -> Any:
    return complex(parts[2 * row * BLOCK + model], parts[(2 * row + 1) * BLOCK + model])


@kernel
def write(parts: Parts, row: int, model: int, value: Any) -> None:
    parts[2 * row * BLOCK + model], parts[(2 * row + 1) * BLOCK + model] = value.real, value.imag


@kernel
def read_real(values: Parts, row: int, model: int) -> Any:
    return values[row * BLOCK + model]


@kernel
def scaled(value: Any, factor: Any) -> Any:
    """Complex times real, in half the work of a complex product."""
    return complex(value.real * factor, value.imag * factor)


@kernel
def power(value: Any) -> Any:
    return value.real * value.real + value.imag * value.imag


@kernel
def _times_i(value: Any) -> Any:
    return complex(-value.imag, value.real)


@kernel
def _cross_layer(state: Parts, maps: Parts, turns: Parts) -> None:
    """Through the interface at a layer's top, and down to its base."""
    for j in range(BLOCK):
        p_sum, p_gap = read(state, _P_SUM, j), read(state, _P_GAP, j)
        s_sum, s_gap = read(state, _S_SUM, j), read(state, _S_GAP, j)
        a = scaled(p_sum, read_real(maps, 0, j)) + scaled(s_gap, read_real(maps, 1, j))
        d = scaled(p_sum, read_real(maps, 2, j)) + scaled(s_gap, read_real(maps, 3, j))
        b = scaled(p_gap, read_real(maps, 4, j)) + scaled(s_sum, read_real(maps, 5, j))
        c = scaled(p_gap, read_real(maps, 6, j)) + scaled(s_sum, read_real(maps, 7, j))
        cos_p, sin_p = read(turns, _COS_P, j), read(turns, _SIN_P, j)
        cos_s, sin_s = read(turns, _COS_S, j), read(turns, _SIN_S, j)
        write(state, _P_SUM, j, a * cos_p - b * sin_p)
        write(state, _P_GAP, j, b * cos_p + a * sin_p)
        write(state, _S_SUM, j, c * cos_s + d * sin_s)
        write(state, _S_GAP, j, d * cos_s - c * sin_s)


@kernel
def _add_angle(turns: Parts, steps: Parts, row: int, model: int) -> None:
    """To the cosine in `row`, and the sine that follows it."""
    cos, sin = read(turns, row, model), read(turns, row + 1, model)
    step_cos, step_sin = read(steps, row, model), read(steps, row + 1, model)
    write(turns, row, model, cos * step_cos - sin * step_sin)
    write(turns, row + 1, model, sin * step_cos + cos * step_sin)


@kernel
def _next_frequency(turns: Parts, steps: Parts) -> None:
    for j in range(BLOCK):
        _add_angle(turns, steps, _COS_P, j)
        _add_angle(turns, steps, _COS_S, j)


@kernel
def _read_off(
    radial: Parts, vertical: Parts, tilt: Parts, motion: Any, echo: Any, spectra: Parts
) -> None:
    """The four spectra, from the waves in the half-space for each motion at the station."""
    one = np.float32(1)
    for j in range(BLOCK):
        p_sum, p_gap = read(radial, _P_SUM, j), _times_i(read(radial, _P_GAP, j))
        s_gap, s_sum = read(radial, _S_GAP, j), _times_i(read(radial, _S_SUM, j))
        p_radial, down_p_radial = p_sum + p_gap, p_sum - p_gap
        s_radial, down_s_radial = s_gap + s_sum, s_gap - s_sum
        p_sum, p_gap = read(vertical, _P_SUM, j), _times_i(read(vertical, _P_GAP, j))
        s_gap, s_sum = read(vertical, _S_GAP, j), _times_i(read(vertical, _S_SUM, j))
        p_up, down_p_up = p_sum + p_gap, p_sum - p_gap
        s_up, down_s_up = s_gap + s_sum, s_gap - s_sum

        rising, up = p_radial * s_up - p_up * s_radial, -_times_i(s_radial * motion)
        parent = scaled(up, read_real(tilt, 0, j)) + scaled(s_up, read_real(tilt, 1, j))
        daughter = scaled(s_up, read_real(tilt, 0, j)) - scaled(up, read_real(tilt, 1, j))
        inverse = scaled(parent.conjugate(), one / power(parent))
        write(spectra, RATIO, j, daughter * inverse * echo)
        write(spectra, SENSITIVITY, j, -_times_i(rising * motion) * inverse * inverse * echo)
        inverse = scaled(rising.conjugate(), one / power(rising))
        write(spectra, DOWN_P, j, (down_p_radial * s_up - down_p_up * s_radial) * inverse)
        write(spectra, DOWN_S, j, (down_s_radial * s_up - down_s_up * s_radial) * inverse)


@kernel
def _propagate(maps: Parts, turns: Parts, steps: Parts, tilt: Parts, sea: Any) -> Parts:
    spectra = np.empty((len(maps), len(sea), 8 * BLOCK), np.float32)
    radial, vertical = np.empty(8 * BLOCK, np.float32), np.empty(8 * BLOCK, np.float32)
    for block in range(len(maps)):
        for k in range(len(sea)):
            motion, stress, echo = sea[k, 0], sea[k, 1], sea[k, 2]
            radial.fill(0)
            vertical.fill(0)
            for j in range(BLOCK):
                write(radial, _P_SUM, j, np.complex64(1))
                write(vertical, _P_GAP, j, motion)
                write(vertical, _S_GAP, j, stress)
            for layer in range(maps.shape[1]):
                _cross_layer(radial, maps[block, layer], turns[block, layer])
                _cross_layer(vertical, maps[block, layer], turns[block, layer])
                _next_frequency(turns[block, layer], steps[block, layer])
            _read_off(radial, vertical, tilt[block], motion, echo, spectra[block, k])
    return spectra


def in_blocks(values: Any) -> Parts:
    """Values as … × row × model, as block × … × (row and model). The last is filled up."""
    values = np.asarray(values, np.float32)
    if missing := -values.shape[-1] % BLOCK:
        values = np.concatenate([values, np.repeat(values[..., :1], missing, axis=-1)], axis=-1)
    blocks = np.moveaxis(values.reshape(*values.shape[:-1], -1, BLOCK), -2, 0)
    return np.ascontiguousarray(blocks).reshape(*blocks.shape[:-2], -1)


def _interface_maps(qp: Parts, qs: Parts, vs: Parts, density: Parts, p: float) -> Parts:
    """The two real 2 × 2 maps at the top of each layer, as layer × 8 × model."""
    m = 2 * p * density * vs**2
    g, across = density - m * p, np.full_like(m, p)
    # From a layer's state to motion and stress, which above the first layer is the identity.
    above = np.empty((8, *m.shape), np.float32)
    above[:, 0] = np.array([1, 0, 0, 1, 1, 0, 0, 1])[:, None]
    above[:, 1:] = np.array([across, qs, g, -m * qs, qp, -across, m * qp, g])[:, :-1]
    e00, e01, e10, e11, o00, o01, o10, o11 = above / density
    even = m * e00 + e10, m * e01 + e11, (g * e00 - p * e10) / qs, (g * e01 - p * e11) / qs
    odd = (g * o00 + p * o10) / qp, (g * o01 + p * o11) / qp, o10 - m * o00, o11 - m * o01
    return np.stack([*even, *odd], axis=1)


def _turns(angle: Any) -> Parts:
    """The cosines and sines of angles that are layer × (P, S) × model, as layer × 8 × model."""
    real, imaginary = np.ascontiguousarray(angle.real), np.ascontiguousarray(angle.imag)
    cos, sin, growth = np.cos(real), np.sin(real), np.exp(imaginary)
    cosh, sinh = (growth + 1 / growth) / 2, (growth - 1 / growth) / 2
    parts = np.stack([cos * cosh, -sin * sinh, sin * cosh, cos * sinh], axis=2)
    return parts.reshape(len(angle), 8, -1)


def cover_spectra(
    thickness: Complexes,
    vp: Floats,
    vs: Floats,
    density: Floats,
    water: float,
    p: float,
    tilt: Floats,
    omega: Complexes,
) -> Parts:
    """The four spectra of `cover_response`, as block × frequency × `Parts`.

    The layers are model × layer, with a half-space of no thickness. `omega` is evenly spaced.
    """
    p = float(p)
    vp, vs, density = (np.ascontiguousarray(x.T, np.float32) for x in (vp, vs, density))
    qp, qs = np.sqrt(1 / vp**2 - p * p), np.sqrt(1 / vs**2 - p * p)
    delays = np.stack([qp, qs], axis=1) * np.ascontiguousarray(thickness.T, np.complex64)[:, None]
    water_slowness = np.sqrt(WATER_VP**-2 - p * p)
    angle = omega * water * water_slowness
    stress, echo = -WATER_DENSITY / water_slowness * np.sin(angle), (1 + np.exp(-2j * angle)) / 2
    return _propagate(
        in_blocks(_interface_maps(qp, qs, vs, density, p)),
        in_blocks(_turns(delays * complex(omega[0]))),
        in_blocks(_turns(delays * complex(omega[1] - omega[0]))),
        in_blocks([np.cos(tilt), np.sin(tilt)]),
        np.column_stack([np.cos(angle), stress, echo]).astype(np.complex64),
    )
