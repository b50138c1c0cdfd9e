"""A model on the finite-difference grid, which is refused if it would not work."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import SettingsError
from rfinvert.core.section_model import SectionModel
from rfinvert.physics.waves.stencil import ABSORBING, GHOSTS, Absorbers

MAX_CELLS, MAX_UPDATES = 10_000_000, 2e12
# Cells between the structure and the edge of the total field, and from that to the absorbers.
_ROOM, _GAP = 8, 8
OUTSIDE = GHOSTS + ABSORBING + _GAP
# Above this angular frequency, in units of a, the pulse's spectrum is under 5 %.
_HIGHEST = 3.46
_FEWEST_POINTS, _USUAL_POINTS = 4.5, 6.0  # in the shortest wavelength
_COURANT = 6 / 7 / math.sqrt(2)


class Grid(NamedTuple):
    """Nodes `spacing` km apart at `x` and `depth`, ghosts included. `step` is in s."""

    model: SectionModel
    gaussian: float
    spacing: float
    step: float
    x: Floats
    depth: Floats

    def check_work(self, seconds: float) -> None:
        """For waves that together run this long."""
        if (updates := self.x.size * self.depth.size * seconds / self.step) > MAX_UPDATES:
            work = f"{updates:.1e} cell updates, and the limit is {MAX_UPDATES:.0e}"
            raise _too_large(self, work, (updates / MAX_UPDATES) ** (1 / 3))


def _spacing(model: SectionModel, gaussian: float, points: float) -> float:
    return float(2 * math.pi * model.vs.min() / (_HIGHEST * gaussian * points))


def _rounded(value: float, way: int) -> str:
    unit = 10 ** (math.floor(math.log10(value)) - 1)
    return f"{way * math.ceil(way * value / unit) * unit:.2g}"


def _too_large(grid: Grid, size: str, factor: float) -> SettingsError:
    spacing = float(_rounded(1.05 * factor * grid.spacing, 1))
    gaussian = _spacing(grid.model, 1, _FEWEST_POINTS) / spacing
    lower = f", with a gaussian of at most {_rounded(gaussian, -1)}" * (gaussian < grid.gaussian)
    return SettingsError(
        f"the grid is too large: {size}; a grid-spacing of {spacing:g} km would work{lower}"
    )


def make_grid(
    model: SectionModel,
    positions: Floats,
    gaussian: float,
    spacing: float | None = None,
    step: float | None = None,
) -> Grid:
    """To hold the structure and the `positions` in km, for a pulse exp(-gaussian² t²)."""
    spacing = spacing or _spacing(model, gaussian, _USUAL_POINTS)
    if spacing > (coarsest := _spacing(model, gaussian, _FEWEST_POINTS)):
        raise SettingsError(
            f"a grid of {spacing:g} km would disperse S at {model.vs.min():g} km/s and a gaussian "
            f"of {gaussian:g}; a grid-spacing of at most {_rounded(coarsest, -1)} km would work"
        )
    longest = _COURANT * spacing / float(model.vp.max())
    if step and step > 0.99 * longest:
        raise SettingsError(
            f"a time step of {step:g} s would be unstable on a grid of {spacing:.3g} km; a "
            f"time-step of at most {_rounded(0.99 * longest, -1)} s would work"
        )
    held, margin = np.append(positions, model.extent), _ROOM + OUTSIDE
    columns = math.ceil(np.ptp(held) / spacing) + 2 * margin
    rows = GHOSTS + math.ceil(model.bottom / spacing) + margin
    grid = Grid(model, gaussian, spacing, step or 0.9 * longest, held, held)
    if (cells := rows * columns) > MAX_CELLS:
        size = f"{cells:,} cells, and the limit is {MAX_CELLS:,}"
        raise _too_large(grid, size, math.sqrt(cells / MAX_CELLS))
    x = held.min() + spacing * (np.arange(columns) - margin)
    return grid._replace(x=x, depth=spacing * (np.arange(rows) - GHOSTS))


def medium_of(grid: Grid) -> Floats:
    """Backus averages over each cell, so that an interface need not lie on a node."""
    model, h = grid.model, grid.spacing
    rigidity, modulus = model.density * model.vs**2, model.density * model.vp**2
    ratio = 1 - 2 * rigidity / modulus

    def means(half_x: int, half_z: int, *values: Floats) -> Floats:
        middle = np.maximum(grid.depth + half_z * h / 2, 0)
        top, total = np.maximum(middle - h / 2, 0), np.zeros(1)
        for offset in (-1 / 3, 0, 1 / 3):
            shares = model.shares(grid.x + h * (half_x / 2 + offset), top, middle + h / 2)
            total = total + np.tensordot(values, shares, 1) / 3
        return total

    compliance, coupling, plate = means(0, 0, 1 / modulus, ratio, modulus * (1 - ratio**2))
    c33 = 1 / compliance
    c33[: GHOSTS + 1] = 0  # no stress crosses the surface
    buoyancies = (1 / means(*half, model.density)[0] for half in ((1, 0), (0, 1)))
    moduli = plate + coupling**2 * c33, coupling * c33, c33, 1 / means(1, 1, 1 / rigidity)[0]
    return (np.array([*buoyancies, *moduli]) * grid.step / h).astype("f4")


def absorption(grid: Grid, from_edge: Floats) -> tuple[Floats, Floats]:
    """The damping and its shift in 1/s, at so many cells from the outermost one."""
    strongest = 1.5 * grid.model.vp.max() * math.log(1e5) / (ABSORBING * grid.spacing)
    share = np.clip(1 - from_edge / (ABSORBING - 1), 0, 1)
    # The shift keeps grazing and evanescent waves from growing.
    return strongest * share**2, grid.gaussian * (0.25 - 0.2 * share)


def absorbers_of(grid: Grid) -> Absorbers:
    def along(size: int, *, both: bool) -> Floats:
        position = np.arange(size - 2 * GHOSTS) + np.array([[0], [0.5]])
        from_edge = np.minimum(position[0, -1] - position, position if both else np.inf)
        damping, shift = absorption(grid, from_edge)
        decay = np.exp(-(damping + shift) * grid.step)
        return np.stack([damping / (damping + shift) * (decay - 1), decay], axis=1).astype("f4")

    return Absorbers(along(grid.x.size, both=True), along(grid.depth.size, both=False))
