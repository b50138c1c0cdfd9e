"""For each draw of the crust: its weight, and the likelihood of a drop in every cell beneath it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Complexes, Floats, Integers
from rfinvert.inversion.lab import constants, misfit
from rfinvert.inversion.lab.crust_fit import FittedCrusts, Waveforms
from rfinvert.inversion.lab.drops import Cells, Quadratic, summed_steps, weigh_steps
from rfinvert.inversion.lab.ps import view_of_ps
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.inversion.lab.stack import Stack
from rfinvert.stats.constraint import resampled

NEVER = -700.0  # the ln of a probability of 0, which exp() still takes


class Proposal(NamedTuple):
    """The likelihood that the crusts were drawn with, and the chances to try each level of clutter.

    `crustal` is the covariance of the crust's misfit.
    """

    residuals: misfit.Residuals
    crustal: Floats
    clutter: Floats


class Search(NamedTuple):
    """The data, and the priors. `depths` are the limits in km of a drop's middle."""

    waveforms: Waveforms
    ps: Stack | None
    settings: LabSettings
    depths: tuple[float, float]

    def log_prior(self, depth: Floats, width: Floats, moho: Floats) -> Floats:
        """Of a drop's cell, up to a factor. All are in km."""
        low, high = self.settings.depth_range or constants.USUAL_DEPTHS
        density = np.where((depth >= low) & (depth <= high), 0, np.log(constants.RARE_DEPTHS))
        inside = (depth >= self.depths[0]) & (depth <= self.depths[1])
        has_lid = depth - width / 2 - moho >= constants.THINNEST_LID
        return np.where(inside & has_lid, density, NEVER)


def _projected(steps: Complexes, wavelet: Complexes, series: Floats) -> Floats:
    spectra = steps * wavelet.astype(np.complex64)
    return spectra.view(np.float32).reshape(len(steps), -1) @ series


class Tables:
    """Each crust also has one draw of the lid's delay, the gain, the misfit and the clutter.

    Attributes:
        scale: For each crust, the true km of lid in one km of `cells`.
        depth: As crust × lid, that of each cell in km.
        log_prior: Of each cell, as crust × lid × width.
        log_weight: Of each crust with no drop under it. Times the likelihood ratio of a drop, and
            summed, it gives the Bayes factor.
        alone: Of one drop.
        beside: Of a second, beside the one in the crust's `clearest` cell.
    """

    def __init__(
        self, search: Search, crusts: FittedCrusts, proposal: Proposal, rng: np.random.Generator
    ) -> None:
        self.search, self.crusts, self.stack = search, crusts, search.waveforms.stack
        self.scale = np.exp(constants.LID_DELAY_SD * rng.normal(size=len(crusts.base)))
        thickest = np.quantile((search.depths[1] - crusts.base) / self.scale, 0.98)
        self.cells = Cells.spanning(thickest, search.settings.width_range)
        self.depth = crusts.base[:, None] + self.scale[:, None] * self.cells.lid
        moho = crusts.thickness[:, None, None]
        prior = search.log_prior(self.depth[..., None], self.cells.width, moho)
        total = np.exp(prior).sum(axis=(1, 2), keepdims=True)
        self.room = float(np.mean(total > 0.01))
        self.log_prior = prior - np.log(np.maximum(total, 0.01))
        self._draw_errors(proposal, rng)
        self._weigh_drops(rng)

    def _draw_errors(self, proposal: Proposal, rng: np.random.Generator) -> None:
        left, rows = self.crusts.residual, np.arange(self.scale.size)
        clutter = misfit.mantle_clutter(self.stack)
        self._residuals = [
            misfit.Residuals(self.stack, level**2 * clutter, proposal.crustal)
            for level in constants.CLUTTER_LEVELS
        ]
        self.clutter = rng.permutation(resampled(np.log(proposal.clutter), rows.size, rng))
        self._case = proposal.residuals.draw_cases(left, rng)
        self.misfit_level = proposal.residuals.level[self._case]
        prior = np.log(constants.CLUTTER_PRIOR)[:, None, None]
        joint = prior + np.array([x.by_case(left) for x in self._residuals])
        drawn = proposal.residuals.by_case(left)
        tried = drawn[rows, self._case] + np.log(proposal.clutter)[self.clutter]
        # With no drop, the levels can be summed over, and need not be drawn.
        none = special.logsumexp(joint, axis=(0, 2)) - special.logsumexp(drawn, axis=1)
        self.log_weight = joint[self.clutter, rows, self._case] - tried - special.logsumexp(none)

    def _whitener(self, crust: int) -> Floats:
        return self._residuals[self.clutter[crust]].whitener(self._case[crust])

    def _weigh_drops(self, rng: np.random.Generator) -> None:
        crusts, (waveforms, ps, *_), count = self.crusts, self.search, self.scale.size
        poorness = np.maximum(self.misfit_level - constants.FITS_WELL, 0)
        error = np.minimum(constants.WAVELET_ERROR * poorness, constants.LARGEST_WAVELET_ERROR)
        gain = rng.lognormal(0, np.hypot(error, constants.GAIN_SD))[:, None, None]
        smear = constants.SMEAR * rng.normal(size=(count, 1, 1))

        def blurred(wavelet: Complexes, stack: Stack) -> Complexes:
            return wavelet * gain * np.exp(-2 * (np.pi * stack.frequency * smear) ** 2)

        place = waveforms.mantle, float(np.median(crusts.base)), int(self.cells.ramps[1].max())
        self._steps, self._wavelet = (
            summed_steps(self.stack, *place),
            blurred(crusts.wavelet, self.stack),
        )
        if ps:
            view = view_of_ps(ps, crusts, waveforms.water)
            ps_steps, ps_wavelet = summed_steps(ps, *place), blurred(view.wavelet, ps)
            ps_series, ps_left = ps.whitened_series(view.whitener), view.residual @ view.whitener
        parts: list[list[Floats]] = [[]] * count
        for rows in self._alike(np.arange(count)):
            series = self.stack.whitened_series(whitener := self._whitener(rows[0]))
            for i, left in zip(rows, crusts.residual[rows] @ whitener, strict=True):
                steps = _projected(self._steps, self._wavelet[i], series)
                if ps:
                    steps = np.hstack([steps, _projected(ps_steps, ps_wavelet[i], ps_series)])
                    left = np.append(left, ps_left)
                parts[i] = weigh_steps(steps, left, self.cells, self.log_prior[i])
        *sums, self.clearest = map(np.array, zip(*parts, strict=True))
        self.alone, self.beside = Quadratic(*sums[:2]), Quadratic(*sums[2:])

    def _alike(self, crust: Integers) -> list[Integers]:
        """The places in `crust` of those that share a covariance."""
        kinds = self.clutter[crust] + len(constants.CLUTTER_LEVELS) * self._case[crust]
        return [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]

    def cell_of(self, crust: Integers, depth: Floats, width: Floats) -> tuple[Integers, ...]:
        """The nearest cells."""
        lid = (depth - self.crusts.base[crust]) / self.scale[crust] / constants.LID_CELL
        widths = self.search.settings.width_range
        share = (width - widths[0]) / np.ptp(widths) * self.cells.width.size
        sizes = self.log_prior.shape[1:]
        along = (np.clip(x, 0, n - 1).astype(int) for x, n in zip((lid, share), sizes, strict=True))
        return tuple(np.broadcast_arrays(crust, *along))

    def traces(self, cell: tuple[Integers, ...], drop: Floats) -> Floats:
        """What each drop adds to the Sp stack."""
        first, after = (x[cell[1:]] for x in self.cells.ramps)
        ramps = (self._steps[after] - self._steps[first]) / (after - first)[:, None, None]
        return drop[:, None] * self.stack.traces(ramps * self._wavelet[cell[0]])

    def errors(self, crust: Integers, rng: np.random.Generator) -> Floats:
        """For each of those crusts, a draw of the noise and of all that the model leaves."""
        found = rng.normal(size=(crust.size, self.stack.values.size))
        for rows in self._alike(crust):
            found[rows] = np.linalg.solve(self._whitener(crust[rows[0]]).T, found[rows].T).T
        return found
