"""A station's figure of `check`: its fit, its planted crusts, its halves and its priors."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfinvert.core.text import printable
from rfinvert.inversion.crust.trials import Planted
from rfinvert.inversion.crust.verdict import PRIORS, SPLITS, Audit
from rfinvert.plotting import joint
from rfinvert.plotting.style import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    StyledFigure,
    figure_of,
    is_narrow,
    legend_above,
    styled,
)
from rfinvert.stats.posterior import Posterior

_NAMES = "H (km)", "κ"


def _draw_stack(axes: Axes, posterior: Posterior, title: str) -> None:
    axes.set(xlabel="Lag after the direct wave (s)", ylabel="Amplitude")
    axes.set_title(title, loc="left")
    if stack := posterior.predictive.get("stack"):
        legend_above(axes, joint.draw_prediction(axes, stack))


def _draw_planted(axes: Axes, planted: Planted, column: int) -> None:
    truth, covered = planted.truth[:, column], planted.covered[:, column]
    low, median, high = planted.found[..., column] - truth
    for rows, colour, marker in ((covered, BLUE, "o"), (~covered, VERMILION, "x")):
        axes.vlines(truth[rows], low[rows], high[rows], color=colour, lw=0.6)
        axes.plot(truth[rows], median[rows], marker, color=colour, ms=2.5)
    axes.axhline(0, color="black", lw=0.5)
    axes.set(xlabel=f"Planted {_NAMES[column]}", ylabel="Error")
    axes.set_title(f"90 % intervals hold {covered.sum()} of {covered.size}", loc="left")


def _draw_halves(axes: Axes, audit: Audit, column: int) -> None:
    for row, halves in enumerate(audit.halves.values()):
        low, median, high = np.quantile(halves.draws[:, column], [0.05, 0.5, 0.95], axis=1)
        axes.hlines(row + np.array([-0.15, 0.15]), low, high, color=[BLUE, ORANGE])
        axes.scatter(median, row + np.array([-0.15, 0.15]), 9, color=[BLUE, ORANGE])
    names = [f"{SPLITS[name]}\np = {x.p_value:.2g}" for name, x in audit.halves.items()]
    axes.set_yticks(range(len(names)), [""] * len(names) if column else names, size="small")
    axes.set(xlabel=f"{_NAMES[column]} at one Vp", ylim=(max(len(names), 1) - 0.5, -0.5))
    axes.set_title("" if column else "Halves of the events", loc="left")


def _draw_moves(axes: Axes, audit: Audit, column: int) -> None:
    reach, rows = audit.half_widths[column], range(len(audit.moves))
    axes.axvspan(-reach, reach, color=GREY, alpha=0.2, lw=0)
    axes.barh(rows, [move[column] for move in audit.moves.values()], 0.5, color=BLUE)
    axes.axvline(0, color="black", lw=0.5)
    names = [textwrap.fill(PRIORS[name], 13) for name in audit.moves]
    axes.set_yticks(rows, [""] * len(names) if column else names, size="small")
    axes.set(xlabel=f"Move of {_NAMES[column]}", ylim=(len(names) - 0.5, -0.5))
    axes.set_title("Grey: the interval" if column else "Other priors", loc="left")


@styled
def check_figure(posterior: Posterior, audit: Audit, ax: Axes | None = None) -> Figure:
    """`ax` gets the stack and its predictive band alone."""
    findings = posterior.findings
    verdict = f"{printable(posterior.station.code)}: {findings['verdict']}"
    if ax is not None:
        _draw_stack(ax, posterior, verdict)
        return figure_of(ax)
    size = (6.4, 7.4) if audit.planted else (6.4, 2.6)
    figure = StyledFigure(size, keep_height=True, layout="constrained")
    heading = f"{verdict}, as {findings['reason']}" if findings["reason"] else verdict
    figure.suptitle(
        textwrap.fill(heading, 52 if is_narrow() else 105, max_lines=5), x=0.01, ha="left"
    )
    grid = figure.add_gridspec(4 if audit.planted else 1, 2)
    title = f"The stack; predictive p = {findings['predictive_p']:.2g}"
    _draw_stack(figure.add_subplot(grid[0, :]), posterior, title)
    for column in (0, 1) if audit.planted else ():
        assert audit.planted
        panels = [figure.add_subplot(grid[row, column]) for row in (1, 2, 3)]
        _draw_planted(panels[0], audit.planted, column)
        _draw_halves(panels[1], audit, column)
        _draw_moves(panels[2], audit, column)
        for axes in panels:
            axes.locator_params("x", nbins=3 if is_narrow() else 6)
    return figure
