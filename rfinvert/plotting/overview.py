"""Figures that suit any method: one quantity at many stations, and a posterior's marginals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.text import printable
from rfinvert.plotting import joint
from rfinvert.plotting.style import (
    BLUE,
    GREY,
    StyledFigure,
    figure_of,
    is_narrow,
    legend_above,
    one_panel,
    styled,
)
from rfinvert.stats.posterior import Posterior, unit_of

_MOST_NAMES = 80
_COLUMNS = 3


@styled
def intervals_figure(
    names: Sequence[str],
    median: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    resolved: ArrayLike,
    label: str,
    ax: Axes | None = None,
) -> Figure:
    """A row for each station, with its median and 90 % interval. `label` names the quantity."""
    middle, lower, upper = (np.asarray(values, float) for values in (median, low, high))
    sure, rows = np.asarray(resolved, bool), np.arange(len(names))
    figure, axes = one_panel(ax, (5.6, 1.8 + 0.14 * min(len(names), _MOST_NAMES)), keep_height=True)
    known = np.isfinite(middle)
    for shown, colour, face, meaning in (
        (known & sure, BLUE, BLUE, "resolved"),
        (known & ~sure, GREY, "w", "not resolved"),
    ):
        if shown.any():
            axes.hlines(rows[shown], lower[shown], upper[shown], color=colour, lw=0.9)
            axes.plot(middle[shown], rows[shown], "o", ms=4, color=colour, mfc=face, label=meaning)
    title = "Medians and 90 % intervals"
    if len(names) <= _MOST_NAMES:
        axes.set_yticks(rows, [printable(name) for name in names], size="small", parse_math=False)
        for row in rows[~known].tolist():
            place = axes.get_yaxis_transform()
            axes.text(
                0.01, row, "no result", color=GREY, size="small", va="center", transform=place
            )
    else:
        axes.set_ylabel("Station, by its row in the table")
        if not known.all():
            title += f"; {np.sum(~known)} stations have no result"
    axes.set(xlabel=label, ylim=(max(len(names), 1) - 0.4, -0.6))
    axes.set_title(title, loc="left")
    legend_above(axes)
    return figure


def _draw_parameter(axes: Axes, name: str, draws: Floats, unit: str) -> None:
    draws = draws[np.isfinite(draws)]
    axes.set_xlabel(f"{name} ({unit})" if unit else name)
    if draws.size == 0 or np.ptp(draws) == 0:
        text = f"fixed at {draws[0]:.4g}" if draws.size else "no draws"
        axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    view = joint.view_limits(draws, (float(draws.min()), float(draws.max())))
    joint.draw_marginal(axes, draws, view)
    axes.set(xlim=view, ylabel="Density")
    axes.locator_params("x", nbins=3 if is_narrow() else 5)
    text = "{:.4g} [{:.4g}, {:.4g}]".format(*np.quantile(draws, [0.5, 0.05, 0.95]))
    axes.set_title(text, loc="right", size="small")


@styled
def draws_figure(
    draws: Posterior | Mapping[str, Floats],
    ax: Axes | None = None,
    *,
    names: Sequence[str] | None = None,
    title: str = "",
) -> Figure:
    """The marginals of the parameters `names`, by default all. `ax` gets the first alone."""
    units = draws.units if isinstance(draws, Posterior) else {}
    if isinstance(draws, Posterior):
        title, draws = title or joint.short_title(draws), draws.draws
    names = list(draws if names is None else names)
    if not names or not set(names) <= set(draws):
        raise InputError(f"the parameters to draw must be among: {', '.join(draws) or 'none'}")
    if ax is not None:
        figure, first = figure_of(ax), names[0]
        unit = units.get(first) or unit_of(first)
        _draw_parameter(ax, first, np.asarray(draws[first], float), unit)
        ax.set_title(title, loc="left")
        return figure
    columns = min(len(names), 2 if is_narrow() else _COLUMNS)
    rows = math.ceil(len(names) / columns)
    figure = StyledFigure((max(2.5 * columns, 4.5), 0.4 + 1.9 * rows), layout="constrained")
    for place, name in enumerate(names, 1):
        axes = figure.add_subplot(rows, columns, place)
        _draw_parameter(
            axes, name, np.asarray(draws[name], float), units.get(name) or unit_of(name)
        )
    note = "Medians and 90 % intervals"
    figure.suptitle(f"{title}. {note}" if title else note)
    return figure
