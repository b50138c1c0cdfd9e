"""The stacks that a posterior predicts, with their noise and clutter."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from rfinvert.core.arrays import Floats
from rfinvert.core.crust import Crust
from rfinvert.core.delays import delays_per_km
from rfinvert.inversion import calibration
from rfinvert.inversion.crust import moho_constants as constants
from rfinvert.inversion.crust.cover.waveform_fit import WaveformFit
from rfinvert.inversion.crust.rock import RockModel
from rfinvert.inversion.pulse.contrasts import CONTRASTS, MOHO_PRIOR
from rfinvert.inversion.pulse.search import replicated_errors
from rfinvert.stats.noise import correlated_noise, precision
from rfinvert.stats.predictive import REPLICATES, Predictive

_SHOWN, _PAST_LAST = 30.0, 4.0  # s: the least that is predicted, and how far past the last multiple


def _pulses(model: RockModel, crust: Crust, time: Floats) -> tuple[Floats, Floats]:
    """As draw × phase × lag: each pulse of unit area in the stack of Ps, and its slope in 1/s."""
    phases, rock, weight = model.level.phases, crust.rock, model.weighting.weight
    slowness, vp = model.seen.views[0].rfs.slowness, model.density.prior.vp.prior.mean
    # The stack follows the moveout of Ps, along which each multiple is a little smeared.
    own = delays_per_km(constants.NOMINAL_KAPPA, vp, slowness)
    per_km = np.array([stack.delay_per_km for stack in phases.stacks])
    stretch = own / own[0] * (per_km[0] / per_km)[:, None]
    mean = stretch @ weight
    spread = np.sqrt((stretch - mean[:, None]) ** 2 @ weight)
    delay = rock.delays(model.level.slowness).T
    smear = np.hypot(delay * spread, crust.shape["moho_width"][:, None] / math.sqrt(12) * per_km)
    height = 1 / np.sqrt(1 + 2 * (smear * phases.axis.gaussian) ** 2)[..., None]
    gaussian = phases.axis.gaussian * height
    lag = gaussian * (time - (delay * mean)[..., None])
    pulse = height * np.exp(-np.minimum(lag**2, 50))
    return pulse, -2 * gaussian * lag * pulse


def stack_prediction(model: RockModel, crust: Crust, rng: np.random.Generator) -> Predictive | None:
    """The stack of Ps, under any cover, or None where the traces end too soon to have one.

    Each draw of `crust` places the pulses. Their sizes and small errors of timing are drawn given
    the stack, and then the noise and clutter afresh, from the likelihood's own covariance.
    """
    phases = model.level.phases
    stack, crust = phases.stacks[0], crust.rows(rng.integers(crust.thickness.size, size=REPLICATES))
    delay = crust.rock.delays(model.level.slowness).T
    last = max(_SHOWN, float(np.median(delay[:, 2])) + _PAST_LAST)
    if not (size := min(stack.values.size, int(np.searchsorted(phases.axis.time, last)))):
        return None
    time, observed = phases.axis.time[:size], stack.values[:size]
    covariance = stack.whitened.covariance[:size, :size]
    shapes = np.concatenate(_pulses(model, crust, time), axis=1)
    with np.errstate(invalid="ignore"):
        log_ratio = model.log_ratio(
            *crust.rock.vertical_times(model.level.slowness), np.zeros(1, int)
        )
    is_seen = -rng.exponential(size=REPLICATES) > math.log(constants.UNSEEN_ODDS) - log_ratio

    contrast = rng.choice(CONTRASTS, REPLICATES, p=MOHO_PRIOR) * is_seen
    mean = contrast[:, None] * [each.amplitude for each in phases.stacks]
    scatter = np.hypot([phase.scatter for phase in calibration.PHASES], constants.STEP_SCATTER)
    timing = np.hypot([each.timing for each in phases.stacks], constants.DELAY_SCATTER * delay)
    sd = np.abs(np.hstack([mean * scatter, mean * timing]))
    expected = np.einsum("dp,dpl->dl", mean, shapes[:, :3])
    shapes *= sd[..., None]
    filters = (shapes.reshape(-1, size) @ precision(covariance)).reshape(shapes.shape)
    known = np.eye(6) + filters @ shapes.swapaxes(1, 2)
    pull = filters @ (observed - expected)[..., None]
    pull += np.linalg.cholesky(known) @ rng.normal(size=pull.shape)
    moho = expected + (np.linalg.solve(known, pull) * shapes).sum(axis=1)

    errors = replicated_errors(phases.axis, covariance, observed - moho, rng)
    return Predictive(time, observed, moho + errors)


def waveform_prediction(fit: WaveformFit, gaussian: float, rng: np.random.Generator) -> Predictive:
    """On the sea floor, where the size of the errors is inferred from what the fit leaves."""
    overlap = linalg.toeplitz(np.exp(-0.5 * (gaussian * (fit.time - fit.time[0])) ** 2))
    errors = correlated_noise(overlap, REPLICATES, rng)
    errors *= np.std(fit.stack - fit.predicted.mean(axis=0))
    return Predictive(fit.time, fit.stack, np.resize(fit.predicted, errors.shape) + errors)
