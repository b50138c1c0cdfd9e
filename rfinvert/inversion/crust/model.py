"""The density of a station's crust: a sum over the grounds that it may stand on.

docs/hk-model.md gives the equations.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.crust import NO_COVER, Crust, Layer
from rfinvert.core.flags import Flag
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.crust.mixing import mixed_crusts, mixture
from rfinvert.inversion.crust.result import CrustResult
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.inversion.crust.waveforms import predicted_traces
from rfinvert.stats.constraint import Constraint, log_weights
from rfinvert.stats.model import Model
from rfinvert.stats.priors import Bounded
from rfinvert.stats.samplers import GRID_DRAWS


class GroundModel(Protocol):
    """The crust under one ground."""

    @property
    def covers(self) -> Layer:
        """Equally probable draws of the cover, whose thickness is 0 on bare rock."""

    @property
    def evidence(self) -> tuple[float, float]:
        """Its likelihood averaged over the user's priors, and over the default ones."""

    def log_likelihood(self, rock: Layer, cover: Integers) -> Floats:
        """Of this rock, under those rows of `covers`."""

    def sample(self, sampler: str, count: int, rng: np.random.Generator) -> CrustResult:
        """`count` is for the grid sampler."""

    def from_prior(self, count: int, rng: np.random.Generator) -> Crust: ...


def _rock_under(cover: Layer, values: Mapping[str, Floats], whole: set[str]) -> tuple[Layer, Any]:
    """The rock of these `values`, and the Jacobian of its κ and Vp.

    The values that `whole` names are means over the cover and the rock. The rest are the rock's.
    """
    depth, kappa, vp = values["H"], values["kappa"], values["vp"]
    thickness, (cover_p, cover_s), jacobian = depth - cover.thickness, cover.times, 1.0
    if "vp" in whole:
        rock_vp = thickness / (depth / vp - cover_p)
        vp, jacobian = rock_vp, (rock_vp / vp) ** 2 * depth / thickness
    if "kappa" in whole:
        stretch = 1 + cover_p * vp / thickness
        kappa, jacobian = kappa * stretch - cover_s * vp / thickness, jacobian * stretch
    return Layer(thickness, kappa, vp), jacobian


@dataclass(frozen=True, eq=False, repr=False)
class CrustModel(Model):
    """Of H in km, κ, and Vp in km/s, which are those of all from the station to the Moho.

    Attributes:
        observed: The traces as the likeliest ground reads them, which `predict` imitates.
        settings: The priors, with any range that had to be widened.
        grounds: The likeliest first.
        odds: The probability of each, from the first seconds of the traces.
        findings: What was found in weighing them, and `flags` likewise.
        constraint: A further likelihood. `sample` leaves it to `constrained`.
    """

    observed: ReceiverFunctions
    settings: HKSettings
    grounds: Sequence[GroundModel]
    odds: Floats = field(default_factory=lambda: np.ones(1))
    findings: Mapping[str, Any] = field(default_factory=dict)
    flags: Sequence[Flag] = ()
    constraint: Constraint | None = None

    def __repr__(self) -> str:
        return f"<Model of {', '.join(self.parameters)} at {self.observed.station.code}>"

    @functools.cached_property
    def priors(self) -> Mapping[str, Bounded]:
        """Under a cover, those on κ and Vp are the rock's."""
        own = self.settings
        return {"H": own.h_prior, "kappa": own.kappa_prior, "vp": own.vp_prior(0.06)}

    @property
    def shares(self) -> Floats:
        """Each ground's posterior probability. With the default priors it is its `odds`."""
        own, usual = np.array([ground.evidence for ground in self.grounds]).T
        return special.softmax(np.log(self.odds * own / usual))

    def _log_densities(self, given: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        is_covered = any(ground.covers.thickness.any() for ground in self.grounds)
        values, scores = self._completed(given, nuisances=is_covered)
        place = special.ndtr(scores[0]) if is_covered else np.zeros(1)
        whole = {name for name in given if not self.priors[name].fixed}
        usual = np.array([ground.evidence[1] for ground in self.grounds])
        priors, likelihoods = [], []
        for ground, odds, evidence in zip(self.grounds, self.odds, usual, strict=True):
            rows = (place * ground.covers.thickness.size).astype(int)
            rock, jacobian = _rock_under(ground.covers.rows(rows), values, whole)
            own = {"H": values["H"], "kappa": rock.kappa, "vp": rock.vp}
            # A parameter that is left out is drawn from its prior, so it has no density here.
            prior = sum(self.priors[x].log_pdf(own[x]) for x in whole)
            prior += np.log(odds * len(self.grounds) * np.abs(jacobian))
            likelihood = ground.log_likelihood(rock, rows) + math.log(self.odds @ usual / evidence)
            if self.constraint:
                likelihood += self._constraint_at(rock, ground.covers.rows(rows))
            priors.append(
                np.broadcast_to(np.where(np.isnan(prior), -np.inf, prior), likelihood.shape)
            )
            likelihoods.append(likelihood)
        return np.hstack(priors), np.hstack(likelihoods)

    def _constraint_at(self, rock: Layer, cover: Layer) -> Floats:
        assert self.constraint
        values = np.broadcast_arrays(*rock, *cover)
        crust = Crust(Layer(*values[:3]), Layer(*values[3:]))
        draws = crust.parameters(self.observed.station.elevation)
        draws = {name: np.nan_to_num(x) for name, x in draws.items()}
        return log_weights(self.constraint, draws).reshape(values[0].shape)

    def sample(
        self, rng: np.random.Generator, sampler: str = "", count: int = GRID_DRAWS
    ) -> CrustResult:
        """Draws from the posterior: `count` of them by "grid", or by the settings' sampler."""
        sampler = sampler or self.settings.sampler
        results = [ground.sample(sampler, count, rng) for ground in self.grounds]
        result = mixture(results, self.shares, self.odds, rng)
        result.findings = {"sampler": sampler, **result.findings, **self.findings}
        result.flags = [*self.flags, *result.flags]
        return result

    def from_prior(self, count: int, rng: np.random.Generator) -> Crust:
        crusts = [ground.from_prior(count, rng) for ground in self.grounds]
        return mixed_crusts(crusts, self.odds, rng)

    @functools.cached_property
    def _median(self) -> Crust:
        return self.sample(np.random.default_rng(0), "grid").crust.median()

    def predict(self, **parameters: float) -> ReceiverFunctions:
        """The traces of a flat crust, under the median cover, without noise.

        Args:
            parameters: `H` in km, `kappa`, and `vp` in km/s. One that is left out takes its
                posterior median.

        Returns:
            One for each of `observed`, with its slowness, lags, pulse and scale.

        Example:
            >>> model = ri.hk_model(ri.synthesize("ak135"))
            >>> model.predict(H=35, kappa=1.75).data.shape == model.observed.data.shape
            True
        """
        self._check_names(parameters)
        median = self._median
        values = median.parameters() | {
            name: np.array([x], float) for name, x in parameters.items()
        }
        cover = median.cover or NO_COVER
        rock, _ = _rock_under(cover, values, {"kappa", "vp"})
        return predicted_traces(
            Crust(rock, median.sediment, median.ice, median.water), self.observed
        )
