"""The motion of the surface under plane waves, and its receiver functions."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import fft, interpolate

from rfinvert.core.arrays import Complexes, Floats
from rfinvert.core.errors import InputError
from rfinvert.physics.surface import parent_and_daughter
from rfinvert.physics.waves import stencil
from rfinvert.physics.waves.grid import Grid, absorbers_of, medium_of
from rfinvert.physics.waves.incident import Wave, edge_sources, entry_point, incident_table

_TAPER = 4.0  # s


class Motion(NamedTuple):
    """Up and radial velocity, as position × 2 × time, every `delta` s, under a Gaussian pulse.

    `arrival` is the time of the direct wave at each position, as if the layers there were flat.
    """

    wave: Wave
    grid: Grid
    delta: float
    values: Floats
    arrival: Floats
    surface: Floats  # Vs and Vp at each position

    def spectra(self, index: int, omega: Floats) -> Complexes:
        """Up and radial for a spike, with the direct wave at time 0, within the grid's band."""
        from scipy.signal import czt

        a, turn = self.grid.gaussian, np.exp(-1j * omega[1] * self.delta)
        band = omega[omega < 5 * a]
        found = np.zeros((2, omega.size), complex)
        found[:, : band.size] = czt(self.values[index], band.size, turn)
        gain = np.exp(
            (band / (2 * a)) ** 2 - (band / (4.1 * a)) ** 12 + 1j * band * self.arrival[index]
        )
        found[:, : band.size] *= gain * self.delta * a / math.sqrt(math.pi)
        return found

    def receiver_functions(self, rotation: str, time: Floats, water_level: float = 1e-3) -> Floats:
        """As position × lag, at the lags `time` in s, in the package's convention."""
        a, phase = self.grid.gaussian, self.wave.phase
        size = fft.next_fast_len(self.values.shape[2] + int(150 / self.delta), real=True)
        omega = 2 * np.pi * fft.rfftfreq(size, self.delta)
        omega = omega[omega < 4.6 * a]
        slowness = abs(self.wave.slowness)
        turns = [parent_and_daughter(phase, rotation, x, slowness)[:2, :2] for x in self.surface]
        parent, daughter = fft.rfft(turns @ self.values, size)[..., : omega.size].swapaxes(0, 1)
        pulse = np.exp(-((omega / (2 * a)) ** 2))
        power = np.abs(parent) ** 2
        floor = water_level * np.median(power / pulse**2, axis=1, keepdims=True) * pulse**2
        ratio = daughter * parent.conj() / np.maximum(power, floor) * pulse
        ratio[:, 0] /= 2
        sign = 1 if phase == "P" else -1
        waves = np.exp(1j * np.outer(omega, sign * time))
        return sign * (ratio @ waves).real * omega[1] / (math.sqrt(math.pi) * a)


def _lead(grid: Grid, wave: Wave) -> float:
    """Evanescent P sends a tail ahead of the wave."""
    return 4.5 / grid.gaussian + 20 * bool(abs(wave.slowness) * grid.model.vp.max() > 1)


def arrivals(grid: Grid, wave: Wave, positions: Floats) -> Floats:
    model, (x, depth) = grid.model, entry_point(grid, wave)
    speeds = model.vp if wave.phase == "P" else model.vs
    if abs(wave.slowness) * speeds.max() >= 1:
        raise InputError(
            f"{wave.phase} of slowness {abs(wave.slowness):.4f} s/km cannot travel at "
            f"{speeds.max():g} km/s, the model's highest speed"
        )
    thickness = np.diff(model.depths(positions), axis=0, prepend=0, append=depth)
    rise = np.sqrt(speeds**-2 - wave.slowness**2) @ thickness
    return _lead(grid, wave) + wave.slowness * (positions - x) + rise


def _run(grid: Grid, medium: Floats, wave: Wave, positions: Floats, length: float) -> Motion:
    arrival, every = arrivals(grid, wave, positions), max(int(0.45 / grid.gaussian / grid.step), 1)
    delta = every * grid.step
    rows = np.zeros((math.ceil((arrival.max() + length) / delta), 3, grid.x.size), "f4")
    table = incident_table(grid, medium, wave, _lead(grid, wave), len(rows) * delta)
    sources = edge_sources(grid, medium, wave)
    stencil.propagate(medium, absorbers_of(grid), *sources, table, every, rows)

    model, h = grid.model, grid.spacing
    top = model.shares(positions, np.zeros(1), np.full(1, h / 2))[:, 0].argmax(axis=0)
    along = interpolate.make_interp_spline(grid.x + h / 2, rows[:, 0], 5, axis=1)
    down = interpolate.make_interp_spline(grid.x, 9 / 8 * rows[:, 1] - rows[:, 2] / 8, 5, axis=1)
    # vz lies under the surface, where the lack of stress gives its slope.
    slope = (2 * (model.vs / model.vp)[top] ** 2 - 1) * along(positions, 1)
    values = 3 * h / 8 * slope - down(positions), math.copysign(1, wave.slowness) * along(positions)
    left = np.clip((arrival[:, None] + length - delta * np.arange(1, len(rows) + 1)) / _TAPER, 0, 1)
    tapered = np.transpose(values, (2, 0, 1)) * np.sin(np.pi / 2 * left[:, None]) ** 2
    return Motion(wave, grid, delta, tapered, arrival, np.column_stack([model.vs, model.vp])[top])


def solve(
    grid: Grid, waves: Sequence[Wave], positions: Floats, length: float, threads: int = 1
) -> Iterator[Motion]:
    """At `positions` in km, until `length` s after the direct wave. Each wave has one thread."""
    grid.check_work(sum(arrivals(grid, wave, positions).max() + length for wave in waves))
    medium = medium_of(grid)

    def motions() -> Iterator[Motion]:
        pool = ThreadPoolExecutor(threads)
        try:
            yield from pool.map(lambda wave: _run(grid, medium, wave, positions, length), waves)
        finally:
            pool.shutdown(cancel_futures=True)

    return motions()
