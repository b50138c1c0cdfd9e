"""Priors of any kind on H, κ and Vp."""

import json
import pickle
from dataclasses import asdict

import numpy as np
import pytest
from scipy import stats

from rfinvert.core.errors import InputError, SettingsError
from rfinvert.core.fingerprint import fingerprint
from rfinvert.inversion.crust.posterior import moho_posterior
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.stats.priors import Bounded, Normal, Uniform, as_prior
from tests.helpers import pulse_station

SKEWED = stats.lognorm(0.15, scale=40)
PAIRS = [
    (Normal(40, 5), stats.norm(40, 5)),
    (Uniform(30, 55), stats.uniform(30, 25)),
    (SKEWED, SKEWED),
]


@pytest.mark.parametrize(("given", "reference"), PAIRS)
def test_a_bounded_prior_matches_scipy(given, reference):
    prior = as_prior(given, "h")
    assert (prior.mean, prior.sd) == pytest.approx((reference.mean(), reference.std()))
    bounded = Bounded(prior, (33, 45), shift=-2)
    inside = np.ptp(reference.cdf([35, 47]))
    shares = np.array([0.1, 0.5, 0.9])
    values = bounded.from_normal(stats.norm.ppf(shares))
    assert (reference.cdf(values + 2) - reference.cdf(35)) / inside == pytest.approx(shares)
    assert bounded.share_between(0 * values, values) == pytest.approx(shares)
    assert np.ptp(bounded.log_density(values) - reference.logpdf(values + 2)) < 1e-9


def test_settings_with_any_prior_can_be_stored_and_recognised():
    settings = HKSettings(stats.uniform(6, 0.6), h=SKEWED, kappa=Uniform(1.7, 1.9))
    stored = json.loads(json.dumps(asdict(settings)))
    assert (stored["vp"]["mean"], stored["vp"]["sd"]) == pytest.approx((6.3, 0.6 / 12**0.5))
    assert str(settings.h) == "lognorm(s=0.15, scale=40)"
    again = HKSettings(settings.vp, h=stats.lognorm(scale=40.0, s=0.15), kappa=Uniform(1.7, 1.9))
    assert fingerprint(pickle.loads(pickle.dumps(settings))) == fingerprint(again)
    assert fingerprint(settings) != fingerprint(HKSettings(settings.vp, kappa=Uniform(1.7, 1.9)))


@pytest.mark.parametrize("given", ["35", (30, 40), stats.norm, stats.poisson(3), True])
def test_a_wrong_type_is_told_what_is_accepted(given):
    with pytest.raises(InputError, match=r"h must be Normal.*Uniform.*scipy"):
        HKSettings(h=given)


def test_priors_and_ranges_agree_or_say_why_not(rfs):
    wide = HKSettings(h=Uniform(40, 90), kappa=Uniform(1.5, 2.2)).at(rfs.station)
    assert (wide.h_range, wide.kappa_range) == ((40, 90), (1.5, 2.2))
    assert HKSettings(h=Uniform(40, 90), h_range=(20, 60)).h_range == (40, 60)
    with pytest.raises(SettingsError, match="widen the range"):
        HKSettings(h=Normal(90, 5)).at(rfs.station)
    with pytest.raises(SettingsError, match="cannot be fixed"):
        HKSettings(kappa=1.75)
    posterior, _ = moho_posterior(rfs, HKSettings(sampler="grid", kappa=Normal(1.65, 0.1)))
    assert "only 69 % of the prior on kappa" in posterior.warnings[0]


@pytest.mark.parametrize("sampler", ["grid", "emcee"])
def test_a_prior_reweights_the_draws_under_a_flat_one(sampler):
    rfs = pulse_station(noise=0.1)
    flat = moho_posterior(rfs, HKSettings(Uniform(5.9, 6.7), sampler="grid"))[0].draws
    h, kappa = stats.lognorm(0.03, scale=36), stats.norm(1.76, 0.02)
    settings = HKSettings(Uniform(5.9, 6.7), sampler=sampler, h=h, kappa=Normal(1.76, 0.02))
    shaped = moho_posterior(rfs, settings)[0].draws
    weights = h.pdf(flat["H"]) * kappa.pdf(flat["kappa"])
    for name in ("H", "kappa", "vp"):
        mean = np.average(flat[name], weights=weights)
        sd = np.average((flat[name] - mean) ** 2, weights=weights) ** 0.5
        assert shaped[name].mean() == pytest.approx(mean, abs=0.15 * sd)
        assert shaped[name].std() == pytest.approx(sd, rel=0.15)


def test_the_bayes_factor_is_taken_under_the_prior(rfs):
    flat, near, far = (
        moho_posterior(rfs, HKSettings(sampler="grid", h=h))[0].log10_bayes_factor
        for h in (None, Normal(35, 2), Normal(60, 2))
    )
    assert far < 0 < 2 < min(near, flat)
