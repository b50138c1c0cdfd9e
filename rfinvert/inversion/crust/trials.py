"""Trials of `hk` on one station's own traces: planted crusts, halves of the events, other priors.

All keep the cover and the shape that the whole of the traces gave.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Booleans, Floats
from rfinvert.core.crust import Layer
from rfinvert.core.earth_model import EarthModel, density_from_vp
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.crust.checks import pulse_sizes
from rfinvert.inversion.crust.density import MohoDensity
from rfinvert.inversion.crust.rock import RockModel
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.inversion.crust.waveforms import response, without_moho
from rfinvert.inversion.crust.width import widths_from_prior
from rfinvert.physics.rays import direct_amplitude
from rfinvert.processing.weights import NOMINAL_VS
from rfinvert.stats.priors import Bounded, Normal

PLANTED = 40
_DRAWS = 2000
_FEWEST_IN_HALF = 3
# Planted crusts: the sd of ln H about the station's own, their κ, and limits on the step in ln Vs.
_DEPTH_SCATTER, _KAPPA, _STEPS = 0.2, Normal(1.76, 0.06), (0.1, 0.22)
_WIDER = 0.25  # of a range's width, at each end


class Planted(NamedTuple):
    """As crust × (H in km, κ): the truth, and as quantile × those, the 5, 50 and 95 % found."""

    truth: Floats
    found: Floats

    @property
    def covered(self) -> Booleans:
        return (self.found[0] <= self.truth) & (self.truth <= self.found[2])


def _draws(model: RockModel, density: MohoDensity, rng: np.random.Generator) -> Layer:
    """With the thickness of the cover added."""
    thickness, kappa, vp = density.parameters(density.propose(_DRAWS, rng))
    return Layer(thickness + model.seen.thickness, kappa, vp)


def _moho_pulses(crust: Layer, step: float, width: float, like: ReceiverFunctions) -> Floats:
    """What a Moho adds to the traces. Vs rises by `step` in its ln, over `width` km."""
    depth, kappa, vp = map(float, crust)
    half, factors = min(width, depth) / 2, np.exp([0, 0, step])
    fastest = 0.95 / like.slowness.max()
    vps, vss = np.minimum(vp * factors, fastest), vp / kappa * factors
    earth = EarthModel(np.array([0, depth - half, depth + half]), vps, vss, density_from_vp(vps))
    rays = replace(like, slowness=like.slowness.round(3))  # so that traces share their work
    return response(earth, rays) - response(EarthModel.from_layers([0], vps[:1], vss[:1]), rays)


def plant_crusts(model: RockModel, settings: HKSettings, rng: np.random.Generator) -> Planted:
    """Put known Mohos in the place of the station's own, among its noise and clutter."""
    own = model.density.peak_rock
    views, weighting, prior = model.seen.views, model.weighting, model.density.prior
    step = float(np.clip(weighting.weight @ pulse_sizes(model, own, np.zeros(1))[:, 0], *_STEPS))
    if model.density.log10_bayes_factor > 0:
        views = [x._replace(rfs=without_moho(x.rfs, weighting, own)) for x in views]
    near = Normal(float(own.thickness), _DEPTH_SCATTER * float(own.thickness))
    priors = (
        prior.h if not prior.h.flat else Bounded(near, prior.h.bounds),
        prior.kappa if not prior.kappa.flat else Bounded(_KAPPA, prior.kappa.bounds),
        prior.vp,
    )
    crusts = Layer(*(each.from_normal(rng.normal(size=PLANTED)) for each in priors))
    scale = weighting.gain / direct_amplitude(NOMINAL_VS, views[0].rfs.slowness)
    found = []
    for row, width in enumerate(widths_from_prior(PLANTED, rng)):
        pulses = scale[:, None] * _moho_pulses(crusts.rows(row), step, width, views[-1].rfs)
        planted = [
            x._replace(rfs=replace(x.rfs, data=x.rfs.data + x.strength * pulses)) for x in views
        ]
        draws = _draws(model, model.refitted(planted, settings), rng)
        found.append(np.quantile(draws[:2], [0.05, 0.5, 0.95], axis=1))
    truth = np.column_stack([crusts.thickness + model.seen.thickness, crusts.kappa])
    return Planted(truth, np.stack(found, axis=1))


class Halves(NamedTuple):
    """Draws of H in km and of κ at one Vp, as half × parameter × draw."""

    draws: Floats

    @property
    def p_value(self) -> float:
        """The chance that halves of one crust differ as much, in H or in κ."""
        tails = []
        for one, other in self.draws.swapaxes(0, 1):
            below = np.searchsorted(np.sort(one), other).mean() / one.size
            tails.append(2 * min(below, 1 - below))
        return min(len(tails) * min(tails), 1.0)


def _splits(rfs: ReceiverFunctions, rng: np.random.Generator) -> dict[str, Floats]:
    """For each way to halve the traces, the key by which they are sorted. It is NaN if unknown."""
    direction = np.exp(1j * np.radians(rfs.back_azimuth))
    known = direction[np.isfinite(direction)]
    longest = np.angle(np.sum((known - known.sum() / max(known.size, 1)) ** 2)) / 2
    along = np.real(direction * np.exp(-1j * longest))
    return {"random": rng.random(len(rfs)), "time": rfs.event_time, "back_azimuth": along}


def invert_halves(
    model: RockModel, settings: HKSettings, rng: np.random.Generator
) -> dict[str, Halves]:
    """Split at random, by time and by back azimuth, as far as the traces allow."""
    found = {}
    for name, key in _splits(model.seen.views[0].rfs, rng).items():
        known = np.isfinite(key)
        if np.unique(key[known]).size < 2 * _FEWEST_IN_HALF:
            continue
        draws = []
        for rows in np.array_split(np.argsort(key)[: known.sum()], 2):
            density = model.refitted(model.seen.views, settings, np.sort(rows))
            rock = Layer(*density.parameters(density.propose(_DRAWS, rng)))
            thickness, kappa, _ = rock.at_vp(settings.vp.mean, density.likelihood.slowness)
            draws.append([thickness + model.seen.thickness, kappa])
        found[name] = Halves(np.array(draws))
    return found


def _other_priors(settings: HKSettings) -> dict[str, HKSettings]:
    def wider(bounds: tuple[float, float], lowest: float, highest: float) -> tuple[float, float]:
        margin = _WIDER * (bounds[1] - bounds[0])
        return max(bounds[0] - margin, min(lowest, bounds[0])), min(bounds[1] + margin, highest)

    vp = (
        Normal(settings.vp.mean, settings.vp.sd)
        if settings.vp.sd
        else Normal(settings.vp.mean, 0.1)
    )
    vp = settings.vp if isinstance(settings.vp, Normal) and settings.vp.sd else vp
    return {
        "vp_shifted": replace(settings, vp=replace(vp, mean=vp.mean + vp.sd)),
        "vp_widened": replace(settings, vp=replace(vp, sd=min(2 * vp.sd, 1))),
        # Not towards the surface, whose own pulses would pass for a Moho.
        "H_widened": replace(settings, h=None, h_range=wider(settings.h_prior.bounds, 10, 150)),
        "kappa_widened": replace(
            settings, kappa=None, kappa_range=wider(settings.kappa_range, 1.45, 3)
        ),
    }


def prior_moves(model: RockModel, settings: HKSettings, seed: int) -> dict[str, Floats]:
    """How far the medians of H in km and of κ move, under each other prior."""

    def median(own: HKSettings) -> Floats:
        density = model.refitted(model.seen.views, own)
        return np.median(_draws(model, density, np.random.default_rng(seed))[:2], axis=1)

    usual = median(settings)
    return {name: median(other) - usual for name, other in _other_priors(settings).items()}


def too_rare(covered: int, count: int) -> bool:
    """Whether intervals that truly hold 90 % would cover so few once in a hundred times."""
    return bool(special.bdtr(covered, count, 0.9) < 0.01)
