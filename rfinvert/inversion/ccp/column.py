"""The posterior of one interface's depth in each column of a CCP image.

The stack says how probable each pulse is, and the bootstrap replicates say where it lies. They
carry the errors of the velocities.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, special

from rfinvert.core.arrays import Booleans, Floats
from rfinvert.imaging.ccp.lobes import Lobes
from rfinvert.imaging.ccp.stacks import NOISE_REPLICATES
from rfinvert.stats.ranges import presses
from rfinvert.stats.status import judge

# Priors.
_SCATTER = 0.6  # the smoothed pulse's height is normal and > 0, with this sd as a share of its mean
_UNSEEN_ODDS = 0.03  # that the interface leaves no pulse
_THINNEST_LID = 5  # km from the Moho to a LAB

# Fitted to synthetic arrays.
# Other layering leaves pulses of at least this share of that mean, which no stacking removes.
_CLUTTER = 0.08
# The Moho's side lobes have an sd of this share of its pulse, plus those that were measured.
_LOBES = 0.02
_LOBE_REACH = 4.0  # pulse widths
# Where a LAB is not flat, its other levels leave ghosts whose sd is this share of its pulse.
_GHOSTS = 0.25
_TAILS = 10.0  # noise is heavy-tailed, like Student's t with twice as many degrees of freedom
_UNREACHED_SD = 3  # mean heights, at a node that no trace reaches
_SMOOTHING = 0.7  # pulse widths, for the stack
_SD_SMOOTHING = 1.5  # pulse widths, for its variance
_CLEARANCE = 3  # pulse widths from a pulse, beyond which a column is clutter
_PEAK_REACH, _PEAK_REACH_SHARE = 2.5, 0.12  # one peak spans so many pulse widths, or this of depth

_VARIANCE_PER_MEDIAN_SQUARE = 2.2  # of a normal distribution


class Search(NamedTuple):
    """A pulse of about `height`, signed, with an sd of `width` km, between `limits` km.

    Limits that were drawn around the data's own pulse must not add to the evidence for it. So
    the evidence is that of a search over at least `least_span` km. Clutter is measured below
    `clutter_top` km. `lobes` are those of a Moho above it.
    """

    height: float
    width: float
    limits: tuple[float, float]
    least_span: float = 0.0
    clutter_top: float = 0.0
    lobes: Lobes | None = None


def _log_ratios(signal: Floats, sd: Floats, mean: float) -> Floats:
    """Of a pulse against none, where `signal` estimates its height with the error `sd`."""
    prior = (_SCATTER * mean) ** 2
    centre = (signal * prior + mean * sd**2) / (prior + sd**2)
    spread = np.sqrt(prior * sd**2 / (prior + sd**2))
    ratio = 0.5 * ((centre / spread) ** 2 - mean**2 / prior) + np.log(spread / (_SCATTER * mean))
    return ratio + special.log_ndtr(centre / spread) - special.log_ndtr(1 / _SCATTER)


def _without_ghosts(
    evidence: Floats, height: Floats, sd: Floats, allowed: Booleans, mean: float
) -> Floats:
    """The ln `evidence` of each peak, lowered where it may be a ghost of a higher one."""
    highest = np.max(height * allowed, axis=1, keepdims=True)
    among_ghosts = _log_ratios(height, np.hypot(sd, _GHOSTS * highest), mean)
    best = np.argmax(np.where(allowed, among_ghosts, -np.inf), axis=1)[:, None]
    lead = np.take_along_axis(evidence - among_ghosts, best, axis=1)
    return np.minimum(evidence, np.maximum(among_ghosts + lead, 0))


def _rival_share(mass: Floats, near: Booleans, width: int) -> Floats:
    """The probability of the largest separate peak."""
    summed = ndimage.uniform_filter1d(np.where(near, 0, mass), 2 * width + 1, mode="constant")
    return summed.max(axis=1) * (2 * width + 1)


def column_posteriors(
    depth: Floats,
    profiles: Floats,
    search: Search,
    moho: dict[str, Floats] | None,
    uniform: Floats,
    doubt: Floats | None = None,
) -> dict[str, Any]:
    """`profiles` is column × replicate × depth, in the order of `imaging.ccp.stacks`.

    A LAB lies under the `moho`. `doubt` is column × depth: an sd that the replicates do not show.
    Gives each column's statistics, the depth of its likeliest pulse as `centre`, and as `draws`
    one depth for each replicate, at the `uniform` random numbers, which are column × replicate.
    """
    step, mean = depth[1] - depth[0], abs(search.height)
    inside = (depth >= search.limits[0]) & (depth <= search.limits[1])
    signal = np.nan_to_num(profiles) * np.float32(np.sign(search.height))
    smooth = ndimage.gaussian_filter1d(signal, _SMOOTHING * search.width / step)
    whole, depth = depth, depth[inside]
    signal, known = smooth[..., inside], np.isfinite(profiles[..., inside])
    fixed = slice(-NOISE_REPLICATES, None)
    count = known[:, fixed].sum(axis=1)
    noise = np.sum(((signal[:, fixed] - signal[:, :1]) * known[:, fixed]) ** 2, axis=1)
    signal, known = signal[:, :-NOISE_REPLICATES], known[:, :-NOISE_REPLICATES]
    # A node that few traces reach is the same in every replicate that reaches it.
    missed = 1 - known[:, 1:].mean(axis=1)
    variance = (
        noise / np.maximum(count, 1) + missed * (_UNREACHED_SD * mean) ** 2 + (_CLUTTER * mean) ** 2
    )
    if doubt is not None:
        variance += doubt[:, inside] ** 2
    prior = np.ones_like(variance)
    if moho:
        below = depth - np.nan_to_num(moho["pick"], nan=-1e3)[:, None]
        share = _LOBES + (search.lobes.at(below) if search.lobes else 0)
        lobes = share * np.nan_to_num(moho["amplitude"])[:, None]
        variance += lobes**2 * np.exp(-((below / (_LOBE_REACH * search.width)) ** 4) / 4)
        prior = (below > _THINNEST_LID) + 1e-9
    # The rest of the clutter shows in how far the column strays from zero, away from its pulses.
    best = depth[np.argmax(signal[:, 0] * prior, axis=1)]
    clear = np.isfinite(profiles[:, 0]) & (
        np.abs(whole - best[:, None]) > _CLEARANCE * search.width
    )
    top = np.nan_to_num(moho["pick"])[:, None] if moho else 0
    clear &= whole > np.maximum(top + _CLEARANCE * search.width, search.clutter_top)
    excess = np.ma.masked_where(~clear, smooth[:, 0] ** 2)
    usual = _VARIANCE_PER_MEDIAN_SQUARE * np.ma.median(excess, axis=1).filled(0) - np.median(
        variance, axis=1
    )
    variance += np.maximum(usual, 0)[:, None]
    prior /= prior.sum(axis=1, keepdims=True)

    # One sd for all depths near a pulse, or the estimate would be drawn to where the sd is least.
    sd = np.sqrt(ndimage.gaussian_filter1d(variance, _SD_SMOOTHING * search.width / step)).astype(
        "f4"
    )
    reach = max(_PEAK_REACH * search.width, _PEAK_REACH_SHARE * float(depth.mean()))
    local = ndimage.maximum_filter1d(signal, 2 * round(reach / step) + 1)
    peak = _log_ratios(local, sd[:, None], mean)
    # Heavy tails lower each peak as a whole, and leave its shape.
    tempered = np.minimum(peak[:, :1], _TAILS * np.log1p(np.maximum(peak[:, :1], 0) / _TAILS))
    if moho:
        tempered = _without_ghosts(
            tempered[:, 0], local[:, 0], sd, prior > prior.max(1)[:, None] / 2, mean
        )[:, None]
    ratios = np.exp(np.where(known, _log_ratios(signal, sd[:, None], mean) - peak + tempered, 0))
    evidence = np.sum(ratios[:, 0] * prior, axis=1)
    evidence /= max(search.least_span / (search.limits[1] - search.limits[0]), 1)
    masses = (ratios[:, 1:] + _UNSEEN_ODDS) * prior[:, None]
    masses /= masses.sum(axis=2, keepdims=True)
    cells = np.sum(np.cumsum(masses, axis=2) < uniform[..., None], axis=2)

    mass = masses.mean(axis=1)
    edges, cumulative = np.append(depth - step / 2, depth[-1] + step / 2), np.cumsum(mass, axis=1)
    quantiles = [np.interp([0.5, 0.05, 0.95], np.append(0, row), edges) for row in cumulative]
    median, low, high = np.reshape(quantiles, (-1, 3)).T
    mean_depth = np.sum(mass * depth, axis=1)
    own = (ratios[:, 0] + _UNSEEN_ODDS) * prior  # modes are judged unblurred by the velocities
    own /= own.sum(axis=1, keepdims=True)
    centre = depth[ndimage.gaussian_filter1d(own, search.width / step).argmax(axis=1)]
    near = np.abs(depth - centre[:, None]) <= reach
    is_cut = presses(own[:, [0, -1]].max(axis=1), own.max(axis=1), 1 / depth.size)
    shares = (
        np.sum(own * near, axis=1) * ~is_cut,
        _rival_share(own, near, round(search.width / step)),
    )
    log10_bayes_factor = np.log10(evidence + 1e-99)
    return {
        "status": np.array([judge(*x) for x in zip(log10_bayes_factor, *shares, strict=True)]),
        "log10_bayes_factor": log10_bayes_factor,
        "centre": centre,
        "depth": median,
        "depth_q05": low,
        "depth_q95": high,
        "depth_sd": np.sqrt(np.maximum(np.sum(mass * depth**2, axis=1) - mean_depth**2, 0)),
        "draws": depth[np.minimum(cells, depth.size - 1)],
    }
