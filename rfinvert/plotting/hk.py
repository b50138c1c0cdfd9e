"""A station's H-κ figure."""

from __future__ import annotations

import functools
import string
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from rfinvert.core.arrays import Floats
from rfinvert.core.delays import delays_per_km
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.imaging.hk_pick import HKStack
from rfinvert.inversion.crust.cover.waveform_fit import WaveformFit
from rfinvert.inversion.crust.phases import PhaseView
from rfinvert.inversion.crust.result import CrustResult
from rfinvert.inversion.oblique.constants import CLAIM
from rfinvert.plotting import joint
from rfinvert.plotting.fitting import LEGEND_GAPS
from rfinvert.plotting.section import binned, draw_wiggles
from rfinvert.plotting.style import (
    GREEN,
    HALO,
    ORANGE,
    PULSE_COLOURS,
    PURPLE,
    StyledFigure,
    figure_of,
    is_narrow,
    legend_above,
    one_panel,
    styled,
    type_scale,
)
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import scatter_weights
from rfinvert.stats.posterior import Posterior, crust_of

_BINS = 14
_H_LABEL, _KAPPA_LABEL = "Crustal thickness H (km)", "Vp/Vs κ"
_PHASE_LABELS = ("Ps", "PpPs", "PpSs+PsPs")
_LAG_LABEL = "Lag after the direct wave (s)"
_BESIDE = 5.6  # the room to the left of a panel, in units of the type's size
_CHIEF = ("H", "H", 1, "km"), ("kappa", "κ", 3, ""), ("vp", "Vp", 2, "km/s")
_FURTHER = (
    ("ice_thickness", "ice", 2, "km"),
    ("sediment_thickness", "sediment", 2, "km"),
    ("sediment_vs", "its Vs", 2, "km/s"),
    ("mid_depth", "mid-crust", 1, "km"),
)
_SHAPES = {
    "p_dip": (("moho_dip", "dip", 1, "°"), ("dip_direction", "towards", 0, "°")),
    "p_anisotropy": (("fast_axis", "fast axis", 0, "°"), ("split_time", "split", 2, "s")),
}


class _Panel(NamedTuple):
    """Its designed height in inches, and what draws it and gives its entries in the legend.

    One that `shares_lags` has the x axis of the next.
    """

    height: float
    draw: Callable[[Axes], list[Artist]]
    shares_lags: bool = False

    @property
    def margins(self) -> tuple[float, float]:
        """Above and below it, in units of the type's size."""
        return 2.1, 0 if self.shares_lags else 3.5


def _last_lag(posterior: Posterior) -> float:
    """In s, a little past the last multiple."""
    delays = crust_of(posterior).rows(posterior.mode.ravel() == 0).rock.delays(0.06)[2]
    return max(1.25 * float(np.median(delays)), 22)


def _fix_labels(axes: Axes, height: float) -> None:
    """Matplotlib would lay out every tick again to place each label, as it does for a title."""
    shifted = functools.partial(offset_copy, axes.transAxes, figure_of(axes), units="points")
    axes.xaxis.set_label_coords(0.5, 0, shifted(y=-17 * type_scale()))
    axes.yaxis.set_label_coords(0, 0.5, shifted(x=-32 * type_scale()))
    # These steps keep a tick within three decimals, for which there is room.
    axes.locator_params("x", nbins=5, steps=[1, 2, 5, 10])
    axes.locator_params("y", nbins=round(1.7 + 1.2 * height), steps=[1, 2, 5, 10])


def _draw_fit(axes: Axes, fit: WaveformFit) -> list[Artist]:
    low, high = np.quantile(fit.predicted, [0.05, 0.95], axis=0)
    band = axes.fill_between(fit.time, low, high, color=GREEN, lw=0.8, label="fitted layers")
    axes.plot(fit.time, fit.stack, "k", lw=0.7)
    axes.set(xlabel=_LAG_LABEL, ylabel="Amplitude")
    axes.set_title(f"The cover's fit: {100 * fit.explained:.0f} % explained", loc="left", y=1)
    return [band]


def _draw_stack(axes: Axes, posterior: Posterior) -> list[Artist]:
    data, water = posterior.predictive["stack"], posterior.settings["water_depth"]
    handles = joint.draw_prediction(axes, data)
    axes.set(xlabel=_LAG_LABEL, ylabel="Amplitude")
    name = f"Stack + echo, under {water:.1f} km of water" if water else "Stack"
    axes.set_title(f"{name}: {100 * data.coverage:.0f} % in the band", loc="left", y=1)
    return handles


def _draw_transverse(
    axes: Axes, rfs: ReceiverFunctions, result: CrustResult, last_lag: float
) -> list[Artist]:
    rfs = rfs[np.isfinite(rfs.back_azimuth)] if np.isfinite(rfs.back_azimuth).any() else rfs
    time = np.arange(-2, last_lag, 0.25 / (rfs.gaussian or 1.0))
    # At the scale of the radial traces, so that a quiet transverse looks quiet.
    size = np.sqrt(np.median(np.mean(sample(result.views[0].rfs, time[time > 1.5])[0] ** 2, 1)))
    azimuth = np.nan_to_num(rfs.back_azimuth)
    means, position, _ = binned(sample(rfs, time)[0], azimuth, np.ones(len(rfs)), 8)
    draw_wiggles(axes, time, np.clip(means / (size + 1e-12), -5, 5), position, 14)
    axes.set(ylabel="Azimuth (°)", ylim=(-40, 400))
    axes.set_title(f"{len(rfs)} transverse traces, by back azimuth", loc="left", y=1)
    return []


def _draw_sp(axes: Axes, sp: ReceiverFunctions, posterior: Posterior) -> list[Artist]:
    delays = crust_of(posterior).delays(float(np.median(sp.slowness)))[0]
    time = np.arange(-2, 2 * np.median(delays) + 6, 0.1)
    traces, recorded = sample(sp, time)
    axes.plot(time, scatter_weights(traces, recorded) @ traces, "k", lw=0.7)
    span = axes.axvspan(
        *np.quantile(delays, [0.05, 0.95]), color=PURPLE, alpha=0.5, label="Moho's Sp"
    )
    axes.set(xlim=(time[0], time[-1]), xlabel="Time before S (s)", ylabel="Amplitude")
    axes.set_title(f"Stack of {len(sp)} Sp traces", loc="left", y=1)
    return [span]


def _spliced(views: Sequence[PhaseView], time: Floats, arrivals: Floats) -> Floats:
    """Around each phase, the traces in which it was sought. `arrivals` is phases × traces, in s.

    The corrections for sediment and for dip differ from phase to phase.
    """
    traces = sample(views[0].rfs, time)[0]
    for view, joints in zip(views[1:], (arrivals[:-1] + arrivals[1:]) / 2, strict=True):
        if view.rfs is not views[0].rfs:
            share = np.clip(time - joints[:, None] + 0.5, 0, 1)  # they blend over 1 s
            traces = (1 - share) * traces + share * sample(view.rfs, time)[0]
    return traces


def _draw_traces(axes: Axes, result: CrustResult, posterior: Posterior) -> list[Artist]:
    rfs, weighting = result.views[0].rfs, result.weighting
    assert weighting is not None
    gaussian = rfs.gaussian or 1.0
    h, kappa, vp = result.seen_in_views.rock
    pad = max(0.12 * float(np.ptp(rfs.slowness)), 0.003)
    slowness = np.linspace(rfs.slowness.min() - pad, rfs.slowness.max() + 1.3 * pad, 12)
    usable = np.minimum(slowness, 0.95 / vp.max())
    delays = np.median(h * delays_per_km(kappa, vp, usable[:, None]), axis=2)
    time = np.arange(-2, _last_lag(posterior), 0.15 / gaussian)
    arrivals = np.array([np.interp(rfs.slowness, slowness, delay) for delay in delays])
    traces = _spliced(result.views, time, arrivals) / weighting.gain[:, None]
    means, position, width = binned(traces, rfs.slowness, weighting.weight, _BINS)
    size = np.sqrt(np.median(np.mean(means[:, time > 1.5] ** 2, axis=1))) + 1e-12
    draw_wiggles(axes, time, np.clip(means / size, -9, 9), position, 0.24 * width)
    marks = zip(_PHASE_LABELS, delays, ("center", "center", "left"), strict=True)
    for label, delay, side in marks if posterior.log10_bayes_factor > 0 else ():
        axes.plot(delay, slowness, "--", color="black", lw=0.8)
        axes.annotate(
            label,
            (delay[-1], slowness[-1]),
            (-4 * (side == "left"), 2),
            textcoords="offset points",
            ha=side,
            size="small",
            path_effects=HALO,
        )
    if not posterior.log10_bayes_factor > 0:
        remark = "The evidence is against a Moho"
        axes.text(0.98, 0.98, remark, transform=axes.transAxes, ha="right", va="top", size="small")
    axes.set(ylabel="Slowness (s/km)", ylim=(slowness[0], slowness[-1] + 0.7 * pad))
    cover = ["without the ice" if result.crust.ice else "without the sediment"] * bool(result.fit)
    done = ", ".join(cover + ["flattened"] * result.flattened) or "in bins of slowness"
    axes.set_title(f"{len(rfs)} traces, {done}", loc="left", y=1)
    return []


def _draw_classical(axes: Axes, stack: HKStack) -> list[Artist]:
    highest = stack.amplitude.max()
    if stack.amplitude.min() < (level := highest - 0.05 * abs(highest)) < highest:
        axes.contour(
            stack.h_axis, stack.kappa_axis, stack.amplitude, [level], colors=ORANGE, linewidths=1
        )
    label = f"{stack.findings['method']} stack: {stack.H:.1f} km, {stack.kappa:.2f}"
    (pick,) = axes.plot(
        stack.H, stack.kappa, "X", color=ORANGE, mec="black", mew=0.6, label=label, clip_on=False
    )
    return [pick, Line2D([], [], color=ORANGE, label="its 95 % contour")]


def _draw_posterior(main: Axes, posterior: Posterior, stack: HKStack | None) -> list[Artist]:
    """Returns the legend's entries."""
    h, kappa, settings = posterior.draws["H"], posterior.draws["kappa"], posterior.settings
    h_view = joint.view_limits(h, settings["h_range"], *([stack.H] if stack else []))
    # Sediment raises the mean of the whole crust above the prior of the rock.
    bounds = settings["kappa_range"][0], max(settings["kappa_range"][1], kappa.max())
    kappa_view = joint.view_limits(kappa, bounds, *([stack.kappa] if stack else []))
    handles: list[Artist] = [*joint.draw_joint(main, h, kappa, h_view, kappa_view)]
    if stack:
        handles += _draw_classical(main, stack)
    main.set(xlim=h_view, ylim=kappa_view, xlabel=_H_LABEL, ylabel=_KAPPA_LABEL)
    return handles


@styled
def stack_figure(stack: HKStack, ax: Axes | None = None) -> Figure:
    """A classical stack, with its maximum."""
    figure, axes = one_panel(ax, (5.6, 4.0))
    relative = stack.amplitude / (np.abs(stack.amplitude).max() or 1)
    image = axes.pcolormesh(
        stack.h_axis,
        stack.kappa_axis,
        relative,
        cmap=PULSE_COLOURS,
        vmin=-1,
        vmax=1,
        rasterized=True,
    )
    axes.figure.colorbar(image, ax=axes, label="Stack, over its largest size")
    handles = _draw_classical(axes, stack)
    axes.set(xlabel=_H_LABEL, ylabel=_KAPPA_LABEL)
    axes.set_title(f"H-κ stack at Vp = {stack.findings['vp']:g} km/s", loc="left")
    legend_above(axes, handles)
    return figure


def _draw_joint_panel(axes: Axes, posterior: Posterior, stack: HKStack | None) -> list[Artist]:
    x, y, width, height = axes.get_position().bounds
    axes.set_position((x, y, width / joint.MARGIN_REACH, height / joint.MARGIN_REACH))
    handles = _draw_posterior(axes, posterior, stack)
    joint.draw_margins(axes, posterior.draws["H"], posterior.draws["kappa"])
    axes.set_title("Posterior", loc="left", y=joint.MARGIN_REACH)
    return handles


def _panels(
    posterior: Posterior,
    stack: HKStack | None,
    sp: ReceiverFunctions | None,
    result: CrustResult | None,
) -> list[list[_Panel]]:
    """In two columns: those over the lag after P, and then the posterior and any other data."""
    short = 0.9 if is_narrow() else 0.65
    left, right = [], [_Panel(3.0, lambda axes: _draw_joint_panel(axes, posterior, stack))]
    if result and result.views:
        if (fit := result.fit) and not is_narrow():
            right.append(_Panel(0.9, lambda axes: _draw_fit(axes, fit)))
        left.append(_Panel(1.8, lambda axes: _draw_traces(axes, result, posterior), True))
        if across := posterior.findings.get("n_transverse") and result.transverse:
            left.append(
                _Panel(
                    0.8,
                    lambda axes: _draw_transverse(axes, across, result, _last_lag(posterior)),
                    True,
                )
            )
    if "stack" in posterior.predictive:
        left.append(_Panel(short, lambda axes: _draw_stack(axes, posterior)))
    if sp:
        right.append(_Panel(0.9, lambda axes: _draw_sp(axes, sp, posterior)))
    if not left:
        return [right]
    left[-1] = left[-1]._replace(shares_lags=False)
    return [right[:1] + left + right[1:]] if is_narrow() else [left, right]


def _estimates(posterior: Posterior) -> tuple[list[str], list[str]]:
    """Those of every station, and those of this one."""
    further = [joint.estimate(posterior, *each) for each in _FURTHER if each[0] in posterior.draws]
    if "mid_status" in posterior.findings:
        further[-1] += f" ({posterior.findings['mid_status']})"
    further += [
        joint.estimate(posterior, *each)
        for probability, parameters in _SHAPES.items()
        if posterior.findings.get(probability, 0) >= CLAIM
        for each in parameters
    ]
    return [joint.estimate(posterior, *each) for each in _CHIEF], further


def _boxes(panels: Sequence[_Panel], top: float, bottom: float, line: float) -> Floats:
    """The bottom and height of each panel of a column. `line` is the size of the type."""
    margins = np.array([panel.margins for panel in panels]) * line
    heights = np.array([panel.height for panel in panels])
    heights *= (top - bottom - margins.sum()) / heights.sum()
    return np.column_stack(
        [top - np.cumsum(heights + margins.sum(axis=1)) + margins[:, 1], heights]
    )


@styled
def hk_figure(
    posterior: Posterior,
    stack: HKStack | None = None,
    sp: ReceiverFunctions | None = None,
    result: CrustResult | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The traces that were used, their stack and its prediction, and the posterior.

    `ax` gets the posterior alone. The panels are placed by hand, because a layout engine takes
    longer than the inversion.
    """
    if ax is not None:
        figure = figure_of(ax)
        ax.set_title(joint.short_title(posterior), loc="left")
        legend_above(ax, _draw_posterior(ax, posterior, stack))
        return figure
    columns = _panels(posterior, stack, sp, result)
    tallest = max(
        sum(sum(panel.margins) / 9 + panel.height for panel in column) for column in columns
    )
    size = (7.2, tallest + 0.9) if len(columns) > 1 else (4.6, 0.8 * tallest + 2.0)
    figure = StyledFigure(size, keep_height=True)
    bottom, top = joint.draw_heading(figure, posterior, *_estimates(posterior))
    letter, line = 8 * type_scale() / (72 * figure.get_size_inches())
    share, handles, names = 1 / len(columns), dict[object, Artist](), iter(string.ascii_lowercase)
    foot = bottom + line * (1.6 + 1.2 * (len(columns[-1]) > 1) if len(columns) > 1 else 5.2)
    for number, column in enumerate(columns):
        boxes = _boxes(column, top, foot, line)
        for panel, (y, height) in zip(column, boxes, strict=True):
            x = number * share + _BESIDE * letter
            axes = figure.add_axes((x, y, share - (_BESIDE + 1.3) * letter, height))
            handles |= {each.get_label(): each for each in panel.draw(axes)}
            title = axes.get_title("left")
            axes._left_title.set_text(f"({next(names)}) {title}")  # type: ignore[attr-defined]
            _fix_labels(axes, panel.height)
            if axes.get_xlabel() == _LAG_LABEL:
                axes.set_xlim(-2, _last_lag(posterior))
                axes.xaxis.set_visible(not panel.shares_lags)
    place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, bottom), **LEGEND_GAPS}
    count = 6 if len(columns) > 1 else 2
    figure.legend(handles=list(handles.values()), ncols=count, borderaxespad=0, **place)
    return figure
