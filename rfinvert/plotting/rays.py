"""Where a survey's rays come from: its earthquakes, and its conversion points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from PIL import Image, ImageDraw
from scipy import ndimage

from rfinvert.core.arrays import Floats
from rfinvert.core.geodesy import coordinates, unbroken, unit_vectors
from rfinvert.core.shorelines import outlines
from rfinvert.core.station import Station
from rfinvert.imaging.survey_events import SurveyEvents
from rfinvert.plotting.map_frame import SHORE, WATER, frame_map, map_size, name_stations
from rfinvert.plotting.style import BLUE, GREY, HALO, VERMILION, legend_above, one_panel, styled

_LAND = "#E4DFD0"
_PER_DEGREE = 4  # pixels of the world's land


def _land(centre: tuple[float, float], axis: Floats) -> Floats:
    """1 on land and 0 at sea, on a square of `axis` degrees east and north of the centre.

    It is looked up point by point, since outlines would tear near the antipode.
    """
    world = Image.new("L", (360 * _PER_DEGREE + 1, 180 * _PER_DEGREE + 1))
    for ring in outlines(-180, 179.99, -90, 90):
        pixels = (ring.points + np.array([180, 90])) * _PER_DEGREE
        ImageDraw.Draw(world).polygon(pixels.ravel().tolist(), fill=int(not ring.is_lake))
    x, y = np.meshgrid(axis, axis)
    arc, azimuth = np.radians(np.hypot(x, y))[..., None], np.arctan2(x, y)[..., None]
    northward, eastward = unit_vectors(centre[0] + 90, centre[1]), unit_vectors(0, centre[1] + 90)
    heading = np.cos(azimuth) * northward + np.sin(azimuth) * eastward
    north, east = coordinates(np.cos(arc) * unit_vectors(*centre) + np.sin(arc) * heading)
    place = np.array([north + 90, east + 180]) * _PER_DEGREE
    return ndimage.gaussian_filter(
        ndimage.map_coordinates(np.asarray(world, float), place, order=1), 0.7
    )


def _draw_globe(axes: Axes, centre: tuple[float, float], reach: float, gap: float) -> None:
    """Out to `reach` degrees, with the rings' labels along the azimuth `gap`, in radians."""
    disc = axes.add_patch(Circle((0, 0), reach, fc=WATER, lw=0, zorder=0))
    land = _land(centre, axis := np.linspace(-reach, reach, 401))
    axes.contourf(axis, axis, land, [0.5, 2], colors=[_LAND]).set_clip_path(disc)
    axes.contour(axis, axis, land, [0.5], colors=SHORE, linewidths=0.3).set_clip_path(disc)
    words: dict[str, Any] = {"ha": "center", "va": "center", "size": "small"}
    for ring in range(30, math.ceil(reach - 5), 30):
        axes.add_patch(Circle((0, 0), ring, fill=False, ec=GREY, lw=0.5, ls="--"))
        x, y = ring * math.sin(gap), ring * math.cos(gap)
        axes.text(x, y, f"{ring}°", path_effects=HALO, **words)
    axes.add_patch(Circle((0, 0), reach, fill=False, lw=0.6))
    for name, x, y in (("N", 0, 1), ("E", 1, 0), ("S", 0, -1), ("W", -1, 0)):
        axes.text(1.055 * reach * x, 1.055 * reach * y, name, **words)
    axes.set(xlim=(-1.1 * reach, 1.1 * reach), ylim=(-1.1 * reach, 1.1 * reach), aspect=1)
    axes.set_axis_off()


def _diameter(magnitude: Floats) -> Floats:
    """In points."""
    return 3 + 1.8 * (np.clip(np.nan_to_num(magnitude, nan=6), 4.5, 9) - 5)


@styled
def events_figure(events: SurveyEvents, ax: Axes | None = None) -> Figure:
    """An azimuthal equidistant map, on which distances and back azimuths are true."""
    figure, axes = one_panel(ax, (4.4, 4.4))
    azimuth, size = np.radians(events.back_azimuth), _diameter(events.magnitude) ** 2
    rays = events.distance * np.exp(1j * azimuth)  # north + i east
    reach = min(max(events.distance.max() + 8, 100), 180)
    # The rings' labels run along the azimuth that keeps them furthest from any earthquake.
    gaps = np.radians(np.arange(0, 360, 15))
    labels = np.exp(1j * gaps)[:, None] * np.arange(30, reach, 30)
    clearance = np.abs(labels[..., None] - rays).min(axis=(1, 2))
    _draw_globe(axes, events.centre, reach, gaps[clearance.argmax()])
    x, y = rays.imag, rays.real
    handles: list[Artist] = []
    for name, used, marker, look in (
        ("Ps", events.n_ps > 0, "o", {"facecolor": VERMILION, "edgecolor": "k", "lw": 0.4}),
        ("Sp", events.n_sp > 0, "s", {"facecolor": "none", "edgecolor": BLUE, "lw": 0.8}),
    ):
        if used.any():
            style: dict[str, Any] = {"marker": marker, "zorder": 3, **look}
            axes.scatter(x[used], y[used], size[used], **style)
            handles.append(axes.scatter([], [], 22, label=f"{name}: {used.sum():,}", **style))
    if (known := events.magnitude[np.isfinite(events.magnitude)]).size:
        for extreme in np.unique(np.round([known.min(), known.max()], 1)):
            key: dict[str, Any] = {"ms": float(_diameter(extreme)), "mec": "k", "mew": 0.4}
            handles.append(
                Line2D([], [], ls="", marker="o", mfc="w", label=f"M {extreme:.1f}", **key)
            )
    axes.plot(0, 0, "k^", ms=6, mec="w", mew=0.5)
    north, east = events.centre
    place = f"{abs(north):.1f}°{'NS'[north < 0]} {abs(east):.1f}°{'EW'[east < 0]}"
    axes.set_title(f"Earthquakes, as seen from {place}", loc="left")
    legend_above(axes, handles)
    return figure


@styled
def piercing_figure(
    stations: Sequence[Station], north: Floats, east: Floats, title: str, ax: Axes | None = None
) -> Figure:
    figure, axes = one_panel(ax, map_size(east, north))
    latitude, count = np.array([x.latitude for x in stations]), len(stations)
    longitude, east = np.split(unbroken(np.append([x.longitude for x in stations], east)), [count])
    look: dict[str, Any] = {"mew": 0, "ms": np.clip(70 / math.sqrt(east.size), 2, 7)}
    look["rasterized"] = east.size > 20_000
    axes.plot(east, north, ".", color=VERMILION, label="conversion point", **look)
    axes.plot(longitude, latitude, "w^", ms=4, mec="k", mew=0.5, zorder=1, label="station")
    frame_map(axes, np.append(east, longitude), np.append(north, latitude))
    name_stations(axes, [station.code for station in stations], longitude, latitude)
    axes.set_title(title, loc="left")
    legend_above(axes)
    return figure
