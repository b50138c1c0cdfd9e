"""Makes words fit a figure whose width or type is not the one that it was designed for."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

# A legend's gaps, in em.
LEGEND_GAPS = {"handlelength": 1.6, "handletextpad": 0.5, "columnspacing": 1.0}
_EDGE = 3  # points kept clear at a figure's sides


def width_of(text: str, font: FontProperties) -> float:
    """Of its longest line, in points."""
    sizes = (text_to_path.get_text_width_height_descent(x, font, False) for x in text.split("\n"))
    return max(size[0] for size in sizes)


def legend_columns(handles: Sequence[Artist], room: float) -> int:
    """The most that fit into `room` points."""
    font = FontProperties(size=mpl.rcParams["legend.fontsize"])
    gaps = sum(LEGEND_GAPS.values()) * font.get_size_in_points()
    widths = [gaps + width_of(str(handle.get_label()), font) for handle in handles]
    columns = len(handles)
    while columns > 1 and sum(map(max, np.array_split(widths, columns))) > room:
        columns -= 1
    return columns


def wrapped_text(text: str, font: FontProperties, room: float) -> str:
    """With its lines broken at spaces, so that each fits into `room` points if it can."""
    lines = []
    for line in text.split("\n"):
        broken, letters = line, len(line)
        while (width := width_of(broken, font)) > room and letters > 4:
            letters = max(min(letters - 1, int(1.1 * letters * room / width)), 4)
            broken = textwrap.fill(line, letters, break_long_words=False, break_on_hyphens=False)
        lines.append(broken)
    return "\n".join(lines)


def _wrap(text: Text, room: float) -> bool:
    """Whether it had to be."""
    if not (before := text.get_text()) or text.get_parse_math():
        return False
    text.set_text(wrapped_text(before, text.get_fontproperties(), room))
    return text.get_text() != before


def _wrap_panel(axes: Axes, figure: Figure) -> bool:
    """A title may run on to the next panel, or to the figure's edge."""
    axes.apply_aspect()
    box, points = axes.bbox, 72 / figure.dpi
    beside = (
        x.bbox for x in figure.axes if x.bbox.x0 > box.x1 and x.bbox.overlaps(box.expanded(99, 1))
    )
    limit = min((x.x0 for x in beside), default=figure.bbox.x1)
    across = 2 * min(box.x0 + box.width / 2, limit - box.x0 - box.width / 2)
    rooms = [
        (axes._left_title, limit - box.x0),  # type: ignore[attr-defined]
        (axes.title, min(across, 1.2 * box.width)),
        (axes.xaxis.label, min(across, 1.2 * box.width)),
        (axes.yaxis.label, 1.15 * box.height),
    ]
    return sum(_wrap(text, room * points - 2 * _EDGE) for text, room in rooms) > 0


def fit_words(figure: Figure) -> None:
    """Break the headings, titles and labels that are longer than their room."""
    for text in figure.texts:
        x = text.get_position()[0]
        share = {"left": 1 - x, "right": x}.get(text.get_horizontalalignment(), 1)
        if not text.get_rotation():
            _wrap(text, share * figure.get_figwidth() * 72 - 2 * _EDGE)
    engine = figure.get_layout_engine()
    for _ in range(3):  # a broken label takes room from the panel, and so from the others
        if engine:
            engine.execute(figure)
        if not sum(_wrap_panel(axes, figure) for axes in figure.axes if axes.get_visible()):
            break
