"""An interface within the crust, at which velocity may rise or fall."""

from __future__ import annotations

import math

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.crust import Layer
from rfinvert.core.flags import Flag
from rfinvert.inversion.crust.density import MohoDensity
from rfinvert.inversion.crust.interface import choose_cases, crust_prior, mean_of, sample_density
from rfinvert.inversion.crust.likelihood import moho_likelihood, reference_slowness
from rfinvert.inversion.crust.result import CrustResult
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.inversion.crust.waveforms import without_moho
from rfinvert.inversion.pulse.contrasts import MID_CRUST_PRIOR
from rfinvert.stats.priors import Normal

# Priors.
_MARGIN = 3.0  # km; the search starts this far under any sediment, and ends this far above the Moho
_NARROWEST_SEARCH = 2  # km
_SLOWER = Normal(0.2, 0.2)  # km/s; the crust above the interface, than the whole crust


def mid_crust_draws(
    result: CrustResult, settings: HKSettings, rng: np.random.Generator
) -> dict[str, Floats]:
    """Of the strongest interface above the Moho. `result` gains the findings about it."""
    weighting, views = result.weighting, result.views
    crust = result.seen_in_views
    rock, is_stepped = crust.rock, result.findings.get("p_step", 0) > 0.5
    deepest = float(np.quantile(rock.thickness, 0.05)) - _MARGIN
    if weighting is None or is_stepped or deepest < _MARGIN + _NARROWEST_SEARCH:
        sentence = "no mid-crustal interface is sought at sea, beside a step, or in crust this thin"
        result.flags.append(Flag("no-mid-crust", sentence))
        return {}
    if result.log10_bayes_factor > 0:
        moho = Layer(*np.median(rock, axis=1))
        views = [v._replace(rfs=without_moho(v.rfs, weighting, moho)) for v in views]
    slowness = reference_slowness(views[0].rfs, weighting)
    speed = Normal(settings.vp.mean - _SLOWER.mean, math.hypot(settings.vp.sd, _SLOWER.sd))
    prior = crust_prior((_MARGIN, deepest), settings.kappa_range, speed, slowness)
    cases = [
        moho_likelihood(
            [view._replace(strength=sign * view.strength) for view in views],
            views[0].rfs.gaussian or 1.0,
            weighting,
            speed.mean,
            *prior.delay_ranges(slowness),
            MID_CRUST_PRIOR,
        )
        for sign in (1, -1)
    ]
    density = MohoDensity(mean_of(cases), prior)
    found = sample_density(density, "grid", rng)
    case = choose_cases(cases, *density.cells(found.chains.draws), rng)
    result.findings |= {
        "mid_status": found.status,
        "mid_log10_bayes_factor": found.log10_bayes_factor,
        "p_mid_increase": float(np.mean(case == 0)),
    }
    pick = rng.integers(found.h.size, size=result.mode.size)
    depth = found.h.ravel()[pick] + rng.choice(crust.cover_thickness, pick.size)
    return {"mid_depth": depth, "mid_kappa": found.kappa.ravel()[pick]}
