"""A survey at a glance: its stations on a map, and the Moho and the LAB beneath a line."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.geodesy import unbroken, wrapped
from rfinvert.imaging.survey_depths import SurveyDepths, Swath, swath_through
from rfinvert.plotting.map_frame import frame_map, map_size, name_stations, short_names
from rfinvert.plotting.style import (
    BLUE,
    GREY,
    HALO,
    NEGATIVE,
    ORANGE,
    POSITIVE,
    StyledFigure,
    is_narrow,
    legend_above,
    one_panel,
    styled,
)

_PANEL = 4.8, 4.2  # inches
_LOOKS = {"Moho": (BLUE, "o"), "LAB": (ORANGE, "D")}
_DOTS: dict[str, Any] = {"ec": "k", "lw": 0.6, "zorder": 3, "clip_on": False}
_MOST_NAMES = 20


class Marks(NamedTuple):
    """Where stations are drawn, for a page to put links on: their numbers, and data coordinates."""

    axes: Axes
    stations: Integers
    points: Floats


def _key(label: str, **style: Any) -> Line2D:
    style.setdefault("ls", "")
    return Line2D([], [], label=label, ms=5, mew=0.8, **style)


def _draw_swath(axes: Axes, swath: Swath, middle: float, has_edges: bool) -> Floats:
    """Returns the line's longitudes and latitudes."""

    def on_map(offset: float) -> Floats:
        north, east = swath.parallel(offset)
        east = np.unwrap(east, period=360)
        centre = east[east.size // 2]
        return np.array([east - centre + wrapped(centre, middle), north])

    axes.plot(*(line := on_map(0)), color="0.2", lw=0.8, zorder=1)
    for offset in (-swath.half_width, swath.half_width) if has_edges else ():
        axes.plot(*on_map(offset), ":", color="0.2", lw=0.7, zorder=1)
    for name, end in (("A", line[:, 0]), ("B", line[:, -1])):
        style: dict[str, Any] = {"ha": "center", "va": "center", "weight": "bold", "zorder": 4}
        axes.text(end[0], end[1], name, path_effects=HALO, **style)
    return line


def _draw_colours(axes: Axes, places: Floats, depths: Floats, size: float, label: str) -> None:
    """The scale spans at least a usual interval, so that noise does not look like relief."""
    low, high = np.quantile(depths[0], [0.02, 0.98], method="nearest")
    margin = max(np.median(depths[2] - depths[1]) - (high - low), 0.5) / 2
    scale: dict[str, Any] = {"vmin": low - margin, "vmax": high + margin}
    dots = axes.scatter(places[0], places[1], size, depths[0], **_DOTS, **scale)
    is_cut = depths[0].min() < low or depths[0].max() > high
    extend = "both" if is_cut else "neither"
    axes.figure.colorbar(dots, ax=axes, label=label, extend=extend, aspect=28).ax.invert_yaxis()


def _draw_stations(axes: Axes, survey: SurveyDepths, places: Floats) -> tuple[str, list[Artist]]:
    """By the first interface's depth or status. Returns a title and the legend's entries."""
    placed, handles = survey.placed, list[Artist]()
    size = float(np.clip(5000 / placed.size, 6, 55)) * (0.45 if is_narrow(4) else 1)
    if not survey.interfaces:
        axes.scatter(places[0], places[1], size, "w", marker="^", **_DOTS)
        return "Stations", handles
    shown = survey.interfaces[0]
    depths, sure = survey.depths(shown, placed), shown.status[placed] == "resolved"
    if sure.any():
        label = f"{shown.name} below {survey.datum(placed)} (km)"
        _draw_colours(axes, places[:, sure], depths[:, sure], size, label)
        handles.append(
            _key(
                "resolved", marker="o", mec="k", mfc=mpl.colormaps[mpl.rcParams["image.cmap"]](0.5)
            )
        )
    absent = np.isnan(depths[0])
    look: dict[str, Any] = {"ms": 0.8 * math.sqrt(size), "mec": GREY, "mfc": "w", "mew": 0.8}
    for chosen, marker, label in (
        (~sure & ~absent, "s", "not resolved"),
        (absent, "x", "no result"),
    ):
        if chosen.any():
            handles += axes.plot(*places[:, chosen], marker, label=label, clip_on=False, **look)
    if placed.size == 1:
        return f"{shown.name}: {shown.status[placed[0]] or 'no result'}", handles
    return f"{shown.name}: resolved at {sure.sum():,} of {placed.size:,} stations", handles


def _draw_map(axes: Axes, survey: SurveyDepths, swath: Swath | None) -> Marks:
    placed = survey.placed
    north, east = survey.latitude[placed], unbroken(survey.longitude[placed])
    title, handles = _draw_stations(axes, survey, np.array([east, north]))
    held = np.array([east, north])
    if swath:
        is_partial = swath.stations.size < placed.size
        line = _draw_swath(axes, swath, float(east.min() + east.max()) / 2, is_partial)
        held = np.hstack([held, line])
        handles.append(_key("section", ls="-", color="0.2", lw=0.8))
        handles += [_key("its edges", ls=":", color="0.2", lw=0.7)] * is_partial
    frame_map(axes, *held)
    name_stations(axes, [survey.codes[i] for i in placed], east, north)
    if unplaced := len(survey.codes) - placed.size:
        title += f"; {unplaced:,} more without coordinates"
    axes.set_title(title, loc="left")
    legend_above(axes, handles)
    return Marks(axes, placed, np.column_stack([east, north]))


def _draw_interface(
    axes: Axes, x: Floats, depths: Floats, status: Any, name: str, size: float, colour: str = ""
) -> list[Artist]:
    """`depths` are the medians, and the ends of their intervals."""
    colour, marker, handles = colour or _LOOKS[name][0], _LOOKS[name][1], list[Artist]()
    sure = status == "resolved"
    for chosen, label, face, line in (
        (sure, name, colour, {"lw": 1.1, "zorder": 3}),
        (~sure, f"{name}, not resolved", "w", {"lw": 0.7, "ls": ":", "zorder": 2}),
    ):
        if (chosen := chosen & np.isfinite(depths[0])).any():
            axes.vlines(x[chosen], *depths[1:, chosen], color=colour, **line)
            look: dict[str, Any] = {"color": colour, "mfc": face, "ms": size, "mew": 0.8}
            handles += axes.plot(
                x[chosen], depths[0, chosen], marker, label=label, zorder=line["zorder"], **look
            )
    return handles


def _label_places(axes: Axes, survey: SurveyDepths, swath: Swath | None) -> str:
    """The x axis of the section. Returns what its title says of the stations."""
    count = len(survey.codes)
    if not swath:
        axes.set_xlim(-0.6, count - 0.4)
        if count > _MOST_NAMES:
            axes.set_xlabel("Station, in order of name")
        else:
            names = short_names(survey.codes)
            crowded = count * max(map(len, names)) > 36
            slant: dict[str, Any] = {"rotation": 90, "size": "small"} if crowded else {}
            axes.set_xticks(range(count), names, **slant)
        return "" if survey.placed.size else "; no coordinates, so no map"
    axes.set(xlabel="Distance from A to B (km)", xlim=(0, swath.line.length))
    if swath.stations.size == count:
        return ""
    if swath.stations.size == survey.placed.size:
        return f"; {swath.stations.size:,} of {count:,} stations"
    return f"; {swath.stations.size:,} stations within {swath.half_width:g} km"


def _draw_section(axes: Axes, survey: SurveyDepths, swath: Swath | None) -> Marks:
    shown = swath.stations if swath else np.arange(len(survey.codes))
    x = swath.along if swath else shown.astype(float)
    size, handles = float(np.clip(200 / shown.size, 2, 3.6)), list[Artist]()
    points, numbers = [], []
    is_line = swath is not None and swath.is_line
    for interface in survey.interfaces:
        depths = survey.depths(interface, shown)
        handles += _draw_interface(axes, x, depths, interface.status[shown], interface.name, size)
        if is_line:
            joined = np.where(interface.status[shown] == "resolved", depths[0], np.nan)
            order, colour = np.argsort(x), _LOOKS[interface.name][0]
            axes.plot(x[order], joined[order], color=colour, lw=0.7, alpha=0.45)
        points.append(np.column_stack([x, depths[0]]))
        numbers.append(shown)
    surface = -survey.heights(shown)
    absent = np.all([np.isnan(point[:, 1]) for point in points], axis=0)
    look: dict[str, Any] = {"ms": size, "clip_on": False, "zorder": 4}
    axes.plot(x[~absent], surface[~absent], "kv", **look)
    if absent.any():
        handles += axes.plot(x[absent], surface[absent], "x", c=GREY, label="no result", **look)
    known = np.array([x.known[shown] + surface for x in survey.interfaces]).ravel()
    if np.isfinite(known).any():
        look = {"ms": 2.8 * size, "mew": 0.8, "zorder": 2.5, "label": "known"}
        handles += axes.plot(np.tile(x, len(survey.interfaces)), known, "k_", **look)
    deepest = max(axes.dataLim.y1, 10)
    axes.set_ylim(1.06 * deepest, min(surface.min(), 0) - 0.03 * deepest)
    axes.set_ylabel(f"Depth below {survey.datum(shown)} (km)")
    axes.grid(axis="y", color="0.92", lw=0.5)
    axes.set_axisbelow(True)
    axes.set_title(f"Medians and 90 % intervals{_label_places(axes, survey, swath)}", loc="left")
    legend_above(axes, handles)
    points.append(np.column_stack([x, surface]))
    return Marks(axes, np.concatenate([*numbers, shown]), np.vstack(points))


@styled
def survey_figure(survey: SurveyDepths, marks: list[Marks] | None = None) -> Figure:
    """The map, if any station has coordinates, and the section, if there is an interface.

    Each panel has a subfigure to itself, and its stations are added to `marks`.
    """
    panels = [_draw_map] * bool(survey.placed.size) + [_draw_section] * bool(survey.interfaces)
    rows, columns = (len(panels), 1) if is_narrow(6) else (1, len(panels))
    figure = StyledFigure((columns * _PANEL[0], rows * _PANEL[1]), layout="constrained")
    swath = swath_through(survey) if survey.interfaces else None
    marks = [] if marks is None else marks
    parts = figure.subfigures(rows, columns, squeeze=False, wspace=0.04, hspace=0.02).flat
    marks += [
        draw(part.subplots(), survey, swath) for draw, part in zip(panels, parts, strict=True)
    ]
    return figure


@styled
def stations_figure(survey: SurveyDepths, swath: Swath | None, ax: Axes | None = None) -> Figure:
    figure, axes = one_panel(
        ax, map_size(survey.longitude[survey.placed], survey.latitude[survey.placed])
    )
    _draw_map(axes, survey, swath)
    return figure


def _draw_stacks(axes: Axes, along: Floats, depth: Floats, stacks: Floats, swing: float) -> None:
    """Upright wiggles, with the usual largest pulse `swing` km wide."""
    deep = depth > depth[0] + 0.2 * np.ptp(depth)  # below the direct wave
    usual = np.median(np.abs(np.nan_to_num(stacks[:, deep])).max(axis=1)) + 1e-12
    for x, stack in zip(along, swing * np.clip(stacks / usual, -1.5, 1.5), strict=True):
        for clip, colour in ((np.maximum, POSITIVE), (np.minimum, NEGATIVE)):
            axes.fill_betweenx(depth, x, x + clip(stack, 0), color=colour, alpha=0.75, lw=0)
        axes.plot(x + stack, depth, color="0.3", lw=0.3)


@styled
def profile_figure(
    survey: SurveyDepths, swath: Swath, depth: Floats, stacks: Floats, ax: Axes | None = None
) -> Figure:
    """`stacks` has a row for each station of the swath, at `depth` in km below their datum."""
    figure, axes = one_panel(ax, (7.0, 4.0))
    shown, length, handles = swath.stations, swath.line.length, list[Artist]()
    _draw_stacks(axes, swath.along, depth, stacks, length / max(1.2 * shown.size, 20))
    for interface in survey.interfaces:
        depths, status = survey.depths(interface, shown), interface.status[shown]
        handles += _draw_interface(axes, swath.along, depths, status, interface.name, 3, "k")
    axes.plot(swath.along, -survey.heights(shown), "kv", ms=3.5, clip_on=False, zorder=4)
    axes.set(xlabel="Distance from A to B (km)", xlim=(0, length))
    axes.set(ylabel=f"Depth below {survey.datum(shown)} (km)", ylim=depth[[-1, 0]])
    intervals = ", with medians and 90 % intervals" * bool(handles)
    axes.set_title(f"Stacks within {swath.half_width:g} km of the line{intervals}", loc="left")
    legend_above(axes, handles)
    return figure
