"""The station stack in depth, and the LAB picks of Lekić et al. (2011)."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import EarthModel
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.imaging.lab_synthetics import lab_traces
from rfinvert.processing.moveout import migrate
from rfinvert.stats.random import bootstrap_counts

DROPS = (0.02, 0.05, 0.08)

_STEP, _RESAMPLES = 0.5, 200


@dataclass(frozen=True, eq=False)
class LabStack:
    """The mean trace against depth in km below the station, with its bootstrap sd.

    `synthetics` has a row for a sharp LAB of each of DROPS, at the picked depth. `summary` holds
    the columns of classical.csv.
    """

    depth: Floats
    mean: Floats
    sd: Floats
    synthetics: Floats
    summary: dict[str, float]


def most_negative_depth(depth: Floats, profiles: Floats, count: int = 25) -> Floats:
    """The median depth of each profile's `count` most negative values. NaN counts as highest."""
    return np.median(depth[np.argsort(profiles, axis=-1)[..., :count]], axis=-1)


def _trough(profile: Floats, index: int, level: float) -> slice:
    """The run of samples about `index` that lie below `level`."""
    above = np.concatenate([[-1], np.flatnonzero(~(profile < level)), [profile.size]])
    return slice(above[above < index].max() + 1, above[above > index].min())


def pulse_shape(depth: Floats, profile: Floats, pick: float) -> dict[str, float]:
    """Amplitude, half width at half maximum and Gaussian fit of the trough at `pick` km."""
    from scipy.optimize import OptimizeWarning, curve_fit

    shape = dict.fromkeys(("amplitude", "half_width", "gaussian_depth", "gaussian_sd"), math.nan)
    index = int(np.abs(depth - pick).argmin())
    if not profile[index] < 0:
        return shape
    near = _trough(profile, index, profile[index] / 2)
    index = near.start + int(profile[near].argmin())
    half = _trough(profile, index, profile[index] / 2)
    shape["amplitude"] = float(profile[index])
    shape["half_width"] = (half.stop - half.start) * float(depth[1] - depth[0]) / 2
    whole = _trough(profile, index, 0)
    whole = slice(max(whole.start, 2 * half.start - index), min(whole.stop, 2 * half.stop - index))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OptimizeWarning)
        try:
            (_, centre, sd), _ = curve_fit(
                lambda z, size, centre, sd: size * np.exp(-0.5 * ((z - centre) / sd) ** 2),
                depth[whole],
                profile[whole],
                (profile[index], depth[index], shape["half_width"]),
            )
        except (RuntimeError, TypeError):  # no convergence, or fewer samples than unknowns
            return shape
    return shape | {"gaussian_depth": float(centre), "gaussian_sd": abs(float(sd))}


def _means(rfs: ReceiverFunctions, model: EarthModel, depth: Floats, counts: Floats) -> Floats:
    traces, reached = migrate(rfs, model, depth)
    used = counts @ reached
    return counts @ traces / np.where(used > 0, used, np.nan)


def pick_lab(
    rfs: ReceiverFunctions,
    model: EarthModel,
    depth_range: tuple[float, float],
    rng: np.random.Generator,
) -> LabStack:
    """Stack with equal weight for each trace, through `model`, and pick below its Moho."""
    depth = np.arange(0, depth_range[1] + 30, _STEP)
    counts = np.vstack([np.ones(len(rfs)), bootstrap_counts(len(rfs), _RESAMPLES, rng)])
    stacks = _means(rfs, model, depth, counts)
    searched = (depth >= min(max(depth_range[0], model.moho), depth_range[1] - 1)) & (
        depth <= depth_range[1]
    )
    pick, *resampled = most_negative_depth(depth[searched], stacks[:, searched])
    low, high = np.quantile(resampled, [0.05, 0.95])
    summary = {"lab_depth": float(pick), "lab_depth_bootstrap_q05": float(low)}
    summary |= {"lab_depth_bootstrap_q95": float(high), **pulse_shape(depth, stacks[0], pick)}
    made = [lab_traces(rfs, model, max(pick, model.moho + 1), drop) for drop in DROPS]
    synthetics = np.vstack([_means(block, model, depth, np.ones(len(block))) for block in made])
    spread = np.ma.masked_invalid(stacks[1:]).std(axis=0).filled(np.nan)
    return LabStack(depth, stacks[0], spread, synthetics, summary)
