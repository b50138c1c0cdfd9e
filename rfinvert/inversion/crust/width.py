"""The width of the Moho: the depth over which velocity rises, as if it rose evenly."""

from __future__ import annotations

import math

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.inversion.crust.likelihood import MohoLikelihood
from rfinvert.inversion.crust.moho_constants import CELL, PROFILES, UNSEEN_ODDS, WIDEST_MOHO
from rfinvert.inversion.crust.phases import PROFILE_PRIOR
from rfinvert.inversion.pulse.contrasts import MOHO_PRIOR


def width_draws(
    likelihood: MohoLikelihood, row: Integers, column: Integers, rng: np.random.Generator
) -> Floats:
    """Draws of the Moho's width in km, for crusts in these cells."""
    cells, inverse = np.unique(row // 2 * 10**6 + np.maximum(column, 0) // 2, return_inverse=True)
    rows, columns = np.divmod(cells, 10**6)
    tau = np.exp(likelihood.log_tau[0] + CELL * (2 * rows + 0.5))
    rho = likelihood.rho[0] + CELL * (2 * columns + 0.5)
    odds = likelihood.phases.profile_odds(tau, rho, MOHO_PRIOR) + UNSEEN_ODDS * PROFILE_PRIOR
    odds = np.cumsum(odds, axis=1)[inverse.reshape(row.shape)]
    profile = np.sum(odds < rng.random((*row.shape, 1)) * odds[..., -1:], axis=-1)
    return _widths(profile, rng)


def widths_from_prior(count: int, rng: np.random.Generator) -> Floats:
    return _widths(rng.choice(len(PROFILES), count, p=PROFILE_PRIOR), rng)


def _widths(profile: Integers, rng: np.random.Generator) -> Floats:
    # Each profile stands for the widths from halfway to its narrower like to halfway to its wider.
    ranges = np.empty((len(PROFILES), 2))
    for stepped in (False, True):
        alike = [i for i, each in enumerate(PROFILES) if each.stepped == stepped]
        widths = math.sqrt(12) * np.array([PROFILES[i].spread for i in alike])
        edges = [widths[0] * 2 / 3, *(widths[1:] + widths[:-1]) / 2, WIDEST_MOHO]
        ranges[alike] = np.column_stack([edges[:-1], edges[1:]])
    low, high = np.moveaxis(ranges[profile], -1, 0)
    return rng.uniform(low, high, profile.shape)
