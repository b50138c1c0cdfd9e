"""Times between points of a layer whose speed rises linearly with depth, up to a limit."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.compiled import kernel

# Points are the columns of a table with these rows. `_BELOW` is the depth under where the gradient
# starts, and `_EXCESS` that under where it ends. A ray that levels out there has gone `_RUN` km
# sideways, and lost `_DELAY` s against one that was always level.
ROWS = 7
X, _DEPTH, _BELOW, _SPEED, _EXCESS, _RUN, _DELAY = range(ROWS)


@kernel
def describe_point(
    table: Floats, n: int, x: float, depth: float, below: float, law: Floats
) -> None:
    """`law` is the speed at the top, the gradient and the limit."""
    top, gradient, limit = law[0], law[1], law[2]
    speed = min(max(top + gradient * below, top / 2), limit)
    table[X, n], table[_DEPTH, n], table[_BELOW, n], table[_SPEED, n] = x, depth, below, speed
    table[_EXCESS, n], table[_RUN, n], table[_DELAY, n] = 0, 0, 0
    if gradient:
        cosine = math.sqrt(max(1 - (speed / limit) ** 2, 0))
        table[_EXCESS, n] = max(below - (limit - top) / gradient, 0)
        table[_RUN, n] = limit * cosine / gradient
        table[_DELAY, n] = (math.log((1 + cosine) * limit / speed) - cosine) / gradient


@kernel
def _arc(chord: Any, gradient: Any) -> Any:
    """The time along an arc, from the `chord`'s length over the geometric mean of its speeds.

    It is longer by asinh(y) / y, which is here in a form that vectorises.
    """
    f = np.float32
    y = f(0.5) * gradient * chord
    first = np.sqrt(f(0.5) + f(0.5) * np.sqrt(f(1) + y * y))
    halves = first * np.sqrt(f(0.5) + f(0.5) * first)
    small = y * y / (halves * halves)
    return chord * (f(960) + f(17) * small) / ((f(960) + f(27) * small) * halves)


@kernel
def _level_length(sideways: Any, drop: Any, run: Any, radius: Any) -> Any:
    """Of a ray's way at the limiting speed, in km, if it must also `drop` under the gradient.

    It then leaves its arc of this `radius` before it is level, and short of the whole `run`.
    """
    f = np.float32
    rest, bend = sideways - run, min(radius, f(3) * run)
    along, down = rest + np.sqrt(max(rest * rest + drop * bend * f(4), f(0))), f(2) * drop
    scale = f(1) / np.sqrt(along * along + down * down + f(1e-20))
    sine = down * scale
    return run + rest * along * scale + sine * (drop - bend * sine * sine / f(3))


@kernel
def ray_times(start: Floats, ends: Floats, first: int, last: int, law: Floats, out: Floats) -> None:
    """Fill `out` with the times from the column `start` to the columns `first` to `last`."""
    x, depth, below, speed, excess, run, delay = start
    f, offset, count = np.float32, np.uint64(first), np.uint64(last - first)
    gradient, slow = f(law[1]), f(1 / law[2])
    for k in range(count):
        dx, dz = ends[X, k + offset] - x, ends[_DEPTH, k + offset] - depth
        out[k] = np.sqrt(dx * dx + dz * dz) * (f(1) if gradient else slow)
    if gradient:
        radius = f(law[2] / law[1])
        for k in range(count):
            n, length = k + offset, out[k]
            down, drop = abs(ends[_BELOW, n] - below), abs(ends[_EXCESS, n] - excess)
            sideways, runs = np.sqrt(max(length * length - down * down, f(0))), run + ends[_RUN, n]
            straight = length * drop / (down + f(1e-12))  # the part that is under the gradient
            arc = _arc((length - straight) / np.sqrt(speed * ends[_SPEED, n]), gradient)
            level = slow * _level_length(sideways, drop, runs, radius) + delay + ends[_DELAY, n]
            out[k] = arc + slow * straight if sideways < runs else level
