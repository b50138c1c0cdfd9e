"""Record sections."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from rfinvert.core.arrays import Floats
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.text import printable
from rfinvert.plotting.style import SKY, VERMILION, styled
from rfinvert.processing.resample import sample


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


@styled
def section_figure(rfs: ReceiverFunctions, transverse: ReceiverFunctions | None = None) -> Figure:
    """Traces by slowness and by back azimuth, and the transverse at the same scale."""
    panels = [(rfs, "slowness"), (rfs, "back_azimuth"), (transverse, "back_azimuth")]
    shown = [(block, key) for block, key in panels if block]
    figure = Figure(figsize=(2.9 * len(shown), 4.6))
    figure.subplots_adjust(0.08, 0.1, 0.985, 0.88, wspace=0.3)
    time = np.arange(-5, 30, rfs.delta)
    size = np.sqrt(np.median(np.mean(sample(rfs, time[time > 1.5])[0] ** 2, axis=1))) + 1e-12
    for axes, (block, key) in zip(figure.subplots(1, len(shown)), shown, strict=True):
        known = np.isfinite(getattr(block, key))
        traces, position = sample(block, time)[0][known] / size, getattr(block, key)[known]
        if known.any():
            means, position, width = binned(traces, position, np.ones(known.sum()), 24)
            step = width if key == "slowness" else 15
            draw_wiggles(axes, time, np.clip(means, -9, 9), position, 0.3 * step)
        if key == "slowness":
            axes.set_ylabel("Slowness (s/km)")
        else:
            axes.set(ylabel="Back azimuth (°)", ylim=(-20, 400), yticks=range(0, 361, 90))
        side = "after P" if rfs.phase == "P" else "before S"
        axes.set(xlabel=f"Time {side} (s)", xlim=(time[0], time[-1]))
        axes.set_title(f"Component {block.component}", loc="left")
    kind = "Ps" if rfs.phase == "P" else "Sp"
    title = f"{printable(rfs.station.code)}: {len(rfs)} {kind} traces, averaged in bins"
    figure.suptitle(title + "; red is a rise in velocity with depth", x=0.08, ha="left", size=9)
    return figure
