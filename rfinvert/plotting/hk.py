"""A station's H-κ figure."""

from __future__ import annotations

import numpy as np
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.imaging.hk_pick import HKStack
from rfinvert.inversion.moho_likelihood import SHARPEST_PULSE
from rfinvert.physics.rays import delays_per_km
from rfinvert.plotting import joint
from rfinvert.plotting.section import binned, draw_wiggles
from rfinvert.plotting.style import ORANGE, styled
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import weigh_traces
from rfinvert.stats.posterior import Posterior

_BINS = 14
_PHASE_LABELS = ("Ps", "PpPs", "PpSs+PsPs")


def _draw_traces(axes: Axes, rfs: ReceiverFunctions, posterior: Posterior) -> None:
    rfs, gaussian = with_pulse_at_most(rfs, SHARPEST_PULSE)
    weighting = weigh_traces(rfs, gaussian)
    h, kappa, vp = (posterior.draws[name][posterior.mode == 0] for name in ("H", "kappa", "vp"))
    pad = max(0.12 * float(np.ptp(rfs.slowness)), 0.003)
    slowness = np.linspace(rfs.slowness.min() - pad, rfs.slowness.max() + 1.3 * pad, 12)
    usable = np.minimum(slowness, 0.95 / vp.max())
    delays = np.median(h * delays_per_km(kappa, vp, usable[:, None]), axis=2)
    time = np.arange(-2, max(1.25 * delays.max(), 22), 0.12 / gaussian)
    traces = sample(rfs, time)[0] / weighting.gain[:, None]
    means, position, width = binned(traces, rfs.slowness, weighting.weight, _BINS)
    size = np.sqrt(np.median(np.mean(means[:, time > 1.5] ** 2, axis=1))) + 1e-12
    draw_wiggles(axes, time, np.clip(means / size, -9, 9), position, 0.24 * width)
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    marks = zip(_PHASE_LABELS, delays, ("center", "center", "left"), strict=True)
    for label, delay, side in marks if posterior.log10_bayes_factor > 0 else ():
        axes.plot(delay, slowness, "--", color="black", lw=0.8)
        axes.annotate(
            label,
            (delay[-1], slowness[-1]),
            (-4 * (side == "left"), 2),
            textcoords="offset points",
            ha=side,
            size=7,
            path_effects=halo,
        )
    axes.set(ylabel="Slowness (s/km)", ylim=(slowness[0], slowness[-1] + 0.7 * pad))
    axes.set_title(f"(a) {len(rfs)} traces, stacked in bins of slowness", loc="left")


def _draw_classical(axes: Axes, stack: HKStack) -> list[Artist]:
    highest = stack.amplitude.max()
    if stack.amplitude.min() < (level := highest - 0.05 * abs(highest)) < highest:
        axes.contour(
            stack.h_axis, stack.kappa_axis, stack.amplitude, [level], colors=ORANGE, linewidths=1
        )
    label = f"{stack.summary['method']} stack: {stack.H:.1f} km, {stack.kappa:.2f}"
    (pick,) = axes.plot(
        stack.H, stack.kappa, "X", color=ORANGE, mec="black", mew=0.6, label=label, clip_on=False
    )
    return [pick, Line2D([], [], color=ORANGE, label="its 95 % contour")]


@styled
def hk_figure(
    posterior: Posterior,
    rfs: ReceiverFunctions | None = None,
    stack: HKStack | None = None,
    sp: ReceiverFunctions | None = None,
) -> Figure:
    """The traces with the main mode's arrivals, and the posterior beside the classical pick."""
    figure = Figure(figsize=(7.2 if rfs else 6.0, 4.3))
    top, bottom = 0.85, 0.16 if posterior.warnings else 0.11
    if rfs:
        _draw_traces(figure.add_axes((0.085, bottom, 0.385, top - bottom)), rfs, posterior)
    box = (0.565 if rfs else 0.12, bottom, 0.985, top)
    main, above, beside = joint.joint_axes(figure, box, "Crustal thickness H (km)", "Vp/Vs κ")
    title = "(b) Posterior" + (f", with {len(sp)} Sp traces" if sp else "")
    above.set_title(title if rfs else "", loc="left")

    h, kappa, settings = posterior.draws["H"], posterior.draws["kappa"], posterior.settings
    h_view = joint.view_limits(h, settings["h_range"], *([stack.H] if stack else []))
    kappa_view = joint.view_limits(
        kappa, settings["kappa_range"], *([stack.kappa] if stack else [])
    )
    handles: list[Artist] = [*joint.draw_joint(main, h, kappa, h_view, kappa_view)]
    joint.draw_marginal(above, h, h_view)
    joint.draw_marginal(beside, kappa, kappa_view, sideways=True)
    if stack:
        handles += _draw_classical(main, stack)
    main.set(xlim=h_view, ylim=kappa_view)
    main.legend(handles=handles, loc="best", frameon=True, edgecolor="none", framealpha=0.5)
    estimates = [
        joint.interval_text("H", h, 1, "km"),
        joint.interval_text("κ", kappa, 3),
        joint.interval_text("Vp", posterior.draws["vp"], 2, "km/s"),
    ]
    joint.draw_heading(figure, posterior, estimates)
    return figure
