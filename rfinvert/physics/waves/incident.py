"""Bringing a plane wave into the grid.

Inside a box the grid holds the total field. To each side it holds only the difference from the wave
in the flat layers there, and beneath the box the difference from the incident wave. Wherever a
stencil crosses from one of these parts to another, what they differ by is added.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from rfinvert.core.arrays import Complexes, Floats
from rfinvert.core.earth_model import Layers
from rfinvert.core.errors import InputError
from rfinvert.physics.waves import stencil as s
from rfinvert.physics.waves.grid import OUTSIDE, Grid, absorption

# Each term: the field that it changes, its coefficient, and whose slope along which axis.
_FORCES = (
    *((s.VX, s.BX, s.SXX, 1), (s.VX, s.BX, s.SXZ, 0)),
    *((s.VZ, s.BZ, s.SXZ, 1), (s.VZ, s.BZ, s.SZZ, 0)),
)
_STRAINS = (
    *((s.SXX, s.C11, s.VX, 1), (s.SXX, s.C13, s.VZ, 0)),
    *((s.SZZ, s.C13, s.VX, 1), (s.SZZ, s.C33, s.VZ, 0)),
    *((s.SXZ, s.MU, s.VZ, 1), (s.SXZ, s.MU, s.VX, 0)),
)
_TAPS = ((-2, -s.FAR), (-1, -s.NEAR), (0, s.NEAR), (1, s.FAR))
_AT_THE_BASE = 10  # half cells
_PERIOD = 300.0  # s that the flat layers' reverberations get, to die away


class Wave(NamedTuple):
    """Incident "P" or "S". Its slowness in s/km is positive if it travels towards rising x."""

    phase: str
    slowness: float


def _modes(vp: float, vs: float, density: float, p: float) -> tuple[Complexes, Complexes]:
    """Vertical slownesses, and as columns (vx, vz, σzz, σxz), of rising P and S, then sinking."""
    qp, qs = (np.sqrt(complex(speed**-2 - p**2 or 1e-12)).conjugate() for speed in (vp, vs))
    q, rigidity = np.array([qp, qs, -qp, -qs]), density * vs**2
    vx, vz = np.array([vp * p, vs * qs] * 2), np.array([-vp * qp, vs * p, vp * qp, -vs * p])
    normal = density * vp**2 * q * vz - (density * vp**2 - 2 * rigidity) * p * vx
    return q, np.array([vx, vz, normal, rigidity * (q * vx - p * vz)])


def flat_wave(
    layers: Layers, wave: Wave, depth: Floats, deeper: Complexes, omega: Floats
) -> tuple[Complexes, Complexes]:
    """The whole wave and its incident part, each as (vx, vz, σzz, σxz) × depth × frequency.

    The incident wave passes the last `depth` at time 0. The whole wave goes on for `deeper` km
    more, as depth × frequency, with its sinking part alone.
    """
    rocks = zip(layers.vp, layers.vs, layers.density, strict=True)
    media = [_modes(*rock, wave.slowness) for rock in rocks]
    tops = np.append(0, np.cumsum(layers.thickness[:-1]))
    heights = np.diff(tops, append=depth[-1])
    if sum(abs(q[0].imag) * h for (q, _), h in zip(media, heights, strict=True)) * omega[-1] > 27:
        raise InputError(
            f"at {abs(wave.slowness):.4f} s/km P is evanescent over too many wavelengths; "
            "use a lower gaussian, or more distant events"
        )
    # Both ways in which the free surface can move are followed down, and then combined.
    state, amplitudes = np.broadcast_to(np.eye(4, 2, dtype=complex), (omega.size, 4, 2)), []
    for (q, vectors), height in zip(media, heights, strict=True):
        amplitudes.append(np.linalg.inv(vectors) @ state)
        last = np.exp(1j * np.outer(omega, q) * height)[..., None] * amplitudes[-1]
        state = vectors @ last
    rising = np.array([[wave.phase == "P"], [math.copysign(wave.phase == "S", wave.slowness)]])
    surface = np.linalg.solve(last[:, :2], np.broadcast_to(rising, (omega.size, 2, 1)))

    def summed(layer: int, modes: slice, sizes: Complexes, below: Any) -> Complexes:
        (q, vectors), sizes = media[layer], (sizes @ surface).T[0][modes, None]
        phases = np.exp(1j * q[modes, None, None] * omega * below)
        return np.tensordot(vectors[:, modes], phases * sizes, 1)

    layer = np.searchsorted(tops, depth, "right") - 1
    parts = [
        summed(i, slice(4), sizes, depth[layer == i, None] - tops[i])
        for i, sizes in enumerate(amplitudes)
    ]
    parts.append(summed(-1, slice(2, 4), last, deeper))
    incident = summed(-1, slice(2), last, depth[-_AT_THE_BASE:, None] - depth[-1])
    return np.concatenate(parts, axis=1), incident


def _spectra(grid: Grid, wave: Wave, omega: Floats) -> Iterator[Complexes]:
    """For each part of the table, at every half cell down from the surface."""
    half, count = grid.spacing / 2, 2 * (grid.depth.size - s.GHOSTS)
    top = count - 2 * (OUTSIDE - 2)
    damping, shift = absorption(grid, (count - 2 * s.GHOSTS - 1.5 - np.arange(top, count)) / 2)
    # To a wave, an absorbing layer is a complex distance.
    deeper: Any = half * np.cumsum(1 + damping[:, None] / (shift[:, None] + 1j * omega), axis=0)
    for x in grid.x[[0, -1]]:
        whole, incident = flat_wave(
            grid.model.column(x), wave, half * np.arange(top), deeper, omega
        )
        whole[:, top - _AT_THE_BASE : top] -= incident
        yield whole
    yield np.pad(incident, ((0, 0), (top - _AT_THE_BASE, count - top), (0, 0)))


def incident_table(grid: Grid, medium: Floats, wave: Wave, lead: float, duration: float) -> Floats:
    """Time × (part, field, row), every two steps, for a pulse that enters at `lead` s.

    The third part is the incident wave about the box's base. The others are the rest of the wave
    on the left, and on the right.
    """
    interval = 2 * grid.step
    size = fft.next_fast_len(int((duration + _PERIOD) / interval), real=True)
    omega = 2 * np.pi * fft.rfftfreq(size, interval)
    omega = omega[omega < 5.5 * grid.gaussian]
    pulse = np.exp(-((omega / (2 * grid.gaussian)) ** 2) - 1j * omega * lead)
    pulse *= math.sqrt(math.pi) / (grid.gaussian * interval)
    pulse /= np.sinc(omega * interval / 2 / np.pi) ** 2  # what linear interpolation takes away
    table = np.zeros((math.ceil(duration / interval) + 4, 3, 5, grid.depth.size), "f4")
    for part, (vx, vz, szz, sxz) in enumerate(_spectra(grid, wave, omega)):
        c11, c13, c33 = medium[s.C11 : s.C33 + 1, s.GHOSTS :, -part, None].astype(float)
        coupling = c13 / np.where(c33 > 0, c33, 1)
        plate = (c11 - c13 * coupling) * grid.spacing / grid.step
        sxx = coupling * szz[::2] - wave.slowness * plate * vx[::2]
        for field, spectra in enumerate((vx[::2], vz[1::2], sxx, szz[::2], sxz[1::2])):
            rows = np.flatnonzero(spectra[:, 1])
            series = fft.irfft((spectra[rows] * pulse).astype("c8"), size)
            table[:, part, field, s.GHOSTS + rows] = series[:, : len(table)].T
    rise = np.clip(interval * np.arange(len(table)) / (0.3 * lead), 0, 1)
    table *= (np.sin(np.pi / 2 * rise) ** 2).astype("f4")[:, None, None, None]
    return table.reshape(len(table), -1)


def entry_point(grid: Grid, wave: Wave) -> tuple[float, float]:
    """The x and depth in km at which `incident_table` has its times."""
    x = grid.x[OUTSIDE - 2 if wave.slowness >= 0 else 2 - OUTSIDE]
    return float(x), float(grid.depth[1 - OUTSIDE] + grid.spacing / 2)


def _term_sources(grid: Grid, medium: Floats, wave: Wave, term: Sequence[int]) -> Iterator[Floats]:
    """Rows as in `Sources`, with the lag still in s."""
    (field, coefficient, source, axis), (rows, columns) = term, medium.shape[1:]
    taken_off = np.zeros((3, rows, columns), "i1")
    taken_off[0, :, :OUTSIDE] = taken_off[1, :, -OUTSIDE:] = 1
    taken_off[2] = taken_off[0] | taken_off[1] | (np.arange(rows) >= rows - OUTSIDE)[:, None]
    inner = np.s_[:, s.GHOSTS : -s.GHOSTS, s.GHOSTS : -s.GHOSTS]
    for tap, size in _TAPS:
        offset = tap + s.HALVES[field][1 - axis]
        signs = (np.roll(taken_off, -offset, axis + 1) - taken_off)[inner]
        part, row, column = index = np.unravel_index(np.flatnonzero(signs), signs.shape)
        row, column = row + s.GHOSTS, column + s.GHOSTS
        weight = size * signs[index] * medium[coefficient, row, column]
        cell = np.ravel_multi_index((field, row, column), (5, rows, columns))
        row, column = row + offset * (axis == 0), column + offset * (axis == 1)
        x = grid.x[column] + s.HALVES[source][0] * grid.spacing / 2
        lag = wave.slowness * (entry_point(grid, wave)[0] - x)
        series = (5 * part + source) * rows + row
        needed = (part < 2) | (np.abs(row - (rows - OUTSIDE) + 0.5) < 3)
        yield np.array([cell, series, lag, weight])[:, needed]


def edge_sources(grid: Grid, medium: Floats, wave: Wave) -> tuple[s.Sources, s.Sources]:
    """For the steps of velocity, and of stress."""

    def sources(terms: Sequence[Sequence[int]], late: float) -> s.Sources:
        parts = [part for term in terms for part in _term_sources(grid, medium, wave, term)]
        cell, series, lag, weight = np.hstack(parts)
        lag = (late + lag / grid.step) / 2
        return s.Sources(*np.array([cell, series], "u4"), *np.array([lag, weight], "f4"))

    return sources(_FORCES, 0.5), sources(_STRAINS, 1.0)
