"""The Moho under hard rock, or under what sediment leaves of the traces."""

from __future__ import annotations

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.crust.density import CrustPrior
from rfinvert.inversion.crust.interface import Interface, moho_prior, sample_interface
from rfinvert.inversion.crust.likelihood import (
    MohoLikelihood,
    PhaseView,
    moho_likelihood,
    reference_slowness,
    with_sp,
)
from rfinvert.inversion.crust.result import CrustResult
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.processing.weights import Weighting
from rfinvert.stats import samplers


def crust_likelihood(
    views: list[PhaseView],
    weighting: Weighting,
    settings: HKSettings,
    sp: ReceiverFunctions | None = None,
    sediment: tuple[float, float] = (0.0, 0.0),
) -> tuple[MohoLikelihood, CrustPrior]:
    """For the rock under `sediment`, which is a thickness in km and a Ps delay in s."""
    rfs, vp = views[0].rfs, settings.vp
    if sediment[0] and settings.h_prior.bounds[1] - sediment[0] < 2:
        raise InputError(
            f"{rfs.station.code}: h-range ends within {sediment[0]:.0f} km of sediment"
        )
    slowness = reference_slowness(rfs, weighting)
    prior = moho_prior(settings, slowness, cover=sediment[0])
    ranges = prior.delay_ranges(slowness)
    likelihood = moho_likelihood(views, rfs.gaussian or 1.0, weighting, vp.mean, *ranges)
    return (with_sp(likelihood, sp, vp.mean, sediment[1]) if sp else likelihood), prior


def interface_result(moho: Interface, views: list[PhaseView], weighting: Weighting) -> CrustResult:
    return CrustResult(
        {"H": moho.h, "kappa": moho.kappa, "vp": moho.vp},
        moho.mode,
        moho.status,
        moho.log10_bayes_factor,
        moho.chains.diagnostics,
        samplers.convergence_warnings(moho.chains),
        views=views,
        weighting=weighting,
    )


def hard_rock_crust(
    rfs: ReceiverFunctions,
    weighting: Weighting,
    settings: HKSettings,
    sp: ReceiverFunctions | None,
    rng: np.random.Generator,
) -> CrustResult:
    """The crust under a station that stands on its basement."""
    views = [PhaseView(rfs)] * 3
    likelihood, prior = crust_likelihood(views, weighting, settings, sp)
    moho = sample_interface([likelihood], prior, settings.sampler, rng)
    return interface_result(moho, views, weighting)
