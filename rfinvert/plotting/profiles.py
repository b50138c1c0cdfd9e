"""Two-dimensional models, beside what was recovered from them or what they predict."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfinvert.core.arrays import Floats
from rfinvert.core.geodesy import long_axis
from rfinvert.core.section_model import SectionModel
from rfinvert.core.text import printable
from rfinvert.imaging.ccp.sections import Section
from rfinvert.plotting.ccp import draw_image
from rfinvert.plotting.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    VERMILION,
    is_narrow,
    legend_above,
    legend_below,
    one_panel,
    side_by_side,
    styled,
)
from rfinvert.tectonics.moho_shapes import Ranking

_LINES = ((BLUE, "-"), (VERMILION, "--"), (GREEN, "-."), (PURPLE, ":"), (ORANGE, "--"))
_DRAWS, _LEAST_PROBABILITY = 120, 0.01  # of the Moho in all, and for a shape to be drawn
_MOST_NAMES = 30


def _outline(line: Floats, ends: Sequence[float]) -> Floats:
    first, last = min(ends[0], line[0, 0]), max(ends[1], line[-1, 0])
    return np.vstack([[first, line[0, 1]], line, [last, line[-1, 1]]]).T


@styled
def resolution_figure(
    section: Section, model: SectionModel, positions: Floats, kind: str, ax: Axes | None = None
) -> Figure:
    figure, axes = one_panel(ax, (9, 4.4))
    middle = section.line.length / 2
    draw_image(axes, section)
    for i, line in enumerate(model.interfaces):
        x, depth = _outline(line, (-middle, middle))
        axes.plot(x + middle, depth, color=GREEN, lw=2, label=None if i else "the true interfaces")
    axes.plot(positions + middle, 0 * positions, "kv", ms=5, clip_on=False, label="stations")
    axes.set_xlabel(f"Distance (km); the model's x = 0 is at {middle:.0f}")
    axes.set_title(f"{kind} resolution test, {section.line.describe()}", loc="left", pad=9)
    if ax is None:
        legend_below(figure)
    else:
        legend_above(ax)
    return figure


@styled
def shapes_figure(
    ranking: Ranking, stations: Mapping[str, float], ax: Axes | None = None
) -> Figure:
    """Each shape has its probability's share of the draws."""
    figure, axes = one_panel(ax, (7.5, 3.8))
    ends, deepest = (min(stations.values()) - 20, max(stations.values()) + 20), 0.0
    for row, fit, posterior, (colour, dash) in zip(
        ranking.rows, ranking.fits, ranking.posteriors, itertools.cycle(_LINES)
    ):
        if row["probability"] < _LEAST_PROBABILITY:
            break
        chosen = np.linspace(
            0, len(fit.rows) - 1, math.ceil(_DRAWS * row["probability"]), dtype=int
        )
        draws = {name: x.ravel()[chosen] for name, x in posterior.draws.items()}
        for line in itertools.chain(*fit.model.interfaces(draws)):
            x, depth = _outline(line, ends)
            axes.plot(x, depth, dash, color=colour, lw=0.7, alpha=0.2)
            deepest = max(
                deepest, *depth[(x > ends[0]) & (x < ends[1])], *np.interp(ends, x, depth)
            )
        label = f"{printable(row['model'])}, probability {row['probability']:.2f}"
        axes.plot([], [], dash, color=colour, label=label)
    axes.plot(list(stations.values()), [0] * len(stations), "kv", clip_on=False, label="stations")
    for code, x in stations.items() if len(stations) <= _MOST_NAMES and not is_narrow() else ():
        placing: Any = {"textcoords": "offset points", "rotation": 90, "ha": "center", "va": "top"}
        axes.annotate(printable(code), (x, 0), (0, -8), size="small", **placing)
    axes.set(xlim=ends, ylim=(1.1 * deepest, 0), xlabel="x (km)", ylabel="Depth (km)")
    doubt = "" if ranking.posteriors[0].status == "resolved" else ", which give no verdict"
    axes.set_title(f"Draws of the Moho{doubt}", loc="left", pad=9)
    if ax is None:
        legend_below(figure)
    else:
        legend_above(ax)
    return figure


@styled
def gather_figure(ranking: Ranking, station: int) -> Figure:
    """One station's stacks, in the band of the best shape, and beside the next two's best draws."""
    profile = ranking.fits[0].model.profile
    own, shape = profile.gathers[station], (-1, *profile.stacks.shape)
    band = profile.by_station(ranking.posteriors[0].predictive["stacks"].band.reshape(shape))[
        station
    ]
    fits = {
        fit.model.name: profile.by_station(profile.adjusted(fit.best_traces))[station][0]
        for fit in ranking.fits[:3]
    }
    sides = [sign for sign in (1, -1) if np.any(sign * own.slowness > 0)]
    figure, panels = side_by_side(len(sides), (3.8, 3.8), sharey=True)
    scale = 0.011 / np.abs(own.stacks).max()
    for axes, sign in zip(panels, sides, strict=True):
        for i in np.flatnonzero(sign * own.slowness > 0):
            level = abs(own.slowness[i])
            label = f"90 % band of {printable(next(iter(fits)))}"
            axes.fill_between(
                own.time, *level + scale * band[:, i], color=BLUE, alpha=0.2, lw=0, label=label
            )
            axes.plot(own.time, level + scale * own.stacks[i], "k", lw=1.3, label="stack")
            axes.text(own.time[-1], level, f" {own.n_traces[i]}", size="small", color=GREY)
            for (name, traces), (colour, dash) in zip(fits.items(), _LINES, strict=False):
                label = printable(name)
                axes.plot(
                    own.time, level + scale * traces[i], dash, color=colour, lw=0.9, label=label
                )
        side = "left" if sign > 0 else "right"
        axes.set_title(f"{printable(own.code)}, from the {side}, with counts of traces", loc="left")
        axes.set(xlabel="Lag (s)", ylabel="Slowness (s/km)", xlim=(0, 1.08 * own.time[-1]))
    legend_below(figure)
    return figure


@styled
def delays_figure(rows: Sequence[Mapping[str, Any]], ax: Axes | None = None) -> Figure:
    """As in Figure 4 of Lewis et al. (2001). Stations with a place go in order along the line."""
    figure, axes = one_panel(ax, (6.5, 3.6))

    def column(name: str) -> Floats:
        return np.array([row.get(name, math.nan) for row in rows])

    north, east = column("latitude"), column("longitude")
    along, title = np.full(len(rows), math.inf), "Station delays, with 90 % intervals"
    if np.unique(np.c_[north, east][placed := np.isfinite(north + east)], axis=0).shape[0] > 1:
        line = long_axis(north[placed], east[placed])
        along[placed] = line.project(north[placed], east[placed])[0]
        title += f", {line.describe()}"
    x = np.argsort(np.argsort(along, kind="stable"))
    for name, label, colour, marker, side in (
        ("delay", "measured", BLUE, "o", -0.1),
        ("predicted_delay", "predicted by the crust", VERMILION, "s", 0.1),
    ):
        if np.isfinite(column(name)).any():
            axes.vlines(
                x + side, column(f"{name}_q05"), column(f"{name}_q95"), color=colour, lw=0.9
            )
            axes.plot(x + side, column(name), marker, color=colour, ms=4, label=label)
    axes.set(xlabel="Station", ylabel="Delay (s)", xlim=(-0.6, len(rows) - 0.4))
    if len(rows) <= _MOST_NAMES:
        axes.set_xticks(x, [printable(row["station"]) for row in rows], rotation=90, size="small")
    axes.set_title(title, loc="left")
    legend_above(axes)
    return figure
