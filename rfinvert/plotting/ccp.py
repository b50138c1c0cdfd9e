"""Sections through a CCP image."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from rfinvert.core.arrays import Floats
from rfinvert.core.delays import delays_per_km
from rfinvert.core.measured.points import Points
from rfinvert.imaging.ccp.sections import Section
from rfinvert.plotting.style import (
    GREY,
    HALO,
    PULSE_COLOURS,
    StyledFigure,
    figure_of,
    is_narrow,
    legend_above,
    legend_below,
    styled,
)

_NEAR = 50.0  # km
_JUMP = 4.0  # km; the line of an interface breaks where neighbouring columns differ by more
# In s per km of a usual crust. Their ratios change by a tenth over the range of crusts and rays.
_DELAYS = dict(zip(("Ps", "PpPs", "PpSs+PsPs"), delays_per_km(1.75, 6.3, 0.06), strict=True))


def _draw_amplitude(
    axes: Axes, section: Section, values: Floats, alpha: Floats | None
) -> AxesImage:
    distance, depth = section.table["distance"], section.depth
    deep = np.abs(values[depth > 15])
    size = float(np.quantile(deep[np.isfinite(deep)], 0.99)) if np.isfinite(deep).any() else 0.1
    box = 0, distance[-1], depth[-1], depth[0]
    paper = np.where(np.isfinite(values), 1.0, np.nan)  # so that fading leads to white, not grey
    axes.imshow(paper, "gray", vmin=0, vmax=1, extent=box, aspect="auto")
    axes.set(facecolor="0.75", xlim=box[:2], ylim=box[2:])
    return axes.imshow(
        values, PULSE_COLOURS, vmin=-size, vmax=size, alpha=alpha, extent=box, aspect="auto"
    )


def _interface(section: Section, name: str) -> list[Floats]:
    """Distance, median and 90 % interval, with a gap wherever the median jumps."""
    columns = ["distance", *(f"{name}_depth{end}" for end in ("", "_q05", "_q95"))]
    jumps = np.flatnonzero(np.abs(np.diff(section.table[columns[1]])) > _JUMP) + 1
    return [np.insert(section.table[column], jumps, np.nan) for column in columns]


def draw_image(axes: Axes, section: Section) -> None:
    """The amplitudes, faded where they are within two sd of zero, and the interfaces."""
    faded = np.where(np.abs(section.amplitude) < 2 * section.sd, 0.3, 1.0)
    image = _draw_amplitude(axes, section, section.amplitude, faded)
    axes.figure.colorbar(
        image, ax=axes, label="Amplitude; a drop in velocity is negative", pad=0.01
    )
    for name, title, marker in (("moho", "Moho", "+"), ("lab", "LAB", "x")):
        if f"{name}_depth" not in section.table:
            continue
        distance, median, low, high = _interface(section, name)
        first = name == "moho"
        axes.plot(distance, median, "k", label="median, where resolved" if first else None)
        axes.plot(distance, low, "k:", lw=0.8, label="90 %" if first else None)
        axes.plot(distance, high, "k:", lw=0.8)
        some = slice(None, None, max(distance.size // 50, 1))
        picks = section.table["distance"][some], section.table[f"{name}_pick"][some]
        axes.plot(*picks, "k" + marker, ms=3.5, mew=0.6, label=f"{title} pick")
    axes.set(xlabel="Distance (km)", ylabel="Depth below sea level (km)")


@styled
def section_figure(
    section: Section, stations: Points, title: str, ax: Axes | None = None
) -> Figure:
    """The image under the stations, and their elevations if known. `ax` gets the image alone."""
    if ax is not None:
        figure = figure_of(ax)
        draw_image(ax, section)
        ax.set_title(f"{title}, {section.line.describe()}", loc="left")
        legend_above(ax)
        return figure
    figure = StyledFigure((3.35, 4.4) if is_narrow() else (9, 4.8), layout="constrained")
    along, off = section.line.project(stations.latitude, stations.longitude)
    is_near = (off <= _NEAR) & (along >= 0) & (along <= section.line.length)
    near = np.flatnonzero(is_near)[np.argsort(along[is_near])]
    ground = along[near], np.nan_to_num(stations.value[near])
    label = f"stations within {_NEAR:g} km"
    has_surface = np.isfinite(section.table.get("elevation_km", np.nan)).any()
    if has_surface or np.unique(ground[1]).size > 1:
        top, main = figure.subplots(2, sharex=True, height_ratios=[1, 4 if is_narrow() else 6])
        surface = (
            (section.table["distance"], section.table["elevation_km"]) if has_surface else ground
        )
        top.plot(*surface, color=GREY)
        top.plot(*ground, "k^", ms=4, label=label)
        top.set_ylabel("Height\n(km)")
        top.margins(y=0.3)
    else:
        top = main = figure.subplots()
        above = np.full(near.size, 1.01)
        main.plot(
            ground[0],
            above,
            "kv",
            ms=4,
            label=label,
            clip_on=False,
            transform=main.get_xaxis_transform(),
        )
    text = f"{title}, {section.line.describe()}. "
    text += "Faded: within two sd of zero. Grey: too few traces."
    if section.width.get("thin_width"):
        text += (
            "\nThin lithosphere: {thin_width:.0f} [{thin_width_q05:.0f}, {thin_width_q95:.0f}] km"
        )
        text = text.format(**section.width) + " or more" * section.width["lower_bound"]
    if is_narrow():  # a title has only the panel's width
        figure.suptitle(text, x=0.01, ha="left", size="medium")
    else:
        top.set_title(text, loc="left", pad=9)
    draw_image(main, section)
    legend_below(figure)
    return figure


def misplaced_moho(section: Section, stations: Points, migrated_as: str) -> dict[str, Floats]:
    """The false depths along the section, in km, at which the Moho's other phases are imaged."""
    table = section.table
    moho = np.where(np.isfinite(table["moho_depth"]), table["moho_depth"], table["moho_pick"])
    along = section.line.project(stations.latitude, stations.longitude)[0]
    order = np.argsort(along)
    ground = np.interp(table["distance"], along[order], np.nan_to_num(stations.value[order]))
    return {
        phase: (moho + ground) * delay / _DELAYS[migrated_as] - ground
        for phase, delay in _DELAYS.items()
        if phase != migrated_as
    }


def _draw_misplaced(axes: Axes, section: Section, stations: Points, migrated_as: str) -> None:
    distance = section.table["distance"]
    for phase, depth in misplaced_moho(section, stations, migrated_as).items():
        if (shown := np.flatnonzero(depth < section.depth[-1])).size:
            jumps = np.flatnonzero(np.abs(np.diff(depth)) > _JUMP) + 1
            line = (np.insert(values, jumps, np.nan) for values in (distance, depth))
            axes.plot(*line, "k--", lw=0.7, path_effects=HALO)
            place = distance[-1] / 2, float(np.median(depth[shown]))
            style: dict[str, Any] = {
                "ha": "center",
                "va": "top",
                "size": "small",
                "path_effects": HALO,
            }
            text = f"the Moho's {phase}"
            axes.annotate(text, place, (0, -6), textcoords="offset points", **style)


@styled
def multiples_figure(section: Section, stations: Points, number: int) -> Figure:
    """Ps, its two multiples, and their mean. A true interface lies at one depth in all four."""
    size, shape = ((3.35, 8.6), (4, 1)) if is_narrow() else ((9, 6), (2, 2))
    figure = StyledFigure(size, layout="constrained")
    panels = figure.subplots(*shape, sharex=True, sharey=True).ravel()
    images, has_moho = {"Ps": section.amplitude} | section.multiples, "moho_depth" in section.table
    for axes, (name, values) in zip(panels, images.items(), strict=True):
        image = _draw_amplitude(axes, section, values, None)
        figure.colorbar(image, ax=axes, label="Amplitude", pad=0.01)
        if has_moho:
            axes.plot(*_interface(section, "moho")[:2], "k", lw=0.7)
        if has_moho and name in _DELAYS:
            _draw_misplaced(axes, section, stations, name)
        title = f"Migrated as {name}" if name in _DELAYS else name
        axes.set_title(title + ", with its sign reversed" * (name == "PpSs+PsPs"), loc="left")
        axes.set(xlabel="Distance (km)", ylabel="Depth below sea level (km)")
        axes.label_outer()
    figure.suptitle(
        f"Section {number}, {section.line.describe()}. A true rise in velocity is red, at one "
        "depth in all four.\nEach image puts the other phases at false depths, and any direct P "
        "at the top.",
    )
    if has_moho:
        keys = {
            "-": "Moho from Ps, where resolved",
            "--": "another phase of the Moho: no interface",
        }
        handles = [Line2D([], [], c="k", lw=0.7, ls=dash, label=x) for dash, x in keys.items()]
        legend_below(figure, handles)
    return figure
