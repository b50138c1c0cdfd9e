"""The posterior of the crust from receiver functions, multiplied by the surface waves' likelihood.

Receiver functions fix the times of P and S through the crust, and leave its speed free. So each
draw keeps its times and slides to a Vp that suits the surface waves. It is then kept in proportion
to how well it could suit them at all.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats
from rfinvert.core.crust import ICE_DENSITY, ICE_VP, ICE_VS, Crust, Layer
from rfinvert.core.delays import vertical_slowness
from rfinvert.core.earth_model import density_from_vp
from rfinvert.core.flags import Flag
from rfinvert.core.measured.dispersion import Dispersion
from rfinvert.inversion.crust.density import CrustPrior
from rfinvert.inversion.crust.dispersion.earths import Earths, rock_vectors
from rfinvert.inversion.crust.dispersion.likelihood import DispersionLikelihood
from rfinvert.inversion.crust.interface import moho_prior
from rfinvert.inversion.crust.result import MOHO, CrustResult, DispersionFit
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.stats.constraint import FEWEST_EFFECTIVE, effective_count, resampled
from rfinvert.stats.modes import ranked_modes
from rfinvert.stats.status import judge_draws

# Limits, past which the two kinds of data are said to disagree.
_LEAST_AGREEMENT = -1.0  # log10 of how much likelier the traces make the curves than the prior does
_POOR_FIT = 2.0  # the rms misfit, in the points' errors

# Numerical choices.
_SPEEDS = 40  # that each draw may slide to
_PRIOR_DRAWS = 8000
_THINNEST_COVER = 0.02  # km
_ICE_AND_TILL = {"ice": (ICE_VP, ICE_VS), "sediment": (2.2, 0.9)}  # km/s


def _usual_cover(crust: Crust) -> Floats:
    """The median ice and sediment, as layers."""
    layers = []
    for name, layer in crust.layers.items():
        if name != "rock" and np.median(layer.thickness) > _THINNEST_COVER:
            vp, vs = _ICE_AND_TILL[name] if crust.ice else np.median([layer.vp, layer.vs], axis=1)
            density = ICE_DENSITY if name == "ice" else density_from_vp(np.array(vp))
            layers.append([np.median(layer.thickness), vp, vs, density])
    return np.array(layers, float).reshape(-1, 4).T


def _at_every_speed(rock: Layer, prior: CrustPrior, slowness: float) -> tuple[Layer, Floats]:
    """As draw × speed: the rocks with each draw's times, and the ln of their prior probability."""
    rock = rock.rows(np.s_[:, None])
    if prior.vp.fixed:
        return rock, np.zeros_like(rock.thickness)
    # Each draw's grid passes through its own Vp, so one speed at least is within the priors.
    low, high = prior.vp.bounds
    step = (high - low) / _SPEEDS
    vp = low + (rock.vp - low) % step + step * np.arange(_SPEEDS)
    slid = rock.at_vp(vp, slowness)
    qp, qs = vertical_slowness(vp, slowness), vertical_slowness(slid.vs, slowness)
    jacobian = slid.thickness * vp**2 * qp * qs / slid.kappa  # of H and κ, with ln τ and ρ
    log_prior = prior.h.log_density(slid.thickness) + prior.kappa.log_density(slid.kappa)
    log_prior += prior.vp.log_density(vp) + np.log(jacobian)
    # Under cover, a draw may lie just outside the priors of the usual rock.
    outside = ~np.isfinite(log_prior).any(axis=1)
    log_prior[outside] = np.where(np.abs(vp - rock.vp)[outside] < step / 2, 0, -1e9)
    return slid, log_prior - special.logsumexp(log_prior, axis=1, keepdims=True)


def _with_rock(crust: Crust, rock: Layer) -> Crust:
    shape = dict(crust.shape)
    if "moho_width" in shape:  # the traces give it as a time
        shape["moho_width"] = shape["moho_width"] * rock.thickness / crust.rock.thickness
    return replace(crust, rock=rock, shape=shape)


def _log_evidence(
    likelihood: DispersionLikelihood, prior: CrustPrior, rng: np.random.Generator
) -> float:
    """How probable the curves are under the priors alone."""
    priors = prior.h, prior.kappa, prior.vp
    rock = Layer(*(each.from_normal(rng.normal(size=_PRIOR_DRAWS)) for each in priors))
    return special.logsumexp(likelihood.log_likelihood(rock_vectors(rock)), b=1 / _PRIOR_DRAWS)


def _judge(result: CrustResult, agreement: float, efficiency: float, misfit: float) -> None:
    """Bring the evidence, the effective sample size and the status up to date."""
    result.log10_bayes_factor += agreement
    for size in ("ess_bulk", "ess_tail"):
        result.diagnostics[size] *= efficiency
    log_time = np.log(result.crust.whole.times[0])
    result.status = judge_draws(result.log10_bayes_factor, result.mode.ravel(), log_time)
    if agreement < _LEAST_AGREEMENT or efficiency * result.mode.size < FEWEST_EFFECTIVE:
        sentence = (
            "the surface waves and the receiver functions favour different crusts; "
            "compare with a run without --dispersion"
        )
        result.flags.append(Flag("dispersion-conflict", sentence, MOHO))
    if not misfit < _POOR_FIT:
        sentence = (
            f"no crust fits the surface waves within their errors (rms {misfit:.1f} times those), "
            "so they counted for less; check whether they are phase or group speeds"
        )
        result.flags.append(Flag("dispersion-misfit", sentence))


def add_dispersion(
    result: CrustResult,
    curves: Dispersion,
    settings: HKSettings,
    slowness: float,
    rng: np.random.Generator,
) -> None:
    """Update `result`, whose traces have a typical `slowness` in s/km."""
    crust = result.crust
    prior = moho_prior(settings, slowness, float(np.median(crust.cover_thickness)))
    earths = Earths(curves, _usual_cover(crust), crust.water)
    usual = np.median(rock_vectors(crust.rock), axis=0)
    likelihood = DispersionLikelihood(earths, usual, *prior.h.bounds)
    if not likelihood.found:
        sentence = "no such crust carries the surface waves, so they were not used"
        result.flags.append(Flag("dispersion-unused", sentence))
        return

    slid, log_prior = _at_every_speed(crust.rock, prior, slowness)
    log_joint = log_prior + likelihood.log_likelihood(rock_vectors(slid))
    log_weight = special.logsumexp(log_joint, axis=1)
    count = log_weight.size
    kept = resampled(log_weight, count, rng)
    speed = np.argmax(log_joint[kept] + rng.gumbel(size=log_joint.shape), axis=1)
    result.crust = _with_rock(crust.rows(kept), slid.rows((kept, speed)))
    result.mode = ranked_modes(result.mode.ravel()[kept].reshape(result.mode.shape))

    with_traces = special.logsumexp(log_weight, b=1 / count)
    without = _log_evidence(likelihood, prior, rng)
    main = result.crust.rock.rows(result.mode.ravel() == 0)
    fitted = likelihood.fitted_speeds(np.median(rock_vectors(main), axis=0))
    misfit = math.sqrt(np.mean(((fitted - curves.velocity) / likelihood.errors.sd) ** 2))
    efficiency = effective_count(log_weight) / count
    _judge(result, float(with_traces - without) / math.log(10), efficiency, misfit)
    result.findings |= {
        "n_dispersion": curves.period.size,
        "n_dispersion_outliers": int(np.sum(likelihood.errors.enlarged > 1)),
        "dispersion_misfit": misfit,
    }
    result.dispersion = DispersionFit(curves, likelihood.errors.sd, fitted)
