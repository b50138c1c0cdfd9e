"""Refraction lines, timed by eikonalfm on a fine grid."""

import eikonalfm
import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

RECEIVERS = np.arange(0.1, 24, 0.2)


def faulted(
    faults, depths, velocities, ground=np.zeros_like, *, slope=0, gradients=None, limit=9, carried=0
):
    """Speed at (x, z). Each fault is an x and a dip; `depths` is boundary × block, at x = 12.

    Boundaries deepen by `slope` along x. The first layer's gradient starts at the ground, and a
    deeper one's at the highest point of its top, or if `carried`, at its top in each place.
    """
    depths, gradients = np.array(depths), gradients or np.zeros(len(velocities))

    def speed(x, z):
        block = 0
        for i, (at, dip) in enumerate(faults):
            left, right = depths[0, i : i + 2] + slope * (at - 12)
            run = np.sign(right - left) / np.tan(np.radians(dip))
            block = block + (x > at + run * (z - (left + right) / 2))
        found = velocities[0] + gradients[0] * np.maximum(z - ground(x), 0)
        found = np.minimum(found, velocities[1])
        for k, boundary in enumerate(depths, 1):
            top = boundary[block] + slope * (x - 12)
            own = velocities[k] + gradients[k] * (z - (top if carried else np.min(top)))
            found = np.where(z > top, np.minimum(own, [*velocities, limit][k + 1]), found)
        return np.where(z < ground(x) - 0.03, 0.3, found)

    return speed


def eikonal_picks(speed, shots, ground=np.zeros_like, step=0.02, bottom=3.0):
    x, z = np.meshgrid(np.arange(0, 24.001, step), np.arange(-0.5, bottom, step), indexing="ij")
    # The mean slowness of each cell puts boundaries between the nodes.
    offsets = step * (np.arange(4) - 1.5) / 4
    grid = 4 / sum(
        1 / speed(x + a, z + b) for a, b in zip(offsets[[1, 3, 0, 2]], offsets, strict=True)
    )
    tables = []
    for near in shots:
        node = round(near / step), round((ground(np.array(near)) + 0.5) / step)
        shot, depth = x[node], z[node]
        time = eikonalfm.factored_fast_marching(grid, node, (step, step), 2)
        time *= np.hypot(x - shot, z - depth)
        at = RECEIVERS[np.abs(RECEIVERS - shot) > 0.15]
        found = RegularGridInterpolator((x[:, 0], z[0]), time)(np.column_stack([at, ground(at)]))
        row = {"source_x": shot, "receiver_x": at, "time": found}
        row |= {"source_elevation": -1000 * depth, "receiver_elevation": -1000 * ground(at)}
        tables.append(pd.DataFrame(row))
    return pd.concat(tables, ignore_index=True)


def noisy(picks, rng, sd=0.01, statics=0.005):
    table = picks.copy()
    for column in ("source_x", "receiver_x"):
        index = np.unique(picks[column], return_inverse=True)[1]
        table["time"] += rng.normal(0, statics, index.max() + 1)[index]
    table["time"] += rng.normal(0, sd, len(picks))
    return table
