"""Record sections."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from rfinvert.core.arrays import Floats
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.text import printable
from rfinvert.plotting.style import NEGATIVE, POSITIVE, is_narrow, one_panel, side_by_side, styled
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
    for clip, colour in ((np.maximum, POSITIVE), (np.minimum, NEGATIVE)):
        lobes = np.pad(clip(traces, 0), ((0, 0), (1, 1))) * scale + position[:, None]
        shapes = [np.column_stack([ends, lobe]) for lobe in lobes]
        axes.add_collection(PolyCollection(shapes, facecolors=colour, linewidths=0))
    lines = [np.column_stack([time, row]) for row in traces * scale + position[:, None]]
    axes.add_collection(LineCollection(lines, colors="0.15", linewidths=0.35))
    axes.autoscale_view()
    axes.set_xlim(time[0], time[-1])
    axes.set_xlabel("Lag after the direct wave (s)")


def _draw_panel(axes: Axes, rfs: ReceiverFunctions, key: str, time: Floats, size: float) -> None:
    """Traces over `size`, in bins of the attribute `key`, or of their order if that is ""."""
    position = getattr(rfs, key) if key else np.arange(len(rfs), dtype=float)
    known = np.isfinite(position)
    traces, position = sample(rfs, time)[0][known] / size, position[known]
    if known.any():
        means, position, width = binned(traces, position, np.ones(known.sum()), 24)
        step = {"slowness": width, "back_azimuth": 15, "": max(width, 1)}[key]
        draw_wiggles(axes, time, np.clip(means, -9, 9), position, 0.3 * step)
    if key == "back_azimuth":
        axes.set(ylabel="Back azimuth (°)", ylim=(-20, 400), yticks=range(0, 361, 90))
    else:
        axes.set_ylabel("Slowness (s/km)" if key else "Trace")
    side = "after P" if rfs.phase == "P" else "before S"
    axes.set(xlabel=f"Time {side} (s)", xlim=(time[0], time[-1]))


def _draw_one_trace(axes: Axes, rfs: ReceiverFunctions, time: Floats) -> None:
    draw_wiggles(axes, time, sample(rfs, time)[0], np.zeros(1), 1)
    axes.set(xlabel=f"Time {'after P' if rfs.phase == 'P' else 'before S'} (s)", ylabel="Amplitude")


def _lags_and_size(rfs: ReceiverFunctions) -> tuple[Floats, float]:
    """The lags to show in s, and the usual amplitude after the direct wave."""
    time = np.arange(-5, 30, rfs.delta)
    late = sample(rfs, time[time > 1.5])[0]
    return time, float(np.sqrt(np.median(np.mean(late**2, axis=1)))) + 1e-12


@styled
def traces_figure(rfs: ReceiverFunctions, ax: Axes | None = None) -> Figure:
    """One panel of traces: by slowness, or where they share one by back azimuth or in order."""
    time, size = _lags_and_size(rfs)
    figure, axes = one_panel(ax, (5.6, 2.8) if len(rfs) == 1 else (5.6, 4.6))
    title = (
        f"{printable(rfs.station.code)}: {'Ps' if rfs.phase == 'P' else 'Sp'} on {rfs.component}"
    )
    if len(rfs) == 1:
        _draw_one_trace(axes, rfs, time)
    else:
        # The range is NaN where any value is unknown.
        key = next((x for x in ("slowness", "back_azimuth") if np.ptp(getattr(rfs, x)) > 1e-9), "")
        _draw_panel(axes, rfs, key, time, size)
        title += f", {len(rfs)} traces averaged in bins"
    axes.set_title(title, loc="left")
    return figure


@styled
def section_figure(
    rfs: ReceiverFunctions, transverse: ReceiverFunctions | None = None, *, ax: Axes | None = None
) -> Figure:
    """Traces by slowness and by back azimuth, and for Ps the transverse at the same scale.

    `ax` gets the one panel of `traces_figure`.
    """
    if ax is not None:
        return traces_figure(rfs, ax)
    shown = [(rfs, "slowness"), (rfs, "back_azimuth")]
    if transverse and rfs.phase == "P":  # that of an S wave shows little but its source's SH
        shown.append((transverse, "back_azimuth"))
    figure, every = side_by_side(len(shown), (2.9, 2.6 if is_narrow(1.9 * len(shown)) else 4.6))
    time, size = _lags_and_size(rfs)
    for axes, (block, key) in zip(every, shown, strict=True):
        _draw_panel(axes, block, key, time, size)
        axes.set_title(f"Component {block.component}", loc="left")
    kind = "Ps" if rfs.phase == "P" else "Sp"
    title = f"{printable(rfs.station.code)}: {len(rfs)} {kind} traces, averaged in bins"
    figure.suptitle(title + "; red is a rise in velocity with depth")
    return figure
