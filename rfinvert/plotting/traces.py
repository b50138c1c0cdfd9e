"""Every trace of a station, in order, under their mean."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfinvert.core.arrays import Floats
from rfinvert.core.receiver_functions import ReceiverFunctions, partners
from rfinvert.core.text import printable
from rfinvert.plotting.section import draw_wiggles
from rfinvert.plotting.style import GREY, PULSE_COLOURS, StyledFigure, figure_of, styled
from rfinvert.processing.resample import sample

_KEYS = {
    "back_azimuth": ("Back azimuth (°)", ".0f"),
    "slowness": ("Slowness (s/km)", ".3f"),
    "distance": ("Distance (°)", ".0f"),
}
_MOST_WIGGLES = 150  # more are drawn as an image
_MOST_LABELS = 15


def _draw(axes: Axes, time: Floats, traces: Floats, mean_row: float, scale: float) -> None:
    """Row i lies at i, with `scale` rows to a unit of amplitude. A row of NaN is left empty."""
    known = np.flatnonzero(np.isfinite(traces).all(axis=1))
    if len(traces) > _MOST_WIGGLES:
        limit, box = 0.07 * len(traces) / scale, (time[0], time[-1], -0.5, len(traces) - 0.5)
        axes.imshow(
            traces,
            PULSE_COLOURS,
            vmin=-limit,
            vmax=limit,
            extent=box,
            origin="lower",
            aspect="auto",
        )
    else:
        # From the top down, so that a peak is not hidden by the traces that it reaches into.
        draw_wiggles(axes, time, traces[known[::-1]], known[::-1].astype(float), scale)
    draw_wiggles(axes, time, traces[known].mean(axis=0)[None], np.array([mean_row]), scale)


@styled
def traces_figure(
    rfs: ReceiverFunctions,
    transverse: ReceiverFunctions | None,
    by: str,
    window: tuple[float, float],
    ax: Axes | None = None,
) -> Figure:
    """In order of the attribute `by`, with any transverse traces beside them at the same scale.

    No wiggle is clipped. `ax` gets the converted component alone.
    """
    rfs, time = rfs[np.argsort(getattr(rfs, by), kind="stable")], np.arange(*window, rfs.delta)
    panels, count = {rfs.component: sample(rfs, time)[0]}, len(rfs)
    if transverse and ax is None and ((rows := partners(rfs, transverse)) >= 0).any():
        panels["T"] = np.where(rows[:, None] >= 0, sample(transverse, time)[0][rows], np.nan)
    if ax is None:
        size = 4.4 + 0.8 * len(panels), float(np.clip(3.4 + 0.11 * count, 3, 8))
        figure: Figure = StyledFigure(size, layout="constrained")
        every = list(figure.subplots(1, len(panels), sharey=True, squeeze=False).flat)
    else:
        figure, every = figure_of(ax), [ax]
    main = panels[rfs.component]
    # The usual largest pulse, which for Ps is direct P, spans this many rows.
    reach = max(count / 10, 2.8 if rfs.phase == "P" else 0.9)
    scale = reach / (np.median(np.abs(main).max(axis=1)) + 1e-12)
    swings = scale * np.nan_to_num(np.array(list(panels.values()))) * (count <= _MOST_WIGGLES)
    heights = swings + np.arange(count)[:, None]
    mean_row = heights.max() + max(0.3 * reach, 0.6) - scale * min(main.mean(axis=0).min(), 0)
    for axes, (component, traces) in zip(every, panels.items(), strict=True):
        _draw(axes, time, traces, mean_row, scale)
        axes.locator_params("x", nbins=5)
        axes.axvline(0, color=GREY, lw=0.4, zorder=0)
        axes.set_xlabel(f"Time {'after P' if rfs.phase == 'P' else 'before S'} (s)")
        axes.set_title(f"{printable(rfs.station.code)}, {component}", loc="left")
    for image in every[-1].images:
        axes.figure.colorbar(image, ax=every, label="Amplitude", extend="both", aspect=40)
    (label, form), ticks = _KEYS[by], range(0, count, -(-count // _MOST_LABELS))
    values = [f"{x:{form}}".replace("nan", "?") for x in getattr(rfs, by)[ticks]]
    every[0].set_yticks([*ticks, mean_row], [*values, "mean"])
    top = mean_row + scale * max(main.mean(axis=0).max(), 0)
    every[0].set(ylabel=label, ylim=(heights.min() - 0.5, top + 0.5))
    return figure
