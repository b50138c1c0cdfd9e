"""First arrivals through faulted layers, as shortest paths between points on their boundaries.

Rays are straight within a layer, so only the boundaries need nodes. The times then follow a fault
smoothly as it moves, which those of an eikonal grid do not, and come a hundred times faster.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.compiled import kernel

_ON_A_FAULT = 9  # nodes
# Nodes lie this far inside the faster layer, in km, so that a path along a boundary has its speed.
_NUDGE = 1e-8
_FAR = 1e4


class Spread(NamedTuple):
    """The places of all shots and receivers, by rising x, in km with depth positive down.

    A pick runs from `shots[shot]` to `receiver`, and `direct` is its shortest way under the ground.
    Nodes on level boundaries are `spacing` km apart.
    """

    x: Floats
    depth: Floats
    shots: Integers
    shot: Integers
    receiver: Integers
    direct: Floats
    spacing: float


@kernel
def _hull_lengths(x: Floats, depth: Floats) -> Floats:
    """From the first point to each, along a taut string that stays under all between."""
    lengths, hull, size = np.zeros(len(x)), np.zeros(len(x), np.int64), 1
    for i in range(1, len(x)):
        while size > 1:
            a, b = hull[size - 2], hull[size - 1]
            if (depth[b] - depth[a]) * (x[i] - x[a]) > (depth[i] - depth[a]) * (x[b] - x[a]):
                break
            size -= 1
        last = hull[size - 1]
        lengths[i] = lengths[last] + math.hypot(x[i] - x[last], depth[i] - depth[last])
        hull[size], size = i, size + 1
    return lengths


def make_spread(sources: Floats, receivers: Floats, spacing: float) -> Spread:
    """From each pick's two ends, as rows of x and depth."""
    points, index = np.unique(np.vstack([sources, receivers]), axis=0, return_inverse=True)
    (x, depth), (start, receiver) = points.T.copy(), index.reshape(2, -1)
    shots, shot = np.unique(start, return_inverse=True)
    direct = np.empty((shots.size, x.size))
    # A buried shot is no valley, so the ground is that of the receivers.
    order = np.unique(receiver)
    ground = np.interp(x, x[order], depth[order])
    for row, i in zip(direct, shots, strict=True):
        own = np.where(np.arange(x.size) == i, depth, ground)
        row[i:] = _hull_lengths(x[i:], own[i:])
        row[i::-1] = _hull_lengths(-x[i::-1], own[i::-1].copy())
    return Spread(x, depth, shots, shot, receiver, direct[shot, receiver], spacing)


@kernel
def _time(
    x0: float, z0: float, layer: int, x1: float, z1: float, lines: Floats, slow: Floats
) -> float:
    """Along a straight line that starts in `layer`. Each crossing changes the rest of the way."""
    dx, dz, mean = x1 - x0, z1 - z0, slow[layer]
    for k in range(lines.shape[0]):
        after = dx * (lines[k, 0, 1] - z0) - dz * (lines[k, 0, 0] - x0)
        for j in range(1, lines.shape[1]):
            before, after = after, dx * (lines[k, j, 1] - z0) - dz * (lines[k, j, 0] - x0)
            if (before > 0) != (after > 0):
                ex, ez = lines[k, j, 0] - lines[k, j - 1, 0], lines[k, j, 1] - lines[k, j - 1, 1]
                share = ((lines[k, j, 0] - x0) * ez - (lines[k, j, 1] - z0) * ex) / (after - before)
                if 0 < share < 1:
                    mean += math.copysign(1 - share, before - after) * (slow[k + 1] - slow[k])
    return mean * math.sqrt(dx * dx + dz * dz)


@kernel
def _nodes(spread: Spread, lines: Floats) -> Floats:
    """Rows of x, depth, layer and boundary, by rising x. On a fault the boundary is -1."""
    first, last, step = spread.x[0], spread.x[-1], spread.spacing
    most = lines.shape[0] * lines.shape[1] * (int((last - first) / step) + 3 + _ON_A_FAULT)
    nodes, size = np.empty((most, 4)), 0
    for k in range(lines.shape[0]):
        for j in range(1, lines.shape[1]):
            x0, z0, x1, z1 = lines[k, j - 1, 0], lines[k, j - 1, 1], lines[k, j, 0], lines[k, j, 1]
            if j % 2:
                for i in range(
                    math.ceil((max(x0, first) - first) / step),
                    int((min(x1, last + step) - first) / step) + 1,
                ):
                    nodes[size, 0], nodes[size, 1] = first + i * step, z0 + _NUDGE
                    nodes[size, 3], size = k, size + 1
            else:
                for i in range(_ON_A_FAULT):
                    share = i / (_ON_A_FAULT - 1)
                    nodes[size, 0] = x0 + share * (x1 - x0) - math.copysign(20 * _NUDGE, z1 - z0)
                    nodes[size, 1] = z0 + share * (z1 - z0) + _NUDGE
                    nodes[size, 3], size = -1, size + 1
    for n in range(size):
        x, layer = nodes[n, 0], 0
        for k in range(lines.shape[0]):
            for j in range(1, lines.shape[1]):
                x0, z0, x1, z1 = (
                    lines[k, j - 1, 0],
                    lines[k, j - 1, 1],
                    lines[k, j, 0],
                    lines[k, j, 1],
                )
                if (x >= x0) != (x >= x1) and nodes[n, 1] > z0 + (x - x0) / (x1 - x0) * (z1 - z0):
                    layer += 1 if x1 > x0 else -1
        nodes[n, 2] = min(max(layer, 0), lines.shape[0])
    return nodes[:size][np.argsort(nodes[:size, 0])]


@kernel
def _relax(times: Floats, target: int, source: int, cost: float) -> None:
    to, origin = np.uint64(target), np.uint64(source)
    for shot in range(np.uint64(times.shape[1])):
        rival, own = times[origin, shot] + cost, times[to, shot]
        times[to, shot] = rival if rival < own else own


@kernel
def _arrivals(spread: Spread, lines: Floats, slow: Floats, out: Floats) -> None:
    nodes, places = _nodes(spread, lines), len(spread.x)
    size, x = len(nodes), nodes[:, 0].copy()
    steepest = min((slow[1:] / slow[:-1]).max(), 0.99)
    # No ray between two level boundaries, or one and the ground, goes further than this.
    reach = (lines[:, :, 1].max() - spread.depth.min()) * steepest / math.sqrt(1 - steepest**2)
    reach += 2 * spread.spacing
    faults = np.flatnonzero(nodes[:, 3] < 0)
    low, high = np.searchsorted(x, spread.x - reach), np.searchsorted(x, spread.x + reach)
    ends = np.searchsorted(x, x + reach)
    most = np.sum(high - low) + np.sum(ends - np.arange(size)) + len(faults) * (places + 2 * size)
    pairs, costs, count = np.empty((most, 2), np.int32), np.empty(most, np.float32), 0
    for i in range(places):
        for n in range(low[i], high[i] + len(faults)):
            j = n if n < high[i] else faults[n - high[i]]
            if n >= high[i] or nodes[j, 3] == 0:
                costs[count] = _time(
                    spread.x[i], spread.depth[i], 0, x[j], nodes[j, 1], lines, slow
                )
                pairs[count, 0], pairs[count, 1], count = size + i, j, count + 1
    to_ground = count
    for i in range(size):
        end, own = size if nodes[i, 3] < 0 else ends[i], nodes[i, 3]
        for n in range(i + 1, end + len(faults)):
            j = n if n < end else faults[n - end]
            other = nodes[j, 3]
            along = other == own and x[j] - x[i] < 1.5 * spread.spacing
            if j >= end if n >= end else own < 0 or other < 0 or along or abs(other - own) == 1:
                costs[count] = _time(
                    x[i], nodes[i, 1], int(nodes[i, 2]), x[j], nodes[j, 1], lines, slow
                )
                pairs[count, 0], pairs[count, 1], count = i, j, count + 1

    # All shots go together, one in each lane.
    times = np.full((size + places, 8 * math.ceil(len(spread.shots) / 8)), np.inf, np.float32)
    lane = np.full(size + places, -1)
    lane[size + spread.shots] = np.arange(len(spread.shots))
    for e in range(to_ground):
        if lane[pairs[e, 0]] >= 0:
            times[pairs[e, 1], lane[pairs[e, 0]]] = costs[e]
    for _ in range(2):  # a path may turn back once, to reach a fault
        for e in range(to_ground, count):
            _relax(times, pairs[e, 1], pairs[e, 0], costs[e])
        for e in range(count - 1, to_ground - 1, -1):
            _relax(times, pairs[e, 0], pairs[e, 1], costs[e])
    for e in range(to_ground):
        _relax(times, pairs[e, 0], pairs[e, 1], costs[e])
    for n in range(len(out)):
        out[n] = min(times[size + spread.receiver[n], spread.shot[n]], spread.direct[n] * slow[0])


@kernel
def first_arrivals(spread: Spread, lines: Floats, velocity: Floats) -> Floats:
    """Times in s, as model × pick.

    `velocity` is model × layer in km/s, and rises with depth. `lines` is from `boundaries`.
    """
    times = np.empty((len(lines), len(spread.shot)))
    for i in range(len(lines)):
        _arrivals(spread, lines[i], 1 / velocity[i], times[i])
    return times


def boundaries(depth: Floats, fault_x: Floats, dip: Floats) -> Floats:
    """Polylines as model × boundary × vertex × (x, depth), in km.

    `depth` is model × boundary × block. A fault's x is halfway down its step in the top boundary.
    Its `dip` is in degrees from the side that has dropped: under 90 it is a normal fault.
    """
    throw, middle = np.diff(depth[:, :1]), (depth[:, :1, 1:] + depth[:, :1, :-1]) / 2
    run = np.where(throw >= 0, 1, -1) / np.tan(np.radians(dip))[:, None]
    z = np.repeat(depth, 2, axis=2)
    x = np.full(z.shape, _FAR)
    x[..., 0] = -_FAR
    for side in (1, 2):
        x[..., side:-1:2] = fault_x[:, None] + run * (z[..., side:-1:2] - middle)
    return np.stack([x, z], axis=-1)
