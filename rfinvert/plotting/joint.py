"""Posterior draws of two parameters, with their marginals."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Polygon
from matplotlib.transforms import Bbox, TransformedBbox
from scipy import ndimage

from rfinvert.core.arrays import Floats
from rfinvert.core.text import printable
from rfinvert.plotting.style import BLUE, GREY
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.predictive import Predictive

_REGIONS = {0.9: 0.35, 0.5: 1.0}  # how opaque each is
# Where the marginals of `draw_margins` begin and end, in units of their panel's size.
_MARGIN_BASE, MARGIN_REACH = 1.025, 1.23
_LETTER = 0.56  # the mean width of one, in em

Limits = tuple[float, float]


def view_limits(draws: Floats, bounds: Limits, *others: float) -> Limits:
    """A view that holds nearly all the draws and each of `others`, within `bounds`."""
    low, high = np.quantile(draws, [0.01, 0.99])
    low, high = min(low, high, *others), max(low, high, *others)
    margin = max(0.35 * (high - low), 0.04 * (bounds[1] - bounds[0]))
    return max(low - margin, bounds[0]), min(high + margin, bounds[1])


def draw_joint(axes: Axes, x: Floats, y: Floats, x_view: Limits, y_view: Limits) -> list[Patch]:
    """The 50 % and 90 % highest-density regions. Returns their legend entries."""
    counts, *edges = np.histogram2d(x.ravel(), y.ravel(), 70, [x_view, y_view])
    # Draws that are spread thin need more smoothing, or the contours trace sampling noise.
    density = ndimage.gaussian_filter(counts, max(np.count_nonzero(counts) / 450, 1.1)) / x.size
    ordered = np.sort(density, axis=None)[::-1]
    # The outermost nodes move to the edges, so that a region reaches the limit of its prior.
    nodes = [np.concatenate([e[:1], (e[1:-2] + e[2:-1]) / 2, e[-1:]]) for e in edges]
    for mass, alpha in _REGIONS.items():
        level = ordered[min(int(np.searchsorted(np.cumsum(ordered), mass)), ordered.size - 1)]
        axes.contourf(*nodes, density.T, [level, 2.0], colors=[BLUE], alpha=alpha)
    axes.set(xlim=x_view, ylim=y_view)
    return [
        Patch(color=BLUE, alpha=a, lw=0, label=f"posterior, {100 * m:.0f} %")
        for m, a in _REGIONS.items()
    ]


def _marginal(draws: Floats, view: Limits) -> tuple[Floats, Floats, Floats]:
    """Even values within `view`, the smoothed count of draws at each, and the 5, 50 and 95 %."""
    counts, edges = np.histogram(draws, 100, view)
    centres, density = (edges[1:] + edges[:-1]) / 2, ndimage.gaussian_filter1d(counts / 1.0, 1.2)
    return centres, density, np.quantile(draws, [0.05, 0.5, 0.95])


def draw_margins(axes: Axes, x: Floats, y: Floats) -> None:
    """The marginals of a joint posterior, above and beside its panel, out to `MARGIN_REACH`.

    Panels of their own would add a fifth to the figure's time.
    """
    for draws, view, transform, order in (
        (x, axes.get_xlim(), axes.get_xaxis_transform(), 1),
        (y, axes.get_ylim(), axes.get_yaxis_transform(), -1),
    ):
        centres, density, (low, median, high) = _marginal(draws, view)
        height = _MARGIN_BASE + (MARGIN_REACH - _MARGIN_BASE) * density / max(density.max(), 1)
        curve = np.column_stack([centres, height])
        peak = [[median, _MARGIN_BASE], [median, np.interp(median, centres, height)]]
        inside = np.concatenate([[low], centres[(centres > low) & (centres < high)], [high]])
        inside = np.clip(inside, *view)
        shaded = np.column_stack([inside, np.interp(inside, centres, height)])
        shaded = np.vstack([[inside[0], _MARGIN_BASE], shaded, [inside[-1], _MARGIN_BASE]])
        base = [[end, _MARGIN_BASE] for end in view]
        lines = [np.array(line)[:, ::order] for line in (base, curve, peak)]
        room = Bbox(np.array([[0, 1], [1, 2]])[:, ::order])
        for artist in (
            Polygon(shaded[:, ::order], color=BLUE, alpha=_REGIONS[0.9], lw=0),
            LineCollection(lines, colors=["black", BLUE, BLUE], linewidths=[0.6, 1, 1]),
        ):
            artist.set_transform(transform)
            axes.add_artist(artist).set_clip_box(TransformedBbox(room, axes.transAxes))


def draw_marginal(axes: Axes, draws: Floats, view: Limits, *, sideways: bool = False) -> None:
    """A density with its median, and its 90 % interval shaded."""
    centres, density, (low, median, high) = _marginal(draws, view)
    fill = axes.fill_betweenx if sideways else axes.fill_between
    fill(
        centres,
        density,
        where=(centres >= low) & (centres <= high),
        color=BLUE,
        alpha=_REGIONS[0.9],
        lw=0,
    )
    for along, height in (
        (centres, density),
        ([median] * 2, [0, np.interp(median, centres, density)]),
    ):
        axes.plot(*((height, along) if sideways else (along, height)), color=BLUE)
    (axes.set_xlim if sideways else axes.set_ylim)(0, 1.08 * max(density.max(), 1))
    (axes.set_xticks if sideways else axes.set_yticks)([])
    axes.spines[["top", "right", "bottom" if sideways else "left"]].set_visible(False)


def interval_text(label: str, draws: Floats, digits: int, unit: str = "") -> str:
    median, low, high = (f"{x:.{digits}f}" for x in np.quantile(draws, [0.5, 0.05, 0.95]))
    interval = f" [{low}, {high}]" if np.ptp(draws) else " (fixed)"
    return f"{label} = {median}{interval} {unit}".strip()


def short_title(posterior: Posterior) -> str:
    """For a panel that stands alone."""
    name = textwrap.shorten(printable(posterior.station.code), 60, placeholder="…")
    return f"{name}: {posterior.status}"


def estimate(posterior: Posterior, name: str, label: str, digits: int, unit: str = "") -> str:
    """`interval_text` of one parameter, marked if the data have not moved it."""
    draws = posterior.draws[name]
    is_unmoved = name in posterior.unmeasured and np.ptp(draws) > 0
    return interval_text(label, draws, digits, unit) + " (as prior)" * bool(is_unmoved)


def _lines(entries: Sequence[str], letters: int) -> list[str]:
    """As many entries to a line as fit. An entry is broken only if it fills a line by itself."""
    whole = (x.replace(" ", "\N{NO-BREAK SPACE}") if len(x) <= letters else x for x in entries)
    return textwrap.wrap("    ".join(whole), letters)


def draw_heading(
    figure: Figure, posterior: Posterior, estimates: Sequence[str], further: Sequence[str] = ()
) -> tuple[float, float]:
    """The station, its status and estimates above the panels, and its warnings below.

    Returns:
        The heights, as shares of the figure's, between which the panels must lie. A constrained
        layout is told so.
    """
    (width, height), size = 72 * figure.get_size_inches(), mpl.rcParams["font.size"]
    letters, line, left = int((width - size) / (_LETTER * size)), 1.25 * size / height, 4 / width
    verdict = f"{short_title(posterior)}, log₁₀ Bayes factor {posterior.log10_bayes_factor:z.1f}"
    title = textwrap.wrap(verdict, int(0.85 * letters))
    rows = _lines([*estimates, "(90 %)"], letters) + _lines(further, letters)
    top = 1 - line * (len(title) + 0.6)
    figure.text(left, 1 - 0.3 * line, "\n".join(title), weight="bold", va="top")
    figure.text(left, top, "\n".join(rows), va="top")
    bottom, top = 0.0, top - line * len(rows)
    if posterior.warnings:
        text, longer = "Note: " + ". ".join(posterior.warnings) + ".", int(1.2 * letters)
        note = textwrap.wrap(text, longer, max_lines=max(450 // longer, 3))
        figure.text(left, 0.2 * line, "\n".join(note), color=GREY, size="small", va="bottom")
        bottom = line * (0.85 * len(note) + 0.3)
    if engine := figure.get_layout_engine():
        engine.set(rect=(0, bottom, 1, top - bottom))  # type: ignore[call-arg]
    return bottom, top


def draw_prediction(axes: Axes, data: Predictive, level: float = 0.0) -> list[Artist]:
    """The data over their predictive band, raised by `level`. Returns the legend's entries."""
    band = axes.fill_between(
        data.axis, *(data.band + level), color=GREY, alpha=0.35, lw=0, label="predicted, 90 %"
    )
    return [*axes.plot(data.axis, data.observed + level, "k", lw=0.7, label="stack"), band]
