"""Figures of clusters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.cluster import hierarchy

from rfinvert.clustering.clusters import Clusters
from rfinvert.clustering.crusts import crust_quantiles
from rfinvert.clustering.items import Item
from rfinvert.clustering.portraits import Portrait, stretches
from rfinvert.core.arrays import Floats
from rfinvert.core.geodesy import unbroken
from rfinvert.core.text import printable
from rfinvert.plotting.map_frame import frame_map, name_stations
from rfinvert.plotting.section import draw_wiggles
from rfinvert.plotting.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PULSE_COLOURS,
    PURPLE,
    SKY,
    VERMILION,
    StyledFigure,
    is_narrow,
    legend_above,
    legend_below,
    one_panel,
    styled,
)

_COLOURS, _MARKERS = (BLUE, ORANGE, GREEN, PURPLE, VERMILION, SKY), "o^sDvP*"
_MOST_NAMES = 80


def _look(label: int) -> dict[str, Any]:
    if not label:
        return {"color": GREY, "marker": "x"}
    index = label - 1
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def _name(label: int) -> str:
    return f"cluster {label}" if label else "set aside"


def _ticks(names: Sequence[str]) -> tuple[range, list[str]]:
    shown = [printable(x if len(x) < 32 else f"{x[:12]}…{x[-18:]}") for x in names]
    return (range(len(names)), shown) if len(names) <= _MOST_NAMES else (range(0), [])


def _height(count: int) -> float:
    return 1.8 + 0.12 * min(count, _MOST_NAMES)


@styled
def tree_figure(
    found: Clusters, names: Sequence[str], metric: str | None, ax: Axes | None = None
) -> Figure:
    figure, axes = one_panel(ax, (6.5, _height(len(names))), keep_height=True)
    order = hierarchy.leaves_list(found.tree)
    rows, heights = np.argsort(order).tolist(), [0.0] * len(names)
    shares = list(np.eye(found.labels.max() + 1)[found.labels])
    lines, colours = [], []
    for (*children, height, size), support in zip(found.tree, found.support, strict=True):
        a, b = map(int, children)
        lines.append(
            [(heights[a], rows[a]), (height, rows[a]), (height, rows[b]), (heights[b], rows[b])]
        )
        rows.append((rows[a] + rows[b]) / 2)
        heights.append(height)
        shares.append(shares[a] + shares[b])
        # A branch has the colour of the cluster that nearly all of its members are in.
        members = shares[-1][1:]
        pure = members.max() > 0.85 * members.sum() and min(
            shares[a][1:].sum(), shares[b][1:].sum()
        )
        colours.append(_look(members.argmax() + 1 if pure else 0)["color"])
        if support >= 0.5 and len(names) / _MOST_NAMES * 2 <= size < len(names):
            axes.text(height, rows[-1], f" {100 * support:.0f}", size="x-small", va="bottom")
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.9))
    axes.set_yticks(*_ticks([f"{names[i]} ({found.labels[i]})" for i in order]), size="x-small")
    distance = "1 \u2212 correlation" if metric == "correlation" else f"{metric} distance"
    if not metric:
        distance = "Distance, in units of the scatter within clusters"
    axes.set(xlim=(0, 1.06 * max(*heights, 1e-9)), ylim=(len(names), -1), xlabel=distance)
    axes.set_title("Clusters are in brackets. On branches: support in %, from 50", loc="left")
    return figure


@styled
def number_figure(found: Clusters) -> Figure:
    figure, axes = one_panel(None, (5, 3.2))
    numbers, used = np.arange(1, found.numbers.size + 1), found.labels.max()
    groups = found.numbers - found.graded
    axes.bar(numbers, groups, color=BLUE, label="groups only")
    axes.bar(numbers, found.graded, bottom=groups, color=ORANGE, label="with a gradient")
    axes.set(xlim=(0.4, max(numbers[-1], used, 3) + 1.6), ylim=(0, 1))
    axes.set(xlabel="Number of clusters", ylabel="Probability")
    axes.locator_params(axis="x", integer=True)
    axes.set_title(f"The tree is cut into {used}", loc="left")
    legend_above(axes)
    return figure


@styled
def together_figure(found: Clusters, names: Sequence[str]) -> Figure:
    side = max(_height(len(names)), 5)
    figure = StyledFigure((side + 0.8, 0.75 * side if is_narrow() else side), layout="compressed")
    axes, order = figure.subplots(), hierarchy.leaves_list(found.tree)
    image = axes.imshow(found.together[np.ix_(order, order)], "Blues", vmin=0, vmax=1)
    figure.colorbar(image, label="Probability of sharing a cluster")
    # Each name needs a line's height.
    named = [] if is_narrow(1.6 + 0.09 * len(names)) else [names[i] for i in order]
    axes.set_xticks(*_ticks(named), size="x-small", rotation=90)
    axes.set_yticks(*_ticks(named), size="x-small")
    axes.set_xlabel("In the order of the dendrogram")
    return figure


@styled
def map_figure(found: Clusters, items: Sequence[Item], ax: Axes | None = None) -> Figure:
    figure, axes = one_panel(ax, (6.5, 5))
    places = np.array([(item.station.latitude, item.station.longitude) for item in items])
    known = np.isfinite(places).all(axis=1)
    north, east, labels = places[known, 0], unbroken(places[known, 1]), found.labels[known]
    sure = (found.probability[known] >= 0.8) | (labels == 0)
    for label in np.unique(labels).tolist():
        own, look = labels == label, _look(label)
        axes.plot(east[own & sure], north[own & sure], ls="", ms=4.5, label=_name(label), **look)
        axes.plot(east[own & ~sure], north[own & ~sure], ls="", ms=4.5, mfc="none", **look)
    frame_map(axes, east, north)
    codes = [item.station.code for item, x in zip(items, known, strict=True) if x]
    names, first = np.unique(codes, return_index=True)
    name_stations(axes, names.tolist(), east[first], north[first])
    axes.set_title("Open symbols have a probability under 0.8", loc="left")
    legend_above(axes)
    return figure


@styled
def traces_figure(found: Clusters, items: Sequence[Item], label: int, time: Floats) -> Figure:
    members = [items[i] for i in hierarchy.leaves_list(found.tree) if found.labels[i] == label]
    figure, axes = one_panel(None, (6.5, _height(round(1.3 * len(members)) + 4)), keep_height=True)
    stacks = np.nan_to_num([item.stack for item in members])
    stacks = stacks / np.abs(stacks).max(axis=1, keepdims=True)
    if len(members) > _MOST_NAMES:
        box = time[0], time[-1], len(members), 0
        image = axes.imshow(stacks, PULSE_COLOURS, vmin=-1, vmax=1, aspect="auto", extent=box)
        figure.colorbar(image, label="Amplitude, over each row's largest")
        axes.set_ylabel("Member")
    else:
        rows = np.vstack([stacks, stacks.mean(axis=0)])
        draw_wiggles(axes, time, rows, np.arange(len(rows), dtype=float), -0.8)
        axes.axhline(len(stacks) - 0.5, color=GREY, lw=0.5, ls=":")
        axes.set_yticks(*_ticks([item.name for item in members] + ["mean"]), size="x-small")
        axes.set(ylim=(len(members) + 1, -1), xlim=time[[0, -1]])
    axes.set_xlabel("Lag (s)")
    title = f"{_name(label).capitalize()}: at one slowness and unit peak, without the direct wave"
    axes.set_title(title, loc="left")
    return figure


@styled
def stacks_figure(portraits: Sequence[Portrait], time: Floats) -> Figure:
    figure = StyledFigure((6.5, 1.3 + 1.2 * len(portraits)), keep_height=True, layout="constrained")
    panels = figure.subplots(len(portraits), sharex=True, sharey=True, squeeze=False)[:, 0]
    for label, (axes, portrait) in enumerate(zip(panels, portraits, strict=True), 1):
        colour, stack, band = _look(label)["color"], portrait.stack, portrait.band
        for first, last in stretches(portrait.differs, time):
            axes.axvspan(first, last, color="0.88", lw=0)
        axes.axhline(0, color=GREY, lw=0.5)
        axes.fill_between(time, stack - band, stack + band, color=colour, alpha=0.35, lw=0)
        axes.plot(time, stack, color=colour)
        h, kappa = (np.median(portrait.crust[name]) for name in ("H", "kappa"))
        kind = ", a gradient" * (portrait.gradient > 0.5)
        axes.set_title(f"Cluster {label}{kind}: H {h:.1f} km, Vp/Vs {kappa:.2f}", loc="left")
    reach = 1.4 * np.nanmax(np.abs([portrait.stack for portrait in portraits]))
    panels[-1].set(xlim=time[[0, -1]], ylim=(-reach, reach), xlabel="Lag (s)")
    figure.supylabel("Amplitude / rms", size="medium")
    keys = [Patch(color=BLUE, alpha=0.35, lw=0, label="90 % band of the mean")]
    keys += [Patch(color="0.88", label="differs from the rest")] * (len(portraits) > 1)
    legend_below(figure, keys)
    return figure


@styled
def crusts_figure(found: Clusters, items: Sequence[Item]) -> Figure:
    figure, axes = one_panel(None, (6, 4.5))
    quantiles = np.array([crust_quantiles(item.crust, [0.5, 0.25, 0.75]) for item in items])
    for label in np.unique(found.labels).tolist():
        own = quantiles[found.labels == label]
        (h, h_low, h_high), (kappa, low, high) = np.moveaxis(own, 0, -1)
        look = _look(label)
        axes.hlines(kappa, h_low, h_high, colors=look["color"], lw=0.6, alpha=0.5)
        axes.vlines(h, low, high, colors=look["color"], lw=0.6, alpha=0.5)
        axes.plot(h, kappa, ls="", ms=4, label=_name(label), **look)
    axes.set(xlabel="Crustal thickness H (km)", ylabel="Vp/Vs")
    axes.set_title("Each by itself: medians and quartiles, at one Vp", loc="left")
    legend_above(axes)
    return figure
