"""A station's LAB figure."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from rfinvert.core.arrays import Floats
from rfinvert.imaging.lab_pick import DROPS, LabStack
from rfinvert.plotting import joint
from rfinvert.plotting.fitting import LEGEND_GAPS, legend_columns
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
    is_narrow,
    legend_above,
    styled,
    type_scale,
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


def _draw_fit(axes: Axes, posterior: Posterior, crust_alone: Floats | None) -> list[Artist]:
    fitted = posterior.predictive["stack"]
    axes.axhline(0, color=GREY, lw=0.5)
    handles = joint.draw_prediction(axes, fitted)[1:]
    if crust_alone is not None:
        lines = axes.plot(
            fitted.axis, crust_alone.T, color=GREEN, lw=0.8, label="crust alone, 90 %"
        )
        handles.append(lines[0])
    axes.set(xlim=fitted.axis[[0, -1]], xlabel="Time before S (s)", ylabel="Sp amplitude")
    axes.set_title("The stack that was fitted", loc="left")
    return handles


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
    axes.set_title(f"Stack of {posterior.n_traces} traces", loc="left")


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


def _draw_posterior(figure: Figure, place: SubplotSpec, posterior: Posterior) -> list[Artist]:
    """Depth against drop and against width, with their marginals."""
    grid = place.subgridspec(2, 3, width_ratios=[3, 3, 1], height_ratios=[1, 4.5])
    draws, given, view = posterior.draws, posterior.settings, _depth_view(posterior)
    panels = (
        ("vs_drop", "mld_drop", 100, given["drop_range"], "Drop in Vs (%)"),
        ("lab_width", "mld_width", 1, given["width_range"], "Width (km)"),
    )
    beside = figure.add_subplot(grid[1, 2])
    joint.draw_marginal(beside, draws["lab_depth"], view, sideways=True)
    beside.tick_params(labelleft=False)
    for column, (name, upper, scale, (low, high), label) in enumerate(panels):
        label += "\n(as prior)" * (name in posterior.unmeasured)
        main = figure.add_subplot(grid[1, column], xlabel=label, sharey=beside)
        above = figure.add_subplot(grid[0, column], sharex=main)
        values, limits = scale * draws[name], (scale * low, scale * high)
        handles: list[Artist] = [*joint.draw_joint(main, values, draws["lab_depth"], limits, view)]
        if upper in draws:
            handles += _draw_upper_drop(main, scale * draws[upper], draws["mld_depth"])
        joint.draw_marginal(above, values, limits)
        above.tick_params(labelbottom=False)
        main.tick_params(labelleft=column == 0)
        main.locator_params("x", prune="lower" if column else None, nbins=4)
        if column == 0:
            main.set_ylabel("Depth (km)" if upper in draws else "LAB depth (km)")
            above.set_title("Posterior", loc="left")
    beside.set_ylim(view[::-1])
    return handles


def _estimates(posterior: Posterior, label: str, depth: str, drop: str, width: str) -> list[str]:
    size = joint.interval_text("drop", 100 * posterior.draws[drop], 1, "%")
    return [
        joint.estimate(posterior, depth, label, 0, "km"),
        size + " (as prior)" * (drop in posterior.unmeasured),
        joint.estimate(posterior, width, "width", 0, "km"),
    ]


@styled
def lab_figure(
    posterior: Posterior,
    stack: LabStack | None = None,
    ax: Axes | None = None,
    crust_alone: Floats | None = None,
) -> Figure:
    """The stack with the papers' synthetics, depth against drop and width, and the model's fit.

    `ax` gets depth against drop alone.
    """
    if ax is not None:
        figure = figure_of(ax)
        _draw_depth_and_drop(ax, posterior)
        return figure
    has_fit, in_a_row = "stack" in posterior.predictive, bool(stack) and not is_narrow()
    heights = [2.6] * bool(stack and not in_a_row) + [3.4 if in_a_row else 2.6] + [1.0] * has_fit
    size = (
        7.8 if in_a_row else 3.35 if is_narrow() else 6.0,
        sum(heights) + (2.6 if is_narrow() else 1.8),
    )
    figure = StyledFigure(size, keep_height=True, layout="constrained")
    grid = figure.add_gridspec(
        len(heights), 1 + in_a_row, height_ratios=heights, width_ratios=[2, 3][-1 - in_a_row :]
    )
    handles: list[Artist] = []
    if stack:
        _draw_stack(axes := figure.add_subplot(grid[0, 0]), stack, posterior)
        handles += axes.get_legend_handles_labels()[0]
    handles += _draw_posterior(figure, grid[-1 - has_fit, -1], posterior)
    if has_fit:
        handles += _draw_fit(figure.add_subplot(grid[-1, :]), posterior, crust_alone)
    is_doubtful = posterior.findings.get("interface") == "LAB or MLD"
    name = "LAB or MLD: depth" if is_doubtful else "Depth"
    further = []
    if "mld_depth" in posterior.draws:
        further = _estimates(posterior, "MLD: depth", "mld_depth", "mld_drop", "mld_width")
    estimates = _estimates(posterior, name, "lab_depth", "vs_drop", "lab_width")
    bottom, top = joint.draw_heading(figure, posterior, estimates, further)
    # The legend lies between the panels and any warnings.
    columns = legend_columns(handles, 72 * figure.get_figwidth())
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, bottom), **LEGEND_GAPS}
    figure.legend(handles=handles, ncols=columns, **place)
    bottom += (0.15 * -(-len(handles) // columns) + 0.1) * type_scale() / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, bottom, 1, top - bottom))
    return figure
