"""What provinces and arrays both assume of their stations, and read from their posteriors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.stats.posterior import Posterior, crust_of
from rfinvert.stats.priors import Bounded, Normal, Prior, ScipyPrior, Uniform, WithTail

# The share of the variance of Vp that neighbours have in common. A province may have less.
SHARED_VP = 0.9
# A station that is unlike the others is often within these sds of them: a step in the Moho is
# likelier than a new crust.
NEAR_H = 6.0  # km
NEAR_KAPPA = 0.08

_WIDEST = 20  # no draw counts as lying where its prior is thinner than a flat one by more than this


def stored_prior(stored: Mapping[str, Any]) -> Prior:
    """From its form in a posterior's settings."""
    if "name" in stored:
        return ScipyPrior(stored["name"], tuple(map(tuple, stored["parameters"])))
    if "low" in stored:
        return Uniform(stored["low"], stored["high"])
    return WithTail(**stored) if "share" in stored else Normal(stored["mean"], stored["sd"])


def stored_settings(posterior: Posterior) -> HKSettings:
    """Those that made a posterior of `hk`, with the ranges that it ended with."""
    known = {x.name for x in fields(HKSettings)}
    stored: Any = {x: y for x, y in posterior.settings.items() if x in known and y is not None}
    priors = {x: stored_prior(stored[x]) for x in ("h", "kappa", "vp") if x in stored}
    ranges = {x: tuple(stored[x]) for x in ("h_range", "kappa_range") if x in stored}
    return HKSettings(**stored | priors | ranges)


def speed_prior(posterior: Posterior) -> Prior:
    """What is known of a station's Vp apart from its traces: the prior, or its surface waves."""
    if "n_dispersion" not in posterior.findings:
        return stored_prior(posterior.settings["vp"])
    vp = crust_of(posterior).rock.vp
    return Normal(float(vp.mean()), float(vp.std()))


def prior_width(settings: Mapping[str, Any], name: str, values: Floats) -> Floats:
    """The reciprocal of a station's own prior density, which if uniform is its range's width."""
    bounds, stored = settings[f"{name}_range"], settings.get(name)
    width = float(np.ptp(bounds))
    if not stored or "low" in stored:  # a uniform prior is its range
        return np.full(values.size, width)
    prior = stored_prior(stored)
    step = 1e-3 * prior.sd
    share = Bounded(prior, bounds).share_between(values - step, values + step)
    # Far in the prior's tails there are too few draws to stand for the likelihood.
    return np.minimum(2 * step / np.maximum(share, 1e-300), _WIDEST * width)
