"""Checks of a drawn figure. conftest.py applies them to every figure that a test makes."""

import contextlib
import itertools
from unittest import mock

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.legend import Legend
from matplotlib.text import Text
from PIL import Image

from rfinvert.plotting.style import StyledFigure


def _legends(figure):
    found = list(figure.legends)
    found += [legend for part in figure.subfigs for legend in _legends(part) if not legend.axes]
    found += [x for axes in figure.axes for x in axes.get_children() if isinstance(x, Legend)]
    return [legend for legend in dict.fromkeys(found) if legend.get_visible() and legend.texts]


def _is_blank_beneath(figure, legend, box):
    """Draw the figure as it is laid out but without the legend, and look at the pixels."""
    engine, canvas = figure.get_layout_engine(), FigureCanvasAgg(figure)
    figure.set_layout_engine("none")
    legend.set_visible(False)
    canvas.draw()
    legend.set_visible(True)
    figure.set_layout_engine(engine)
    left, bottom, right, top = np.maximum(box.extents, 0).round().astype(int)
    pixels = np.asarray(canvas.buffer_rgba())[::-1][bottom:top, left:right, :3]
    return bool((pixels > 250).all())


def legend_faults(figure, *, laid_out=False):
    """What each legend hides, in words. `laid_out` says that the figure has just been drawn.

    Only a legend that lies over a panel costs another drawing.
    """
    if not _legends(figure):
        return []
    if not laid_out:
        figure.draw_without_rendering()
    faults, renderer = [], FigureCanvasAgg(figure).get_renderer()
    panels = [axes for axes in figure.axes if axes.get_visible()]
    for legend in _legends(figure):
        name = f"the legend of {legend.texts[0].get_text()!r}"
        box = legend.get_window_extent(renderer).padded(-3)
        over_a_panel = any(box.overlaps(axes.bbox) for axes in panels)
        if over_a_panel and not _is_blank_beneath(figure, legend, box):
            faults.append(f"{name} covers data")
        titles = (x for axes in panels for x in (axes.title, axes._left_title, axes._right_title))
        if any(x.get_text() and box.overlaps(x.get_window_extent(renderer)) for x in titles):
            faults.append(f"{name} covers a title")
        if not all(figure.bbox.contains(*corner) for corner in box.corners()):
            faults.append(f"{name} is cut off by the figure's edge")
    return faults


def _drawn_words(figure):
    """Each text that a drawing of the figure shows, with its box."""
    shown, draw = {}, Text.draw

    def noted(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            shown[text] = Text.get_window_extent(text, renderer)

    canvas = FigureCanvasAgg(figure)
    with mock.patch.object(Text, "draw", noted):
        canvas.draw()
    return shown


def legibility_faults(figure):
    """Words that collide, are cut off or are too small to print, and panels that are squeezed."""
    words, point = _drawn_words(figure), figure.dpi / 72
    faults = legend_faults(figure, laid_out=True)
    for text, box in words.items():
        if not all(figure.bbox.padded(point).contains(*corner) for corner in box.corners()):
            faults.append(f"{text.get_text()!r} is cut off")
        if text.get_fontsize() < 0.68 * _usual_size(figure):
            faults.append(f"{text.get_text()!r} is too small")
    upright = [
        (x, box.padded(-0.7 * point)) for x, box in words.items() if x.get_rotation() % 90 == 0
    ]
    for (one, first), (other, second) in itertools.combinations(upright, 2):
        if first.overlaps(second):
            faults.append(f"{one.get_text()!r} collides with {other.get_text()!r}")
    for axes in (x for x in figure.axes if x.get_visible() and x.get_xlabel() and x.get_ylabel()):
        if min(axes.bbox.size) < 40 * point:
            faults.append(f"the panel of {axes.get_ylabel()!r} is under 14 mm")
    return faults


def _usual_size(figure):
    return figure.axes[0].xaxis.label.get_fontsize()


@contextlib.contextmanager
def watching_legends(narrow=None):
    """Yields a list, which at the end holds the faults of the figures that the package made.

    With `narrow`, the start of a path, they are also checked for legibility and saved there.
    """
    made, faults = {}, []

    def noting(name):
        method = getattr(StyledFigure, name)

        def noted(figure, *arguments, **keywords):
            made.setdefault(figure, set()).add(name)
            return method(figure, *arguments, **keywords)

        return noted

    with mock.patch.multiple(
        StyledFigure, **{x: noting(x) for x in ("__init__", "savefig", "draw")}
    ):
        yield faults
    for number, (figure, calls) in enumerate(made.items()):
        if narrow and number < 12:
            faults += [f"figure {number}: {fault}" for fault in legibility_faults(figure)]
            figure.savefig(f"{narrow}-{number}.png", dpi=170)
        # A test that saves blank images in place of figures does so to spare the drawing.
        elif "draw" in calls or "savefig" not in calls:
            faults += legend_faults(figure, laid_out="draw" in calls)


@contextlib.contextmanager
def blank_figures():
    """Figures are built and named as usual, but not rendered, which is most of their cost."""

    def save(figure, target, **_):
        Image.new("RGB", (8, 8)).save(target, "png")

    def pixels_of(figure):
        return np.zeros((8, 8, 4), np.uint8)

    with (
        mock.patch("matplotlib.figure.Figure.savefig", save),
        mock.patch("rfinvert.plotting.style.pixels_of", pixels_of),
        mock.patch("rfinvert.plotting.report.tiles.pixels_of", pixels_of),
    ):
        yield
