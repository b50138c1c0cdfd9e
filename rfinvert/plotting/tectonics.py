"""Figures of the tectonic tests."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from rfinvert.core.arrays import Floats
from rfinvert.core.measured.observations import Observations
from rfinvert.plotting.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    StyledFigure,
    figure_of,
    is_narrow,
    legend_above,
    legend_below,
    one_panel,
    side_by_side,
    styled,
)
from rfinvert.tectonics import stretching
from rfinvert.tectonics.curves import Panel

_LABELS = {
    "elevation": "Elevation (km)",
    "basement_depth": "Basement (km)",
    "moho_depth": "Moho (km)",
    "lab_depth": "LAB (km)",
    "kappa": "Vp/Vs",
    "heat_flow": "Heat flow (mW/m²)",
}
_COLOURS = BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY


def _draw_data(axes: Axes, x: Floats, seen: Observations, name: str) -> None:
    sd = np.hypot(seen.sd[name], seen.shared_sd.get(name, 0))
    axes.errorbar(x, seen.value[name], sd, fmt="ko", ms=2.5, lw=0.6, label="data ± 1 sd")
    axes.yaxis.set_inverted(name.endswith("depth"))


def _draw_panel(
    axes: Axes, x: Floats, seen: Observations, line: Floats | None, panel: Panel
) -> None:
    if line is not None and panel.curve is not None:
        axes.fill_between(line, *panel.curve[::2], color=BLUE, alpha=0.3, lw=0, label="model, 90 %")
        axes.plot(line, panel.curve[1], color=BLUE)
    axes.vlines(x, *panel.simulated[::2], color="0.8", lw=3, zorder=0, label="simulated data, 90 %")
    _draw_data(axes, x, seen, next(iter(seen.value)))
    axes.set_title(f"{panel.name}: log₁₀ Bayes factor {panel.log10_bayes_factor:z.1f}", loc="left")


@styled
def factors_figure(summary: Sequence[Mapping[str, Any]], ax: Axes | None = None) -> Figure:
    figure, axes = one_panel(ax, (4.6, 4.4))
    beta, delta = (
        np.array([[row[name + end] for row in summary] for end in ("", "_q05", "_q95")])
        for name in ("beta", "delta")
    )
    bars = np.abs(delta[1:] - delta[0]), np.abs(beta[1:] - beta[0])
    axes.errorbar(
        beta[0],
        delta[0],
        *bars,
        fmt="o",
        ms=3,
        color=BLUE,
        ecolor="0.8",
        lw=0.5,
        label="median, 90 %",
    )
    limits = min(beta[0].min(), delta[0].min(), 1) - 0.2, 1.3 * max(beta[0].max(), delta[0].max())
    axes.plot(limits, limits, "k--", lw=0.8, label="uniform stretching", zorder=3)
    axes.set(xlim=limits, ylim=limits, xlabel="Crustal stretching β", ylabel="Mantle stretching δ")
    legend_above(axes)
    return figure


@styled
def stretch_check_figure(
    seen: Observations,
    across: Floats | None,
    fits: Sequence[tuple[Mapping[str, Any], Mapping[str, Floats]]],
) -> Figure:
    """Each quantity across the rift. `fits` has each model's row, and its best fit."""
    names = [name for name in _LABELS if name in seen.value]
    x = seen.value["moho_depth"] if across is None else across
    figure = StyledFigure((7, 1.3 + 1.2 * len(names)), keep_height=True, layout="constrained")
    every = figure.subplots(len(names), sharex=True)
    for axes, name in zip(every, names, strict=True):
        order = [i for i in np.argsort(x) if np.isfinite(seen.value[name][i])]
        for rank, ((row, fitted), colour) in enumerate(zip(fits, itertools.cycle(_COLOURS))):
            label = f"{row['model']} ({row['log10_bayes_factor']:z.1f})"
            style: Any = {"lw": 0.9, "ls": "--"} if rank else {"lw": 1.8}
            axes.plot(x[order], fitted[name][order], color=colour, label=label, **style)
        _draw_data(axes, x, seen, name)
        axes.set_ylabel(_LABELS[name])
    every[0].set_title("Each model's best fit, with its log₁₀ Bayes factor", loc="left")
    every[-1].set_xlabel(_LABELS["moho_depth"] if across is None else "Across the rift (km)")
    legend_below(figure)
    return figure


@styled
def forecast_figure(curves: Sequence[Mapping[str, Any]], stations: int) -> Figure:
    """`curves` are the rows of forecast_stations.csv, and `stations` is the present number."""
    figure, every = side_by_side(2, (4, 3.4))
    titles = {"p_right": "The true model is favoured", "p_wrong": "A wrong one is favoured"}
    for axes, (name, title) in zip(every, titles.items(), strict=True):
        by_model = itertools.groupby(curves, lambda row: row["model"])
        for (model, rows), colour, mark in zip(
            by_model, itertools.cycle(_COLOURS), itertools.cycle("os^Dv")
        ):
            counts, chances = np.array([(row["stations"], row[name]) for row in rows]).T
            axes.plot(counts, chances, marker=mark, ms=4, color=colour, label=f"{model} is true")
        axes.axvline(stations, color=GREY, ls=":", label="this survey")
        axes.set(xscale="log", xlabel="Stations", ylabel="Share of surveys", ylim=(-0.03, 1.03))
        axes.set_xticks(counts, [f"{x:.0f}" for x in counts])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_title(f"{title} at 3 to 1", loc="left")
    legend_below(figure)
    return figure


@styled
def misfit_figure(
    seen: Observations, extra_sediment: float, uniform: Mapping[str, Floats]
) -> Figure:
    """The paper's misfit of a full basin, under draws of `uniform` stretching."""
    draws = {name: x[:, :100].ravel() for name, x in uniform.items()}
    crust = float(np.median(draws["crust_thickness"]))
    base, fill = draws["crust_thickness"] + draws["mantle_thickness"], draws["fill_density"]
    figure, (left, right) = side_by_side(2, (4, 3.4))
    crusts, usual = np.linspace(2.6, 3.1, 60), (np.median(fill), np.median(base))
    fills = np.linspace(1.5, 2.7, 60)[:, None]
    bases = np.linspace(min(60, base.min()), max(140, base.max()), 60)[:, None]
    panels = (
        (
            left,
            fills,
            fill,
            (fills, usual[1]),
            "Fill density (g/cm³)",
            f"{usual[1]:.0f} km of lithosphere",
        ),
        (
            right,
            bases,
            base,
            (usual[0], bases),
            "Initial lithosphere (km)",
            f"fill of {usual[0]:.2f} g/cm³",
        ),
    )
    for axes, axis, values, others, label, title in panels:
        misfit = stretching.misfit_map(seen, extra_sediment, crust, crusts, *others)
        image = axes.pcolormesh(
            crusts, axis[:, 0], misfit, cmap="Blues", vmin=0, vmax=6, rasterized=True
        )
        axes.plot(
            draws["crust_density"],
            values,
            ".",
            ms=2,
            color=VERMILION,
            label="posterior (uniform)",
        )
        axes.set(xlabel="Crustal density (g/cm³)", ylabel=label)
        axes.set_title(f"Misfit with {title}", loc="left")
    figure.colorbar(
        image, ax=[left, right], aspect=30, label="rms misfit of the fill (km)", extend="max"
    )
    legend_below(figure)
    return figure


@styled
def flexure_figure(
    seen: Observations,
    land: tuple[Floats, Floats] | None,
    panels: Sequence[Panel],
    ax: Axes | None = None,
) -> Figure:
    """Each model's Moho, or on `ax` the best one's. `land` is x and elevation, or None on a map."""

    def draw(axes: Axes, panel: Panel) -> None:
        _draw_panel(axes, seen.x if land else panel.simulated[1], seen, land and land[0], panel)
        axes.set(xlabel="x (km)" if land else "Predicted Moho (km)", ylabel=_LABELS["moho_depth"])

    if ax is not None:
        draw(ax, panels[0])
        legend_above(ax)
        return figure_of(ax)
    columns = 1 if is_narrow() else 2
    rows = -(-len(panels) // columns)
    size = 4.5 * columns, 1.2 + (0.8 + 0.8 * columns) * rows
    figure = StyledFigure(size, keep_height=True, layout="constrained")
    shares: dict[str, Any] = {"sharex": True, "sharey": "row", "height_ratios": [1.3] + [3] * rows}
    grid = figure.subplots(1 + rows, columns, squeeze=False, **shares)
    for axes in grid[0]:
        axes.set_visible(bool(land))
        if land:
            axes.plot(*land, color=GREY)
    grid[0, 0].set_ylabel("Elevation\n(km)")
    for axes, panel in zip(grid[1:].flat, panels, strict=False):
        draw(axes, panel)
        axes.label_outer()
    grid[-1, -1].set_visible(len(panels) % columns == 0)
    legend_below(figure)
    return figure


@styled
def age_figure(
    seen: Observations, age: Floats, line: Floats, panels: Sequence[Panel], ax: Axes | None = None
) -> Figure:
    """Each model's LAB over the ages `line`, or on `ax` the best one's."""

    def draw(axes: Axes, panel: Panel) -> None:
        _draw_panel(axes, age, seen, line, panel)
        axes.set(xlabel="Age (Myr)", ylabel="LAB below the sea floor (km)")

    if ax is not None:
        draw(ax, panels[0])
        legend_above(ax)
        return figure_of(ax)
    figure, every = side_by_side(len(panels), (3, 2.8), sharex=True, sharey=True)
    for axes, panel in zip(every, panels, strict=True):
        draw(axes, panel)
        axes.label_outer()
    legend_below(figure)
    return figure
