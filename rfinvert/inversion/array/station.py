"""What one station brings to an array: its likelihood, its stack, and its own posterior."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rfinvert.core.arrays import Floats
from rfinvert.core.crust import Crust, Layer
from rfinvert.core.delays import vertical_slowness
from rfinvert.core.files import atomic_path
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.array.mixture import as_mixture
from rfinvert.inversion.crust.constraint import named
from rfinvert.inversion.crust.density import MohoDensity
from rfinvert.inversion.crust.likelihood import SHARPEST_PULSE
from rfinvert.inversion.crust.moho_constants import UNSEEN_ODDS
from rfinvert.inversion.crust.result import CrustResult
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.inversion.crust.station_priors import prior_width, speed_prior, stored_settings
from rfinvert.processing.moveout import blended_lags
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import weigh_traces
from rfinvert.stats.constraint import Constraint, Draws, log_weights
from rfinvert.stats.posterior import Posterior, crust_of
from rfinvert.stats.priors import Bounded

# Stacks are at these lags in s, and this slowness in s/km.
STACK_TIME, STACK_SLOWNESS = np.arange(-20, 400) * 0.1, 0.06

_CELL = 0.004  # of a likelihood that is made from draws


class Likelihood(NamedTuple):
    """Ratios against no Moho, as mixtures over the crust at the prior's mean Vp.

    Attributes:
        moho: For an interface as strong as a Moho.
        weak: For one within the crust.
        stack: At STACK_TIME, as a share of direct P.
    """

    moho: Floats
    weak: Floats
    stack: Floats

    def save(self, path: Path) -> None:
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **self._asdict())

    @classmethod
    def load(cls, path: Path) -> Likelihood:
        with np.load(path) as stored:
            return cls(**stored)


class Member(NamedTuple):
    """A station's own posterior, the settings behind it, and its likelihood."""

    own: Posterior
    settings: HKSettings
    likelihood: Likelihood
    constraint: Constraint | None = None

    @property
    def depth_prior(self) -> Bounded:
        return stored_settings(self.own).h_prior

    @property
    def is_constrained(self) -> bool:
        return bool(self.constraint) or not self.depth_prior.flat

    @property
    def unmodelled(self) -> Floats:
        """The stack at STACK_TIME. At sea, the ringing is part of the fit, and so is taken out."""
        if not (self.settings.water_depth and (stack := self.own.predictive.get("stack"))):
            return self.likelihood.stack
        return np.interp(STACK_TIME, stack.axis, stack.observed - stack.replicates.mean(0), 0, 0)

    def log_constraint(self, draws: Draws) -> Floats:
        """The fields are of depths at one Vp, so a prior on the true one counts as a constraint."""
        prior = self.depth_prior
        values = prior.log_density(np.clip(draws["H"], *prior.bounds))
        return values + log_weights(self.constraint, named(draws)) if self.constraint else values

    @classmethod
    def of(
        cls, own: Posterior, likelihood: Likelihood, constraint: Constraint | None = None
    ) -> Member:
        """With the priors that the posterior records, which may be the station's own."""
        settings = replace(stored_settings(own), vp=speed_prior(own), h=None)
        return cls(own, settings, likelihood, constraint)


def usual_cover(own: Posterior) -> float:
    return float(np.median(crust_of(own).cover_thickness))


def as_crusts(rock: Layer, cover: float) -> Floats:
    """In the fields' terms: rows of ln H and ln(κ - 1)."""
    return np.log(np.column_stack([rock.thickness + cover, np.maximum(rock.kappa - 1, 0.01)]))


def drift_with_vp(own: Posterior, vp: float) -> Floats:
    """How the crust at `vp` km/s changes with the true Vp, in the fields' terms for each km/s.

    On land it does not, since only times are measured. At sea the amplitudes are fitted too.
    """
    rock = crust_of(own).rock.rows(own.mode.ravel() == 0)
    if not own.settings.get("water_depth") or np.ptp(rock.vp) < 1e-6:
        return np.zeros(2)
    return np.polyfit(rock.vp, as_crusts(rock.at_vp(vp, STACK_SLOWNESS), usual_cover(own)), 1)[0]


def station_stack(rfs: ReceiverFunctions) -> Floats:
    rfs, gaussian = with_pulse_at_most(rfs, SHARPEST_PULSE)
    weighting = weigh_traces(rfs, gaussian)
    traces, recorded = sample(rfs, blended_lags(STACK_TIME, rfs.slowness, STACK_SLOWNESS, "P"))
    total = np.maximum(weighting.weight @ recorded, 0.25)
    return np.asarray((weighting.weight / weighting.gain) @ traces / total)


def _from_tables(density: MohoDensity, vp: float, cover: float) -> tuple[Floats, Floats]:
    """All that an array reads of the inside of `hk`. Under cover the tables are the basement's."""
    tables, moho = density.likelihood, np.maximum(np.exp(density.log_ratio) - UNSEEN_ODDS, 0)
    qp = vertical_slowness(vp, tables.slowness)
    log_h = np.log(np.exp(tables.log_tau) / qp + cover)
    log_k = np.log(np.maximum(vp * np.hypot(tables.rho * qp, tables.slowness) - 1, 0.01))
    return as_mixture(log_h, log_k, moho), as_mixture(log_h, log_k, tables.weak / density.null)


def _from_draws(own: Posterior, crust: Crust, vp: float) -> tuple[Floats, Floats]:
    """Where `hk` has no table, as on the sea floor: the posterior `crust` over the prior."""
    rock = crust.rock
    crusts = as_crusts(rock.at_vp(vp, STACK_SLOWNESS), usual_cover(own))
    crusts -= np.outer(rock.vp - vp, drift_with_vp(own, vp))
    area = prior_width(own.settings, "h", crust.thickness)
    area = area * prior_width(own.settings, "kappa", rock.kappa) / np.exp(crusts.sum(axis=1))
    log_h, log_k = (np.arange(x.min() - 5 * _CELL, x.max() + 5 * _CELL, _CELL) for x in crusts.T)
    table = np.histogramdd(crusts, (log_h, log_k), weights=area)[0] / (len(crusts) * _CELL**2)
    table = ndimage.gaussian_filter(table, 1.0) * 10 ** min(own.log10_bayes_factor, 30)
    moho = as_mixture(log_h[1:] - _CELL / 2, log_k[1:] - _CELL / 2, table)
    return moho, moho[:1] * [0, 1, 1, 1, 1, 1]


def station_likelihood(rfs: ReceiverFunctions, own: Posterior, result: CrustResult) -> Likelihood:
    vp, density = speed_prior(own).mean, result.density
    if density:
        mixtures = _from_tables(density, vp, usual_cover(own))
    else:
        assert result.model
        unconstrained = result.model.sample(np.random.default_rng(0)).crust
        mixtures = _from_draws(own, unconstrained, vp)
    return Likelihood(*mixtures, station_stack(rfs))
