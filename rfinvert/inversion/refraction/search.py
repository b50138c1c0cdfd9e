"""Finding the peaks of the posterior, one more fault at a time."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.inversion.refraction.model import FaultedLayers, with_fault, without_fault
from rfinvert.inversion.refraction.noise import PickNoise, white_noise

_DAMPINGS = np.array([1e-6, 1e-4, 1e-2, 1e-1, 1.0, 10.0])
_LEAST_GAIN = 0.02  # in ln density, for a climb to go on
_ROUNDS, _FITS = (2, 5, 25), 4  # of each stage's climbs, and how many are kept at least
# In sds of their priors: the deepest layer's gradient, and its rise. A limit that no ray reaches
# cannot be climbed to, so most start with a steep gradient and a low limit.
_DEEP_STARTS = ((-1.2, 0.0), (-0.3, -0.7), (0.4, -0.7), (0.4, -1.4))
_GENTLE = -1.0  # the other gradients
_THROW = 0.3  # of a new fault at first, in the ln of the thicknesses
# A new fault is tried at so many places, and at these dips in degrees.
_PLACES, _DIPS = 24, (50.0, 90.0, 130.0)


class Peak(NamedTuple):
    """`cost` is minus the ln posterior, and `curvature` its Gauss-Newton Hessian."""

    row: Floats
    cost: float
    curvature: Floats

    @property
    def log_mass(self) -> float:
        """Its part of the ln evidence, by Laplace's approximation."""
        return float(-self.cost - np.linalg.slogdet(self.curvature)[1] / 2)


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


def _best(
    model: FaultedLayers, time: Floats, starts: Iterable[Floats], stages: Sequence[int] = _ROUNDS
) -> list[Floats]:
    """Short climbs from every start, and longer ones from the better."""
    rows = list(starts)
    for rounds in stages:
        kept = max(len(rows) // 4, _FITS)
        peaks = sorted(
            (climb(model, time, None, row, rounds) for row in rows), key=lambda x: x.cost
        )
        rows = [peak.row for peak in peaks[:kept] if np.isfinite(peak.cost)]
    return rows


def _regraded(model: FaultedLayers, time: Floats, row: Floats) -> list[Floats]:
    """With fresh starts from `row`. A gradient that has stood in for a fault does not let go."""
    starts = []
    for gradient, rise in _DEEP_STARTS:
        fresh = {"gradient": _GENTLE, f"gradient_{model.layers}": gradient, "velocity_rise": rise}
        fresh |= {"carried": 0.0, "boundary_dip": 0.0}
        named = zip(model.priors, row, strict=True)
        starts.append(
            np.array([fresh.get(x, fresh.get(x.rstrip("_0123456789"), y)) for x, y in named])
        )
    return _best(model, time, [row, *starts], _ROUNDS[1:])


def flat_fits(model: FaultedLayers, time: Floats, rng: np.random.Generator) -> list[Floats]:
    """For a model without faults, the best first."""
    rows = model.in_order(rng.normal(size=(400 * model.layers, model.size)))
    rows[:, ["boundary_dip" in name for name in model.priors]] /= (
        10  # or most would meet the ground
    )
    misses = [np.abs(model.predict(part)[0] - time).mean(axis=1) for part in np.split(rows, 20)]
    found = _best(model, time, rows[np.argsort(np.concatenate(misses))[:30]])
    return _regraded(model, time, found[0])


def with_another_fault(model: FaultedLayers, time: Floats, row: Floats) -> list[Floats]:
    """Fits that have one fault more than `row`, the best first."""
    x, larger = model.spread.x, replace(model, faults=model.faults + 1)
    places = np.quantile(x, (np.arange(_PLACES) + 0.5) / _PLACES)
    places = np.clip(places, *(x[0] + np.ptp(x) * np.array([0.01, 0.99])))
    spread, before = model.spread, model.structure(row[None])
    # A dip may be real, or may have stood in for this fault, so the places take turns to keep it.
    starts = [
        larger.row_of(with_fault(spread, before, at, throw, tilt=i % 2))
        for i, at in enumerate(places)
        for throw in (-_THROW, _THROW)
    ]
    if not (found := _best(larger, time, starts)):
        return []
    found = [*_regraded(larger, time, found[0]), *found[1:]]
    # Normal and reverse faults are separate peaks.
    best, turned = larger.structure(found[0][None]), []
    for i, dip in itertools.product(range(larger.faults), _DIPS):
        dips = np.where(np.arange(larger.faults) == i, dip, best.fault_dip)
        turned.append(larger.row_of(best._replace(fault_dip=dips)))
    return _best(larger, time, [*found, *turned], _ROUNDS[1:])


def with_a_fault_fewer(model: FaultedLayers, time: Floats, row: Floats, fault: int) -> list[Floats]:
    """Fits that start from `row` without that `fault`, the best first."""
    smaller, before = replace(model, faults=model.faults - 1), model.structure(row[None])
    return _best(smaller, time, [smaller.row_of(without_fault(before, fault, x)) for x in (0, 1)])
