"""Finding the peaks of the posterior, one more fault at a time."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.inversion.refraction.model import FaultedLayers
from rfinvert.inversion.refraction.noise import PickNoise, white_noise

_DAMPINGS = np.array([1e-6, 1e-4, 1e-2, 1e-1, 1.0, 10.0])
_LEAST_GAIN = 0.02  # in ln density, for a climb to go on
# A new fault is tried at so many places, and at these dips in degrees.
_PLACES, _DIPS = 24, (50.0, 90.0, 130.0)


class Peak(NamedTuple):
    """`cost` is minus the ln posterior, and `curvature` its Gauss-Newton Hessian."""

    row: Floats
    cost: float
    curvature: Floats


def slopes(
    model: FaultedLayers, row: Floats, steps: Floats | float = 2e-3
) -> tuple[Floats, Floats]:
    """The times, and their derivatives as pick × parameter."""
    nudges = steps * np.eye(row.size)
    times, sound = model.predict(np.vstack([row, row + nudges]))
    return times[0], np.where(sound[1:], (times[1:] - times[0]).T, 0) / np.diag(nudges)


def climb(
    model: FaultedLayers, time: Floats, noise: PickNoise | None, row: Floats, rounds: int
) -> Peak:
    """Levenberg-Marquardt. Without `noise` the misfit is robust, and its scale free."""

    def costs(rows: Floats) -> Floats:
        times, sound = model.predict(rows)
        if noise:
            values = -noise.log_likelihood(time - times)
        else:
            values = time.size * np.log(np.mean(np.abs(time - times), axis=1) + 1e-9)
        return np.where(sound, values + np.sum(rows**2, axis=1) / 2, np.inf)

    cost, curvature = float(costs(row[None])[0]), np.eye(row.size)
    for _ in range(rounds if np.isfinite(cost) else 0):
        predicted, jacobian = slopes(model, row)
        miss: Floats = time - predicted
        usual = np.mean(np.abs(miss)) + 1e-9
        own = noise or white_noise(np.sqrt(usual * np.maximum(np.abs(miss), usual / 2)))
        miss, jacobian = own.whitened(miss), own.whitened(jacobian.T)
        weight = 1 / float(np.mean(miss**2) + noise.floor) if noise else 1
        curvature = weight * jacobian @ jacobian.T + np.eye(row.size)
        damped = curvature + _DAMPINGS[:, None, None] * np.diag(np.diag(curvature))
        rivals = (
            row + np.linalg.solve(damped, (weight * jacobian @ miss - row)[None, :, None])[..., 0]
        )
        values = costs(rivals)
        if (gain := cost - values.min()) > 0:
            row, cost = rivals[values.argmin()], float(values.min())
        if gain < _LEAST_GAIN:
            break
    return Peak(row, cost, curvature)


def _best(model: FaultedLayers, time: Floats, starts: Iterable[Floats]) -> list[Floats]:
    """Short climbs from every start, and longer ones from the better."""
    rows = list(starts)
    for rounds, kept in ((2, max(len(rows) // 4, 6)), (5, 6), (30, 6)):
        peaks = sorted(
            (climb(model, time, None, row, rounds) for row in rows), key=lambda x: x.cost
        )
        rows = [peak.row for peak in peaks[:kept] if np.isfinite(peak.cost)]
    return rows


def flat_fits(model: FaultedLayers, time: Floats, rng: np.random.Generator) -> list[Floats]:
    """For a model without faults, the best first."""
    rows = rng.normal(size=(400 * model.layers, model.size))
    misses = [np.abs(model.predict(part)[0] - time).mean(axis=1) for part in np.split(rows, 20)]
    return _best(model, time, rows[np.argsort(np.concatenate(misses))[:30]])


def with_another_fault(model: FaultedLayers, time: Floats, row: Floats) -> list[Floats]:
    """Fits that have one fault more than `row`, the best first."""
    x, larger = model.spread.x, replace(model, faults=model.faults + 1)
    places = np.quantile(x, (np.arange(_PLACES) + 0.5) / _PLACES)
    places = np.clip(places, *(x[0] + np.ptp(x) * np.array([0.01, 0.99])))
    starts = [model.with_fault(row, at, 90, throw) for at in places for throw in (-0.05, 0.05)]
    found = _best(larger, time, starts)
    if not found:
        return []
    # Normal and reverse faults are separate peaks.
    tilts = [model.with_fault(row, places[0], dip, 0)[-larger.faults] for dip in _DIPS]
    for i, tilt in itertools.product(range(larger.faults), tilts):
        found.append(np.where(np.arange(larger.size) == larger.size - 1 - i, tilt, found[0]))
    peaks = sorted((climb(larger, time, None, row, 15) for row in found), key=lambda x: x.cost)
    return [peak.row for peak in peaks if np.isfinite(peak.cost)]
