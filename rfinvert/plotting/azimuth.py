"""A station's figure of what changes with back azimuth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfinvert.core.text import printable
from rfinvert.imaging.harmonics import Harmonics
from rfinvert.plotting.style import BLUE, GREY, figure_of, side_by_side, styled

_TERMS = ("constant", "cos φ", "sin φ", "cos 2φ", "sin 2φ")


def _angle(findings: Mapping[str, Any], name: str) -> str:
    if name not in findings:
        return findings[f"{name}_status"]
    return "{:.0f}° [{:.0f}, {:.0f}]".format(
        *(findings[name + end] for end in ("", "_q05", "_q95"))
    )


def _draw_groups(
    axes: Axes, code: str, groups: Sequence[Mapping[str, Any]], findings: Mapping[str, Any]
) -> None:
    for row in groups:
        errors = [[row["H"] - row["H_q05"]], [row["H_q95"] - row["H"]]]
        colour = BLUE if row["status"] == "resolved" else GREY
        face = colour if row["status"] == "resolved" else "w"
        axes.errorbar(row["back_azimuth"], row["H"], errors, fmt="o", color=colour, mfc=face)
        top = row["back_azimuth"], row["H_q05"]
        axes.annotate(
            row["n_traces"], top, (0, 2), textcoords="offset points", size="small", ha="center"
        )
    axes.set(xlim=(-10, 370), xticks=range(0, 361, 90), ymargin=0.08)
    axes.set_xlabel("Back azimuth φ (°); the number of traces is above each group")
    axes.set_ylabel("H (km), 90 %; open where not resolved")
    axes.yaxis.set_inverted(True)
    step = "too few groups to test for a step"
    if "p_moho_step" in findings:
        step = "P(step) = {p_moho_step:.2f}".format(**findings)
        size = ", of {moho_step:.1f} [{moho_step_q05:.1f}, {moho_step_q95:.1f}] km"
        step += size.format(**findings) * (findings["p_moho_step"] > 0.5)
    axes.set_title(f"{printable(code)}\n{step}", loc="left")


@styled
def azimuth_figure(
    code: str,
    groups: Sequence[Mapping[str, Any]],
    waves: Harmonics,
    findings: Mapping[str, Any],
    ax: Axes | None = None,
) -> Figure:
    """H in each group of back azimuths, and the harmonics. `ax` gets the groups alone."""
    if ax is not None:
        figure = figure_of(ax)
        _draw_groups(ax, code, groups, findings)
        return figure
    figure, (left, right) = side_by_side(2, (4.25, 3.9))
    _draw_groups(left, code, groups, findings)
    if waves.terms is not None:
        time, (low, high) = waves.time, np.quantile(waves.terms[1:], [0.05, 0.95], axis=0)
        gap = float(
            max(np.abs(waves.terms[0, 0, time > 1.5]).max(), np.abs(waves.terms[0, 1:]).max())
        )
        for i in range(len(_TERMS)):
            level = -1.5 * gap * i
            right.axhline(level, color=GREY, lw=0.4)
            right.fill_between(time, level + low[i], level + high[i], color="0.78", lw=0)
            right.plot(time, level + waves.terms[0, i], "k", lw=0.7)
        right.set_yticks(-1.5 * gap * np.arange(5), _TERMS)
        right.set(
            ylim=(-7.2 * gap, 1.5 * gap), ylabel=f"Amplitude, 90 %; rows {1.5 * gap:.2f} apart"
        )
    else:
        right.set_axis_off()
    right.set_xlabel("Lag (s)")
    angles = _angle(findings, "dip_direction"), _angle(findings, "fast_axis")
    right.set_title("Dip direction: {}\nFast axis: {}".format(*angles), loc="left")
    return figure
