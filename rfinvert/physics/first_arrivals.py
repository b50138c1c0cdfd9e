"""First arrivals through faulted layers, as shortest paths between points on their boundaries.

Faults and boundaries cut the Earth into convex cells. In each, the speed rises linearly to a limit,
so a ray is an arc whose time has a closed form, and only the cells' walls need nodes. The times
then follow a fault smoothly as it moves, which those of an eikonal grid do not, and come faster.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.compiled import kernel
from rfinvert.physics.arcs import ROWS, X, describe_point, ray_times

_TOUCHING = 1e-7  # km
_FLATTEST = math.radians(82)  # of a ray between the ground and the first boundary


class Spread(NamedTuple):
    """The places of all shots and receivers, by rising x, in km with depth positive down.

    A pick runs from `shots[shot]` to `receiver`, and `direct` is its shortest way under the ground.
    The `longest` of those stays as it is when picks are left out.
    Nodes on boundaries are `spacing` km apart, and a fault has `on_a_fault` between two corners.
    """

    x: Floats
    depth: Floats
    shots: Integers
    shot: Integers
    receiver: Integers
    direct: Floats
    longest: float
    spacing: float
    on_a_fault: int = 8


class Layers(NamedTuple):
    """Faulted layers. Each field has a first axis by model.

    Attributes:
        lines: Boundary × vertex × (x, depth) in km, with two vertices in each block.
        run: How far each fault's plane moves along x for each km of depth.
        velocity: At each layer's top, in km/s, and last the speed that the deepest rises to. Any
            other stops rising at the next one's.
        gradient: In each layer, in 1/s. The first layer's starts at the ground.
        carried: At 0, deeper layers' speeds depend on depth alone, and start where their tops are
            highest. At 1, they follow their tops up and down.
    """

    lines: Floats
    run: Floats
    velocity: Floats
    gradient: Floats
    carried: Floats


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
    lengths = direct[shot, receiver]
    return Spread(x, depth, shots, shot, receiver, lengths, float(lengths.max()), float(spacing))


# --- Nodes and cells


@kernel
def _on_line(line: Floats, block: int, x: float) -> float:
    """The depth of a boundary's stretch in `block`, which goes straight on beyond its ends."""
    x0, z0, x1, z1 = (
        line[2 * block, 0],
        line[2 * block, 1],
        line[2 * block + 1, 0],
        line[2 * block + 1, 1],
    )
    return z0 + (x - x0) * (z1 - z0) / (x1 - x0)


@kernel
def _on_fault(lines: Floats, run: Floats, fault: int, depth: float) -> float:
    """The x of a fault's plane. Where two meet, the left one goes on."""
    x = -math.inf
    for i in range(fault + 1):
        x = max(x, lines[0, 2 * i + 1, 0] + run[i] * (depth - lines[0, 2 * i + 1, 1]))
    return x


@kernel
def _nodes(spread: Spread, lines: Floats, run: Floats, lowest: float) -> tuple[Floats, Integers]:
    """Rows of x and depth, and where those of each boundary in each block start; then the faults'.

    A fault has nodes down to the depth `lowest`.
    """
    first, step, blocks = spread.x[0] - spread.spacing, spread.spacing, len(run) + 1
    most, each = int((spread.x[-1] - first) / step) + 2, spread.on_a_fault
    nodes = np.empty((len(lines) * blocks * (most + 3 * each + 2), 2))
    starts, size = np.empty(len(lines) * blocks + 1, np.int64), 0
    for k in range(len(lines)):
        for block in range(blocks):
            starts[k * blocks + block] = size
            left, right = lines[k, 2 * block, 0] - first, lines[k, 2 * block + 1, 0] - first
            for i in range(max(math.ceil(left / step), 0), min(math.floor(right / step), most) + 1):
                nodes[size, 0] = first + i * step
                nodes[size, 1], size = _on_line(lines[k], block, first + i * step), size + 1
    starts[-1] = size
    for fault in range(len(run)):
        top = -math.inf
        while top < math.inf:
            foot = math.inf  # the next corner down
            for k in range(len(lines)):
                for corner in lines[k, 2 * fault + 1 : 2 * fault + 3, 1]:
                    foot = corner if top < corner < foot else foot
            is_last = foot == math.inf
            count = 0 if top == -math.inf else 3 * each // 2 if is_last else each
            for i in range(count):
                share = (i / (count - 1)) ** 1.5 if is_last else i / count
                depth = top + share * ((lowest if is_last else foot) - top)
                nodes[size, 0], nodes[size, 1] = _on_fault(lines, run, fault, depth), depth
                size += 1
                if is_last and lowest <= top:
                    break
            top = foot
    return nodes[:size], starts


@kernel
def _members(
    nodes: Floats,
    starts: Integers,
    lines: Floats,
    run: Floats,
    layer: int,
    block: int,
    out: Integers,
) -> tuple[int, int]:
    """Fill `out` with a cell's nodes. Returns the count above its floor, and that of all."""
    size, blocks = 0, len(run) + 1
    if layer:
        for n in range(
            starts[(layer - 1) * blocks + block], starts[(layer - 1) * blocks + block + 1]
        ):
            out[size], size = n, size + 1
    for n in range(starts[-1], len(nodes)):
        x, depth = nodes[n, 0], nodes[n, 1]
        inside = x > _on_fault(lines, run, block - 1, depth) - _TOUCHING
        inside &= block == len(run) or x < _on_fault(lines, run, block, depth) + _TOUCHING
        inside &= layer == 0 or depth > _on_line(lines[layer - 1], block, x) - _TOUCHING
        inside &= layer == len(lines) or depth < _on_line(lines[layer], block, x) + _TOUCHING
        if inside:
            out[size], size = n, size + 1
    above = size
    if layer < len(lines):
        for n in range(starts[layer * blocks + block], starts[layer * blocks + block + 1]):
            out[size], size = n, size + 1
    return above, size


class _Cells(NamedTuple):
    """By block and then layer: each one's nodes, their `table`, and its counts from `_members`."""

    members: Integers
    table: Floats
    above: Integers
    size: Integers


@kernel
def _cells(spread: Spread, lines: Floats, run: Floats, laws: Floats, carried: float) -> _Cells:
    top, gradient, limit = laws[-1, 0], laws[-1, 1], laws[-1, 2]
    # No ray dives further than this.
    dive = (
        (min(math.hypot(top, gradient * spread.longest / 2), limit) - top) / gradient
        if gradient
        else 0
    )
    deepest, highest = lines[-1, :, 1].max(), lines[-1, :, 1].min()
    lowest = max(deepest, highest + carried * (deepest - highest) + dive)
    nodes, starts = _nodes(spread, lines, run, lowest)
    count = len(laws) * (len(run) + 1)
    cells = _Cells(
        np.empty((count, len(nodes)), np.int64),
        np.empty((count, ROWS, len(nodes)), np.float32),
        np.empty(count, np.int64),
        np.empty(count, np.int64),
    )
    for c in range(count):
        block, layer = divmod(c, len(laws))
        cells.above[c], cells.size[c] = _members(
            nodes, starts, lines, run, layer, block, cells.members[c]
        )
        highest, place, table, law = lines[layer - 1, :, 1].min(), 0, cells.table[c], laws[layer]
        for i in range(cells.size[c]):
            x, depth = nodes[cells.members[c, i], 0], nodes[cells.members[c, i], 1]
            if layer:
                start = highest + carried * (_on_line(lines[layer - 1], block, x) - highest)
            else:
                place = place if spread.x[place] <= x else 0
                while place < len(spread.x) - 2 and spread.x[place + 1] < x:
                    place += 1
                gap = max(spread.x[place + 1] - spread.x[place], _TOUCHING)
                share = min(max((x - spread.x[place]) / gap, 0), 1)
                start = spread.depth[place] + share * (
                    spread.depth[place + 1] - spread.depth[place]
                )
            describe_point(table, i, x - spread.x[0], depth, depth - start, law)
    return cells


# --- Shortest paths


@kernel
def _legs(
    spread: Spread, lines: Floats, cells: _Cells, laws: Floats
) -> tuple[Integers, Integers, Floats]:
    """Rays from the ground down: where each place's start, and each one's node and time."""
    slope, layers, places = 0.0, len(laws), len(spread.x)
    for j in range(0, lines.shape[1], 2):
        slope = max(
            slope,
            abs((lines[0, j + 1, 1] - lines[0, j, 1]) / (lines[0, j + 1, 0] - lines[0, j, 0])),
        )
    height = lines[0, :, 1].max() - spread.depth.min()
    fastest = min(laws[0, 0] + laws[0, 1] * height, laws[0, 2])
    angle = math.asin(fastest / laws[1, 0]) + math.atan(slope)
    # A ray that has run in a faster layer comes up no flatter than this, but from a fault's face.
    reach = height * math.tan(min(angle, _FLATTEST)) + 2 * spread.spacing
    near = int(2 * reach / spread.spacing) + 2
    most = places * np.sum(cells.above[::layers] + np.minimum(cells.size[::layers], near))
    starts, nodes, times = (
        np.zeros(places + 1, np.int64),
        np.empty(most, np.uint32),
        np.empty(most, np.float32),
    )
    place, size = np.empty((ROWS, 1), np.float32), 0
    for p in range(places):
        x = spread.x[p] - spread.x[0]
        describe_point(place, 0, x, spread.depth[p], 0.0, laws[0])
        for c in range(0, len(cells.size), layers):
            faces, table = cells.above[c], cells.table[c]
            first = last = faces
            if faces < cells.size[c]:
                first = max(
                    faces + math.ceil((x - reach - table[X, faces]) / spread.spacing), faces
                )
                last = min(
                    faces + math.ceil((x + reach - table[X, faces]) / spread.spacing),
                    cells.size[c],
                )
            for low, high in ((0, faces), (first, last)):
                if low < high:
                    ray_times(place[:, 0], table, low, high, laws[0], times[size:])
                    for i in range(low, high):
                        nodes[size], size = cells.members[c, i], size + 1
        starts[p + 1] = size
    return starts, nodes, times


@kernel
def _cross(cells: _Cells, c: int, law: Floats, times: Floats, across: Floats, rays: Floats) -> bool:
    """Let the wave cross a cell from every node that it has reached sooner by another way.

    `across` holds the times by way of this cell, and `rays` keeps those that were computed.
    """
    size, members, moved = cells.size[c], cells.members[c], False
    for i in range(np.uint64(size)):
        time = times[np.uint64(members[i])]
        if time < across[i]:
            # Along the floor, the layer under it is faster.
            count = size if i < np.uint64(cells.above[c]) else cells.above[c]
            if rays[i, 0] < 0:
                ray_times(cells.table[c, :, i], cells.table[c], 0, count, law, rays[i])
            for j in range(np.uint64(count)):
                rival, own = time + rays[i, j], across[j]
                across[j] = rival if rival < own else own
            across[i], moved = time, True
    for i in range(np.uint64(size if moved else 0)):
        times[np.uint64(members[i])] = min(times[np.uint64(members[i])], across[i])
    return moved


@kernel
def _arrivals(
    spread: Spread, lines: Floats, run: Floats, laws: Floats, carried: float, out: Floats
) -> None:
    cells = _cells(spread, lines, run, laws, carried)
    starts, nodes, legs = _legs(spread, lines, cells, laws)
    layers, count, widest = len(laws), len(cells.size), cells.size.max()
    rays = np.empty((count, widest, widest), np.float32)
    rays[:, :, 0] = -1
    times = np.empty((len(spread.shots), cells.members.shape[1]), np.float32)
    across = np.empty((count, widest), np.float32)
    for shot in range(len(spread.shots)):
        own, place = times[shot], spread.shots[shot]
        own[:], across[:] = np.inf, np.inf
        for e in range(starts[place], starts[place + 1]):
            own[nodes[e]] = min(own[nodes[e]], legs[e])
        # From the shot's block outwards and from the deepest layer up, until nothing changes.
        blocks, home, moved = len(run) + 1, np.sum(lines[0, 2::2, 0] < spread.x[place]), True
        while moved:
            moved = False
            for turn in range(blocks):
                block = home + turn if home + turn < blocks else blocks - 1 - turn
                for step in range(1, 2 * layers - 1):
                    layer = min(step, 2 * layers - 2 - step)
                    c = block * layers + layer
                    moved |= _cross(cells, c, laws[layer], own, across[c], rays[c])

    # The direct wave's path is straightened out, as a row of places along level ground.
    level = np.empty((ROWS, len(out) + 1), np.float32)
    describe_point(level, len(out), 0.0, 0.0, 0.0, laws[0])
    for row in range(ROWS):
        level[row, :-1] = level[row, -1]
    for n in range(len(out)):
        level[X, n] = spread.direct[n]
    ray_times(level[:, -1], level, 0, len(out), laws[0], out)
    for n in range(len(out)):
        own, time, place = times[spread.shot[n]], out[n], spread.receiver[n]
        for e in range(np.uint64(starts[place]), np.uint64(starts[place + 1])):
            rival = own[nodes[e]] + legs[e]
            time = rival if rival < time else time
        out[n] = time


@kernel
def _all_arrivals(
    spread: Spread, lines: Floats, run: Floats, laws: Floats, carried: Floats
) -> Floats:
    times = np.empty((len(lines), len(spread.shot)), np.float32)
    for i in range(len(lines)):
        _arrivals(spread, lines[i], run[i], laws[i], carried[i], times[i])
    return times


def first_arrivals(spread: Spread, layers: Layers) -> Floats:
    """Times in s, as model × pick."""
    top, gradient = layers.velocity[:, :-1], layers.gradient
    laws = np.stack([top, gradient, np.where(gradient > 0, layers.velocity[:, 1:], top)], axis=2)
    lines, run, carried = map(np.ascontiguousarray, (layers.lines, layers.run, layers.carried))
    return _all_arrivals(spread, lines, run, laws, carried).astype(float)
