"""Measured surface-wave speeds, beside those of the crust that `hk` found."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from rfinvert.inversion.crust.result import DispersionFit
from rfinvert.plotting.style import BLUE, GREEN, ORANGE, PURPLE, legend_above, one_panel, styled

# The colour and marker of each curve.
LOOKS = {
    ("rayleigh", "phase"): (BLUE, "o"),
    ("rayleigh", "group"): (ORANGE, "s"),
    ("love", "phase"): (GREEN, "^"),
    ("love", "group"): (PURPLE, "D"),
}


def label_periods(axes: Axes) -> None:
    axes.set(xlabel="Period (s)", ylabel="Speed (km/s)", xscale="log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")


@styled
def dispersion_figure(code: str, fit: DispersionFit, ax: Axes | None = None) -> Figure:
    figure, axes = one_panel(ax, (5.0, 3.4))
    curves = fit.curves
    for (wave, kind), (colour, marker) in LOOKS.items():
        chosen = np.flatnonzero((curves.wave == wave) & (curves.kind == kind))
        if chosen.size:
            chosen = chosen[np.argsort(curves.period[chosen])]
            period = curves.period[chosen]
            axes.errorbar(
                period,
                curves.velocity[chosen],
                fit.sd_used[chosen],
                fmt=marker,
                color=colour,
                markersize=2.5,
                linewidth=0.3,
                label=f"{wave.capitalize()} {kind}",
            )
            axes.plot(period, fit.fitted[chosen], color="black", zorder=3)
    # A few vast error bars must not flatten the curves.
    speeds = np.append(curves.velocity, fit.fitted)
    axes.set_ylim(np.nanmin(speeds) - 0.15, np.nanmax(speeds) + 0.15)
    label_periods(axes)
    axes.set_title(f"{code}: measured speeds, and in black those of the median crust", loc="left")
    legend_above(axes)
    return figure
