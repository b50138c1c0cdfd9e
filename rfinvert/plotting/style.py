"""The look that all figures share, and how they follow a user's width, type and rcParams."""

from __future__ import annotations

import contextlib
import functools
import inspect
import io
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import png
from matplotlib import font_manager, patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure, SubFigure
from numpy.typing import NDArray

from rfinvert.core.errors import InputError
from rfinvert.core.figure_options import changed_rc, in_force
from rfinvert.core.files import atomic_path
from rfinvert.plotting.fitting import LEGEND_GAPS, fit_words, legend_columns

# The first colours of the cycle, named for those of the Okabe-Ito set, which a user's own replaces.
BLUE, ORANGE, GREEN, VERMILION, PURPLE = "C0", "C1", "C2", "C3", "C4"
SKY, GREY = "#56B4E9", "#666666"
_OKABE_ITO = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", SKY

# A positive pulse, which is a rise in velocity with depth, is red in every figure, and a negative
# one blue. Lobes are filled with these two colours, which are taken from the images' colour map.
POSITIVE, NEGATIVE = "#D6604D", "#4393C3"
PULSE_COLOURS = "RdBu_r"

# Keeps a dark line or word legible over an image.
HALO = [patheffects.withStroke(linewidth=2, foreground="white")]

# Of a PNG for the screen, and of one whose width was chosen, which is for print.
DPI, _PRINT_DPI = 200, 300
_FONT_SIZE = 8  # points, for which figures are designed
_NARROW = 5.0  # inches at that size. In less, panels do not fit side by side.
_MAIN_PANEL = 4.6, 3.8  # inches

# Each gives way to a user's own rcParams.
_LOOK: dict[Any, Any] = {
    "font.size": _FONT_SIZE,
    "axes.titlesize": "medium",
    "figure.titlesize": "medium",
    "figure.labelsize": "medium",
    "legend.fontsize": "small",
    "axes.linewidth": 0.6,
    "axes.prop_cycle": f"cycler(color={list(_OKABE_ITO)})",
    "image.cmap": "viridis_r",
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    # At the resolution of the files, hinting only takes time.
    "text.hinting": "no_hinting",
}
# Station names are users' text, not formulas.
_PLAIN_TEXT: dict[Any, Any] = {"text.parse_math": False, "text.usetex": False}

# Matplotlib's own font has Cyrillic and Greek, but no Chinese, Japanese or Korean. These do, and
# come with Linux, Windows and macOS.
_FALLBACK_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "Source Han Sans SC", "WenQuanYi Micro Hei"),
    *("WenQuanYi Zen Hei", "Droid Sans Fallback", "IPAGothic", "NanumGothic"),
    *("Microsoft YaHei", "Microsoft JhengHei", "Yu Gothic", "Malgun Gothic"),
    *("Hiragino Sans GB", "Hiragino Sans", "Apple SD Gothic Neo", "Arial Unicode MS"),
)

Arguments = ParamSpec("Arguments")


def _font_families() -> list[str]:
    """The user's own first. Naming a font that is absent would fill the log."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fallbacks = [name for name in _FALLBACK_FONTS if name in installed]
    return list(dict.fromkeys([*mpl.rcParams["font.family"], *fallbacks]))


@contextlib.contextmanager
def _with_rc(rc: Mapping[Any, Any]) -> Iterator[None]:
    """A letter that no font has is drawn as a box, which says as much as a warning for each."""
    with mpl.rc_context(dict(rc)), warnings.catch_warnings():
        mpl.rcParams.update(_PLAIN_TEXT | {"font.family": _font_families()})
        warnings.filterwarnings(
            "ignore", r"Glyph \d+ .* missing from|Matplotlib currently does not"
        )
        yield


def _chosen_rc() -> dict[Any, Any]:
    """The package's look, under the user's rcParams, under the options."""
    options = in_force()
    rc = _LOOK | changed_rc(mpl.rcParamsDefault) | dict(options.rc)
    return rc | ({"font.size": options.font_size} if options.font_size else {})


def _chosen_width() -> float | None:
    """In inches."""
    if width := in_force().width:
        return width / 25.4
    size = mpl.rcParams["figure.figsize"]
    return None if size == mpl.rcParamsDefault["figure.figsize"] else size[0]


def type_scale() -> float:
    """The size of the type, over that for which figures are designed."""
    return mpl.rcParams["font.size"] / _FONT_SIZE


def is_narrow(least: float = _NARROW) -> bool:
    """Whether the user asks for less than `least` inches, allowing for the size of the type."""
    return (_chosen_width() or math.inf) < least * type_scale()


def fitted_size(size: tuple[float, float], *, keep_height: bool = False) -> tuple[float, float]:
    """A designed size in inches, at the user's width and type.

    Words do not shrink with a figure, so its height changes less than its width. With
    `keep_height`, as for rows of names or stacked panels, it follows the type alone.
    """
    width, scale = _chosen_width() or size[0] * type_scale(), type_scale()
    return width, size[1] * (scale if keep_height else math.sqrt(scale * width / size[0]))


class StyledFigure(Figure):
    """A Figure that pyplot does not know of, and that a notebook shows all the same.

    `figsize` is the size that it is designed for; see `fitted_size`.
    """

    def __init__(
        self, figsize: tuple[float, float], *, keep_height: bool = False, **keywords: Any
    ) -> None:
        super().__init__(fitted_size(figsize, keep_height=keep_height), **keywords)
        # Ticks are made, and colours looked up, only when it is drawn.
        self._rc = {x: y for x, y in changed_rc(mpl.rcParamsDefault).items() if "savefig" not in x}
        self._must_fit = bool(_chosen_width()) or type_scale() != 1
        self.file_dpi = _PRINT_DPI if _chosen_width() else DPI
        if isinstance(dpi := mpl.rcParams["savefig.dpi"], float):
            self.file_dpi = round(dpi)

    def draw(self, renderer: RendererBase) -> None:
        with _with_rc(self._rc):
            if self._must_fit:
                self._must_fit = False
                fit_words(self)
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with _with_rc(self._rc):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=110)
        return image.getvalue()


def figure_of(ax: Axes) -> Figure:
    """The whole Figure around a user's Axes, which may lie in a subfigure."""
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    return ax.figure.figure


def one_panel(
    ax: Axes | None, size: tuple[float, float], *, keep_height: bool = False
) -> tuple[Figure, Axes]:
    """The user's Axes and their Figure, or new ones that are designed for `size` inches."""
    if ax is None:
        figure = StyledFigure(size, keep_height=keep_height, layout="constrained")
        return figure, figure.subplots()
    if figure_of(ax).get_label() == "main panel":
        figure_of(ax).set_size_inches(fitted_size(size, keep_height=keep_height))
    return figure_of(ax), ax


def side_by_side(
    count: int, size: tuple[float, float], *, layout: str = "constrained", **keywords: Any
) -> tuple[Figure, list[Axes]]:
    """Panels of `size` inches each: in a row, or in a column if a row would squeeze them.

    `keywords` are those of `Figure.subplots`.
    """
    if is_narrow(0.65 * count * size[0]):
        figure = StyledFigure((size[0], 0.9 * count * size[1]), layout=layout)
        return figure, list(figure.subplots(count, 1, squeeze=False, **keywords).flat)
    figure = StyledFigure((count * size[0], size[1]), layout=layout)
    return figure, list(figure.subplots(1, count, squeeze=False, **keywords).flat)


def _entries(axes: Sequence[Axes]) -> list[Artist]:
    handles = (x for each in axes for x in each.get_legend_handles_labels()[0])
    return list({x.get_label(): x for x in handles}.values())


def legend_above(axes: Axes, handles: Sequence[Artist] | None = None) -> None:
    """A legend between the panel and its title, where it can cover no data.

    It takes as many rows as the panel's width demands. Call it after setting the title.
    """
    if not (handles := _entries([axes]) if handles is None else handles):
        return
    columns = legend_columns(handles, axes.bbox.width * 72 / axes.figure.dpi)
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), **LEGEND_GAPS}
    legend = axes.legend(
        handles=handles, ncols=columns, borderaxespad=0.2, borderpad=0.1, labelspacing=0.25, **place
    )
    rows, size = math.ceil(len(handles) / columns), legend.prop.get_size_in_points()
    axes.set_title(axes.get_title("left"), loc="left", pad=6 + 1.35 * size * rows)


def legend_below(figure: Figure | SubFigure, handles: Sequence[Artist] | None = None) -> None:
    """A legend at the foot of a figure with a constrained layout, in as many rows as it needs."""
    if handles := _entries(figure.axes) if handles is None else handles:
        columns = legend_columns(handles, figure.bbox.width * 72 / figure.dpi)
        figure.legend(handles=handles, loc="outside lower center", ncols=columns, **LEGEND_GAPS)


def styled(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Draw in the package's style, and leave the user's own settings alone.

    Axes that are given keep to their owner's style. A function that takes `ax` draws its main
    panel there, and so that is what it is given when only that panel is asked for.
    """
    signature = inspect.signature(draw)

    @functools.wraps(draw)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        given = signature.bind(*args, **kwargs)
        if given.arguments.get("ax") is not None:
            with _with_rc({}):
                return draw(*args, **kwargs)
        with _with_rc(_chosen_rc()):
            if in_force().main_panel and "ax" in signature.parameters:
                figure, given.arguments["ax"] = one_panel(None, _MAIN_PANEL)
                figure.set_label("main panel")
            return draw(*given.args, **given.kwargs)

    return wrapper


def dpi_of(figure: Figure) -> int:
    return figure.file_dpi if isinstance(figure, StyledFigure) else DPI


def pixels_of(figure: Figure) -> NDArray[np.uint8]:
    """Rows × columns × RGBA, as `save_figure` would draw them."""
    drawings: list[Any] = []
    listener = figure.canvas.mpl_connect("draw_event", drawings.append)
    figure.savefig(io.BytesIO(), format="rgba", dpi=dpi_of(figure))
    figure.canvas.mpl_disconnect(listener)
    return np.asarray(drawings[-1].renderer.buffer_rgba())


def save_pixels(pixels: NDArray[np.uint8], path: Path, dpi: int = DPI) -> None:
    """As PNG. Matplotlib's own writer takes nearly three times as long, for no smaller a file."""
    height, width, _ = pixels.shape
    per_metre = dict.fromkeys(("x_pixels_per_unit", "y_pixels_per_unit"), round(dpi / 0.0254))
    writer = png.Writer(
        width, height, greyscale=False, alpha=True, compression=1, unit_is_meter=True, **per_metre
    )
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        writer.write_packed(file, (row.data for row in pixels.reshape(height, -1)))


def save_figure(figure: Figure, path: Path) -> None:
    if path.suffix == ".png":
        save_pixels(pixels_of(figure), path, dpi_of(figure))
    else:
        with atomic_path(path) as scratch:
            figure.savefig(scratch, format=path.suffix[1:], dpi=dpi_of(figure))
