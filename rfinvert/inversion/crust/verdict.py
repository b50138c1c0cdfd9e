"""Whether a station's posterior can be trusted, from the checks of its fit and its trials."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.inversion.crust.result import CrustResult
from rfinvert.inversion.crust.trials import (
    PLANTED,
    Halves,
    Planted,
    invert_halves,
    plant_crusts,
    prior_moves,
    too_rare,
)
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.predictive import PLAIN_MISFIT
from rfinvert.stats.random import named_generator

PARAMETERS = ("H", "kappa")
SPLITS = {"random": "at random", "time": "by time", "back_azimuth": "by back azimuth"}
PRIORS = {
    "vp_shifted": "Vp's prior one sd higher",
    "vp_widened": "Vp's prior twice as wide",
    "H_widened": "H's prior wider",
    "kappa_widened": "κ's prior wider",
}
_DISAGREE = 0.01  # the p-value under which two halves do
_MISFITS = ("predictive-misfit", "azimuth-misfit")


@dataclass(frozen=True)
class Audit:
    """What was tried at one station. On the sea floor only the fit is checked."""

    posterior: Posterior
    planted: Planted | None = None
    halves: dict[str, Halves] = field(default_factory=dict)
    moves: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, posterior: Posterior, result: CrustResult, seed: int) -> Audit:
        if not (result.rock and result.model):
            return cls(posterior)
        settings = result.model.settings
        rng = named_generator(seed, posterior.station.code, "check")
        planted, halves = (
            plant_crusts(result.rock, settings, rng),
            invert_halves(result.rock, settings, rng),
        )
        return cls(posterior, planted, halves, prior_moves(result.rock, settings, seed))

    @property
    def half_widths(self) -> Floats:
        """Of the 90 % intervals of H and κ."""
        draws = [self.posterior.draws[name].ravel() for name in PARAMETERS]
        return np.ptp(np.quantile(draws, [0.05, 0.95], axis=1), axis=0) / 2

    def _of_the_fit(self) -> list[str]:
        posterior = self.posterior
        reasons = [x.sentence for x in posterior.flags if "H" in x.bars or x.code in _MISFITS]
        if not reasons and (p := posterior.findings.get("predictive_p", 1)) < PLAIN_MISFIT:
            reasons.append(f"the traces differ more than the model allows (p = {p:.1g})")
        if not reasons and posterior.status != "resolved":
            reasons.append(f"the Moho is {posterior.status}")
        return reasons

    def reasons(self) -> list[str]:
        """Every reason for doubt."""
        reasons = self._of_the_fit()
        counts = self.planted.covered.sum(axis=0) if self.planted else ()
        reasons += [
            f"the interval of {name} holds only {count} of {PLANTED} planted crusts"
            for name, count in zip(PARAMETERS, counts, strict=False)
            if too_rare(count, PLANTED)
        ]
        reasons += [
            f"halves of the events, split {SPLITS[name]}, disagree (p = {halves.p_value:.1g})"
            for name, halves in self.halves.items()
            if halves.p_value < _DISAGREE
        ]
        # Every depth rests on Vp, as its interval shows. A range should make no difference.
        reasons += [
            f"the answer moves out of its interval with {PRIORS[name]}"
            for name, move in self.moves.items()
            if not name.startswith("vp") and np.any(np.abs(move) > self.half_widths)
        ]
        return reasons

    def findings(self) -> dict[str, Any]:
        """Its columns of summary.csv. Those of trials that could not be made are NaN."""
        unknown, reasons = np.full(2, math.nan), self.reasons()
        coverage = self.planted.covered.mean(axis=0) if self.planted else unknown
        p_values = {name: halves.p_value for name, halves in self.halves.items()}
        return {
            "verdict": "doubtful" if reasons else "sound",
            "reason": "; ".join(reasons),
            "predictive_p": self.posterior.findings.get("predictive_p", math.nan),
            **{f"{x}_coverage": float(y) for x, y in zip(PARAMETERS, coverage, strict=True)},
            "halves_agree": bool(min(p_values.values()) >= _DISAGREE) if p_values else None,
            **{f"halves_{name}_p": p_values.get(name, math.nan) for name in SPLITS},
            **{
                f"{name}_with_{prior}": float(move)
                for prior in PRIORS
                for name, move in zip(PARAMETERS, self.moves.get(prior, unknown), strict=True)
            },
        }
