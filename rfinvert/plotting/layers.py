"""A station's figure of Vs against depth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from rfinvert.core.arrays import Floats
from rfinvert.inversion.layered.fits import CurveFit, Fits
from rfinvert.inversion.layered.profile import profile_columns, vs_at
from rfinvert.plotting import joint
from rfinvert.plotting.dispersion import LOOKS, label_periods
from rfinvert.plotting.style import (
    BLUE,
    GREY,
    SKY,
    VERMILION,
    StyledFigure,
    figure_of,
    is_narrow,
    legend_above,
    styled,
)
from rfinvert.stats.posterior import Posterior


def _draw_stacks(axes: Axes, posterior: Posterior, names: Sequence[str]) -> None:
    """Each stack over its predictive band, raised above the next."""
    stacks = list(posterior.predictive.values())
    gap = 0.9 * max(float(np.ptp(each.observed)) for each in stacks)
    end = max(each.axis[-1] for each in stacks)
    for row, stack in enumerate(stacks):
        handles = joint.draw_prediction(axes, stack, -row * gap)
        if names:
            axes.text(end, (0.3 - row) * gap, names[row], size="small", color=GREY, ha="right")
    axes.set(xlabel="Lag (s)", ylabel="Amplitude" + ", offset" * (len(stacks) > 1))
    axes.margins(x=0.01)
    legend_above(axes, handles)


def _draw_curves(axes: Axes, fit: CurveFit) -> None:
    """The measurements, their mean in each band of period with its error, and the models."""
    measured, bands = fit.measured, fit.pooled.bands
    low, high = np.nanquantile(fit.predicted, [0.05, 0.95], axis=0)
    error, handles = np.hypot(bands.sd, fit.missed), []
    span = measured.velocity.min() - 0.1, measured.velocity.max() + 0.1  # of the longest bars
    for (wave, kind), rows in fit.curves().items():
        colour, marker = LOOKS[wave, kind]
        own = (bands.wave == wave) & (bands.kind == kind)
        axes.plot(measured.period[rows], measured.velocity[rows], ".", c=colour, ms=1.5, alpha=0.4)
        points = bands.period[own], bands.velocity[own]
        label = f"{wave.title()} {kind}"
        handles += axes.plot(*points, marker, color=colour, ms=2.5, label=label)
        bars = np.clip(points[1] + np.outer([-1, 1], error[own]), *span)
        axes.vlines(points[0], *bars, color=colour, lw=0.6)
        band = axes.fill_between(points[0], low[own], high[own], color="k", alpha=0.45, lw=0.6)
    band.set_label("models, 90 %")
    if (outlying := fit.outlying).any():
        points = measured.period[outlying], measured.velocity[outlying]
        handles += axes.plot(*points, "x", color=VERMILION, ms=3, mew=0.6, label="outlier")
    label_periods(axes)
    legend_above(axes, [*handles, band])


def _draw_profile(axes: Axes, posterior: Posterior, profile: Mapping[str, Floats]) -> None:
    depth, vs = profile["depth"], vs_at(posterior.layers, profile["depth"])
    edges = np.linspace(min(profile["vs_q05"].min() - 0.2, 2.5), 5, 100)
    density = np.array([np.histogram(column, edges)[0] for column in vs.T]) / len(vs)
    box = edges[0], edges[-1], depth[-1] + depth[0], 0
    image = axes.imshow(
        density / np.diff(edges), "Blues", PowerNorm(0.7), aspect="auto", extent=box
    )
    # Only a layout engine makes room for the axis' label by itself.
    pad = 0.01 if axes.figure.get_constrained_layout() else 0.15
    axes.figure.colorbar(
        image,
        ax=axes,
        location="bottom",
        label="Probability density of Vs (s/km)",
        aspect=35,
        pad=pad,
    )
    for i, run in enumerate(vs.reshape(len(posterior.mode), -1, depth.size)):
        label = None if i else "median of each run"
        axes.plot(np.median(run, axis=0), depth, color=VERMILION, lw=0.5, label=label)
    axes.plot(profile["vs"], depth, "k", label="median")
    axes.plot(profile["vs_q05"], depth, "k:", label="90 %")
    axes.plot(profile["vs_q95"], depth, "k:")
    axes.set(xlabel="Vs (km/s)", ylabel="Depth below the station (km)", ylim=box[2:])


@styled
def layers_figure(posterior: Posterior, fits: Fits | None = None, ax: Axes | None = None) -> Figure:
    """The density of Vs, the interfaces, the fit to the data, and each run's number of layers.

    `ax` gets the density of Vs alone.
    """
    if ax is not None:
        figure = figure_of(ax)
        _draw_profile(ax, posterior, profile_columns(posterior))
        ax.set_title(joint.short_title(posterior), loc="left")
        legend_above(ax)
        return figure
    narrow = is_narrow()
    size = (3.35, 9.0) if narrow else (8.4, 6.2)
    figure = StyledFigure(size, keep_height=narrow, layout="constrained")
    grid = figure.add_gridspec(2, 1) if narrow else figure.add_gridspec(1, 2)
    left, right = grid[0], grid[1]
    main, beside = left.subgridspec(1, 2, width_ratios=[3, 1]).subplots(sharey=True, squeeze=False)[
        0
    ]
    profile, draws = profile_columns(posterior), posterior.draws
    _draw_profile(main, posterior, profile)
    legend_above(main)
    beside.fill_betweenx(profile["depth"], profile["p_interface"], color=BLUE, lw=0, step="mid")
    beside.set(xlabel="P(interface)\nin 0.5 km", xlim=(0, None))

    stacks, curves = fits or ([], None)
    heights = [2.5] * bool(posterior.predictive) + [2.0] * bool(curves) + [1.0]
    column = right.subgridspec(len(heights), 1, height_ratios=heights)
    *panels, counts = column.subplots(squeeze=False)[:, 0]
    if posterior.predictive:
        names = [
            f"{x.n_traces} {'Ps' if x.phase == 'P' else 'Sp'}, a = {x.gaussian:.2g}"
            for x in (fit.stack for fit in stacks)
        ]
        _draw_stacks(panels[0], posterior, names)
    if curves:
        _draw_curves(panels[-1], curves)
    bins = np.arange(1.5, posterior.settings["max_layers"] + 1)
    counts.hist(draws["n_layers"].ravel(), bins, density=True, color=SKY, label="all runs")
    for i, run in enumerate(draws["n_layers"]):
        label = None if i else "each run"
        counts.hist(run, bins, density=True, histtype="step", color=GREY, lw=0.5, label=label)
    counts.set(xlabel="Number of layers", ylabel="Probability")
    counts.locator_params("x", integer=True)
    legend_above(counts)
    estimates = [joint.estimate(posterior, "H", "Moho", 1, "km")]
    if np.isfinite(draws.get("lab_depth", np.nan)).all():
        lab = joint.interval_text("LAB", draws["lab_depth"], 0, "km")
        estimates.append(f"{lab}, {posterior.findings['lab_status']}")
    joint.draw_heading(figure, posterior, estimates)
    return figure
