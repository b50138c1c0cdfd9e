"""The crust under an ocean-bottom station.

Oceanic crust is so thin, and the usable band so long, that its phases overlap each other and the
sediment's. So water, sediment, crust and mantle are fitted together, as one waveform.
"""

from __future__ import annotations

import math

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.crust import Crust
from rfinvert.core.delays import delays_per_km
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.crust.cover.columns import BARE, FARTHEST, MARINE_SEDIMENT, Columns, rock
from rfinvert.inversion.crust.cover.waveform_fit import NUISANCES, CoverFit
from rfinvert.inversion.crust.drawn import DrawnModel
from rfinvert.inversion.crust.result import (
    MOHO,
    PREDICTIONS,
    CrustResult,
    covered,
    modes_by_time,
)
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.inversion.flags import convergence_flags
from rfinvert.inversion.pulse.sp_moho import sp_moho
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.stats.status import judge_draws
from rfinvert.stats.tempering import sample_runs, sample_tempered, uniform

# Priors.
_UPPER_CRUST = 0.25  # its share of the thickness
_UPPER_SLOWER = 0, 0.3  # than the lower crust, as a share of its speeds
_THINNEST_CRUST = 0.5  # km
_MANTLE_VP, _MANTLE_VP_SD = 8.0, 0.25  # km/s
_MANTLE_KAPPA = 1.77

# Physics.
_STEEPEST = 0.9  # the largest product of a slowness and a Vp; at 1, P no longer travels

# Numerical choices.
_SHARPEST_PULSE = 1.5  # two slownesses stand for all the traces, which a sharper a would not allow
_DEEP = 30  # km/s; up to this depth times the pulse's a, one slowness does
_LATEST_SP = 25  # s
_PARTICLES, _MOVES, _NULL_MOVES = 1000, 14, 8

# A row holds the nuisances, four values for the crust, one for the mantle, and any sediment.
_CRUST = slice(NUISANCES, NUISANCES + 5)


class _Earths:
    """Maps rows of standard normal values to sediment, crust and mantle."""

    def __init__(self, settings: HKSettings, fastest: float) -> None:
        self._settings, self._fastest = settings, fastest
        self._cover = BARE if settings.sediment == "off" else MARINE_SEDIMENT
        self.size = _CRUST.stop + self._cover.size

    def sediment(self, normal: Floats) -> Columns:
        return self._cover.layers(normal[:, _CRUST.stop :])

    def crust(self, normal: Floats, above: Columns) -> Columns:
        """Two layers, the upper one slower, with the travel-time means of the priors."""
        depth, kappa, vp, slower, _ = normal[:, _CRUST].T
        depth, kappa, vp = self._settings.crust_from_normal(depth, kappa, vp)
        h = np.maximum(depth - above.thickness.real.sum(axis=1), _THINNEST_CRUST)
        upper = 1 - uniform(slower, *_UPPER_SLOWER)
        vp = np.minimum(vp * (_UPPER_CRUST / upper + 1 - _UPPER_CRUST), self._fastest)
        top = rock(_UPPER_CRUST * h, upper * vp, upper * vp / kappa)
        return top.over(rock((1 - _UPPER_CRUST) * h, vp, vp / kappa))

    def mantle(self, normal: Floats) -> Columns:
        vp = np.minimum(_MANTLE_VP + _MANTLE_VP_SD * normal[:, _CRUST.stop - 1], self._fastest)
        return rock(0, vp, vp / _MANTLE_KAPPA)

    def whole(self, normal: Floats, *, moho: bool = True) -> Columns:
        normal = np.clip(normal, -FARTHEST, FARTHEST)
        above = self.sediment(normal)
        layers = above.over(self.crust(normal, above))
        return layers.over(self.mantle(normal)) if moho else layers

    def means(self, normal: Floats) -> Crust:
        above = self.sediment(normal)
        return covered(above, self.crust(normal, above), water=self._settings.water_depth or 0.0)

    def from_prior(self, count: int, rng: np.random.Generator) -> Crust:
        return self.means(rng.normal(size=(count, self.size)))


def seafloor_model(
    rfs: ReceiverFunctions,
    settings: HKSettings,
    sp: ReceiverFunctions | None,
    rng: np.random.Generator,
) -> DrawnModel:
    rfs, gaussian = with_pulse_at_most(rfs, _SHARPEST_PULSE)
    fit = CoverFit(rfs, gaussian, settings.water_depth or 0.0)
    earths = _Earths(settings, _STEEPEST / rfs.slowness.max())
    deep = max(settings.h_range or ()) * gaussian > _DEEP
    seen = sp and sp_moho(sp, settings.vp.mean, _LATEST_SP)

    def with_moho(normal: Floats) -> Floats:
        models = earths.whole(normal)
        values = fit.log_likelihood(models, normal, deep=deep)
        if seen:
            h, vp, vs = models.means()
            delay = h * delays_per_km(vp / vs, vp, seen.slowness)[0]
            values += np.log(np.interp(delay, seen.delay, seen.moho))
        return values

    def without(normal: Floats) -> Floats:
        return fit.log_likelihood(earths.whole(normal, moho=False), normal)

    chains, evidence, _ = sample_runs(
        with_moho, earths.size, rng, count=_PARTICLES, moves=_MOVES, watched=lambda x: x[:, _CRUST]
    )
    null = sample_tempered(
        without, earths.size, rng, count=_PARTICLES, moves=_NULL_MOVES
    ).log_evidence
    normal, shape = chains.draws.reshape(-1, earths.size), chains.draws.shape[:2]
    shown = normal[:: len(normal) // PREDICTIONS]
    waveform = fit.predict(earths.whole(shown), fit.nuisances(shown))
    # After a poor fit the traces may say nothing, with as large a probability as it misses.
    lost = rng.random(len(normal)) > (waveform.explained if waveform.poor else 1)
    normal[lost] = rng.normal(size=(lost.sum(), earths.size))
    crust = earths.means(normal)
    log_time = np.log(crust.rock.times[0]).reshape(shape)
    mode = modes_by_time(log_time)
    log10_bayes_factor = (evidence - null) / math.log(10)
    result = CrustResult(
        crust,
        mode,
        judge_draws(log10_bayes_factor, mode, log_time),
        log10_bayes_factor,
        chains.convergence.columns,
        convergence_flags(chains.convergence, MOHO, "the waveform fit", "compare another seed"),
        findings={"model": "sea floor", "sampler": "tempering", "water_depth": fit.water},
        fit=waveform,
    )
    return DrawnModel(result, settings, earths.from_prior)
