"""How slow cover over a basement shapes a Ps receiver function, for hundreds of models at once.

The innermost loops run over the models, in single precision and with real and imaginary parts
apart. Only so does the compiler vectorise them, which makes them about ten times as fast.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfinvert.core.arrays import Complexes, Floats
from rfinvert.core.compiled import kernel, lean_kernel
from rfinvert.physics.reflectivity import WATER_DENSITY, WATER_VP

# Rows of one value for each model of a block, end to end. A complex row is its two parts in turn.
# The constant stride tells the compiler that rows do not overlap.
Parts = NDArray[np.float32]
BLOCK = 64  # models; their layers then stay in the fastest cache

# The rows of `cover_spectra`.
RATIO, SENSITIVITY, DOWN_P, DOWN_S = range(4)
# The rows of a state: the amplitudes of the four waves at the base of a layer.
_P_UP, _P_DOWN, _S_UP, _S_DOWN = range(4)
# A common delay changes no ratio, so time is counted from the rising S. Across a layer the other
# three waves are then delayed as Ps, PpPs and PpSs are.
_PS, _PPPS, _PPSS = range(3)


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
def _cross_layer(state: Parts, maps: Parts, delays: Parts) -> None:
    """Through the interface at a layer's top, and down to its base.

    In the sum and the difference of each wave's two amplitudes, an interface is two real maps.
    """
    for j in range(BLOCK):
        p_up, p_down = read(state, _P_UP, j), read(state, _P_DOWN, j)
        s_up, s_down = read(state, _S_UP, j), read(state, _S_DOWN, j)
        p, s = p_up + p_down, s_up + s_down
        p_sum = scaled(p, read_real(maps, 0, j)) + scaled(s, read_real(maps, 1, j))
        s_sum = scaled(p, read_real(maps, 2, j)) + scaled(s, read_real(maps, 3, j))
        p, s = p_up - p_down, s_up - s_down
        p_gap = scaled(p, read_real(maps, 4, j)) + scaled(s, read_real(maps, 5, j))
        s_gap = scaled(p, read_real(maps, 6, j)) + scaled(s, read_real(maps, 7, j))
        write(state, _P_UP, j, (p_sum + p_gap) * read(delays, _PS, j))
        write(state, _P_DOWN, j, (p_sum - p_gap) * read(delays, _PPPS, j))
        write(state, _S_UP, j, s_sum + s_gap)
        write(state, _S_DOWN, j, (s_sum - s_gap) * read(delays, _PPSS, j))


@kernel
def next_frequency(delays: Parts, steps: Parts) -> None:
    """Move the spectra of three `delayed` pulses on by one step."""
    for j in range(BLOCK):
        for phase in range(3):
            write(delays, phase, j, read(delays, phase, j) * read(steps, phase, j))


@kernel
def _record(motion: Parts, state: Parts, slownesses: Parts) -> None:
    """The radial and vertical motion at a layer's base, from its waves and its p, qp and qs."""
    for j in range(BLOCK):
        p_up, p_down = read(state, _P_UP, j), read(state, _P_DOWN, j)
        s_up, s_down = read(state, _S_UP, j), read(state, _S_DOWN, j)
        p, qp = read_real(slownesses, 0, j), read_real(slownesses, 1, j)
        qs = read_real(slownesses, 2, j)
        write(motion, 0, j, scaled(p_up + p_down, p) + scaled(s_up + s_down, qs))
        write(motion, 1, j, scaled(p_up - p_down, qp) - scaled(s_up - s_down, p))


@kernel
def _read_off(
    spectra: Parts, radial: Parts, vertical: Parts, motions: Parts, tilt: Parts, echo: Any
) -> None:
    """The four spectra, from the waves in the half-space for each motion of the surface.

    `motions` are those that each of the two gives the sensor.
    """
    one, by_radial, by_vertical = np.float32(1), motions[0], motions[1]
    for j in range(BLOCK):
        # The two motions combine so that no S rises.
        s_radial, s_vertical = read(radial, _S_UP, j), read(vertical, _S_UP, j)
        rising = read(radial, _P_UP, j) * s_vertical - read(vertical, _P_UP, j) * s_radial
        down_p = read(radial, _P_DOWN, j) * s_vertical - read(vertical, _P_DOWN, j) * s_radial
        down_s = read(radial, _S_DOWN, j) * s_vertical - read(vertical, _S_DOWN, j) * s_radial
        rr, rz = read(by_radial, 0, j), read(by_radial, 1, j)
        zr, zz = read(by_vertical, 0, j), read(by_vertical, 1, j)
        along, up = rr * s_vertical - zr * s_radial, rz * s_vertical - zz * s_radial
        cosine, sine = read_real(tilt, 0, j), read_real(tilt, 1, j)
        parent = scaled(up, cosine) + scaled(along, sine)
        daughter = scaled(along, cosine) - scaled(up, sine)
        inverse = scaled(parent.conjugate(), one / power(parent))
        write(spectra, RATIO, j, daughter * inverse * echo)
        write(spectra, SENSITIVITY, j, rising * (rz * zr - rr * zz) * inverse * inverse * echo)
        inverse = scaled(rising.conjugate(), one / power(rising))
        write(spectra, DOWN_P, j, down_p * inverse)
        write(spectra, DOWN_S, j, down_s * inverse)


@lean_kernel
def _propagate(
    spectra: Parts,
    states: Parts,
    maps: Parts,
    delays: Parts,
    steps: Parts,
    tilt: Parts,
    sea: Any,
    motions: Parts,
    sensor: Parts,
    over_sensor: int,
) -> None:
    """The sensor lies under `over_sensor` layers, the last of which has the slownesses `sensor`."""
    radial, vertical, by_radial, by_vertical = states[0], states[1], motions[0], motions[1]
    for block in range(len(maps)):
        for k in range(len(sea)):
            upward, stress, echo = sea[k, 0], sea[k, 1], sea[k, 2]
            one, zero = np.complex64(1), np.complex64(0)
            for j in range(BLOCK):
                write(radial, _P_UP, j, one)
                write(radial, _P_DOWN, j, one)
                write(radial, _S_UP, j, zero)
                write(radial, _S_DOWN, j, zero)
                write(vertical, _P_UP, j, -upward)
                write(vertical, _P_DOWN, j, upward)
                write(vertical, _S_UP, j, stress)
                write(vertical, _S_DOWN, j, stress)
                write(by_radial, 0, j, one)
                write(by_radial, 1, j, zero)
                write(by_vertical, 0, j, zero)
                write(by_vertical, 1, j, -upward)
            for layer in range(maps.shape[1]):
                for motion in range(len(states)):
                    _cross_layer(states[motion], maps[block, layer], delays[block, layer])
                    if layer + 1 == over_sensor:
                        _record(motions[motion], states[motion], sensor[block])
                next_frequency(delays[block, layer], steps[block, layer])
            _read_off(spectra[block, k], radial, vertical, motions, tilt[block], echo)


def empty_parts(*shape: int) -> Parts:
    """It starts on a line of the cache, so that no vector of values straddles two."""
    size, line = math.prod(shape), 16
    room = np.empty(size + line, np.float32)
    start = -(room.__array_interface__["data"][0] // room.itemsize) % line
    return room[start : start + size].reshape(shape)


def in_blocks(values: Any) -> Parts:
    """Values as … × row × model, as block × … × (row and model). The last is filled up."""
    values = np.asarray(values)
    if missing := -values.shape[-1] % BLOCK:
        values = np.concatenate([values, np.repeat(values[..., :1], missing, axis=-1)], axis=-1)
    by_block = values.reshape(-1, values.shape[-1] // BLOCK, BLOCK).swapaxes(0, 1)
    blocks = empty_parts(*by_block.shape)
    blocks[:] = by_block
    return blocks.reshape(len(blocks), *values.shape[:-2], -1)


def delayed(delay: Any, omega: complex, amplitude: Floats | None = None) -> Parts:
    """The spectra at `omega` of pulses that are … × phase × model, in blocks.

    An imaginary part of the `delay` in s attenuates.
    """
    angle = np.asarray(delay * complex(omega), np.complex64)
    size, turn = np.exp(angle.imag.copy()), -angle.real
    if amplitude is not None:
        size *= amplitude
    parts = np.empty((*size.shape[:-1], 2, size.shape[-1]), np.float32)
    np.multiply(size, np.cos(turn), out=parts[..., 0, :])
    np.multiply(size, np.sin(turn), out=parts[..., 1, :])
    return in_blocks(parts.reshape(*size.shape[:-2], -1, size.shape[-1]))


def _interface_maps(qp: Parts, qs: Parts, vs: Parts, density: Parts, p: Parts) -> Parts:
    """The two real 2 × 2 maps at the top of each layer, as layer × 8 × model."""
    m = 2 * p * density * vs**2
    g = density - m * p
    # From a layer's state to motion and stress, which above the first layer is the identity.
    above = np.empty((8, len(m) + 1, m.shape[1]), np.float32)
    above[:, 0] = np.array([1, 0, 0, 1, 1, 0, 0, 1])[:, None]
    for entry, values in zip(above, (p, qs, g, -m * qs, qp, -p, m * qp, g), strict=True):
        entry[1:] = values
    e00, e01, e10, e11, o00, o01, o10, o11 = above[:, :-1] * (0.5 / density)
    even = m * e00 + e10, m * e01 + e11, (g * e00 - p * e10) / qs, (g * e01 - p * e11) / qs
    odd = (g * o00 + p * o10) / qp, (g * o01 + p * o11) / qp, o10 - m * o00, o11 - m * o01
    return np.concatenate([*even, *odd], axis=1).reshape(len(m), 8, -1)


def _cut_at(thickness: Complexes, depth: float) -> Complexes:
    """Each layer twice: what lies above `depth` km, and then the rest. Most have no thickness.

    The rest of the half-space is negative, which leads back to its top.
    """
    tops = np.cumsum(thickness.real, axis=1) - thickness.real
    above = np.clip((depth - tops) / np.maximum(thickness.real, 1e-9), 0, 1) * thickness
    above[:, -1] = np.maximum(depth - tops[:, -1], 0)
    return np.hstack([above, thickness - above])


def cover_spectra(
    thickness: Complexes,
    vp: Floats,
    vs: Floats,
    density: Floats,
    water: float,
    p: Floats | float,
    tilt: Floats,
    omega: Any,
    depth: float = 0.0,
) -> Parts:
    """The four spectra of `cover_response`, as block × frequency × `Parts`."""
    water_slowness = math.sqrt(WATER_VP**-2 - np.mean(p) ** 2)
    angle = omega * (water * water_slowness)
    sea = np.empty((len(omega), 3), np.complex64)
    sea[:, 0] = -1j * np.cos(angle)  # the motion of the floor
    sea[:, 1] = -WATER_DENSITY / water_slowness * np.sin(angle)  # the stress on it
    sea[:, 2] = (1 + np.exp(-2j * angle)) / 2

    over_sensor = vp.shape[1] if depth else 0
    if depth:
        thickness = _cut_at(thickness, depth)
        vp, vs, density = (np.hstack([x, x]) for x in (vp, vs, density))
    vp, vs, density = (np.ascontiguousarray(x.T, np.float32) for x in (vp, vs, density))
    slowness = np.asarray(p, np.float32)
    qp, qs = np.sqrt(1 / vp**2 - slowness**2), np.sqrt(1 / vs**2 - slowness**2)
    per_km = np.concatenate([qs - qp, qs + qp, 2 * qs], axis=1).reshape(len(qp), 3, -1)
    delays = per_km * np.ascontiguousarray(thickness.T, np.complex64)[:, None]
    maps = in_blocks(_interface_maps(qp, qs, vs, density, slowness))
    first, step = delayed(delays, omega[0]), delayed(delays, omega[1] - omega[0])
    spectra, states = empty_parts(len(maps), len(omega), 8 * BLOCK), empty_parts(2, 8 * BLOCK)
    last = over_sensor - 1
    sensor = in_blocks(np.broadcast_arrays(slowness, qp[last], qs[last])), over_sensor
    tilts, motions = in_blocks([np.cos(tilt), np.sin(tilt)]), empty_parts(2, 4 * BLOCK)
    _propagate(spectra, states, maps, first, step, tilts, sea, motions, *sensor)
    return spectra


def cover_response(
    thickness: Complexes,
    vp: Floats,
    vs: Floats,
    density: Floats,
    water: float,
    p: Floats | float,
    tilt: Floats,
    omega: Any,
    depth: float = 0.0,
) -> Complexes:
    """Four spectra under a rising P, as spectrum × model × evenly spaced angular frequency `omega`.

    They are the receiver function; its change for each unit of S that rises with the P; and the P
    and S that go back down. The layers are model × layer, with a half-space of no thickness. A
    thickness times 1 - i/2Q attenuates. The axes are turned by `tilt` radians from radial and
    vertical. On land each model may have its own slowness `p`. Under `water` km of sea they
    share one, and the first two spectra are averaged with their own echo from the sea surface.
    The sensor lies `depth` km under the top.
    """
    parts = cover_spectra(thickness, vp, vs, density, water, p, tilt, omega, depth)
    by_model = parts.reshape(-1, len(omega), 4, 2, BLOCK).transpose(2, 0, 4, 1, 3)
    pairs = np.ascontiguousarray(by_model, float).reshape(4, -1, len(omega), 2)
    return pairs.view(complex)[:, : len(vp), :, 0]
