"""Sections through a CCP image."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfinvert.core.points import Points
from rfinvert.imaging.sections import Section
from rfinvert.plotting.style import GREY, StyledFigure, figure_of, legend_inside, styled

_NEAR = 50.0  # km


def draw_image(axes: Axes, section: Section) -> None:
    """The amplitudes, faded where they are within two sd of zero, and the interfaces."""
    distance, depth, values = section.table["distance"], section.depth, section.amplitude
    deep = np.abs(values[depth > 15])
    size = float(np.quantile(deep[np.isfinite(deep)], 0.99)) if np.isfinite(deep).any() else 0.1
    faded = np.where(np.abs(values) < 2 * section.sd, 0.3, 1.0)
    box = 0, distance[-1], depth[-1], depth[0]
    paper = np.where(np.isfinite(values), 1.0, np.nan)  # so that fading leads to white, not grey
    axes.imshow(paper, "gray", vmin=0, vmax=1, extent=box, aspect="auto")
    image = axes.imshow(
        values, "RdBu_r", vmin=-size, vmax=size, alpha=faded, extent=box, aspect="auto"
    )
    axes.set_facecolor("0.75")
    axes.figure.colorbar(
        image, ax=axes, label="Amplitude; a drop in velocity is negative", pad=0.01
    )
    for name, title, marker in (("moho", "Moho", "+"), ("lab", "LAB", "x")):
        if f"{name}_depth" not in section.table:
            continue
        median, low, high = (section.table[f"{name}_depth{x}"] for x in ("", "_q05", "_q95"))
        first = name == "moho"
        axes.plot(distance, median, "k", label="median, where resolved" if first else None)
        axes.plot(distance, low, "k:", lw=0.8, label="90 %" if first else None)
        axes.plot(distance, high, "k:", lw=0.8)
        some = slice(None, None, max(distance.size // 50, 1))
        picks = distance[some], section.table[f"{name}_pick"][some]
        axes.plot(*picks, "k" + marker, ms=3.5, mew=0.6, label=f"{title} pick")
    axes.set(
        xlabel="Distance (km)", ylabel="Depth below sea level (km)", xlim=box[:2], ylim=box[2:]
    )


@styled
def section_figure(
    section: Section, stations: Points, title: str, ax: Axes | None = None
) -> Figure:
    """The image under the stations' elevations. `ax` gets the image alone."""
    if ax is not None:
        figure = figure_of(ax)
        draw_image(ax, section)
        ax.set_title(f"{title}, {section.line.describe()}", loc="left")
        if ax.get_legend_handles_labels()[0]:
            legend_inside(ax, ncols=2)
        return figure
    figure = StyledFigure(figsize=(9, 4.8), layout="constrained")
    top, main = figure.subplots(2, sharex=True, height_ratios=[1, 6])
    along, off = section.line.project(stations.latitude, stations.longitude)
    near = np.flatnonzero(off <= _NEAR)[np.argsort(along[off <= _NEAR])]
    ground = along[near], np.nan_to_num(stations.value[near])
    surface = section.table["distance"], section.table.get("elevation_km")
    top.plot(*(ground if surface[1] is None else surface), color=GREY)  # type: ignore[arg-type]
    top.plot(*ground, "k^", ms=4, label=f"stations within {_NEAR:g} km")
    top.set_ylabel("Elevation\n(km)")
    top.margins(y=0.3)
    text = f"{title}, {section.line.describe()}. "
    text += "Faded: within two sd of zero. Grey: too few traces."
    if section.width.get("thin_width"):
        text += (
            "\nThin lithosphere: {thin_width:.0f} [{thin_width_q05:.0f}, {thin_width_q95:.0f}] km"
        )
        text = text.format(**section.width) + " or more" * section.width["lower_bound"]
    top.set_title(text, loc="left")
    draw_image(main, section)
    figure.legend(loc="outside lower center", ncols=5)
    return figure
