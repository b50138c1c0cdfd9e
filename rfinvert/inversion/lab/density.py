"""The posterior density of a LAB, with the crust, the mantle and the amplitude scale uncertain."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rfinvert.core.arrays import Booleans, Floats, Integers
from rfinvert.inversion.lab import constants
from rfinvert.inversion.lab.likelihood import LabLikelihood
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.inversion.pulse.rivals import rival_factor
from rfinvert.stats.modes import label_modes


class CrustDraws(NamedTuple):
    """Draws of the crust's thickness in km, and of the Moho's Sp delay in s."""

    thickness: Floats
    delay: Floats


class Lab(NamedTuple):
    """The columns of the sampler's points."""

    depth: Floats  # km, to the middle of the drop
    drop: Floats  # a share of Vs
    width: Floats  # km
    crust: Floats  # from 0 to 1, over the crust's draws
    mantle: Floats  # standard normal, for the mantle's delay per km
    gain: Floats  # standard normal, for the amplitude scale

    @classmethod
    def of(cls, points: Floats) -> Lab:
        return cls(*np.moveaxis(points, -1, 0))

    @property
    def log_nuisance(self) -> Floats:
        """The log prior of the mantle and the gain, up to a constant."""
        return -0.5 * (self.mantle**2 + self.gain**2)


class Pulse(NamedTuple):
    """What the data see of a LAB. The height is that of the pulse from a sharp step."""

    delay: Floats  # s
    duration: Floats  # s
    height: Floats


class _Scales(NamedTuple):
    """How one draw of the crust, mantle and gain turns a LAB into a pulse."""

    mantle: Floats  # multiplies the mantle's delays
    offset: Floats  # the Moho's delay less the mantle's to that depth, in s
    height_per_drop: Floats


@dataclass(frozen=True)
class LabPrior:
    """Maps points, whose columns are those of `Lab`, to what the data see.

    `delay` is that of mantle alone at each `depth`, and `strength` is the pulse's height per unit
    drop.
    """

    settings: LabSettings
    crust: CrustDraws
    depth: Floats
    delay: Floats
    strength: float

    @property
    def _box(self) -> Floats:
        """The ranges of the first four columns."""
        given = self.settings
        return np.array([given.depth_range, given.drop_range, given.width_range, (0, 1)])

    def moho(self, lab: Lab) -> CrustDraws:
        size = self.crust.delay.size
        index = np.clip((lab.crust * size).astype(int), 0, size - 1)
        return CrustDraws(self.crust.thickness[index], self.crust.delay[index])

    def _mantle_delay(self, depth: Floats) -> Floats:
        return np.interp(depth, self.depth, self.delay)

    def _delay_per_km(self, depth: Floats) -> Floats:
        return np.interp(depth, self.depth, np.gradient(self.delay, self.depth))

    def _scales(self, lab: Lab) -> _Scales:
        moho = self.moho(lab)
        mantle = np.exp(constants.MANTLE_SD * lab.mantle)
        return _Scales(
            mantle=mantle,
            offset=moho.delay - mantle * self._mantle_delay(moho.thickness),
            height_per_drop=self.strength * constants.GAIN * np.exp(constants.GAIN_SD * lab.gain),
        )

    def observe(self, points: Floats) -> tuple[Pulse, Floats]:
        """The pulse of each point, and ∂(delay, duration, height)/∂(depth, width, drop)."""
        lab = Lab.of(points)
        scales = self._scales(lab)
        delay_per_km = scales.mantle * self._delay_per_km(lab.depth)
        pulse = Pulse(
            delay=scales.offset + scales.mantle * self._mantle_delay(lab.depth),
            duration=delay_per_km * lab.width,
            height=scales.height_per_drop * lab.drop,
        )
        return pulse, delay_per_km**2 * scales.height_per_drop

    def explain(self, pulse: Pulse, rng: np.random.Generator) -> Floats:
        """Points that give each `pulse`, with the crust, mantle and gain from their priors."""
        lab = Lab.of(self.draw(pulse.delay.size, rng))
        scales = self._scales(lab)
        depth = np.interp((pulse.delay - scales.offset) / scales.mantle, self.delay, self.depth)
        drop = pulse.height / scales.height_per_drop
        width = pulse.duration / (scales.mantle * self._delay_per_km(depth))
        return np.column_stack(lab._replace(depth=depth, drop=drop, width=width))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """From the box of the ranges, of which `allows` is the part below the Moho."""
        low, high = self._box.T
        return np.hstack([rng.uniform(low, high, (count, 4)), rng.normal(size=(count, 2))])

    def allows(self, points: Floats) -> Booleans:
        lab, (low, high) = Lab.of(points), self._box.T
        boxed = np.all((points[:, : low.size] >= low) & (points[:, : low.size] <= high), axis=1)
        lid = lab.depth - lab.width / 2 - self.moho(lab).thickness
        plausible = np.maximum(np.abs(lab.mantle), np.abs(lab.gain)) < constants.REACH
        return boxed & (lid >= constants.THINNEST_LID) & plausible

    def pulse_grid(self) -> Pulse:
        """Centres of cells of delay, duration and height that hold every allowed point."""
        given, slack = self.settings, constants.REACH * constants.MANTLE_SD
        depths = np.array(given.depth_range)
        top, bottom = self._mantle_delay(depths)
        offset = self.crust.delay - self._mantle_delay(self.crust.thickness)
        first = top + offset.min() - slack * bottom
        last = (1 + 1.1 * slack) * bottom + offset.max()
        longest = given.width_range[1] * math.exp(slack) * self._delay_per_km(depths).max()
        largest_gain = math.exp(constants.REACH * constants.GAIN_SD)
        highest = given.drop_range[1] * self.strength * constants.GAIN * largest_gain
        return Pulse(
            delay=np.arange(first, last + constants.DELAY_CELL, constants.DELAY_CELL),
            duration=1.02 * longest * _middles(constants.DURATION_CELLS),
            height=highest * _middles(constants.HEIGHT_CELLS),
        )


def _middles(count: int) -> Floats:
    """The centres of `count` equal cells from 0 to 1."""
    return (np.arange(count) + 0.5) / count


def _with_second_drop(
    log_ratio: Floats, evidence: Floats, delay: Floats, gaussian: float
) -> Floats:
    """Let a weaker, separate drop be the LAB. `evidence` is that at each `delay`."""
    gap = delay - delay[evidence.argmax()]
    apart = np.abs(gap) > 2 + 2 / gaussian
    rivals = np.where(apart, evidence, 0)
    factor = rival_factor(evidence[~apart].sum(), rivals, gap > 0, 1.0, constants.SECOND_DROP)
    return log_ratio + np.log(np.where(apart, factor, 1) + 1e-300)[:, None, None]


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
        ratio = likelihood.log_ratio(self._axes.height)
        # Past this the noise model cannot be trusted, and exp() would overflow.
        ratio *= min(300 / max(ratio.max(), 1), 1)

        points = prior.draw(constants.PRIOR_DRAWS, rng)
        allowed = prior.allows(points)
        self.room = float(allowed.mean())
        cells = self._cells(prior.observe(points[allowed] if self.room else points)[0])
        counts = np.zeros(ratio.shape)
        np.add.at(counts, cells, 1)
        prior_mass = ndimage.gaussian_filter(counts, (1.5, 1, 1), mode="nearest")
        prior_mass /= prior_mass.sum()
        evidence = np.sum(np.exp(ratio) * prior_mass, axis=(1, 2))
        self.log10_bayes_factor = math.log10(max(evidence.sum(), 1e-99))

        ratio = _with_second_drop(ratio, evidence, self._axes.delay, gaussian)
        self._log_ratio = np.logaddexp(ratio, math.log(constants.UNSEEN_ODDS))
        mass = np.exp(self._log_ratio - self._log_ratio.max()) * prior_mass
        # The even part keeps every allowed point within reach of the proposal.
        self._mass = 0.98 * mass / mass.sum() + 0.02 / mass.size
        self._cumulative = np.cumsum(self._mass)

    def _cells(self, pulse: Pulse) -> tuple[Integers, ...]:
        index = np.rint((np.array(pulse) - self._firsts) / self._steps).astype(int)
        return tuple(
            np.clip(i, 0, axis.size - 1) for i, axis in zip(index, self._axes, strict=True)
        )

    def log_density(self, points: Floats) -> Floats:
        allowed = self.prior.allows(points)
        cells = self._cells(self.prior.observe(np.clip(points, -9, 1e4))[0])
        log_density = self._log_ratio[cells] + Lab.of(points).log_nuisance
        return np.where(allowed, log_density, -np.inf)

    def propose(self, count: int, rng: np.random.Generator) -> Floats:
        cell = np.searchsorted(self._cumulative, rng.random(count) * self._cumulative[-1], "right")
        index = np.array(np.unravel_index(cell, self._mass.shape))
        pulses = self._firsts + self._steps * (index + rng.uniform(-0.5, 0.5, index.shape))
        return self.prior.explain(Pulse(*pulses), rng)

    def log_proposal(self, points: Floats) -> Floats:
        pulse, jacobian = self.prior.observe(points)
        return np.log(self._mass[self._cells(pulse)] * jacobian) + Lab.of(points).log_nuisance

    def mode_of(self, points: Floats) -> Integers:
        """Modes are found in delay, and so are unblurred by the velocities."""
        by_delay = ndimage.gaussian_filter1d(self._mass.sum(axis=(1, 2)), 3, mode="constant")
        cells = self._cells(self.prior.observe(points.reshape(-1, points.shape[-1]))[0])
        return label_modes(by_delay[:, None])[cells[0], 0].reshape(points.shape[:-1])
