"""What each way of inverting for the crust gives."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Booleans, Floats, Integers
from rfinvert.core.crust import Crust, Layer
from rfinvert.core.flags import Flag
from rfinvert.core.measured.dispersion import Dispersion
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.crust.cover.columns import Columns
from rfinvert.inversion.crust.cover.waveform_fit import WaveformFit
from rfinvert.inversion.crust.density import MohoDensity
from rfinvert.inversion.crust.likelihood import PhaseView
from rfinvert.processing.weights import Weighting
from rfinvert.stats.constraint import effective_count, resampled
from rfinvert.stats.modes import modes_of_draws, ranked_modes
from rfinvert.stats.status import judge_draws

if TYPE_CHECKING:
    from rfinvert.inversion.crust.model import CrustModel
    from rfinvert.inversion.crust.rock import RockModel

# How many draws are turned into waveforms.
PREDICTIONS = 40
# What a flag bars where the traces break the model, so that no evidence can resolve them.
MOHO = ("H", "kappa")
_MODE_WIDTH = 0.03  # in the ln of the crust's P time


class DispersionFit(NamedTuple):
    """In km/s at the points of `curves`: the error allowed, and the median crust's speed."""

    curves: Dispersion
    sd_used: Floats
    fitted: Floats


@dataclass
class CrustResult:
    """The parts of a Posterior, and what they rest on.

    `status` is what the evidence supports, before any of `flags` bars it.
    `views` are the traces, as the rock under any sediment would have recorded them.
    `density` is that rock's, on a grid.
    """

    crust: Crust
    mode: Integers
    status: str
    log10_bayes_factor: float
    diagnostics: dict[str, Any]
    flags: list[Flag]
    findings: dict[str, Any] = field(default_factory=dict)
    views: list[PhaseView] = field(default_factory=list)
    weighting: Weighting | None = None
    fit: WaveformFit | None = None
    density: MohoDensity | None = None
    flattened: bool = False  # whether the views were corrected for dip or anisotropy
    dispersion: DispersionFit | None = None
    model: CrustModel | None = None  # that the draws are from
    rock: RockModel | None = None  # under the likeliest ground, on land

    def reweighted(self, log_weight: Floats, count: int, rng: np.random.Generator) -> CrustResult:
        """`count` draws, each kept in proportion to its weight, and judged again."""
        rows = resampled(log_weight, count, rng)
        crust, mode = self.crust.rows(rows), ranked_modes(self.mode.ravel()[rows])
        status = judge_draws(self.log10_bayes_factor, mode, np.log(crust.whole.times[0]))
        kept = effective_count(log_weight) / log_weight.size
        sizes = {x: min(kept * self.diagnostics[x], count) for x in ("ess_bulk", "ess_tail")}
        mode = mode.reshape(len(self.mode), -1)
        return replace(
            self, crust=crust, mode=mode, status=status, diagnostics=self.diagnostics | sizes
        )

    @property
    def transverse(self) -> ReceiverFunctions | None:
        """Those that the shape was fitted to."""
        return self.rock.uncorrected.views[0].rfs.transverse if self.rock else None

    def _of_views(self, among: Booleans) -> Crust:
        own = among & ((self.crust.cover_thickness > 0) == bool(self.fit))
        return self.crust.rows(own if own.any() else among)

    @property
    def under_cover_of_views(self) -> Crust:
        """The draws of the ground that `views` belong to, if there are any."""
        return self._of_views(np.ones(self.mode.size, bool))

    @property
    def seen_in_views(self) -> Crust:
        """Those of them in the main mode."""
        return self._of_views(self.mode.ravel() == 0)


def modes_by_time(log_time: Floats) -> Integers:
    """The mode of each draw, from the ln of the time that P takes to cross its crust."""
    return ranked_modes(modes_of_draws(log_time, _MODE_WIDTH))


def covered(cover: Columns, rock: Columns, *, icy: bool = False, water: float = 0.0) -> Crust:
    """With the mean of each part. An `icy` cover has two layers, ice and till."""
    basement = Layer.of_speeds(*rock.means())
    if icy:
        ice, till = map(Layer.of_speeds, cover.thickness.real.T, cover.vp.T, cover.vs.T)
        return Crust(basement, till, ice)
    return Crust(basement, Layer.of_speeds(*cover.means()) if cover.vs.size else None, water=water)
