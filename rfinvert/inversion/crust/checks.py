"""Whether the model could have made a station's traces. A misfit bars what it can have moved."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Booleans, Floats
from rfinvert.core.crust import Layer
from rfinvert.core.delays import delays_per_km
from rfinvert.core.flags import Flag
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion import calibration
from rfinvert.inversion.crust import moho_constants as constants
from rfinvert.inversion.crust.prediction import stack_prediction, waveform_prediction
from rfinvert.inversion.crust.result import MOHO, CrustResult
from rfinvert.inversion.crust.rock import RockModel
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.processing.resample import sample
from rfinvert.processing.timing_change import timing_change
from rfinvert.stats.predictive import PLAIN_MISFIT, Predictive, least_of
from rfinvert.stats.ranges import EVIDENCE_FOR_RARE

_SHAPE = ("moho_dip", "dip_direction", "fast_axis", "split_time")
# A group of traces can show a crust of its own if it has this many, and this share of the weight.
_FEWEST, _LEAST_SHARE = 4, 0.1
# A group lacks a Moho whose pulses it has at under this share of their size in the other group.
_LACKING = 1 / 3
# Traces that differ with this p-value are worth two more inversions.
_WORTH_SPLITTING = 0.05
# In s. Moved by these, the Moho's pulses match only noise.
_OFFSETS = np.r_[-2.4:-0.9:0.7, 1.7:12:0.7]
_FEWEST_FOR_HARMONICS = 10
_PLAIN_CHANGE = 0.005  # a p-value, of a change that is also large enough to matter


class Test(NamedTuple):
    """The chance that the model's traces would misfit as much, or NaN; and what follows."""

    p_value: float
    flags: list[Flag]


def pulse_sizes(model: RockModel, moho: Layer, offsets: Floats) -> Floats:
    """As trace × offset: the size of one Moho's three pulses, if they were that many s later."""
    views, stacks = model.seen.views, model.level.phases.stacks
    delays = moho.thickness * delays_per_km(moho.kappa, moho.vp, views[0].rfs.slowness)
    amplitudes = np.array([stack.amplitude for stack in stacks])
    seen = [sample(x.rfs, t[:, None] + offsets)[0] for x, t in zip(views, delays, strict=True)]
    size = np.tensordot(amplitudes / (amplitudes @ amplitudes), seen, 1)
    return size / model.weighting.gain[:, None]


def _moho_of(model: RockModel, rows: Booleans, settings: HKSettings) -> Layer | None:
    """The one that a group of the traces shows beyond doubt."""
    density = model.refitted(model.seen.views, settings, rows)
    if density.log10_bayes_factor < EVIDENCE_FOR_RARE:
        return None
    return density.peak_rock


def _two_mohos(model: RockModel, moho: Layer, settings: HKSettings) -> list[tuple[int, float]]:
    """The number of traces and the depth in km, if those that lack `moho` have another instead."""
    weight, size = model.weighting.weight, pulse_sizes(model, moho, np.zeros(1))[:, 0]
    larger = size >= weight @ size
    holds = size > np.average(size[larger], weights=weight[larger]) / 2
    groups = []
    for rows in (~holds, holds):
        is_enough = min(rows.sum(), np.sum(~rows)) >= _FEWEST and weight @ rows > _LEAST_SHARE
        if not (is_enough and (found := _moho_of(model, rows, settings))):
            return []
        size = pulse_sizes(model, found, np.zeros(1))[:, 0]
        here, there = (np.average(size[x], weights=weight[x]) for x in (rows, ~rows))
        if there > _LACKING * here:
            return []
        groups.append((int(rows.sum()), float(found.thickness) + model.seen.thickness))
    return groups


def one_crust(model: RockModel, moho: Layer, settings: HKSettings) -> Test:
    """Whether all the traces hold the Moho, or some hold another in its place."""
    weight, sizes = model.weighting.weight, pulse_sizes(model, moho, np.append(0, _OFFSETS))
    own, mean = sizes[:, 0], float(weight @ sizes[:, 0])
    if weight.size < 2 * _FEWEST or mean <= 0:
        return Test(math.nan, [])
    noise = np.mean((sizes - weight @ sizes)[:, 1:] ** 2, axis=1)
    variance = noise + (constants.STEP_SCATTER * mean) ** 2
    p_value = float(special.chdtrc(weight.size - 1, np.sum((own - mean) ** 2 / variance)))
    # The shape has not made them alike, so it may be an attempt to imitate two crusts.
    if p_value > _WORTH_SPLITTING or not (groups := _two_mohos(model.as_recorded, moho, settings)):
        return Test(p_value, [])
    (count, depth), (other_count, other_depth) = groups
    sentence = (
        f"the traces are of two crusts: {count} see a Moho at {depth:.0f} km, and "
        f"{other_count} at {other_depth:.0f} km; check whether the station moved or shares its "
        "name, and try --by-back-azimuth"
    )
    return Test(p_value, [Flag("two-crusts", sentence, MOHO)])


def every_direction(model: RockModel, moho: Layer) -> Test:
    """Whether the crust's conversions change with back azimuth by more than its shape explains.

    The mean over back azimuths holds the Moho's depth, so such a change bars only the shape.
    """
    rfs, phases = model.seen.views[0].rfs, model.level.phases
    known, gaussian = np.isfinite(rfs.back_azimuth), phases.axis.gaussian
    if known.sum() < _FEWEST_FOR_HARMONICS:
        return Test(math.nan, [])
    rfs, weighting, ps = rfs[known], model.weighting.of(known), moho.delays(model.level.slowness)[0]
    time = np.arange(1.5 / gaussian, ps + 2 / gaussian, 0.5 / gaussian)
    stretch = moho.thickness * delays_per_km(moho.kappa, moho.vp, rfs.slowness)[0] / ps
    traces = sample(rfs, stretch[:, None] * time)[0] / weighting.gain[:, None]
    traces -= weighting.weight @ traces
    level = max(phases.clutter, calibration.LEAST_CLUTTER)
    scores, sizes = [], []
    for order in (1, 2):
        angle = order * np.radians(rfs.back_azimuth)
        basis = np.array([np.cos(angle), np.sin(angle)])
        basis -= (basis @ weighting.weight)[:, None]
        solver = np.linalg.pinv(basis * weighting.weight @ basis.T) @ basis * weighting.weight
        harmonic = solver @ traces
        scatter = (traces - basis.T @ harmonic) ** 2 * len(rfs) / (len(rfs) - 3)
        noise = np.einsum("ai,bi,il->lab", solver, solver, scatter)
        # Clutter differs from one direction to the next, so it has harmonics too.
        inverse = np.linalg.inv(noise + level**2 * np.eye(2))
        scores.append(np.einsum("al,lab,bl->l", harmonic, inverse, harmonic))
        sizes.append(np.hypot(*harmonic))
    row, lag = divmod(int(np.argmax(scores)), time.size)
    p_value = min(time.size * math.exp(-scores[row][lag] / 2), 1.0)
    if p_value >= PLAIN_MISFIT:
        return Test(p_value, [])
    height = np.interp(
        ps, phases.axis.time[: phases.stacks[0].values.size], phases.stacks[0].values
    )
    sentence = (
        f"the traces change with back azimuth as no fitted shape does: a harmonic of order "
        f"{row + 1} at {time[lag]:.1f} s is {sizes[row][lag] / abs(height):.0%} of the Moho's "
        "Ps, so dip and anisotropy are not resolved; see --by-back-azimuth"
    )
    return Test(p_value, [Flag("azimuth-misfit", sentence, _SHAPE)])


def one_clock(rfs: ReceiverFunctions, model: RockModel, rng: np.random.Generator) -> Test:
    """Whether direct P stays where it is. If not, the stack is of two sets of pulses."""
    weights = model.weighting.weight / model.weighting.gain
    if rfs.component != "R" or not (change := timing_change(rfs, weights, rng)):
        return Test(math.nan, [])
    if change.p_value > _PLAIN_CHANGE:
        return Test(change.p_value, [])
    sentence = (
        f"the traces are {abs(change.shift):.2f} s {'later' if change.shift > 0 else 'earlier'} "
        f"from {np.datetime64(round(change.when), 's').astype('M8[D]')} on; check the channels' "
        "clocks, or invert each period by itself"
    )
    return Test(change.p_value, [Flag("timing-changed", sentence, MOHO)])


def whole_stack(model: RockModel, stack: Predictive) -> Test:
    """The likelihood allows for other interfaces, and for the harm they do, up to a limit."""
    p_value = stack.p_value
    is_strong = model.unexplained > calibration.POOR_FIT * calibration.MOST_POOR_FITS
    if p_value >= PLAIN_MISFIT:
        return Test(p_value, [])
    lag = stack.axis[np.argmax(np.abs(stack.observed - stack.band.mean(axis=0)))]
    sentence = f"one Moho could not have made the stack, which it misses most at {lag:.1f} s"
    sentence += "" if is_strong else "; the intervals allow for so much"
    return Test(p_value, [Flag("predictive-misfit", sentence, MOHO if is_strong else ())])


def check_fit(
    result: CrustResult, settings: HKSettings, rng: np.random.Generator
) -> dict[str, Predictive]:
    """Add the flags and findings of every check to `result`, and give what it predicts."""
    model, stack = result.rock, None
    if result.fit:
        result.findings["waveform_fit"] = result.fit.explained
        if result.fit.poor:
            sentence = "flat layers of sediment and crust fit the stack poorly"
            result.flags.append(Flag("cover-misfit", sentence, MOHO))
    if model:
        stack = stack_prediction(model, result.under_cover_of_views, rng)
    elif result.fit and result.model:
        stack = waveform_prediction(result.fit, result.model.observed.gaussian or 1.0, rng)
    if model and stack and result.model:
        tests = [whole_stack(model, stack), one_clock(result.model.observed, model, rng)]
        if result.log10_bayes_factor > 0:
            moho = model.density.peak_rock
            tests += [one_crust(model, moho, settings), every_direction(model, moho)]
        result.findings["predictive_p"] = least_of([test.p_value for test in tests])
        result.flags += [flag for test in tests for flag in test.flags]
        if any(flag.code == "two-crusts" for flag in result.flags):
            result.flags = [
                x for x in result.flags if x.code not in ("moho-step", "azimuth-misfit")
            ]
            result.rock = model.as_recorded
    return {"stack": stack} if stack else {}
