"""Draws of the crust, its cover and the pulse's shape, from the waveform of an Sp stack.

The Moho's conversion gives the time of S less that of P through the crust, and its echo SsPmp
gives that of P alone (Tseng et al. 2009). Sediment shows by its own conversion and echoes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from rfinvert.core.arrays import Complexes, Floats, Integers
from rfinvert.core.delays import vertical_slowness
from rfinvert.core.earth_model import EarthModel
from rfinvert.inversion.crust.cover.columns import FARTHEST, Columns
from rfinvert.inversion.lab import constants, misfit
from rfinvert.inversion.lab.overburden import Overburden, to_moho
from rfinvert.inversion.lab.response import free_surface_rotation, response_spectra
from rfinvert.inversion.lab.shapes import PulseShapes
from rfinvert.inversion.lab.stack import Stack
from rfinvert.stats.constraint import resampled
from rfinvert.stats.tempering import sample_tempered, uniform

# The prior on the Vs in km/s that the rotation assumed, at -3, -2, … 3 sds. Programs take that of
# the upper crust, or measure one, which is lower over sediment.
_ROTATION_VS = 0.3, 1.2, 2.4, 3.2, 3.55, 3.8, 4.0
_ROTATION_KAPPA = 1.75
# The echoes begin to weaken this many s after direct S.
_ECHO_ONSET = 3.0
# A ground whose ln evidence is this far behind another's is not tried again.
_FAR_BEHIND = 5.0


class FittedCrusts(NamedTuple):
    """Draws of the crust, a row for each.

    Attributes:
        ground: The name of its kind of overburden.
        earth: Its layers under the station itself, as `Columns` of one row.
        thickness: Under the station, in km.
        base: The depth in km at which the rays leave the mantle, at the foot of their own Moho.
        delay: Of the Moho's conversion, in s.
        residual: What it leaves of the stack.
        wavelet: As group × frequency, what a conversion of unit height at `base` would add.
    """

    ground: NDArray[np.str_]
    earth: NDArray[np.object_]
    thickness: Floats
    base: Floats
    delay: Floats
    residual: Floats
    wavelet: Complexes

    def rows(self, index: Integers) -> FittedCrusts:
        return FittedCrusts._make(x[index] for x in self)

    @classmethod
    def joined(cls, parts: Sequence[FittedCrusts]) -> FittedCrusts:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Waveforms:
    """Maps rows of standard normal values to stacks.

    A row holds the echoes' height, any rotation, any unknowns of the pulse's shape, and then the
    overburden. `shapes` is None where the stack's own pulse is exact.
    """

    stack: Stack
    shapes: PulseShapes | None
    mantle: EarthModel
    water: float

    @property
    def size(self) -> int:
        """Of the part of a row before the overburden."""
        return 1 + self.stack.rotated + (self.shapes.size if self.shapes else 0)

    @property
    def distortion(self) -> float:
        return self.shapes.distortion if self.shapes else 0.0

    def earths(self, ground: Overburden, normal: Floats) -> Columns:
        return ground.earths(normal[:, self.size :], self.mantle, self.stack.slowness.max())

    def _spectra(self, earths: Columns, normal: Floats, *, from_below: bool = False) -> Complexes:
        stack, parts = self.stack, []
        for p in stack.slowness.tolist():
            rotation = np.tile([0.0, 1, 1, 0], (len(normal), 1))
            if stack.rotated:
                vs = np.interp(normal[:, 1], np.linspace(-3, 3, len(_ROTATION_VS)), _ROTATION_VS)
                vp = np.minimum(_ROTATION_KAPPA * vs, constants.STEEPEST / p)
                rotation = free_surface_rotation(vs, vp, p)
            parts.append(
                response_spectra(
                    earths, self.water, p, rotation, stack.frequency, from_below=from_below
                )
            )
        if not self.shapes:
            return np.stack(parts, axis=1) * stack.pulse
        pulse = self.shapes.spectra(normal[:, 1 + stack.rotated : self.size])
        return np.stack(parts, axis=1) * pulse[:, None]

    def residuals(self, earths: Columns, normal: Floats) -> Floats:
        traces = self.stack.traces(self._spectra(earths, normal))
        late = np.clip(-self.stack.lags / _ECHO_ONSET - 0.5, 0, 1)
        traces *= 1 + late * (uniform(normal[:, :1], *constants.ECHO_RANGE) - 1)
        return self.stack.values - traces

    def describe(self, ground: Overburden, normal: Floats) -> FittedCrusts:
        earths, p = self.earths(ground, normal), self.stack.slowness.mean()
        per_km = vertical_slowness(earths.vs, p) - vertical_slowness(earths.vp, p)
        own = self.earths(ground, normal * (np.arange(normal.shape[1]) != self.size))  # no relief
        return FittedCrusts(
            ground=np.full(len(normal), ground.name),
            earth=np.fromiter((own.rows(np.s_[i : i + 1]) for i in range(len(normal))), object),
            thickness=to_moho(earths, normal[:, self.size :], np.ones_like(per_km)),
            base=earths.thickness.real.sum(axis=1),
            delay=to_moho(earths, normal[:, self.size :], per_km),
            residual=self.residuals(earths, normal),
            wavelet=self._spectra(earths, normal, from_below=True),
        )


def draw_crusts(
    waveforms: Waveforms,
    grounds: Sequence[Overburden],
    residuals: misfit.Residuals,
    runs: int,
    count: int,
    rng: np.random.Generator,
) -> tuple[FittedCrusts, list[Overburden]]:
    """Independent `runs` of `count` draws, end to end, and the grounds that are worth trying again.

    The `grounds` compete by their mean evidence, since that of one run is rough.
    """

    def fitted(ground: Overburden) -> tuple[FittedCrusts, float]:
        def log_likelihood(normal: Floats) -> Floats:
            normal = np.clip(normal, -FARTHEST, FARTHEST)
            left = waveforms.residuals(waveforms.earths(ground, normal), normal)
            return residuals.log_density(left)

        size = waveforms.size + ground.size
        found = sample_tempered(log_likelihood, size, rng, count=count, moves=constants.MOVES)
        crusts = waveforms.describe(ground, np.clip(found.points, -FARTHEST, FARTHEST))
        return crusts, found.log_evidence + math.log(ground.odds)

    found = [list(map(fitted, grounds)) for _ in range(runs)]
    evidence = special.logsumexp([[x for _, x in run] for run in found], axis=0)
    log_weight, parts = np.repeat(evidence, count), []
    for run in found:
        chosen = resampled(log_weight, count, rng)
        parts.append(FittedCrusts.joined([crusts for crusts, _ in run]).rows(chosen))
    kept = [
        x for x, own in zip(grounds, evidence, strict=True) if own > max(evidence) - _FAR_BEHIND
    ]
    return FittedCrusts.joined(parts), kept
