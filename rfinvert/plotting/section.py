"""Record sections."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from rfinvert.core.arrays import Floats
from rfinvert.plotting.style import SKY, VERMILION


def binned(
    traces: Floats, position: Floats, weights: Floats, count: int
) -> tuple[Floats, Floats, float]:
    """Weighted means of the traces in `count` equal bins: the means, positions and bin width."""
    width = max(np.ptp(position), 0.2 * np.abs(position).max(), 1e-9) / count
    index = np.minimum(((position - position.min()) / width).astype(int), count - 1)
    members = (index == np.unique(index)[:, None]) * (weights + 1e-300)
    members /= members.sum(axis=1, keepdims=True)
    return members @ traces, members @ position, float(width)


def draw_wiggles(axes: Axes, time: Floats, traces: Floats, position: Floats, scale: float) -> None:
    """Traces at `position` on the y axis, filled red where positive and blue where negative."""
    ends = np.concatenate([time[:1], time, time[-1:]])
    for clip, colour in ((np.maximum, VERMILION), (np.minimum, SKY)):
        lobes = np.pad(clip(traces, 0), ((0, 0), (1, 1))) * scale + position[:, None]
        shapes = [np.column_stack([ends, lobe]) for lobe in lobes]
        axes.add_collection(PolyCollection(shapes, facecolors=colour, linewidths=0, alpha=0.75))
    lines = [np.column_stack([time, row]) for row in traces * scale + position[:, None]]
    axes.add_collection(LineCollection(lines, colors="0.15", linewidths=0.35))
    axes.autoscale_view()
    axes.set_xlim(time[0], time[-1])
    axes.set_xlabel("Lag after the direct wave (s)")
