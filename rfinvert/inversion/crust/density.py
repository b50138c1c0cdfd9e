"""The posterior density of (H, κ, Vp), and the grid that integrates it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rfinvert.core.arrays import Booleans, Floats, Integers
from rfinvert.core.crust import Layer
from rfinvert.core.delays import vertical_slowness
from rfinvert.imaging.settings import KAPPA_RANGE, default_h_range
from rfinvert.inversion.crust import moho_constants as constants
from rfinvert.inversion.crust.companions import null_evidence, with_companions
from rfinvert.inversion.crust.likelihood import MohoLikelihood
from rfinvert.inversion.crust.moho_constants import CELL, MODE_BLOCK
from rfinvert.stats.modes import label_modes
from rfinvert.stats.priors import Bounded
from rfinvert.stats.random import stratified


@dataclass(frozen=True)
class CrustPrior:
    """Independent priors on H in km, κ, and Vp in km/s."""

    h: Bounded
    kappa: Bounded
    vp: Bounded

    def delay_ranges(self, slowness: float) -> tuple[tuple[float, float], tuple[float, float]]:
        """The ranges of τ in s, and of ρ, that the prior reaches at `slowness` s/km."""
        vp = np.array(self.vp.bounds)
        qp = vertical_slowness(vp, slowness)
        tau = np.multiply(self.h.bounds, qp[::-1])
        rho = vertical_slowness(vp / self.kappa.bounds, slowness) / qp
        return (tau[0], tau[1]), (rho[0], rho[1])

    def for_others(self) -> CrustPrior:
        """The prior of any interface that is not the Moho. It spans the default ranges and these.

        So a narrower prior on the Moho does not change what else the crust may hold.
        """

        def spanning(own: Bounded, usual: tuple[float, float]) -> Bounded:
            low, high = np.add(usual, own.shift)
            bounds = min(own.bounds[0], max(low, 1)), max(own.bounds[1], high)
            return Bounded.within(None, bounds)

        return CrustPrior(
            spanning(self.h, default_h_range(0)), spanning(self.kappa, KAPPA_RANGE), self.vp
        )


def _share_inside(centre: Floats, extent: Floats, bounds: Floats) -> Floats:
    """How much of each cell, `extent` wide about `centre`, lies within `bounds`."""
    overlap = np.minimum(centre + extent / 2, bounds[1]) - np.maximum(
        centre - extent / 2, bounds[0]
    )
    return np.maximum(overlap, 0) / extent


def _prior_factors(table: MohoLikelihood, prior: CrustPrior) -> tuple[Floats, Floats]:
    """The prior of each row and of each column of `table`, at each of the cells of Vp."""
    p = table.slowness
    vp, vp_prior, vp_step = prior.vp.cells(constants.VP_CELLS)
    qp = vertical_slowness(vp, p)
    log_h = table.log_tau[:, None] - np.log(qp)
    extent = CELL + 1.1 * vp_step / (vp**3 * qp**2)
    if prior.h.flat:
        by_tau = _share_inside(log_h, extent, np.log(prior.h.bounds)) * vp_prior
        by_tau *= np.exp(log_h) * CELL / np.ptp(prior.h.bounds)
    else:
        share = prior.h.share_between(np.exp(log_h - extent / 2), np.exp(log_h + extent / 2))
        by_tau = share * CELL / extent * vp_prior
    rho = table.rho[:, None]
    kappa = vp * np.hypot(rho * qp, p)
    height = (vp * qp) ** 2 * rho / kappa * CELL
    extent = height + 1.1 * vp_step * vp * p**2 * (rho**2 - 1) / kappa
    share = prior.kappa.share_between(kappa - extent / 2, kappa + extent / 2)
    return by_tau, share * height / extent


def _prior_mass(by_tau: Floats, by_rho: Floats) -> Floats:
    mass = by_tau @ by_rho.T
    return mass / mass.sum()


class MohoDensity:
    """Points are rows of (H, κ, Vp), or of (H, κ) where Vp is fixed.

    The grid is over (ln τ, ρ, Vp). The likelihood does not depend on the third, and at each Vp the
    prior is a product of one factor for each of the others.

    `log_ratio` is the ln likelihood in each cell of `likelihood`, over `null`, the evidence for no
    Moho. It allows for a Moho that leaves no trace, and for other interfaces, whose prior is
    `others`, or else the Moho's own. With a share `unfit`, the traces are taken to say nothing.
    `evidence` is its mean over the Moho's prior, and over `others`.
    """

    def __init__(
        self,
        likelihood: MohoLikelihood,
        prior: CrustPrior,
        others: CrustPrior | None = None,
        unfit: float = 0.0,
    ) -> None:
        self.prior, self.likelihood = prior, likelihood
        # A prior may change within a cell, which takes more steps to make up for.
        self.corrections = 2 if prior.h.flat and prior.kappa.flat else 10
        self._vp, _, self._vp_step = prior.vp.cells(constants.VP_CELLS)
        self._tau_prior, self._rho_prior = _prior_factors(likelihood, prior)
        prior_mass = of_others = _prior_mass(self._tau_prior, self._rho_prior)
        if others and others != prior:
            of_others = _prior_mass(*_prior_factors(likelihood, others))

        evidence = float(np.vdot(likelihood.moho, prior_mass))
        self.null = null = null_evidence(float(np.vdot(likelihood.weak, of_others)))
        self.log10_bayes_factor = math.log10(max(evidence / null, 1e-99))
        ratio = with_companions(likelihood, of_others) / null + constants.UNSEEN_ODDS
        if unfit:
            ratio = (1 - unfit) * ratio + unfit * np.vdot(ratio, of_others)
        self.evidence = float(np.vdot(ratio, prior_mass)), float(np.vdot(ratio, of_others))
        self.log_ratio = np.log(ratio)
        self._mass = ratio * prior_mass
        self._cumulative = np.cumsum(self._mass)

    def parameters(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """H, κ and Vp of each point."""
        fixed = self.prior.vp.fixed
        vp = np.full(points.shape[:-1], self._vp[0]) if fixed else points[..., 2]
        return points[..., 0], points[..., 1], vp

    def cells_of_times(self, p_time: Floats, s_time: Floats) -> tuple[Integers, Integers, Booleans]:
        """The cell of each crust that P and S cross in these vertical times, and if it has one."""
        table = self.likelihood
        row = (np.log(p_time) - table.log_tau[0]) / CELL + 0.5
        column = (s_time / p_time - table.rho[0]) / CELL + 0.5
        inside = (row >= 0) & (row < table.log_tau.size) & (column >= 0) & (column < table.rho.size)
        row, column = (np.where(inside, index, 0).astype(int) for index in (row, column))
        return row, column, inside

    def _locate(self, points: Floats) -> tuple[Integers, Integers, Booleans, Floats]:
        """Each point's cell, whether it is on the grid, and ∂(ln τ, ρ)/∂(H, κ)."""
        h, kappa, vp = self.parameters(points)
        table = self.likelihood
        with np.errstate(invalid="ignore", divide="ignore"):
            qp = vertical_slowness(vp, table.slowness)
            qs = vertical_slowness(vp / kappa, table.slowness)
            return *self.cells_of_times(h * qp, h * qs), kappa / (h * vp**2 * qp * qs)

    def log_density(self, points: Floats) -> Floats:
        h, kappa, vp = self.parameters(points)
        row, column, inside, _ = self._locate(points)
        log_density = self.log_ratio[row, column] + self.prior.vp.log_density(vp)
        log_density += self.prior.h.log_density(h) + self.prior.kappa.log_density(kappa)
        return np.where(inside, log_density, -np.inf)

    def propose(self, count: int, rng: np.random.Generator) -> Floats:
        table = self.likelihood
        for_cell, for_level = stratified(count, rng), stratified(count, rng)
        within_level, within_row, within_column = rng.random((3, count))
        cell = np.searchsorted(self._cumulative, for_cell * self._cumulative[-1], side="right")
        row, column = np.divmod(cell, table.rho.size)
        vp_mass = np.cumsum(self._tau_prior[row] * self._rho_prior[column], axis=1)
        level = np.sum(vp_mass < for_level[:, None] * vp_mass[:, -1:], axis=1)
        vp = self._vp[level] + self._vp_step * (within_level - 0.5)
        qp = vertical_slowness(vp, table.slowness)
        h = np.exp(table.log_tau[row] + CELL * (within_row - 0.5)) / qp
        rho = table.rho[column] + CELL * (within_column - 0.5)
        kappa = vp * np.hypot(rho * qp, table.slowness)
        return np.column_stack([h, kappa] if self.prior.vp.fixed else [h, kappa, vp])

    def log_proposal(self, points: Floats) -> Floats:
        row, column, inside, jacobian = self._locate(points)
        level = (self.parameters(points)[2] - self._vp[0]) / (self._vp_step or 1) + 0.5
        level = np.clip(level.astype(int), 0, self._vp.size - 1)
        prior = self._tau_prior[row, level] * self._rho_prior[column, level] * jacobian
        return self.log_ratio[row, column] + np.log(np.where(inside, prior, 0) + 1e-300)

    def mode_labels(self) -> Integers:
        """The mode of each block of cells, found in time and so unblurred by Vp."""
        blocks = self._mass
        for axis in (0, 1):
            blocks = np.add.reduceat(blocks, np.arange(0, blocks.shape[axis], MODE_BLOCK), axis)
        return label_modes(ndimage.gaussian_filter(blocks, 1.0, mode="constant"))

    def mode_of(self, points: Floats, labels: Integers) -> Integers:
        row, column, _, _ = self._locate(points)
        return labels[row // MODE_BLOCK, column // MODE_BLOCK]

    def cells(self, points: Floats) -> tuple[Integers, Integers]:
        """Each point's row and column in the likelihood's tables."""
        return self._locate(points)[:2]

    @property
    def peak_cell(self) -> tuple[int, int]:
        """The row and column of the most probable cell."""
        return divmod(int(self._mass.argmax()), self._mass.shape[1])

    @property
    def peak(self) -> tuple[float, float]:
        """τ in s and ρ of the most probable cell."""
        row, column = self.peak_cell
        return math.exp(self.likelihood.log_tau[row]), float(self.likelihood.rho[column])

    @property
    def peak_rock(self) -> Layer:
        """The rock of that cell, at the mean of the prior on Vp."""
        (tau, rho), vp, p = self.peak, self.prior.vp.prior.mean, self.likelihood.slowness
        qp = vertical_slowness(vp, p)
        return Layer(*np.array([tau / qp, vp * np.hypot(rho * qp, p), vp]))

    def by_ps_delay(self) -> tuple[Floats, Floats]:
        """An even axis of the logarithm of Ps's delay in s, and the probability at each step."""
        table = self.likelihood
        log_ps = table.log_tau[::2, None] + np.log(table.rho[::2] - 1)
        index = ((log_ps - log_ps.min()) / (2 * CELL) + 0.5).astype(int)
        mass = np.bincount(index.ravel(), self._mass[::2, ::2].ravel())
        return log_ps.min() + 2 * CELL * np.arange(mass.size), mass / mass.sum()

    def log_tau(self, points: Floats) -> Floats:
        return self.likelihood.log_tau[self._locate(points)[0]]
