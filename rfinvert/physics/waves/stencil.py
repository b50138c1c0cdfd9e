"""Time steps of velocity and stress on a staggered grid: fourth order in space, second in time.

Arrays are depth × x, with GHOSTS cells all round. The free surface is the first row inside.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.compiled import kernel

VX, VZ, SXX, SZZ, SXZ = range(5)
# Whether each field lies half a cell on in x, and in depth.
HALVES = ((1, 0), (0, 1), (0, 0), (0, 0), (1, 1))
# The medium: two buoyancies and four moduli, each times the time step over the spacing.
BX, BZ, C11, C13, C33, MU = range(6)
GHOSTS, ABSORBING = 2, 16
NEAR, FAR = np.float32(9 / 8), np.float32(-1 / 24)


class Absorbers(NamedTuple):
    """A convolutional perfectly matched layer. Each is half-cell × (gain, decay) × position."""

    x: Floats
    z: Floats


class Sources(NamedTuple):
    """At step n, `fields.flat[cell]` gains `weight` times `table[n / 2 + lag, series]`."""

    cell: Integers
    series: Integers
    lag: Floats
    weight: Floats


@kernel
def _slopes(
    fields: Floats,
    row: int,
    of_x: int,
    of_z: int,
    half_x: int,
    half_z: int,
    absorbers: Absorbers,
    memory: Floats,
    out: Floats,
) -> None:
    """Fill `out` with one row of ∂x of one field and ∂z of another."""
    # Unsigned indices spare the check for negative ones, which would stop vectorisation.
    size, first, line = np.uint64(out.shape[1]), np.uint64(half_x), np.uint64(row)
    one, two, three, a, b = (
        np.uint64(1),
        np.uint64(2),
        np.uint64(3),
        np.uint64(of_x),
        np.uint64(of_z),
    )
    top, pair = np.uint64(row + half_z - 2), np.uint64(2 * half_z + half_x)
    for i in range(size):
        k = i + first
        near = fields[a, line, k + two] - fields[a, line, k + one]
        out[0, i] = NEAR * near + FAR * (fields[a, line, k + three] - fields[a, line, k])
    for i in range(size):
        k = i + two
        near = fields[b, top + two, k] - fields[b, top + one, k]
        out[1, i] = NEAR * near + FAR * (fields[b, top + three, k] - fields[b, top, k])
    edge = absorbers.x
    for start in (np.uint64(0), size - np.uint64(ABSORBING)):
        for i in range(start, start + np.uint64(ABSORBING)):
            kept = edge[first, 1, i] * memory[pair, 0, line, i] + edge[first, 0, i] * out[0, i]
            memory[pair, 0, line, i] = kept
            out[0, i] += kept
    gain, decay = absorbers.z[half_z, 0, row - GHOSTS], absorbers.z[half_z, 1, row - GHOSTS]
    if gain:
        for i in range(size):
            memory[pair, 1, line, i] = decay * memory[pair, 1, line, i] + gain * out[1, i]
            out[1, i] += memory[pair, 1, line, i]


@kernel
def _add(
    fields: Floats, field: int, row: int, medium: Floats, by_x: int, by_z: int, slopes: Floats
) -> None:
    f, line, a, b = np.uint64(field), np.uint64(row), np.uint64(by_x), np.uint64(by_z)
    for i in range(np.uint64(slopes.shape[1])):
        k = i + np.uint64(GHOSTS)
        fields[f, line, k] += medium[a, line, k] * slopes[0, i] + medium[b, line, k] * slopes[1, i]


@kernel
def _inject(flat: Floats, sources: Sources, table: Floats, step: int) -> None:
    for k in range(len(sources.cell)):
        position = max(np.float32(0.5 * step) + sources.lag[k], np.float32(0))
        n, series = np.uint32(position), sources.series[k]
        early, late = table[n, series], table[n + np.uint32(1), series]
        value = early + (position - np.float32(n)) * (late - early)
        flat[sources.cell[k]] += sources.weight[k] * value


@kernel
def propagate(
    medium: Floats,
    absorbers: Absorbers,
    forces: Sources,
    strains: Sources,
    table: Floats,
    every: int,
    surface: Floats,
) -> None:
    """Fill `surface`, every so many steps, with vx in the top row and vz in the top two."""
    rows, columns = medium.shape[1:]
    fields = np.empty((5, rows, columns), np.float32)
    flat = fields.reshape(-1)
    # A wave's front would otherwise fade through subnormal numbers, which are many times slower.
    for k in range(flat.size):
        flat[k] = 1e-15 * (k * k % 23 - 11)
    memory = np.zeros((4, 2, rows, columns), np.float32)
    slopes = np.empty((2, columns - 2 * GHOSTS), np.float32)
    for step in range(every * (len(surface) - 1)):
        for i in range(columns):  # stress is odd about the surface
            fields[SZZ, 1, i] = -fields[SZZ, 3, i]
            fields[SXZ, 1, i], fields[SXZ, 0, i] = -fields[SXZ, 2, i], -fields[SXZ, 3, i]
        for row in range(GHOSTS, rows - GHOSTS):
            _slopes(fields, row, SXX, SXZ, 1, 0, absorbers, memory, slopes)
            _add(fields, VX, row, medium, BX, BX, slopes)
            _slopes(fields, row, SXZ, SZZ, 0, 1, absorbers, memory, slopes)
            _add(fields, VZ, row, medium, BZ, BZ, slopes)
        _inject(flat, forces, table, step)
        for i in range(columns):  # and velocity is even, which conserves energy
            fields[VX, 1, i] = fields[VX, 3, i]
            fields[VZ, 1, i], fields[VZ, 0, i] = fields[VZ, 2, i], fields[VZ, 3, i]
        for row in range(GHOSTS, rows - GHOSTS):
            _slopes(fields, row, VX, VZ, 0, 0, absorbers, memory, slopes)
            _add(fields, SXX, row, medium, C11, C13, slopes)
            _add(fields, SZZ, row, medium, C13, C33, slopes)
            _slopes(fields, row, VZ, VX, 1, 1, absorbers, memory, slopes)
            _add(fields, SXZ, row, medium, MU, MU, slopes)
        _inject(flat, strains, table, step)
        if (step + 1) % every == 0:
            n = (step + 1) // every
            for i in range(columns):
                surface[n, 0, i] = fields[VX, 2, i]
                surface[n, 1, i], surface[n, 2, i] = fields[VZ, 2, i], fields[VZ, 3, i]
