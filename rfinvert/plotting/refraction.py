"""First arrivals, their fit, and the faulted layers behind them."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfinvert.core.arrays import Floats
from rfinvert.core.measured.first_breaks import FirstBreaks
from rfinvert.physics.first_arrivals import Layers
from rfinvert.plotting.style import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    StyledFigure,
    figure_of,
    legend_above,
    legend_below,
    styled,
)

_MOST_SHOTS = 9


def _draw_structure(axes: Axes, picks: FirstBreaks, draws: Layers) -> None:
    x, shots = picks.receiver[:, 0], np.unique(picks.source, axis=0)
    ground, lines = np.unique(picks.receiver, axis=0), draws.lines
    for line in lines.reshape(-1, *lines.shape[2:]):
        axes.plot(*line.T, color=BLUE, alpha=0.08, lw=0.8)
    axes.plot([], [], color=BLUE, alpha=0.4, label="draws of the boundaries")
    axes.plot(*ground.T, "k", lw=0.8)
    axes.plot(*shots.T, "*", color=VERMILION, ms=6, label="shots", clip_on=False)
    ends = min(x.min(), shots[0, 0]), max(x.max(), shots[-1, 0])
    high, low = ground[:, 1].min(), float(np.quantile(lines[..., 1].max(axis=(1, 2)), 0.95))
    low += 0.35 * (low - high)
    levels = np.concatenate([ground[:1, 1], np.median(lines[:, :, 0, 1], axis=0), [low]])
    for i, depth in enumerate((levels[1:] + levels[:-1]) / 2):
        text = "{:.2f} [{:.2f}, {:.2f}] km/s".format(
            *np.quantile(draws.velocity[:, i], [0.5, 0.05, 0.95])
        )
        if gradient := np.median(draws.gradient[:, i]):
            text += f" at its top,\nand {gradient:.3g} more each km"
        axes.text(ends[0] + 0.02 * np.ptp(ends), depth, text, va="center", in_layout=False)
    axes.set(xlim=ends, ylim=(low, high - 0.08 * (low - high)))
    axes.set(xlabel="x (km)", ylabel="Depth below sea level (km)")
    if np.ptp(ends) < 1:  # an engineering survey
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda value, _: f"{1000 * value:zg}")
            axis.set_label_text(axis.get_label_text().replace("(km)", "(m)"))


@styled
def refraction_figure(
    picks: FirstBreaks, predicted: Floats, draws: Layers, ax: Axes | None = None
) -> Figure:
    """The picks, their residuals and the layers. `ax` gets the layers alone."""
    if ax is not None:
        figure = figure_of(ax)
        _draw_structure(ax, picks, draws)
        legend_above(ax)
        return figure
    figure = StyledFigure(figsize=(8.5, 7), layout="constrained", keep_height=True)
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[4, 1.3, 2.5])
    x, shots = picks.receiver[:, 0], np.unique(picks.source, axis=0)
    speed = float(np.median(draws.velocity[:, -2]))
    reduction = np.abs(x - picks.source[:, 0]) / speed
    shown = np.unique(np.linspace(0, len(shots) - 1, _MOST_SHOTS).round().astype(int))
    for n, shot in enumerate(shots[shown]):
        rows = np.flatnonzero(np.all(picks.source == shot, axis=1))
        rows = rows[np.argsort(x[rows])]
        colour = (BLUE, ORANGE, GREY)[n % 3]
        labels = (None, None) if n else ("picks", "best fit")
        top.plot(x[rows], (picks.time - reduction)[rows], ".", ms=2, color=colour, label=labels[0])
        top.plot(x[rows], (predicted - reduction)[rows], color=colour, lw=0.8, label=labels[1])
    top.set_ylabel(f"Time - offset / {speed:.2f} km/s (s)")
    top.set_title(f"{shown.size} of {len(shots)} shots", loc="left")
    middle.plot(x, 1000 * (picks.time - predicted), ".", ms=1.5, color=GREY, rasterized=True)
    middle.axhline(0, color=BLUE, lw=0.6)
    middle.set_ylabel("Residual (ms)")

    _draw_structure(bottom, picks, draws)
    legend_below(figure)
    return figure
