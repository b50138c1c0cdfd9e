"""A candidate's `Posterior`, with its predictive check and its flags."""

from __future__ import annotations

import math
from dataclasses import asdict

import numpy as np

from rfinvert.core.flags import Flag
from rfinvert.core.station import Station
from rfinvert.inversion.flags import convergence_flags
from rfinvert.inversion.geometry.sampling import Fit
from rfinvert.inversion.geometry.shapes import ProfileModel, Values
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.predictive import PLAIN_MISFIT, REPLICATES, Predictive
from rfinvert.stats.status import judge

_PRIOR_DRAWS = 1000
_AT_THE_LIMIT = 3.0  # a median's distance from the prior's, in sds, at which the prior makes it
_UNITS = {"depth": "km", "edge": "km", "shift": "km", "flank": "degree", "mantle": "km/s"}


def _prior_draws(model: ProfileModel, rng: np.random.Generator) -> Values:
    count = math.ceil(_PRIOR_DRAWS / math.exp(model.log_share()))
    values = model.values(rng.normal(size=(count, len(model.priors))))
    return model.reported({name: x[model.holds(values)] for name, x in values.items()}, rng)


def _flags(
    fit: Fit, p_value: float, misfits: dict[str, float], bars: tuple[str, ...]
) -> list[Flag]:
    model, flags = fit.model, []
    if p_value < PLAIN_MISFIT:
        worst = max(misfits, key=lambda code: misfits[code])
        sentence = (
            f"the stacks do not fit {model.title}, least of all at {worst}, so the Moho may have "
            "another shape, or the crust over it may change along the line"
        )
        flags.append(Flag("model-misfit", sentence, bars))
    scores = dict(zip(model.parameters, np.median(fit.rows, axis=0), strict=True))
    for name in (x for x in model.sized if abs(scores[x]) > _AT_THE_LIMIT):
        sentence = f"the {name} of {model.title} is at the limit of its prior; {model.remedy}"
        flags.append(Flag("prior-edge", sentence, bars))
    if fit.convergence:
        flags += convergence_flags(fit.convergence, bars, "the sampler", "compare another seed")
    return flags


def posterior_of(fit: Fit, rng: np.random.Generator) -> Posterior:
    """Its Bayes factor is against no Moho."""
    model, profile, shape = fit.model, fit.model.profile, fit.points.shape[:2]
    traces = profile.adjusted(model.traces(model.values(rng.choice(fit.rows, REPLICATES))))
    replicates = profile.with_errors(traces, rng)
    observed = profile.stacks.ravel()
    flat = replicates.reshape(REPLICATES, -1)
    stacks = Predictive(np.arange(observed.size, dtype=float), observed, flat, "sample", "1")
    # Errors are correlated over a pulse, and a test of single samples would miss much.
    p_value = stacks._replace(
        observed=profile.whitened(profile.stacks[None])[0], replicates=profile.whitened(replicates)
    ).p_value
    misfits = profile.misfits(fit.best_traces[0])
    draws = model.reported(model.values(fit.rows), rng)
    by_station = {own.code: float(x) for own, x in zip(profile.gathers, misfits, strict=True)}
    evidence = fit.log_evidence / math.log(10)
    return Posterior(
        kind="geometry",
        station=Station(model.name),
        draws={name: x.reshape(shape) for name, x in draws.items()},
        mode=np.zeros(shape, int),
        status=judge(evidence),
        log10_bayes_factor=evidence,
        n_traces=int(sum(own.n_traces.sum() for own in profile.gathers)),
        diagnostics=fit.convergence.columns if fit.convergence else {"converged": False},
        settings=asdict(model.settings),
        flags=_flags(fit, p_value, by_station, tuple(draws)),
        findings={
            "misfit": math.sqrt(np.average(misfits**2, weights=profile.sizes)),
            "predictive_p": p_value,
        },
        units={
            name: _UNITS.get(name.split("_")[0], "") for name in draws if name != "depth_factor"
        },
        prior=_prior_draws(model, rng),
        predictive={"stacks": stacks},
    )
