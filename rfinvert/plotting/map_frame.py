"""What every map has: true shapes, land and water, and a scale bar.

Shores, scale and names are worked out when the map is drawn, since its limits are not known
until then, and a user may change them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.text import Annotation
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from rfinvert.core.arrays import Floats
from rfinvert.core.geodesy import unbroken, wrapped
from rfinvert.core.shorelines import outlines, shore_of
from rfinvert.core.text import printable
from rfinvert.core.units import KM_PER_DEGREE
from rfinvert.plotting.fitting import width_of
from rfinvert.plotting.style import HALO

LAND, WATER, SHORE = "#F6F4EE", "#DCEAF3", "#5B7083"

_SMALLEST_MAP, _LONE_MAP = 0.005, 4.0  # degrees from south to north; the second is for one place
_MOST_NAMES = 60
_LONGEST_BAR = 0.28  # of the map's width
_SCALE_CHANGE = 1.1  # where the scale changes more than this across a map, the bar names its place


def _limits(axes: Axes) -> tuple[float, float, float, float]:
    """West, east, south and north."""
    (west, east), (south, north) = sorted(axes.get_xlim()), sorted(axes.get_ylim())
    return west, east, south, north


def _squeeze(latitude: float) -> float:
    """The length of a degree of longitude, over that of a degree of latitude."""
    return max(math.cos(math.radians(latitude)), 1e-3)


class Land(PolyCollection):
    """Lies beneath the data. It gives `shores`, which lie above any image, their lines."""

    def __init__(self, axes: Axes, shores: LineCollection) -> None:
        super().__init__([], linewidths=0, zorder=-1)
        self._map, self._shores = axes, shores
        self._made_for: tuple[float, ...] = ()

    def draw(self, renderer: RendererBase) -> None:
        if (limits := _limits(self._map)) != self._made_for:
            rings, self._made_for = outlines(*limits), limits
            self.set_verts([ring.points for ring in rings])
            self.set_facecolor([WATER if ring.is_lake else LAND for ring in rings])
            self._shores.set_segments([shore_of(ring.points) for ring in rings])
        super().draw(renderer)


def _marks(axes: Axes) -> Floats:
    """The longitudes and latitudes of the map's points, and of the nodes of its lines."""
    lines = [line.get_xydata() for line in axes.lines]
    dots = [x.get_offsets() for x in axes.collections if isinstance(x, PathCollection)]
    return np.vstack([np.empty((0, 2)), *map(np.asarray, (*lines, *dots))])


def round_length(longest: float) -> float:
    """The largest of 1, 2, 5, 10, 20 and so on that is no more than `longest`."""
    power = 10.0 ** math.floor(math.log10(longest))
    return power * max(step for step in (1, 2, 5) if step * power <= longest * (1 + 1e-9))


class ScaleBar(Artist):
    """A round number of km along a parallel, in the corner that has the fewest data."""

    zorder = 5

    def __init__(self, axes: Axes, latitude: float) -> None:
        super().__init__()
        self._map, self._middle = axes, float(np.clip(round(latitude), -87, 87))
        self.bar = Line2D([], [], color="k", lw=1, marker="|", ms=4, path_effects=HALO)
        self.text = Annotation("", (0, 0), (0, 3), textcoords="offset points", size="small")
        self.text.set(path_effects=HALO, annotation_clip=False)
        self.bar.set_transform(axes.transData)
        for part in (self.bar, self.text):
            part.set_figure(axes.figure)
            part.axes = axes
        self.set_in_layout(False)

    def _corner(self) -> tuple[bool, bool]:
        """Whether it is on the right, and whether at the top."""
        x, y = self._map.transLimits.transform(_marks(self._map)).T

        def crowd(corner: tuple[bool, bool]) -> int:
            across, up = (1 - x if corner[0] else x), (1 - y if corner[1] else y)
            return int(np.sum((across < _LONGEST_BAR + 0.08) & (up < 0.16)))

        return min([(False, False), (True, False), (False, True), (True, True)], key=crowd)

    def draw(self, renderer: RendererBase) -> None:
        west, east, south, north = _limits(self._map)
        on_right, at_top = self._corner()
        point = (north - south) / self._map.bbox.height * self._map.figure.dpi / 72  # in degrees
        latitude = (
            north - (9 + self.text.get_fontproperties().get_size_in_points()) * point
            if at_top
            else south + 8 * point
        )
        sizes = [_squeeze(x) for x in np.linspace(south, north, 5)]
        changes = max(sizes) > _SCALE_CHANGE * min(sizes)
        # Across a wide map, the bar is that of the parallel on which shapes are true.
        true_at = self._middle if changes else latitude
        km_per_degree = KM_PER_DEGREE * _squeeze(true_at)
        length = round_length(_LONGEST_BAR * (east - west) * km_per_degree)
        width, gap = length / km_per_degree, 0.05 * (east - west)
        start = east - gap - width if on_right else west + gap
        self.bar.set_data([start, start + width], [latitude] * 2)
        place = f" at {abs(true_at):.0f}°{'NS'[true_at < 0]}" if changes else ""
        self.text.set(text=f"{length:,g} km{place}", ha="right" if on_right else "left")
        self.text.xy = start + width * on_right, latitude
        self.bar.draw(renderer)
        self.text.draw(renderer)


def _degrees(value: float) -> str:
    return f"{round(value, 6) + 0:.9g}".replace("-", "\u2212")


def map_axes(axes: Axes, latitude: float) -> None:
    """Make `axes` a map, true to shape at `latitude`. Longitudes past 180 are labelled as west."""
    axes.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)", facecolor=WATER)
    axes.set_aspect(1 / max(_squeeze(latitude), 0.05))
    axes.xaxis.set_major_formatter(lambda x, _: _degrees(-float(wrapped(-x))))
    axes.yaxis.set_major_formatter(lambda y, _: _degrees(y) if abs(y) <= 90 else "")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    shores = LineCollection([], colors=SHORE, linewidths=0.5, zorder=0.5)
    axes.add_collection(Land(axes, shores), autolim=False)
    axes.add_collection(shores, autolim=False)
    axes.add_artist(ScaleBar(axes, latitude))


def map_size(east: Floats, north: Floats) -> tuple[float, float]:
    """In inches, for a figure that is one map of these places."""
    shape = (np.ptp(north) + 1e-6) / (np.ptp(unbroken(east)) * _squeeze(north.mean()) + 1e-6)
    return 5.2, 1.1 + 3.5 * float(np.clip(shape, 0.55, 0.9))


def frame_map(axes: Axes, east: Floats, north: Floats) -> None:
    """Make `axes` a map that holds these places with a margin, and fills its panel."""
    middle = np.array([east.min() + east.max(), north.min() + north.max()]) / 2
    map_axes(axes, float(middle[1]))
    extent = np.array([np.ptp(east), np.ptp(north)])
    half = np.maximum(0.58 * extent, (_SMALLEST_MAP if extent.any() else _LONE_MAP) / 2)
    axes.update_datalim([middle - half, middle + half])
    axes.margins(0)
    axes.set_adjustable("datalim")


class _Names(Artist):
    zorder = ScaleBar.zorder + 1  # so that the bar has been placed

    def __init__(self, axes: Axes, names: Sequence[str], places: Floats) -> None:
        super().__init__()
        self._map, self._places = axes, places
        style: dict[str, Any] = {"size": "x-small", "path_effects": HALO}
        self._texts = [
            Annotation(name, (x, y), (0, 0), textcoords="offset points", **style)
            for name, (x, y) in zip(names, places, strict=True)
        ]
        for text in self._texts:
            text.set_figure(axes.figure)
            text.axes = axes
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        point = 72 / self._map.figure.dpi
        places, marks = (
            self._map.transData.transform(x) * point for x in (self._places, _marks(self._map))
        )
        room, gap = Bbox(self._map.bbox.get_points() * point), 4.0
        taken = [Bbox([place - 3, place + 3]) for place in places]
        words = [*self._map.texts, *(x.text for x in self._map.artists if isinstance(x, ScaleBar))]
        taken += [Bbox(x.get_window_extent(renderer).get_points() * point) for x in words]
        for text, (x, y) in zip(self._texts, places, strict=True):
            font = text.get_fontproperties()
            width, height = width_of(text.get_text(), font), font.get_size_in_points()
            corners = [(-width / 2, gap), (-width / 2, -gap - height)]
            corners += [(gap, -height / 2), (-gap - width, -height / 2)]
            boxes = (Bbox.from_bounds(x + dx, y + dy, width, height) for dx, dy in corners)
            inside = (box for box in boxes if room.count_contains(box.corners()) == 4)
            if free := [box for box in inside if not box.count_overlaps(taken)]:
                taken.append(box := min(free, key=lambda box: box.count_contains(marks) > 0))
                text.xyann = box.x0 - x, box.y0 - y + 0.15 * height
                text.draw(renderer)


def name_stations(axes: Axes, codes: Sequence[str], east: Floats, north: Floats) -> None:
    """Write each name beside its place, unless it would cover a place or another name.

    It keeps clear of lines where it can. Of many stations, none is named.
    """
    if len(codes) <= _MOST_NAMES:
        axes.add_artist(_Names(axes, short_names(codes), np.column_stack([east, north])))


def short_names(codes: Sequence[str]) -> list[str]:
    """Without a network that they all share."""
    if len(codes) > 1 and len({code.partition(".")[0] for code in codes}) == 1:
        codes = [code.partition(".")[2] or code for code in codes]
    return [printable(x if len(x) <= 16 else f"{x[:6]}…{x[-9:]}") for x in codes]
