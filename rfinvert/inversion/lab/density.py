"""The posterior density of a LAB, with the crust, the mantle and the amplitude scale uncertain."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rfinvert.core.arrays import Booleans, Floats, Integers
from rfinvert.inversion.lab.likelihood import LabLikelihood
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.stats.modes import label_modes

# The relative sd of the mantle's delay per km, which is that of Vp/Vs = 1.8 ± 0.02.
MANTLE_SD = 0.02
# Noise in the parent and damping lower real amplitudes: the median and log-sd of that factor.
_GAIN, _GAIN_SD = 0.85, 0.2
# The top of the LAB lies at least this many km below the Moho.
_THINNEST_LID = 5.0
_UNSEEN_ODDS = 0.03
# Prior odds of another drop in velocity above the LAB, and below it.
_DROP_ABOVE, _DROP_BELOW = 0.5, 0.2
_CONVINCING = 30  # a Bayes factor
_HEIGHTS, _PRIOR_DRAWS = 72, 40_000


class CrustDraws(NamedTuple):
    """Draws of the crust's thickness in km, and of the Moho's Sp delay in s."""

    thickness: Floats
    delay: Floats


@dataclass(frozen=True)
class LabPrior:
    """Maps points to what the data see.

    A point is (depth, drop, width, crust, mantle, gain). `crust` runs from 0 to 1 over the crust's
    draws, and the last two are standard normal. `delay` is that of mantle alone at each `depth`,
    and `strength` is the pulse's height per unit drop.
    """

    settings: LabSettings
    crust: CrustDraws
    depth: Floats
    delay: Floats
    strength: float

    @property
    def bounds(self) -> Floats:
        given = self.settings
        return np.array([given.depth_range, given.drop_range, given.width_range, (0, 1)])

    def moho(self, points: Floats) -> tuple[Floats, Floats]:
        size = self.crust.delay.size
        index = np.clip((points[..., 3] * size).astype(int), 0, size - 1)
        return self.crust.thickness[index], self.crust.delay[index]

    def _scales(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The mantle's factor, the Moho's delay less the mantle's to there, and height per drop."""
        thickness, delay = self.moho(points)
        factor = np.exp(MANTLE_SD * points[:, 4])
        offset = delay - factor * np.interp(thickness, self.depth, self.delay)
        return factor, offset, self.strength * _GAIN * np.exp(_GAIN_SD * points[:, 5])

    def _rate(self, depth: Floats) -> Floats:
        return np.interp(depth, self.depth, np.gradient(self.delay, self.depth))

    def observe(self, points: Floats) -> tuple[Floats, Floats]:
        """The pulse's delay, duration and height as rows, and ∂(those)/∂(depth, width, drop)."""
        factor, offset, per_drop = self._scales(points)
        rate = factor * self._rate(points[:, 0])
        delay = offset + factor * np.interp(points[:, 0], self.depth, self.delay)
        return np.stack([delay, rate * points[:, 2], per_drop * points[:, 1]]), rate**2 * per_drop

    def explain(self, pulses: Floats, rng: np.random.Generator) -> Floats:
        """Points that give `pulses`, with the crust, mantle and gain from their priors."""
        points = self.draw(pulses.shape[1], rng)
        factor, offset, per_drop = self._scales(points)
        points[:, 0] = np.interp((pulses[0] - offset) / factor, self.delay, self.depth)
        points[:, 1] = pulses[2] / per_drop
        points[:, 2] = pulses[1] / (factor * self._rate(points[:, 0]))
        return points

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """From the box of the ranges, of which `allows` is the part below the Moho."""
        low, high = self.bounds.T
        return np.hstack([rng.uniform(low, high, (count, 4)), rng.normal(size=(count, 2))])

    def allows(self, points: Floats) -> Booleans:
        low, high = self.bounds.T
        boxed = np.all((points[:, :4] >= low) & (points[:, :4] <= high), axis=1)
        lid = points[:, 0] - points[:, 2] / 2 - self.moho(points)[0]
        return boxed & (lid >= _THINNEST_LID) & np.all(np.abs(points[:, 4:]) < 4, axis=1)

    def pulse_grid(self) -> tuple[Floats, Floats, Floats]:
        """Centres of cells of delay, duration and height that hold every allowed point."""
        (top, bottom), slack = np.interp(self.bounds[0], self.depth, self.delay), 4 * MANTLE_SD
        offset = self.crust.delay - np.interp(self.crust.thickness, self.depth, self.delay)
        first, last = top + offset.min() - slack * bottom, (1 + 1.1 * slack) * bottom + offset.max()
        longest = self.bounds[2, 1] * math.exp(slack) * self._rate(self.bounds[0]).max()
        highest = self.bounds[1, 1] * self.strength * _GAIN * math.exp(4 * _GAIN_SD)
        middles = (np.arange(16) + 0.5) / 16, (np.arange(_HEIGHTS) + 0.5) / _HEIGHTS
        return np.arange(first, last + 0.1, 0.1), 1.02 * longest * middles[0], highest * middles[1]


def _with_second_drop(ratio: Floats, mass: Floats, apart: Floats) -> Floats:
    """A factor for each delay that lets a weaker, separate drop be the LAB.

    `mass` is the evidence at each delay, and `apart` is signed: negative above the best pulse.
    """
    rival = mass[apart != 0].sum()
    credence = rival / (rival + _CONVINCING)
    with_rival = 1 + mass @ np.select([apart < 0, apart > 0], [_DROP_ABOVE, _DROP_BELOW], 0)
    with_best = np.where(apart > 0, _DROP_ABOVE, _DROP_BELOW) * mass[apart == 0].sum()
    factor = np.where(apart != 0, 1 - credence + credence * with_best / with_rival, 1)
    return ratio + np.log(factor + 1e-300)[:, None, None]


class LabDensity:
    """The likelihood is constant in cells of the pulse's delay, duration and height."""

    corrections = 12

    def __init__(
        self, likelihood: LabLikelihood, prior: LabPrior, gaussian: float, rng: np.random.Generator
    ) -> None:
        self.prior = prior
        self._axes = prior.pulse_grid()
        self._steps = np.array([axis[1] - axis[0] for axis in self._axes])[:, None]
        self._firsts = np.array([axis[0] for axis in self._axes])[:, None]
        ratio = likelihood.log_ratio(self._axes[2])
        # Past this the noise model cannot be trusted, and exp() would overflow.
        ratio *= min(300 / max(ratio.max(), 1), 1)

        points = prior.draw(_PRIOR_DRAWS, rng)
        allowed = prior.allows(points)
        self.room = float(allowed.mean())
        cells = self._cells(prior.observe(points[allowed] if self.room else points)[0])
        counts = np.zeros(ratio.shape)
        np.add.at(counts, cells, 1)
        prior_mass = ndimage.gaussian_filter(counts, (1.5, 1, 1), mode="nearest")
        prior_mass /= prior_mass.sum()
        evidence = np.sum(np.exp(ratio) * prior_mass, axis=(1, 2))
        self.log10_bayes_factor = math.log10(max(evidence.sum(), 1e-99))

        delay = self._axes[0]
        gap = delay - delay[evidence.argmax()]
        apart = np.sign(gap) * (np.abs(gap) > 2 + 2 / gaussian)
        self._log_ratio = np.logaddexp(
            _with_second_drop(ratio, evidence, apart), math.log(_UNSEEN_ODDS)
        )
        mass = np.exp(self._log_ratio - self._log_ratio.max()) * prior_mass
        # The even part keeps every allowed point within reach of the proposal.
        self._mass = 0.98 * mass / mass.sum() + 0.02 / mass.size
        self._cumulative = np.cumsum(self._mass)

    def _cells(self, pulses: Floats) -> tuple[Integers, ...]:
        index = np.rint((pulses - self._firsts) / self._steps).astype(int)
        return tuple(
            np.clip(i, 0, axis.size - 1) for i, axis in zip(index, self._axes, strict=True)
        )

    def log_density(self, points: Floats) -> Floats:
        allowed = self.prior.allows(points)
        cells = self._cells(self.prior.observe(np.clip(points, -9, 1e4))[0])
        log_density = self._log_ratio[cells] - 0.5 * np.sum(points[:, 4:] ** 2, axis=1)
        return np.where(allowed, log_density, -np.inf)

    def propose(self, count: int, rng: np.random.Generator) -> Floats:
        cell = np.searchsorted(self._cumulative, rng.random(count) * self._cumulative[-1], "right")
        index = np.array(np.unravel_index(cell, self._mass.shape))
        pulses = self._firsts + self._steps * (index + rng.uniform(-0.5, 0.5, index.shape))
        return self.prior.explain(pulses, rng)

    def log_proposal(self, points: Floats) -> Floats:
        pulses, jacobian = self.prior.observe(points)
        nuisance = 0.5 * np.sum(points[:, 4:] ** 2, axis=1)
        return np.log(self._mass[self._cells(pulses)] * jacobian) - nuisance

    def mode_of(self, points: Floats) -> Integers:
        """Modes are found in delay, and so are unblurred by the velocities."""
        by_delay = ndimage.gaussian_filter1d(self._mass.sum(axis=(1, 2)), 3, mode="constant")
        cells = self._cells(self.prior.observe(points.reshape(-1, points.shape[-1]))[0])
        return label_modes(by_delay[:, None])[cells[0], 0].reshape(points.shape[:-1])
