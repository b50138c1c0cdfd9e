"""What each way of inverting for the crust gives."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.inversion.crust.columns import Columns
from rfinvert.inversion.crust.likelihood import PhaseView
from rfinvert.inversion.crust.waveform_fit import WaveformFit
from rfinvert.processing.weights import Weighting

# How many draws are turned into waveforms.
PREDICTIONS = 40


@dataclass
class CrustResult:
    """The parts of a Posterior, and what they rest on.

    `views` are the traces, as the rock under any sediment would have recorded them.
    """

    draws: dict[str, Floats]
    mode: Integers
    status: str
    log10_bayes_factor: float
    diagnostics: dict[str, Any]
    warnings: list[str]
    findings: dict[str, Any] = field(default_factory=dict)
    views: list[PhaseView] = field(default_factory=list)
    weighting: Weighting | None = None
    fit: WaveformFit | None = None


def covered_draws(
    sediment: Columns, basement: Columns, shape: tuple[int, ...]
) -> dict[str, Floats]:
    """The parameters of the whole crust, and of its two parts."""
    (h, vp, vs), (_, rock_vp, rock_vs) = sediment.over(basement).means(), basement.means()
    draws = {"H": h, "kappa": vp / vs, "vp": vp}
    draws |= dict(
        zip(("sediment_thickness", "sediment_vp", "sediment_vs"), sediment.means(), strict=True)
    )
    draws |= {"basement_kappa": rock_vp / rock_vs, "basement_vp": rock_vp}
    return {name: np.reshape(values, shape) for name, values in draws.items()}
