"""Maps, and profiles across them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rfinvert.core.arrays import Floats
from rfinvert.core.geodesy import GreatCircle, wrapped
from rfinvert.core.measured.points import Points
from rfinvert.imaging.ccp.sections import Line
from rfinvert.imaging.grid import MapGrid
from rfinvert.plotting.map_frame import map_axes
from rfinvert.plotting.style import (
    BLUE,
    GREY,
    HALO,
    ORANGE,
    VERMILION,
    StyledFigure,
    is_narrow,
    legend_above,
    one_panel,
    styled,
)


def _panels(grid: MapGrid, count: int, ax: Axes | None) -> tuple[Figure, list[Axes]]:
    """With `ax`, only the first. In a narrow figure, the others are small and lie under it."""
    shape = grid.rows / (grid.columns * max(math.cos(math.radians(grid.latitude.mean())), 0.05))
    shape = float(np.clip(shape, 0.3, 1.3))
    if ax is not None:
        return one_panel(ax, (4.6, 3.3 * shape + 1.6))[0], [ax]
    if not is_narrow(2.2 * count):
        figure = StyledFigure((3.4 * count, 2.7 * shape + 1.4), layout="compressed")
        return figure, list(figure.subplots(1, count))
    heights = 2.4 * shape + 1.45, 1.3 * shape + 0.8
    figure = StyledFigure((3.35, sum(heights)), layout="constrained")
    main, rest = figure.subfigures(2, squeeze=False, height_ratios=heights).flat
    small = list(rest.subplots(1, 2))
    for unused in small[count - 1 :]:
        unused.set_visible(False)
    return figure, [main.subplots(), *small[: count - 1]]


def _label_once(every: Sequence[Axes]) -> None:
    """The later panels have the limits of the first, and not its labels."""
    for axes in every[1:]:
        axes.set(xlim=every[0].get_xlim(), ylim=every[0].get_ylim(), ylabel="")
        axes.tick_params(labelleft=False)
        if axes.figure is not every[0].figure:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)


def _draw_field(
    axes: Axes,
    grid: MapGrid,
    values: Floats,
    label: str,
    lines: Sequence[Line],
    **style: Any,
) -> Any:
    half = grid.spacing / 2 * np.array([-1, 1])
    box = (*(grid.longitude[[0, -1]] + half), *(grid.latitude[[0, -1]] + half))
    image = axes.imshow(values, origin="lower", extent=box, interpolation="nearest", **style)
    axes.figure.colorbar(image, ax=axes, location="bottom", label=label, aspect=28, pad=0.03)
    if np.isnan(values).all():
        axes.text(0.5, 0.9, "resolved nowhere", ha="center", transform=axes.transAxes)
    for n, line in enumerate(lines, 1):
        north, east = line.at(np.linspace(0, line.length, 200))
        east = np.unwrap(wrapped(east, grid.middle), period=360)
        axes.plot(east, north, color=VERMILION, lw=1)
        look: dict[str, Any] = {"weight": "bold", "path_effects": HALO, "annotation_clip": True}
        inside = (east > box[0]) & (east < box[1]) & (north > box[2]) & (north < box[3])
        axes.annotate(str(n), (east[inside.argmax()], north[inside.argmax()]), **look)
    map_axes(axes, float(grid.latitude.mean()))
    axes.set(xlim=box[:2], ylim=box[2:])
    return image


@styled
def depth_map_figure(
    grid: MapGrid,
    median: Floats,
    low: Floats,
    high: Floats,
    name: str,
    stations: Points,
    lines: Sequence[Line],
    ax: Axes | None = None,
) -> Figure:
    """An interface where it is resolved, and the width of its interval. `ax` gets the first."""
    fields: list[tuple[Floats, str, dict[str, Any]]] = [
        (median, f"{name} below sea level (km)", {}),
        (high - low, "Width of its 90 % interval (km)", {"cmap": "magma_r", "vmin": 0}),
    ]
    return _two_fields(grid, fields, f"{name} where it is resolved", stations, lines, ax)


@styled
def pick_map_figure(
    grid: MapGrid,
    pick: Floats,
    amplitude: Floats,
    stations: Points,
    lines: Sequence[Line],
    ax: Axes | None = None,
) -> Figure:
    """The LAB's picks and its amplitude, as Lekić et al. (2011) map them. `ax` gets the first."""
    fields: list[tuple[Floats, str, dict[str, Any]]] = [
        (pick, "Pick below sea level (km)", {}),
        (amplitude, "Amplitude of its trough (share of S)", {"cmap": "Blues_r", "vmax": 0}),
    ]
    return _two_fields(grid, fields, "Picks of the LAB", stations, lines, ax)


def _two_fields(
    grid: MapGrid,
    fields: Sequence[tuple[Floats, str, dict[str, Any]]],
    title: str,
    stations: Points,
    lines: Sequence[Line],
    ax: Axes | None,
) -> Figure:
    figure, every = _panels(grid, 2, ax)
    east = wrapped(stations.longitude, grid.middle)
    for axes, (values, label, style) in zip(every, fields, strict=False):
        _draw_field(axes, grid, values, label, lines, **style)
        (triangles,) = axes.plot(
            east, stations.latitude, "w^", mec="k", mew=0.5, ms=4, label="station"
        )
    every[0].set_title(title, loc="left")
    keys = [Line2D([], [], color=VERMILION, label="section")] * bool(lines)
    legend_above(every[0], [triangles, *keys])
    _label_once(every)
    return figure


def _holding(limits: tuple[float, float], values: Floats) -> tuple[float, float]:
    margin = 0.04 * (limits[1] - limits[0])
    return min(limits[0], values.min() - margin), max(limits[1], values.max() + margin)


@styled
def surface_figure(
    grid: MapGrid,
    panels: Sequence[Floats],
    points: Points,
    unresolved: Floats,
    lines: Sequence[GreatCircle],
    label: str,
    widen: bool,
    ax: Axes | None = None,
) -> Figure:
    """`panels` are the Gaussian process, which alone goes on `ax`, its sd, and inverse distance.

    `unresolved` has a latitude and a longitude for each station that was left out as such. With
    `widen`, the view holds those too.
    """
    figure, every = _panels(grid, 3, ax)
    scale: dict[str, Any] = {"vmin": points.value.min(), "vmax": points.value.max()}
    titles = "Gaussian process", "Its standard deviation", "Inverse distance"
    east, size = wrapped(points.longitude, grid.middle), np.clip(1500 / points.value.size, 4, 20)
    for axes, values, title in zip(every, panels, titles, strict=False):
        if title == titles[1]:
            words = f"Standard deviation ({points.unit})".replace(" ()", "").replace(" (1)", "")
            _draw_field(axes, grid, values, words, lines, cmap="magma_r", vmin=0)
            axes.plot(east, points.latitude, "k.", ms=1.5)
        else:
            _draw_field(axes, grid, values, label, lines, **scale)
            area = size if axes is every[0] else size / 3
            axes.scatter(east, points.latitude, area, points.value, ec="k", lw=0.4, **scale)
        axes.set_title(title, loc="left")
    if unresolved.size:
        north, east = unresolved[:, 0], wrapped(unresolved[:, 1], grid.middle)
        look: dict[str, Any] = {"ms": 0.8 * size**0.5, "mec": GREY, "mfc": "w", "mew": 0.7}
        handles = every[0].plot(east, north, "s", label="not resolved, and not used", **look)
        if widen:
            main = every[0]
            main.set(xlim=_holding(main.get_xlim(), east), ylim=_holding(main.get_ylim(), north))
        used = Line2D([], [], ls="", marker="o", mec="k", mfc="0.6", mew=0.4, ms=4, label="used")
        legend_above(every[0], [used, *handles])
    _label_once(every)
    return figure


@styled
def profile_figure(
    line: GreatCircle,
    distance: Floats,
    curves: Sequence[Floats],
    points: Points,
    radius: float,
    label: str,
    ax: Axes | None = None,
) -> Figure:
    """`curves` are the mean, its 5 % and 95 % quantiles, its sd, and the inverse-distance mean."""
    figure, axes = one_panel(ax, (7, 3.8))
    axes.fill_between(distance, curves[1], curves[2], color=BLUE, alpha=0.3, lw=0, label="90 %")
    axes.plot(distance, curves[0], color=BLUE, label="Gaussian process")
    axes.plot(distance, curves[4], "--", color=ORANGE, label="inverse distance")
    along, off = line.project(points.latitude, points.longitude)
    near, text = off <= radius, f"points within {radius:g} km, ± 1 sd"
    axes.errorbar(
        along[near], points.value[near], points.sd[near], fmt="ko", ms=2.5, lw=0.5, label=text
    )
    axes.set(xlabel="Distance (km)", ylabel=label, xlim=(0, line.length))
    is_height = any(word in label.lower() for word in ("elev", "topo", "height", "uplift"))
    axes.yaxis.set_inverted(points.unit == "km" and not is_height)
    axes.set_title(f"Profile {line.describe()}", loc="left")
    legend_above(axes)
    return figure
