"""From first arrivals to the number of faults, and the posterior of the structure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from rfinvert.core.arrays import Booleans, Floats
from rfinvert.core.measured.first_breaks import FirstBreaks
from rfinvert.inversion.refraction import search
from rfinvert.inversion.refraction.gradients import simplest, with_unseen_gradients
from rfinvert.inversion.refraction.model import FaultedLayers, Structure, layers_of
from rfinvert.inversion.refraction.noise import fit_noise, white_noise
from rfinvert.inversion.section_settings import RefractionSettings
from rfinvert.physics.first_arrivals import Layers, make_spread
from rfinvert.stats import samplers
from rfinvert.stats.predictive import PLAIN_MISFIT

_IMPORTANCE_DRAWS, _MOST_PEAKS, _MOST_STEPS = 1500, 4, 1600
_STEPS_IN_VAIN = 60  # for a model that does not fit, whose draws resolve nothing
_DISTINCT_PEAKS = 12  # the squared distance in sds between two
_FAINTEST_PEAK = 12  # how far its ln density may lie under the highest
_PROPOSAL_FREEDOM = 5  # degrees, of Student's t
_USEFUL_FAULT, _CLEAR_FAULT = 0.02, 0.1  # the shares of the misfit that one more removes

# A pick is left out if it misses by so many robust sds, plus this share of the usual time.
_OUTLIER, _OUTLIER_SHARE = 6, 0.005
_SD_PER_MEDIAN_MISS = 1.48  # of a normal distribution


def _distinct(found: Sequence[search.Peak]) -> list[search.Peak]:
    """The highest first."""
    peaks: list[search.Peak] = []
    for peak in sorted(found, key=lambda peak: peak.cost):
        gaps = [(peak.row - x.row) @ x.curvature @ (peak.row - x.row) for x in peaks]
        if not peaks or (
            min(gaps) > _DISTINCT_PEAKS and peak.cost < peaks[0].cost + _FAINTEST_PEAK
        ):
            peaks.append(peak)
    return peaks[:_MOST_PEAKS]


class FaultDensity:
    """The posterior for one number of faults, with a proposal of Student's t about its peaks.

    Its `model` keeps only those gradients and dips of the `fullest` that the evidence asks for.
    """

    corrections = 0

    def __init__(
        self,
        fullest: FaultedLayers,
        picks: FirstBreaks,
        rows: Sequence[Floats],
        rng: np.random.Generator,
    ) -> None:
        known = np.isfinite(picks.sd) & (picks.sd > 0)
        relative = np.where(known, picks.sd / np.median(picks.sd[known] if known.any() else 1), 1)
        self.model, self.noise = fullest, white_noise(relative)
        found = self._climbed(picks, rows, relative)
        self.model, best = simplest(fullest, picks.time, self.noise, found[0])
        others = (self.model.row_of(fullest.structure(x.row[None])) for x in found[1:])
        self.peaks = peaks = self._climbed(picks, [best.row, *others], relative)
        self._shares = 0.9 * special.softmax([x.log_mass for x in peaks]) + 0.1 / len(peaks)
        self._parts = [
            stats.multivariate_t(
                x.row, np.linalg.inv(x.curvature), _PROPOSAL_FREEDOM, allow_singular=True
            )
            for x in peaks
        ]
        points = self.propose(_IMPORTANCE_DRAWS, rng)
        weights = self.log_density(points) - self.log_proposal(points)
        self.log_evidence = float(special.logsumexp(weights)) - math.log(weights.size)
        self.evidence_sd = math.sqrt(np.sum(special.softmax(weights) ** 2))
        self.starts = points[
            np.argsort(-weights - rng.gumbel(size=weights.size))[: 4 * samplers.WALKERS]
        ]

    def _climbed(
        self, picks: FirstBreaks, rows: Sequence[Floats], relative: Floats
    ) -> list[search.Peak]:
        """The peaks near `rows`, under noise that is fitted at the first."""
        model, (predicted, slopes) = self.model, search.slopes(self.model, rows[0])
        self.lateness = model.lateness(rows[0])
        self.time = picks.time + self.lateness
        self.noise = fit_noise(model.spread, self.time - predicted, relative, slopes, self.noise)
        return _distinct([search.climb(model, self.time, self.noise, row, 20) for row in rows])

    @property
    def places(self) -> Floats:
        """The faults' x at the highest peak, in km."""
        return self.model.structure(self.peaks[0].row[None]).fault_x[0]

    def log_likelihood(self, points: Floats) -> Floats:
        values = []
        for part in np.array_split(points, math.ceil(len(points) / 128)):
            times, sound = self.model.predict(part)
            values.append(np.where(sound, self.noise.log_likelihood(self.time - times), -np.inf))
        return np.concatenate(values)

    def log_density(self, points: Floats) -> Floats:
        prior = -0.5 * np.sum(points**2 + math.log(2 * math.pi), axis=1) + self.model.log_ordering
        return self.log_likelihood(points) + prior

    def propose(self, count: int, rng: np.random.Generator) -> Floats:
        draws = np.array([part.rvs(count, rng).reshape(count, -1) for part in self._parts])
        return draws[rng.choice(len(draws), count, p=self._shares), np.arange(count)]

    def log_proposal(self, points: Floats) -> Floats:
        values = [np.atleast_1d(part.logpdf(points)) for part in self._parts]
        return special.logsumexp(values, axis=0, b=self._shares[:, None])


class Refraction(NamedTuple):
    """`tried` has every model that was weighed, and `kept` marks the picks that were used."""

    tried: list[FaultDensity]
    chosen: FaultDensity
    chains: samplers.Chains
    draws: Structure  # of the chains end to end
    kept: Booleans
    p_value: float  # of the predictive check

    @property
    def rows(self) -> Floats:
        return self.chains.draws.reshape(-1, self.chosen.model.size)

    def best_times(self) -> Floats:
        """The first arrivals of the best model at the kept picks, in s."""
        return (
            self.chosen.model.predict(self.chosen.peaks[0].row[None])[0][0] - self.chosen.lateness
        )

    def some_layers(self, count: int) -> Layers:
        """About `count` of the draws, evenly spread."""
        step = max(len(self.rows) // count, 1)
        return layers_of(self.chosen.model.spread, Structure(*(x[::step] for x in self.draws)))

    def log_bayes_factor(self, fault: int) -> float:
        """Against the best model without it, whose faults are all nearer to others."""
        own = self.chosen.places
        lacking = (x for x in self.tried if fault not in np.abs(x.places - own[:, None]).argmin(0))
        return self.chosen.log_evidence - max(x.log_evidence for x in lacking)


def _spacing(model: FaultedLayers, row: Floats) -> float:
    """A third of the thinnest cover keeps the error of the times under 0.2 % of its delay."""
    spread, span = model.spread, np.ptp(model.spread.x)
    x, depth = layers_of(spread, model.structure(row[None])).lines[0, 0].T
    cover = np.quantile(np.interp(spread.x, np.sort(x), depth) - spread.depth, 0.1)
    return float(np.clip(cover / 3, span / 400, span / 60))


def _fits(
    picks: FirstBreaks, settings: RefractionSettings, rng: np.random.Generator
) -> tuple[FaultedLayers, list[list[Floats]]]:
    """The last model, with its nodes spaced to suit, and the fits for each number of faults."""
    spacing = np.ptp(picks.receiver[:, 0]) / 100 + picks.offset.max() / 400
    graded = (not settings.no_gradients,) * settings.layers
    spread = make_spread(picks.source, picks.receiver, spacing)
    model = FaultedLayers(spread, graded, tilted=not settings.no_dips)
    fits, gain = [search.flat_fits(model, picks.time, rng)], math.inf
    spacing = _spacing(model, fits[0][0])
    # One beyond the limit shows whether the limit matters.
    most = settings.max_faults + 1 if settings.faults is None else settings.faults
    while model.faults < most and (settings.faults or gain > _USEFUL_FAULT):
        before = np.abs(model.predict(fits[-1][0][None])[0] - picks.time).mean()
        if not (rows := search.with_another_fault(model, picks.time, fits[-1][0])):
            break
        model = replace(model, faults=model.faults + 1)
        fits.append(rows)
        gain = 1 - np.abs(model.predict(rows[0][None])[0] - picks.time).mean() / before
        spacing = _spacing(model, rows[0]) if gain > _CLEAR_FAULT else spacing
    return replace(model, spread=spread._replace(spacing=spacing)), fits


def _inliers(model: FaultedLayers, picks: FirstBreaks, row: Floats) -> Booleans:
    miss = picks.time - model.predict(row[None])[0][0]
    for shot in range(model.spread.shots.size):
        miss[model.spread.shot == shot] -= np.median(miss[model.spread.shot == shot])
    usual = np.maximum(_SD_PER_MEDIAN_MISS * np.median(np.abs(miss)), np.nan_to_num(picks.sd))
    return np.abs(miss) < _OUTLIER * usual + _OUTLIER_SHARE * np.median(picks.time)


def invert_first_breaks(
    picks: FirstBreaks, settings: RefractionSettings, rng: np.random.Generator
) -> Refraction:
    last, fits = _fits(picks, settings, rng)
    kept = _inliers(last, picks, fits[-1][0])
    # The priors rest on the line's ends, so those of all the picks are kept.
    chosen = {name: getattr(last.spread, name)[kept] for name in ("shot", "receiver", "direct")}
    spread, picks = last.spread._replace(**chosen), picks.rows(kept)
    models = [replace(last, spread=spread, faults=count) for count in range(len(fits))]
    tried = [FaultDensity(x, picks, rows, rng) for x, rows in zip(models, fits, strict=True)]
    allowed = range(settings.max_faults + 1) if settings.faults is None else [last.faults]

    def best() -> FaultDensity:
        return max((x for x in tried if x.model.faults in allowed), key=lambda x: x.log_evidence)

    # The search adds faults in one order, so models without an early one have yet to be weighed.
    count = best().model.faults
    for fault in range(count if count > 1 else 0):
        if rows := search.with_a_fault_fewer(models[count], picks.time, fits[count][0], fault):
            tried.append(FaultDensity(models[count - 1], picks, rows, rng))
    density = best()
    residuals = density.time - density.model.predict(density.peaks[0].row[None])[0][0]
    p_value = density.noise.p_value(residuals, float(np.median(picks.time)), rng)
    steps = _MOST_STEPS if p_value > PLAIN_MISFIT else _STEPS_IN_VAIN
    chains = samplers.sample_ensembles(density, [density.starts], rng, max_steps=steps)
    model = density.model
    draws = model.structure(chains.draws.reshape(-1, model.size))
    if not settings.no_gradients:
        draws = with_unseen_gradients(
            draws, model, density.time, density.noise, density.peaks[0], rng
        )
    return Refraction(tried, density, chains, draws, kept, p_value)
