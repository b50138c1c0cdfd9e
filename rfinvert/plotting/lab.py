"""A station's LAB figure."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfinvert.core.arrays import Floats
from rfinvert.imaging.lab_pick import DROPS, LabStack
from rfinvert.plotting import joint
from rfinvert.plotting.style import (
    BLUE,
    GREEN,
    GREY,
    NEGATIVE,
    ORANGE,
    POSITIVE,
    PURPLE,
    StyledFigure,
    figure_of,
    legend_above,
    styled,
)
from rfinvert.stats.posterior import Posterior

_DEPTH_LABEL = "Depth below the station (km)"
_INTERFACES = (("H", GREY, "Moho"), ("mld_depth", ORANGE, "MLD"), ("lab_depth", BLUE, "LAB"))


def _depth_view(posterior: Posterior) -> joint.Limits:
    depths = [posterior.draws[x] for x in ("lab_depth", "mld_depth") if x in posterior.draws]
    return joint.view_limits(np.concatenate(depths), posterior.settings["depth_range"])


def _draw_upper_drop(axes: Axes, values: Floats, depth: Floats) -> list[Artist]:
    """The medians and 90 % intervals of a mid-lithospheric discontinuity."""
    (x_low, x, x_high), (top, y, bottom) = (
        np.quantile(v, [0.05, 0.5, 0.95]) for v in (values, depth)
    )
    cross = [x_low, x_high, np.nan, x, x], [y, y, np.nan, top, bottom]
    return [*axes.plot(*cross, color=ORANGE, lw=1.6, label="MLD, median and 90 %")]


def _draw_fit(axes: Axes, fit: FittedStack) -> None:
    time, values = fit.time, fit.values
    for side, colour in ((values > 0, POSITIVE), (values < 0, NEGATIVE)):
        axes.fill_between(time, values, where=side, interpolate=True, color=colour, alpha=0.6, lw=0)
    axes.axhline(0, color=GREY, lw=0.5)
    axes.fill_between(time, values - fit.sd, values + fit.sd, color="0.65", lw=0)
    axes.plot(time, values, "k")
    axes.plot(time, fit.crust.T, color=GREEN, lw=0.8)[0].set_label("crust alone, 90 %")
    axes.set(xlim=time[[0, -1]], xlabel="Time before S (s)", ylabel="Sp amplitude")
    axes.set_title("(c) The stack in time, and what the crust alone predicts", loc="left")


def _draw_stack(axes: Axes, stack: LabStack, posterior: Posterior) -> None:
    depth, mean = stack.depth, stack.mean
    for name, colour, label in _INTERFACES:
        if name in posterior.draws and (name == "H" or posterior.log10_bayes_factor > 0):
            low, high = np.quantile(posterior.draws[name], [0.05, 0.95])
            axes.axhspan(low, high, color=colour, alpha=0.15, lw=0, label=f"{label}, 90 %")
    axes.axvline(0, color=GREY, lw=0.5)
    for side, colour in ((mean > 0, POSITIVE), (mean < 0, NEGATIVE)):
        axes.fill_betweenx(depth, mean, where=side, color=colour, alpha=0.6, lw=0)
    axes.fill_betweenx(depth, mean - stack.sd, mean + stack.sd, color="0.65", lw=0)
    axes.plot(mean, depth, "k", label="stack ± 1 sd")
    styles = ((GREEN, ":"), (PURPLE, "--"), ("0.25", "-."))
    for drop, synthetic, (colour, dashes) in zip(DROPS, stack.synthetics, styles, strict=True):
        axes.plot(synthetic, depth, dashes, color=colour, label=f"sharp {100 * drop:.0f} % drop")
    pick = stack.summary["lab_depth"]
    axes.plot(
        np.interp(pick, depth, mean),
        pick,
        "X",
        color="white",
        mec="k",
        mew=0.6,
        label="25 most negative",
    )
    size = 1.2 * np.nanmax(np.abs(np.vstack([mean, stack.synthetics]))[:, depth > 20])
    axes.set(xlim=(-0.75 * size, size), ylim=(depth[-1], 0), ylabel=_DEPTH_LABEL)
    axes.set_xlabel("Sp amplitude; a drop in velocity is negative")
    axes.set_title(f"(a) Stack of {posterior.n_traces} traces", loc="left")


def _draw_depth_and_drop(axes: Axes, posterior: Posterior) -> None:
    depth, drop = posterior.draws["lab_depth"], 100 * posterior.draws["vs_drop"]
    view = _depth_view(posterior)
    least, most = posterior.settings["drop_range"]
    handles: list[Artist] = [*joint.draw_joint(axes, drop, depth, (100 * least, 100 * most), view)]
    if "mld_depth" in (draws := posterior.draws):
        handles += _draw_upper_drop(axes, 100 * draws["mld_drop"], draws["mld_depth"])
    axes.set(xlabel="Drop in Vs (%)", ylabel="LAB depth (km)", ylim=view[::-1])
    axes.set_title(joint.short_title(posterior), loc="left")
    legend_above(axes, handles)


def _labelled(axes: Axes) -> list[Artist]:
    return axes.get_legend_handles_labels()[0]


def _estimates(
    draws: Mapping[str, Floats], label: str, depth: str, drop: str, width: str
) -> list[str]:
    return [
        joint.interval_text(label, draws[depth], 0, "km"),
        joint.interval_text("drop", 100 * draws[drop], 1, "%"),
        joint.interval_text("width", draws[width], 0, "km"),
    ]


@styled
def lab_figure(
    posterior: Posterior,
    stack: LabStack | None = None,
    ax: Axes | None = None,
    fit: FittedStack | None = None,
) -> Figure:
    """The stack with the papers' synthetics, depth against drop and width, and the crust's fit.

    `ax` gets depth against drop alone.
    """
    if ax is not None:
        figure = figure_of(ax)
        _draw_depth_and_drop(ax, posterior)
        return figure
    height = 6.2 if fit else 4.6  # inches, as are the margins below
    figure = StyledFigure(figsize=(7.8 if stack else 6.6, height))
    foot = 0.32 / height if posterior.warnings else 0.0  # the legend lies above any warnings
    top, bottom, left = 1 - 0.8 / height, foot + 0.98 / height, 0.48 if stack else 0.1
    if fit:
        _draw_fit(figure.add_axes((0.085, bottom, 0.9, 1 / height)), fit)
        bottom += 1.65 / height
    if stack:
        _draw_stack(figure.add_axes((0.085, bottom, 0.31, top - bottom)), stack, posterior)
    grid = figure.add_gridspec(
        2, 3, left=left, bottom=bottom, right=0.985, top=top,
        width_ratios=[3, 3, 1], height_ratios=[1, 4.5], wspace=0.09, hspace=0.04,
    )  # fmt: skip
    draws, given = posterior.draws, posterior.settings
    depth = draws["lab_depth"]
    view = _depth_view(posterior)
    panels = (
        (100 * draws["vs_drop"], np.multiply(100, given["drop_range"]), "Drop in Vs (%)"),
        (draws["lab_width"], given["width_range"], "Width (km)"),
    )
    upper = [100 * draws["mld_drop"], draws["mld_width"]] if "mld_depth" in draws else []
    beside = figure.add_subplot(grid[1, 2])
    joint.draw_marginal(beside, depth, view, sideways=True)
    beside.tick_params(labelleft=False)
    for column, (values, (low, high), label) in enumerate(panels):
        main = figure.add_subplot(grid[1, column], xlabel=label, sharey=beside)
        above = figure.add_subplot(grid[0, column], sharex=main)
        handles: list[Artist] = [*joint.draw_joint(main, values, depth, (low, high), view)]
        if upper:
            handles += _draw_upper_drop(main, upper[column], draws["mld_depth"])
        joint.draw_marginal(above, values, (low, high))
        above.tick_params(labelbottom=False)
        main.tick_params(labelleft=column == 0)
        main.locator_params("x", prune="lower" if column else None, nbins=5)
        if column == 0:
            main.set_ylabel("Depth (km)" if upper else "LAB depth (km)")
            above.set_title("(b) Posterior" if stack else "", loc="left")
    beside.set_ylim(view[::-1])
    entries = [x for axes in figure.axes[: bool(fit) + bool(stack)] for x in _labelled(axes)]
    figure.legend(
        handles=entries + handles, loc="lower center", bbox_to_anchor=(0.5, foot), ncols=5
    )
    estimates, further = _estimates(draws, "Depth", "lab_depth", "vs_drop", "lab_width"), []
    if upper:
        further = _estimates(draws, "MLD: depth", "mld_depth", "mld_drop", "mld_width")
    joint.draw_heading(figure, posterior, estimates, further)
    return figure
