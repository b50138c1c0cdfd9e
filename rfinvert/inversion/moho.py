"""From one station's Ps receiver functions, and any Sp, to the posterior of its crust."""

from __future__ import annotations

import functools
import math
from dataclasses import asdict

import numpy as np

from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.imaging.hk_stack import check_usable
from rfinvert.imaging.settings import VP_LIMITS
from rfinvert.inversion import verdict
from rfinvert.inversion.moho_density import CrustPrior, MohoDensity
from rfinvert.inversion.moho_likelihood import (
    SHARPEST_PULSE,
    moho_likelihood,
    reference_slowness,
    with_sp,
)
from rfinvert.inversion.settings import HKSettings
from rfinvert.physics.rays import delays_per_km
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.processing.weights import Weighting, weigh_traces
from rfinvert.stats import samplers
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.priors import TruncatedNormal
from rfinvert.stats.random import named_generator

# Limits on `Weighting.sediment_score`: for a warning, and for giving up on one uniform layer.
_SOME_SEDIMENT, _THICK_SEDIMENT = 0.4, 0.7


def moho_density(
    rfs: ReceiverFunctions, settings: HKSettings, sp: ReceiverFunctions | None = None
) -> tuple[MohoDensity, Weighting]:
    """The posterior density, and the weighting of the traces behind it."""
    check_usable(rfs, "P", settings.vp.mean)
    rfs, gaussian = with_pulse_at_most(rfs, SHARPEST_PULSE)
    weighting = weigh_traces(rfs, gaussian)
    slowness = reference_slowness(rfs, weighting)
    vp = TruncatedNormal(settings.vp, VP_LIMITS[0], min(VP_LIMITS[1], 0.9 / slowness))
    prior = CrustPrior(settings.h_range, settings.kappa_range, vp)
    likelihood = moho_likelihood(
        rfs, gaussian, weighting, settings.vp.mean, *prior.delay_ranges(slowness)
    )
    if sp is not None:
        check_usable(sp, "S", settings.vp.mean)
        likelihood = with_sp(likelihood, sp, settings.vp.mean)
    return MohoDensity(likelihood, prior), weighting


def _trace_warnings(weighting: Weighting) -> list[str]:
    warnings = []
    if weighting.effective_count < 2.5:
        warnings.append("fewer than three traces carry weight, so the noise is poorly known")
    if weighting.inverted:
        warnings.append("direct P is negative; the polarity may be reversed")
    elif math.isfinite(weighting.stray_peak):
        warnings.append(f"the largest pulse is at {weighting.stray_peak:.1f} s, not 0; see --onset")
    elif weighting.sediment_score > _SOME_SEDIMENT:
        warnings.append(
            "the traces look like sediment (a late direct pulse, or strong early ringing), "
            "which one uniform layer cannot fit; H may be wrong by several km"
        )
    return warnings


def _length_warnings(rfs: ReceiverFunctions, settings: HKSettings) -> list[str]:
    per_km = delays_per_km(np.mean(settings.kappa_range), settings.vp.mean, rfs.slowness)[2]
    reach = float(np.median(rfs.span[:, 1] / per_km))
    if reach >= settings.h_range[1]:
        return []
    return [f"the traces end before the last multiple of a Moho deeper than {reach:.0f} km"]


def moho_posterior(
    rfs: ReceiverFunctions, settings: HKSettings, sp: ReceiverFunctions | None = None
) -> Posterior:
    """Sample the posterior of H, κ and Vp, and judge it."""
    density, weighting = moho_density(rfs, settings, sp)
    rng = named_generator(settings.seed, rfs.station.code, "hk")
    mode_of = functools.partial(density.mode_of, labels=density.mode_labels())
    chains, mode = samplers.sample(density, mode_of, settings.sampler, rng)

    h, kappa, vp = density.parameters(chains.draws)
    draws = {"H": h, "kappa": kappa, "vp": vp, "poisson": 0.5 - 0.5 / (kappa**2 - 1)}
    if math.isfinite(rfs.station.elevation):
        draws["moho_depth"] = h - rfs.station.elevation
    status = verdict.status(density.log10_bayes_factor, mode, density.log_tau(chains.draws))
    misread = weighting.inverted or math.isfinite(weighting.stray_peak)
    if misread or weighting.sediment_score > _THICK_SEDIMENT:
        status = "unresolved"
    warnings = _trace_warnings(weighting) + _length_warnings(rfs, settings)
    warnings += verdict.edge_warnings("H", h, settings.h_range)
    warnings += verdict.edge_warnings("kappa", kappa, settings.kappa_range)
    return Posterior(
        kind="hk",
        station=rfs.station,
        draws=draws,
        mode=mode,
        status=status,
        log10_bayes_factor=density.log10_bayes_factor,
        n_traces=len(rfs) + len(sp or ()),
        diagnostics=chains.diagnostics,
        warnings=tuple(warnings + samplers.convergence_warnings(chains)),
        settings=asdict(settings),
    )
