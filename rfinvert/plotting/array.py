"""An array's Moho on the map, and on its stations' stacks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.geodesy import GreatCircle, displaced, long_axis, unbroken, wrapped
from rfinvert.plotting.map_frame import map_axes
from rfinvert.plotting.style import (
    BLUE,
    GREY,
    HALO,
    PULSE_COLOURS,
    VERMILION,
    StyledFigure,
    figure_of,
    is_narrow,
    legend_above,
    styled,
)

Rows = Sequence[Mapping[str, Any]]

_MOST_STACKS = 200
_PHASES = {"ps_lag": "Ps", "ppps_lag": "PpPs", "ppss_lag": "PpSs"}
_UNLIKE = 0.5  # the probability from which a station is ringed


def _column(rows: Rows, name: str) -> Floats:
    return np.array([row.get(name, np.nan) for row in rows], float)


def _section_line(latitude: Floats, longitude: Floats, azimuth: float | None) -> GreatCircle:
    """The array's long axis, or the line through its middle along `azimuth`."""
    line = long_axis(latitude, longitude, margin=1)
    if azimuth is None:
        return line
    reach, angle = np.array([-0.5, 0.5]) * line.length, np.radians(azimuth)
    middle = line.at(np.array([line.length / 2]))
    north, east = displaced(*middle, reach * np.cos(angle), reach * np.sin(angle))
    return GreatCircle(np.column_stack([east, north]).ravel().tolist())


def _draw_map(axes: Axes, rows: Rows, values: Floats, label: str, colours: str) -> None:
    north, east = _column(rows, "latitude"), unbroken(_column(rows, "longitude"))
    resolved = np.array([row["status"] == "resolved" for row in rows])
    low, high = np.nanquantile(values[resolved] if resolved.any() else values, [0.05, 0.95])
    size = float(np.clip(7000 / len(rows), 5, 60))
    style: dict[str, Any] = {"cmap": colours, "vmin": low, "vmax": high, "zorder": 3}
    style |= {"s": size, "edgecolors": GREY, "linewidths": 0.3}
    dots = axes.scatter(east[resolved], north[resolved], c=values[resolved], **style)
    if (rest := ~resolved).any():
        axes.scatter(
            east[rest], north[rest], c=values[rest], marker="X", label="not resolved", **style
        )
    if (odd := _column(rows, "p_unlike") > _UNLIKE).any():
        ring: dict[str, Any] = {"s": 3 * size, "facecolors": "none", "edgecolors": "k"}
        axes.scatter(east[odd], north[odd], label="unlike its neighbours", **ring)
    axes.figure.colorbar(dots, ax=axes, label=label, extend="both", shrink=0.9)
    map_axes(axes, float(north.mean()))
    axes.set_adjustable("datalim")


def _draw_moho(axes: Axes, rows: Rows, steps: Rows, line: GreatCircle) -> None:
    _draw_map(axes, rows, _column(rows, "H"), "H (km)", "viridis_r")
    middle = float(unbroken(_column(rows, "longitude")).mean())
    north, east = line.at(np.linspace(0, line.length, 20))
    axes.plot(wrapped(east, middle), north, "--", color=GREY, label="section, from the square")
    axes.plot(wrapped(east[0], middle), north[0], "s", color=GREY, markersize=4)
    if steps:
        east, north = wrapped(_column(steps, "longitude"), middle), _column(steps, "latitude")
        style: dict[str, Any] = {"marker": "D", "color": VERMILION, "linewidths": 0, "zorder": 4}
        area = 25 * _column(steps, "probability")
        axes.scatter(east, north, s=area, label="step; area is probability", **style)
    legend_above(axes)


def _draw_intervals(axes: Axes, rows: Rows, name: str, offset: float = 0, **style: Any) -> None:
    median, low, high = (_column(rows, name + end) for end in ("", "_q05", "_q95"))
    size = float(np.clip((70 if is_narrow() else 200) / len(rows), 1.5, 4))
    errors = np.maximum([median - low, high - median], 0)
    place = np.arange(len(rows)) + offset
    axes.errorbar(place, median, errors, fmt="o", markersize=size, elinewidth=0.6, **style)


def _draw_stacks(axes: Axes, rows: Rows, time: Floats, stacks: Floats) -> None:
    limit = float(np.quantile(np.abs(stacks[:, time > 2.5]), 0.99)) or 1.0
    image = axes.pcolormesh(
        np.arange(len(rows)),
        time,
        stacks.T,
        cmap=PULSE_COLOURS,
        vmin=-limit,
        vmax=limit,
        rasterized=True,
    )
    axes.figure.colorbar(image, ax=axes, label="Amplitude over direct P", extend="both", pad=0.01)
    for name, label in _PHASES.items():
        _draw_intervals(axes, rows, name, color="k")
        lag = float(np.nanmedian(_column(rows[-5:], name)))
        axes.text(len(rows) - 0.6, lag - 0.8, label, ha="right", va="bottom", path_effects=HALO)
    latest = min(np.nanmedian(_column(rows, "ppss_lag")) + 6, time[-1])
    axes.set(ylim=(latest, -1), ylabel="Delay at 0.06 s/km (s)")
    axes.set_title("Stacks, with 90 % intervals", loc="left")


def _draw_depths(axes: Axes, rows: Rows, along: Floats) -> None:
    _draw_intervals(axes, rows, "own_H", 0.25, color="0.7", label="alone")
    _draw_intervals(axes, rows, "H", color=BLUE, label="joint")
    ticks = np.unique(np.linspace(0, len(rows) - 1, 5 if is_narrow() else 9).round().astype(int))
    axes.set_xticks(ticks, [f"{x:z.0f}" for x in along[ticks]])
    axes.set(ylabel="H (km)", xlabel="Stations in order, by km along the section")
    axes.set_xlim(-0.5, len(rows) - 0.5)
    axes.invert_yaxis()
    legend_above(axes)


def _on_section(rows: Rows, line: GreatCircle) -> tuple[Integers, Floats]:
    """The stations nearest to the line, in order, and their km along it."""
    along, away = line.project(_column(rows, "latitude"), _column(rows, "longitude"))
    near = np.argsort(away, kind="stable")[:_MOST_STACKS]
    near = near[np.argsort(along[near], kind="stable")]
    return near, along[near]


@styled
def array_figure(
    rows: Rows,
    time: Floats,
    stacks: Floats,
    steps: Rows,
    across_step: float | None,
    ax: Axes | None = None,
) -> Figure:
    """`rows` and `steps` are those of the tables. `across_step` is the azimuth of a step."""
    line = _section_line(_column(rows, "latitude"), _column(rows, "longitude"), across_step)
    if ax is not None:
        figure = figure_of(ax)
        _draw_moho(ax, rows, steps, line)
        return figure
    narrow = is_narrow()
    figure = StyledFigure(
        (3.35, 9.5) if narrow else (10, 10), keep_height=narrow, layout="constrained"
    )
    halves = figure.add_gridspec(2, 1, height_ratios=(5, 4) if narrow else (2, 3))
    maps, section = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    depth, doubt = maps.subplots(2, 1) if narrow else maps.subplots(1, 2)
    _draw_moho(depth, rows, steps, line)
    width = _column(rows, "H_q95") - _column(rows, "H_q05")
    _draw_map(doubt, rows, width, "90 % width of H (km)", "magma_r")
    traces, depths = section.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    order, along = _on_section(rows, line)
    shown = [rows[i] for i in order]
    _draw_stacks(traces, shown, time, stacks[order])
    _draw_depths(depths, shown, along)
    return figure
