"""What else is known of a crust, and whether the traces allow it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.crust import Crust
from rfinvert.core.flags import Flag
from rfinvert.inversion.crust.model import CrustModel
from rfinvert.inversion.crust.result import MOHO, CrustResult
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.stats import constraint as constraints
from rfinvert.stats.constraint import Constraint, Draws


def named(draws: Draws) -> Draws:
    """What a constraint is given. A station with no sediment has that parameter too."""
    return {"sediment_thickness": np.zeros_like(draws["H"]), **draws}


def constrained(
    model: CrustModel,
    free: CrustResult,
    constraint: Constraint,
    prior: Crust,
    rng: np.random.Generator,
) -> CrustResult:
    """Draws from the model times the constraint. The Bayes factor stays that of the traces."""
    elevation = model.observed.station.elevation
    pool, log_weight = constraints.enough_draws(
        free,
        lambda count: model.sample(rng, "grid", count),
        lambda result: constraints.log_weights(
            constraint, named(result.crust.parameters(elevation))
        ),
    )
    result = pool.reweighted(log_weight, free.mode.size, rng)
    alone, joint, before = (
        named(x.parameters(elevation)) for x in (pool.crust, result.crust, prior)
    )
    shortfall = constraints.shortfall(constraint, joint, alone, before)
    flags = constraints.conflict_flags("the constraint", alone, joint, shortfall, MOHO)
    if (count := constraints.effective_count(log_weight)) < constraints.FEWEST_EFFECTIVE:
        sentence = (
            f"only {count:.0f} draws meet the constraint, which is too narrow or too far from "
            "the traces' answer to be sampled"
        )
        flags.append(Flag("not-converged", sentence, MOHO))
    return replace(result, flags=[*result.flags, *flags])


def informed(settings: HKSettings) -> list[str]:
    """The parameters whose priors say more than their ranges do."""
    priors = {"H": settings.h_prior, "kappa": settings.kappa_prior}
    return [name for name, prior in priors.items() if not prior.flat]


def _log_priors(settings: HKSettings, crust: Draws) -> Floats:
    """The priors on H and κ as a constraint, whose ranges are left to others."""
    values = crust["H"], crust.get("basement_kappa", crust["kappa"])
    own = zip((settings.h_prior, settings.kappa_prior), values, strict=True)
    return np.sum([prior.log_density(np.clip(x, *prior.bounds)) for prior, x in own], axis=0)


def prior_conflict_flags(settings: HKSettings, free: Crust, joint: Crust) -> list[Flag]:
    """`free` is the posterior under uniform priors on H and κ, and `joint` under the user's."""
    scores = np.meshgrid(*[np.linspace(-3, 3, 61)] * 2)
    before = {"H": settings.h_prior.from_normal(scores[0])}
    before["kappa"] = settings.kappa_prior.from_normal(scores[1])
    source = f"the prior on {' and '.join(informed(settings))}"
    shortfall = constraints.shortfall(
        lambda x: _log_priors(settings, x), joint.parameters(), before
    )
    return constraints.conflict_flags(
        source, free.parameters(), joint.parameters(), shortfall, MOHO
    )
