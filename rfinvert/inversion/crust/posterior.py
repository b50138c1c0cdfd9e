"""From one station's Ps receiver functions, and any Sp, to the posterior of its crust."""

from __future__ import annotations

import math
from dataclasses import asdict

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.imaging.hk_stack import check_usable
from rfinvert.inversion.crust import waveform_fit as cover
from rfinvert.inversion.crust.density import CrustPrior
from rfinvert.inversion.crust.interface import Interface, crust_prior, sample_interface
from rfinvert.inversion.crust.likelihood import (
    SHARPEST_PULSE,
    MohoLikelihood,
    PhaseView,
    moho_likelihood,
    reference_slowness,
    with_sp,
)
from rfinvert.inversion.crust.mid_crust import add_mid_crust
from rfinvert.inversion.crust.result import PREDICTIONS, CrustResult, covered_draws
from rfinvert.inversion.crust.seafloor import seafloor_crust
from rfinvert.inversion.crust.sediment import SedimentDraws, beneath, fit_sediment, weigh_beneath
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.inversion.status import edge_warnings
from rfinvert.physics.rays import delays_per_km
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.processing.weights import Weighting, weigh_traces
from rfinvert.stats import samplers
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.random import named_generator

# Limits on `Weighting.sediment_score`: for trying sediment, and where it is not modelled, for a
# warning and for giving up on one uniform layer.
_HINT_OF_SEDIMENT, _SOME_SEDIMENT, _THICK_SEDIMENT = 0.3, 0.4, 0.7
_SEDIMENT_EVIDENCE = 2.0  # log10 of the Bayes factor
# Cover with a higher Vs, in km/s, hardly rings, and counts as part of the crust.
_FIRM = 2.1
# The Moho is sought under this many different draws of the sediment.
_SEDIMENT_CASES = 4
# A waveform fit that explains less of the stack than this is no basis for a depth.
_LEAST_EXPLAINED = 0.5


def crust_likelihood(
    views: list[PhaseView],
    weighting: Weighting,
    settings: HKSettings,
    sp: ReceiverFunctions | None = None,
    sediment: tuple[float, float] = (0.0, 0.0),
) -> tuple[MohoLikelihood, CrustPrior]:
    """For the rock under `sediment`, which is a thickness in km and a Ps delay in s."""
    rfs, (low, high), vp = (
        views[0].rfs,
        np.subtract(settings.h_range or (), sediment[0]),
        settings.vp,
    )
    if sediment[0] and high < 2:
        raise InputError(
            f"{rfs.station.code}: h-range ends within {sediment[0]:.0f} km of sediment"
        )
    slowness = reference_slowness(rfs, weighting)
    prior = crust_prior((max(low, 1), high), settings.kappa_range, vp, slowness)
    ranges = prior.delay_ranges(slowness)
    likelihood = moho_likelihood(views, rfs.gaussian or 1.0, weighting, vp.mean, *ranges)
    return (with_sp(likelihood, sp, vp.mean, sediment[1]) if sp else likelihood), prior


def _result(moho: Interface, views: list[PhaseView], weighting: Weighting) -> CrustResult:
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


def _covered_crust(
    rfs: ReceiverFunctions,
    sediment: SedimentDraws,
    settings: HKSettings,
    sp: ReceiverFunctions | None,
    rng: np.random.Generator,
) -> CrustResult:
    """The sediment's draws are weighted by how well a Moho shows beneath each."""
    members, typical = sediment.groups(_SEDIMENT_CASES)
    views = [beneath(rfs, sediment, index) for index in typical]
    weighting = weigh_beneath(views[0][0].rfs, sediment.fit.gaussian)
    thickness = float(np.median(sediment.models.means()[0]))
    cases = [
        crust_likelihood(each, weighting, settings, sp, (thickness, sediment.delay[index]))
        for each, index in zip(views, typical, strict=True)
    ]
    moho = sample_interface([case for case, _ in cases], cases[0][1], settings.sampler, rng)
    case = moho.case.ravel()
    chosen = members[case, rng.integers(members.shape[1], size=case.size)]
    above = sediment.models.rows(np.s_[chosen, :-1])
    rock = cover.rock(moho.h.ravel(), moho.vp.ravel(), (moho.vp / moho.kappa).ravel())
    result = _result(moho, views[np.bincount(case).argmax()], weighting)
    result.draws = covered_draws(above, rock, moho.h.shape)
    shown = rng.integers(case.size, size=PREDICTIONS)
    mantle_vp = np.full(PREDICTIONS, min(8.0, 0.9 / rfs.slowness.max()))
    earths = above.over(rock).rows(shown).over(cover.rock(0, mantle_vp, mantle_vp / 1.79))
    result.fit = sediment.fit.predict(earths, sediment.errors.rows(chosen[shown]))
    return result


def _matters(sediment: SedimentDraws, weighting: Weighting) -> bool:
    soft = np.median(sediment.models.means()[2]) < _FIRM
    dominant = weighting.sediment_score > _THICK_SEDIMENT
    return sediment.log10_bayes_factor > _SEDIMENT_EVIDENCE and bool(soft or dominant)


def _land_crust(
    rfs: ReceiverFunctions,
    settings: HKSettings,
    sp: ReceiverFunctions | None,
    rng: np.random.Generator,
) -> CrustResult:
    rfs, gaussian = with_pulse_at_most(rfs, SHARPEST_PULSE)
    weighting = weigh_traces(rfs, gaussian)
    misread = weighting.inverted or math.isfinite(weighting.stray_peak)
    hinted = weighting.sediment_score > _HINT_OF_SEDIMENT and not misread
    sediment = None
    if settings.sediment == "on" or (settings.sediment == "auto" and hinted):
        stream = named_generator(settings.seed, rfs.station.code, "sediment")
        sediment = fit_sediment(cover.CoverFit(rfs, gaussian, 0.0), stream)
    result = None
    if sediment and (settings.sediment == "on" or _matters(sediment, weighting)):
        result = _covered_crust(rfs, sediment, settings, sp, rng)
    misfit = bool(result and result.fit and result.fit.explained < _LEAST_EXPLAINED)
    if result and (settings.sediment == "on" or not misfit):
        weighting = weighting._replace(sediment_score=0.0)
    else:
        views = [PhaseView(rfs)] * 3
        likelihood, prior = crust_likelihood(views, weighting, settings, sp)
        result = _result(
            sample_interface([likelihood], prior, settings.sampler, rng), views, weighting
        )
    if sediment:
        result.findings["sediment_log10_bayes_factor"] = sediment.log10_bayes_factor
    if misread or misfit or weighting.sediment_score > _THICK_SEDIMENT:
        result.status = "unresolved"
    result.warnings[:0] = _trace_warnings(weighting)
    return result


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
            "but none was modelled; compare with --sediment on"
        )
    return warnings


def _length_warnings(rfs: ReceiverFunctions, settings: HKSettings, deepest: float) -> list[str]:
    per_km = delays_per_km(np.mean(settings.kappa_range), settings.vp.mean, rfs.slowness)[2]
    reach = float(np.median(rfs.span[:, 1] / per_km))
    if reach >= deepest:
        return []
    return [f"the traces end before the last multiple of a Moho deeper than {reach:.0f} km"]


def moho_posterior(
    rfs: ReceiverFunctions, settings: HKSettings, sp: ReceiverFunctions | None = None
) -> tuple[Posterior, CrustResult]:
    """Sample the posterior of H, κ and Vp, and judge it."""
    check_usable(rfs, "P", settings.vp.mean)
    if sp is not None:
        check_usable(sp, "S", settings.vp.mean)
    settings = settings.at(rfs.station)
    rng = named_generator(settings.seed, rfs.station.code, "hk")
    crust = (seafloor_crust if settings.water_depth else _land_crust)(rfs, settings, sp, rng)
    draws, warnings, h_range = crust.draws, crust.warnings, settings.h_range or (0, 0)
    draws["poisson"] = 0.5 - 0.5 / (draws["kappa"] ** 2 - 1)
    if math.isfinite(rfs.station.elevation):
        draws["moho_depth"] = draws["H"] - rfs.station.elevation
    if settings.water_depth:
        crust.findings["water_depth"] = settings.water_depth
    if crust.fit:
        crust.findings["waveform_fit"] = crust.fit.explained
        if crust.fit.explained < _LEAST_EXPLAINED:
            crust.status = "unresolved"
            warnings.append("flat layers of sediment and crust fit the stack poorly")
    if settings.mid_crust:
        add_mid_crust(crust, settings, rng)
    warnings += _length_warnings(rfs, settings, h_range[1])
    warnings += edge_warnings("H", draws["H"], h_range)
    kappa = draws.get("basement_kappa", draws["kappa"])
    warnings += edge_warnings("kappa", kappa, settings.kappa_range)
    posterior = Posterior(
        kind="hk",
        station=rfs.station,
        draws=draws,
        mode=crust.mode,
        status=crust.status,
        log10_bayes_factor=crust.log10_bayes_factor,
        n_traces=len(rfs) + len(sp or ()),
        diagnostics=crust.diagnostics,
        warnings=tuple(warnings),
        settings=asdict(settings),
        findings=crust.findings,
    )
    return posterior, crust
