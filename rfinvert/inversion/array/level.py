"""What an array cannot average away: the error of its whole level, and whether it sees a Moho.

Neighbours record the same layering and the same earthquakes. If a share s of their noise is common,
n stations measure a common shift as well as n / (1 + (n - 1) s) independent ones would. So the
likelihood of shifting all crusts together is raised to the power 1 / (1 + (n - 1) s).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats
from rfinvert.core.delays import delays_per_km
from rfinvert.inversion.array import constants
from rfinvert.inversion.array.chain import KIND_SHIFTS, KIND_VARIANCES, Data, Record
from rfinvert.inversion.array.constants import ANYWHERE, LIKE, NEAR, SLOW_GROUND, UNSEEN
from rfinvert.inversion.array.layout import nearest, spread_out
from rfinvert.inversion.array.mixture import on_grid
from rfinvert.inversion.array.station import STACK_SLOWNESS, STACK_TIME, Member
from rfinvert.inversion.crust.moho_constants import WEAK_INTERFACE

_CELLS = np.array([0.005, 0.012])
# Stacks are compared between these lags, but not within so many seconds of the Moho's pulses.
_LAGS, _PULSE = (2.0, 30.0), 1.0
_NEIGHBOURS = 3
# More stations than this add nothing that is not shared.
_MOST_STATIONS = 200


class Level(NamedTuple):
    """`probability` is that of shifting all crusts by each pair of values along `axes`."""

    axes: tuple[Floats, Floats]
    probability: Floats
    log10_bayes_factor: float

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        cells = rng.choice(self.probability.size, count, p=self.probability.ravel())
        row, column = np.unravel_index(cells, self.probability.shape)
        shifts = np.column_stack([self.axes[0][row], self.axes[1][column]])
        shifts += _CELLS * (rng.random(shifts.shape) - 0.5)
        layering = rng.standard_t(constants.LAYERING_TAILS, shifts.shape)
        return np.asarray(shifts + layering @ constants.LAYERING_ERRORS)


class Predicted(NamedTuple):
    """The fields at each station, from all other stations: their mean and variance.

    `log_ratio` is how well they predict the station's traces, against no Moho.
    """

    mean: Floats
    variance: Floats
    log_ratio: Floats

    @classmethod
    def of(cls, record: Record) -> Predicted:
        """Dividing by a station's likelihood leaves it out. That has a floor, so this is stable."""
        weights = 1 / record.ratios
        log_ratio = -np.log(weights.mean(axis=0))
        weights /= weights.sum(axis=0)
        mean = np.einsum("ds,dsk->sk", weights, record.fields)
        return cls(mean, np.einsum("ds,dsk->sk", weights, (record.fields - mean) ** 2), log_ratio)


def shared_share(members: Sequence[Member], points: Floats, crusts: Floats) -> float:
    """The correlation of neighbours' stacks, away from the pulses of the Moho of `crusts`.

    It is that of their slopes, since the likelihood gives little weight to long periods.
    Earthquakes leave their marks at the same lags, and layering at lags that grow with the crust:
    the larger of the two correlations counts.
    """
    vp = np.array([member.settings.vp.mean for member in members])
    h, kappa = np.exp(crusts[:, 0]), 1 + np.exp(crusts[:, 1])
    delays = (h * delays_per_km(kappa, vp, STACK_SLOWNESS)).T
    slopes = np.gradient([member.unmodelled for member in members], axis=1)
    slopes *= (_LAGS[0] < STACK_TIME) & (_LAGS[1] > STACK_TIME)
    slopes *= np.abs(STACK_TIME - delays[..., None]).min(axis=1) > _PULSE
    correlations = []
    for station, *others in nearest(points, _NEIGHBOURS + 1):
        for other in others:
            lags = STACK_TIME * delays[other, 1] / delays[station, 1]
            both = np.stack([slopes[other], np.interp(lags, STACK_TIME, slopes[other])])
            scale = np.linalg.norm(both, axis=1) * np.linalg.norm(slopes[station])
            correlations.append(both @ slopes[station] / (scale + 1e-300))
    return max(float(np.mean(correlations, axis=0).max()), constants.LEAST_SHARED)


def independence(count: int, shared: float) -> float:
    """How much of an independent measurement each of `count` stations is worth."""
    return 1 / (1 + (count - 1) * shared)


def _prior(members: Sequence[Member], centre: Floats) -> tuple[tuple[Floats, Floats], Floats]:
    """Shifts that keep the array's median crust in range, and the ln of their probability."""
    axes, densities = [], []
    for k, (name, offset) in enumerate((("h_prior", 0), ("kappa_prior", 1))):
        priors = [getattr(member.settings, name) for member in members]
        ends = np.array([prior.bounds for prior in priors]) - offset
        axis = np.arange(math.log(ends.min()) + _CELLS[k] / 2, math.log(ends.max()), _CELLS[k])
        # Stations differ only in their ranges, which their likelihoods keep to.
        common = priors[np.ptp(ends, axis=1).argmax()]
        density = common.log_density(np.clip(np.exp(axis) + offset, *common.bounds)) + axis
        axes.append(axis - centre[k])
        densities.append(density - special.logsumexp(density))
    return (axes[0], axes[1]), np.add.outer(*densities)


def infer_level(
    members: Sequence[Member],
    data: Data,
    record: Record,
    predicted: Predicted,
    shared: float,
    rivals: Floats,
) -> Level:
    """It keeps to the depths that are nearer to its own than to the median ln H of any `rivals`."""
    axes, log_prior = _prior(members, np.median(predicted.mean, axis=0))
    shares, scatter = record.shares.mean(axis=0), record.scatter.mean(axis=0)
    used = spread_out(data.points, _MOST_STATIONS)
    totals = np.zeros((2, *log_prior.shape))
    for i in used:
        floor = shares[UNSEEN] + (shares[NEAR] + shares[ANYWHERE]) * data.evidence[i]
        for total, mixture in zip(totals, members[i].likelihood[:2], strict=True):
            ratio = np.full(log_prior.shape, floor)
            for kind in (LIKE, SLOW_GROUND):
                log_h, log_k = predicted.mean[i] + KIND_SHIFTS[kind]
                blur = scatter + predicted.variance[i] + KIND_VARIANCES[kind]
                ratio += shares[kind] * on_grid(mixture, log_h + axes[0], log_k + axes[1], blur)
            total += np.log(ratio)
    moho, weak = independence(len(members), shared) * len(members) / used.size * totals + log_prior
    # Layering may lie anywhere besides, so it competes only with a Moho at about its own depth.
    same = np.abs(axes[0] - axes[0][:, None]) < constants.SAME_INTERFACE
    for_weak = special.logsumexp(np.where(same, special.logsumexp(weak, axis=1), -np.inf), axis=1)
    moho -= np.logaddexp(math.log(1 - WEAK_INTERFACE), math.log(WEAK_INTERFACE) + for_weak)[:, None]
    for rival in rivals - np.median(predicted.mean[:, 0]):
        moho[np.abs(axes[0] - rival) < np.abs(axes[0]) - _CELLS[0]] = -np.inf
    evidence = float(special.logsumexp(moho))
    return Level(axes, np.exp(moho - evidence), evidence / math.log(10))
