"""What a station stands on: hard rock, sediment or the sea floor, and so which model runs."""

from __future__ import annotations

import math

import numpy as np

from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.crust.columns import rock
from rfinvert.inversion.crust.hard_rock import crust_likelihood, hard_rock_crust, interface_result
from rfinvert.inversion.crust.interface import sample_interface
from rfinvert.inversion.crust.likelihood import (
    SHARPEST_PULSE,
)
from rfinvert.inversion.crust.result import PREDICTIONS, CrustResult, covered_draws
from rfinvert.inversion.crust.seafloor import seafloor_crust
from rfinvert.inversion.crust.sediment import SedimentDraws, beneath, fit_sediment, weigh_beneath
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.inversion.crust.waveform_fit import CoverFit
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.processing.weights import Weighting, weigh_traces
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
# Under the crust whose waveform is predicted.
_MANTLE_VP, _MANTLE_KAPPA = 8.0, 1.79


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
    basement = rock(moho.h.ravel(), moho.vp.ravel(), (moho.vp / moho.kappa).ravel())
    result = interface_result(moho, views[np.bincount(case).argmax()], weighting)
    result.draws = covered_draws(above, basement, moho.h.shape)
    shown = rng.integers(case.size, size=PREDICTIONS)
    mantle_vp = np.full(PREDICTIONS, min(_MANTLE_VP, 0.9 / rfs.slowness.max()))
    earths = above.over(basement).rows(shown).over(rock(0, mantle_vp, mantle_vp / _MANTLE_KAPPA))
    result.fit = sediment.fit.predict(earths, sediment.errors.rows(chosen[shown]))
    return result


def _matters(sediment: SedimentDraws, weighting: Weighting) -> bool:
    _, _, vs = sediment.models.means()
    soft = np.median(vs) < _FIRM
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
        sediment = fit_sediment(CoverFit(rfs, gaussian, 0.0), stream)
    result = None
    if sediment and (settings.sediment == "on" or _matters(sediment, weighting)):
        result = _covered_crust(rfs, sediment, settings, sp, rng)
    misfit = bool(result and result.fit and result.fit.explained < _LEAST_EXPLAINED)
    if result and (settings.sediment == "on" or not misfit):
        weighting = weighting._replace(sediment_score=0.0)
    else:
        result = hard_rock_crust(rfs, weighting, settings, sp, rng)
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


def crust_at_site(
    rfs: ReceiverFunctions,
    settings: HKSettings,
    sp: ReceiverFunctions | None,
    rng: np.random.Generator,
) -> CrustResult:
    """Invert with the model that suits what the station stands on."""
    crust = (seafloor_crust if settings.water_depth else _land_crust)(rfs, settings, sp, rng)
    if settings.water_depth:
        crust.findings["water_depth"] = settings.water_depth
    if crust.fit:
        crust.findings["waveform_fit"] = crust.fit.explained
        if crust.fit.explained < _LEAST_EXPLAINED:
            crust.status = "unresolved"
            crust.warnings.append("flat layers of sediment and crust fit the stack poorly")
    return crust
