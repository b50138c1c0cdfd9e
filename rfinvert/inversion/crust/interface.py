"""Draws of one interface, from any number of equally probable views of the traces."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.inversion.crust.density import CrustPrior, MohoDensity
from rfinvert.inversion.crust.likelihood import MohoLikelihood
from rfinvert.inversion.crust.moho_constants import UNSEEN_ODDS
from rfinvert.inversion.crust.settings import HKSettings, speed_within_limits
from rfinvert.stats import samplers
from rfinvert.stats.priors import Bounded, Prior
from rfinvert.stats.status import judge_draws


class Interface(NamedTuple):
    """Draws, as chains × draws, of the thickness in km, κ and Vp of the rock above it."""

    h: Floats
    kappa: Floats
    vp: Floats
    mode: Integers
    status: str
    log10_bayes_factor: float
    chains: samplers.Chains


def crust_prior(
    h_range: tuple[float, float], kappa_range: tuple[float, float], vp: Prior, slowness: float
) -> CrustPrior:
    """Uniform in H and κ, with Vp kept to where P of `slowness` s/km can travel."""
    h, kappa = Bounded.within(None, h_range), Bounded.within(None, kappa_range)
    return CrustPrior(h, kappa, speed_within_limits(vp, slowness))


def moho_prior(settings: HKSettings, slowness: float, cover: float = 0.0) -> CrustPrior:
    """The priors of `settings`, for the rock under `cover` km of sediment."""
    low, high = np.subtract(settings.h_prior.bounds, cover)
    h = Bounded(settings.h_prior.prior, (max(low, 1), high), shift=-cover)
    return CrustPrior(h, settings.kappa_prior, settings.vp_prior(slowness))


def mean_of(cases: Sequence[MohoLikelihood]) -> MohoLikelihood:
    """The likelihood where any of `cases` is as probable as another."""
    if len(cases) == 1:
        return cases[0]
    strong = functools.reduce(np.add, [case.moho for case in cases]) / len(cases)
    weak = functools.reduce(np.add, [case.weak for case in cases]) / len(cases)
    return replace(cases[0], moho=strong, weak=weak)


def choose_cases(
    cases: Sequence[MohoLikelihood], row: Integers, column: Integers, rng: np.random.Generator
) -> Integers:
    """For draws from the mean of `cases` that lie in these cells, the case of each."""
    cells = np.ravel_multi_index((row, column), cases[0].moho.shape, mode="clip")
    odds = np.cumsum([case.moho.take(cells) + UNSEEN_ODDS for case in cases], axis=0)
    return np.sum(odds < rng.random(row.shape) * odds[-1], axis=0)


def sample_density(
    density: MohoDensity, sampler: str, rng: np.random.Generator, count: int = samplers.GRID_DRAWS
) -> Interface:
    mode_of = functools.partial(density.mode_of, labels=density.mode_labels())
    chains, mode = samplers.sample(density, mode_of, sampler, rng, count)
    status = judge_draws(density.log10_bayes_factor, mode, density.log_tau(chains.draws))
    parameters = density.parameters(chains.draws)
    return Interface(*parameters, mode, status, density.log10_bayes_factor, chains)
