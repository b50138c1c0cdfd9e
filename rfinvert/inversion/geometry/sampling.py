"""A candidate's draws and evidence, with finite differences to correct and check its best draws."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats
from rfinvert.inversion.geometry.shapes import ProfileModel
from rfinvert.stats.diagnostics import Convergence
from rfinvert.stats.samplers import CHAINS
from rfinvert.stats.tempering import sample_runs, sample_tempered

_PARTICLES_EACH = 28  # for each parameter
_MOVES, _FINAL_MOVES = 4, 8  # in each stage
# A later run starts from a normal distribution this much wider than the draws of an earlier one.
_WIDER = 2.0
_ROUGH_ERROR = 1.0  # of the ln evidence from a single run


class Fit(NamedTuple):
    """`points` are chain × draw × parameter, as standard normal values, and `best` is one of them.

    `error` is that of `log_evidence`, from sampling and from the fast traces. A single run has no
    `convergence`.
    """

    model: ProfileModel
    points: Floats
    best: Floats
    log_evidence: float
    error: float = _ROUGH_ERROR
    convergence: Convergence | None = None

    @property
    def rows(self) -> Floats:
        return self.points.reshape(-1, self.best.size)

    @property
    def best_traces(self) -> Floats:
        return self.model.traces(self.model.values(self.best[None]))

    def log_evidence_at(self, width: float) -> float:
        """With the model's sized priors `width` times as wide, by reweighting the draws."""
        model = self.model
        scores = self.rows[:, np.isin(model.parameters, model.sized)]
        weights = np.sum(scores**2 * (1 - width**-2) / 2 - math.log(width), axis=1)
        change = special.logsumexp(weights, b=1 / weights.size)
        return float(self.log_evidence + change + model.log_share() - model.log_share(width))


class _Start(NamedTuple):
    """A normal distribution from which a run sets out in place of the prior, at no cost in bias."""

    mean: Floats
    root: Floats

    @classmethod
    def about(cls, fit: Fit) -> _Start:
        variances, axes = np.linalg.eigh(np.cov(fit.rows.T))
        return cls(
            fit.rows.mean(axis=0), axes * np.minimum(_WIDER * np.sqrt(variances + 1e-6), 1.2)
        )

    def points(self, normal: Floats) -> Floats:
        return self.mean + normal @ self.root.T

    def target(self, model: ProfileModel) -> Callable[[Floats], Floats]:
        """The likelihood times the prior, over this distribution."""
        constant = np.linalg.slogdet(self.root)[1] - model.log_share()

        def log_ratio(normal: Floats) -> Floats:
            points = self.points(normal)
            prior = np.sum(normal**2 - points**2, axis=1) / 2 + constant
            return model.log_likelihood_at(model.values(points)) + prior

        return log_ratio


def _fit(model: ProfileModel, points: Floats, log_evidence: float) -> Fit:
    rows = points.reshape(-1, points.shape[-1])
    density = model.log_likelihood_at(model.values(rows)) - np.sum(rows**2, axis=1) / 2
    return Fit(model, rows.reshape(CHAINS, -1, rows.shape[1]), rows[density.argmax()], log_evidence)


def _particles(model: ProfileModel) -> int:
    return CHAINS * math.ceil(_PARTICLES_EACH * len(model.priors) / CHAINS)


def _run(model: ProfileModel, start: _Start, rng: np.random.Generator) -> Fit:
    size, count = len(model.priors), _particles(model)
    found = sample_tempered(start.target(model), size, rng, count=count, moves=_MOVES)
    return _fit(model, start.points(found.points), found.log_evidence)


def _checked(fit: Fit) -> Fit:
    """Anchor the model at the best draw. What that changes counts as an error of the evidence."""
    model, values = fit.model, fit.model.values(fit.best[None])
    before = model.log_likelihood_at(values)[0]
    model.anchor(values)
    return fit._replace(error=math.hypot(fit.error, model.log_likelihood_at(values)[0] - before))


def first_fit(
    model: ProfileModel, hints: Mapping[str, tuple[float, float]], rng: np.random.Generator
) -> Fit:
    """Search the whole prior, and also about any `hints`, which are a mean and an sd by name."""
    size = len(model.priors)
    found = _run(model, _Start(np.zeros(size), np.eye(size)), rng)
    if hints.keys() & model.priors.keys():
        grid, mean, sd = np.linspace(-2, 2, 81), np.zeros(size), np.ones(size)
        for i, (name, prior) in enumerate(model.priors.items()):
            if name in hints:
                near = hints[name][0] + hints[name][1] * np.array([-1, 0, 1])
                low, mean[i], high = np.interp(near, prior.from_normal(grid), grid)
                sd[i] = max((high - low) / 2, 0.1)
        start = _Start(mean, np.diag(sd))
        if model.holds(model.values(start.points(rng.normal(size=(500, size))))).mean() > 0.1:
            found = max(found, _run(model, start, rng), key=lambda fit: fit.log_evidence)
    return _checked(_run(model, _Start.about(_checked(found)), rng))


def final_fit(first: Fit, rng: np.random.Generator) -> Fit:
    """Independent runs, which show whether the draws have converged."""
    model, start = first.model, _Start.about(first)
    size, count = len(model.priors), _particles(model)
    runs = sample_runs(start.target(model), size, rng, count=count, moves=_FINAL_MOVES)
    fit = _fit(model, start.points(runs.chains.draws), runs.log_evidence)
    return _checked(fit._replace(error=runs.error, convergence=runs.chains.convergence))
