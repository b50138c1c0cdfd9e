"""The density of a refraction line, by the names of its parameters."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.inversion.refraction.posterior import FaultDensity
from rfinvert.stats.model import Model
from rfinvert.stats.priors import Bounded, ScipyPrior


class RefractionModel(Model):
    """With the faults, gradients and dips that the evidence chose, and the fitted errors."""

    def __init__(self, density: FaultDensity) -> None:
        self._density = density

    @functools.cached_property
    def priors(self) -> Mapping[str, Bounded]:
        return {
            name: Bounded.within(
                ScipyPrior("loguniform", (("a", low), ("b", high))) if is_log else None, (low, high)
            )
            for name, (low, high, is_log) in self._density.model.priors.items()
        }

    def _log_densities(self, given: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        model, nodes = self._density.model, self._completed(given)[0]
        values = np.stack(np.broadcast_arrays(*(nodes[name] for name in self.priors)), axis=-1)
        likelihood = self._density.log_likelihood(model.normal(values.reshape(-1, model.size)))
        likelihood = likelihood.reshape(values.shape[:-1])
        prior = sum(self.priors[name].log_pdf(x) for name, x in given.items()) + model.log_ordering
        return np.where(np.isfinite(likelihood), prior, -np.inf), likelihood

    def predict(self, **parameters: float) -> Floats:
        """Each pick's time in s, or NaN if it is unsound. What is left out is at the best fit."""
        self._check_names(parameters)
        density, model = self._density, self._density.model
        best = dict(zip(self.priors, model.values(density.peaks[0].row), strict=True))
        times, sound = model.predict(model.normal(np.array([[*(best | parameters).values()]])))
        return np.where(sound[0], times[0] - density.lateness, np.nan)
