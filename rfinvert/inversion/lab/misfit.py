"""What a model of flat layers leaves of a stack, as a covariance."""

from __future__ import annotations

import numpy as np
from scipy import fft, linalg, ndimage, special

from rfinvert.core.arrays import Floats, Integers
from rfinvert.inversion.lab import constants
from rfinvert.inversion.lab.stack import Stack

# Pulses of clutter are this far apart, in s times the pulse's a.
_SPACING = 1.25
_ARRIVAL = 1.5  # s, over which a merged arrival's error is spread
_LATEST_MULTIPLE = 4.5  # PpSs from the Moho comes this many times as late as its Ps


def _scattered(
    stack: Stack, first: float, last: float, blur: float = 1.0, colour: Floats | float = 1.0
) -> Floats:
    """The covariance of pulses of unit sd at all lags from `first` to `last` s."""
    step = _SPACING * blur / stack.gaussian / 2
    if last < first:
        return np.zeros(stack.noise.shape)
    pulses = stack.pulses(np.arange(last, first - 1e-6, -step), blur, colour)
    return pulses.T @ pulses / 2


def _partly_own(stack: Stack, covariance: Floats, share: float) -> Floats:
    """With a `share` of it independent from group to group."""
    group = np.repeat(np.arange(stack.groups), stack.time.size)
    return covariance * np.where(group == group[:, None], 1, 1 - share)


def _with_floor(stack: Stack, covariance: Floats) -> Floats:
    share = constants.WHITE_RECORDS if stack.source == "records" else constants.WHITE_MISFIT
    return covariance + share * np.diag(np.diag(covariance))


def _side_lobes(stack: Stack, moho_delay: float) -> Floats:
    """The covariance of the lobes that an imperfect filter puts beside the crust's arrivals."""
    strong = stack.values * (stack.time < moho_delay + 1.5 / stack.gaussian)
    size = fft.next_fast_len(4 * strong.size, real=True)
    frequency = fft.rfftfreq(size, stack.time[1] - stack.time[0])
    centres = np.arange(0, frequency[-1], constants.DISTORTION_STEP)[:, None]
    bumps = np.exp(-0.5 * ((frequency - centres) / (0.7 * constants.DISTORTION_STEP)) ** 2)
    bumps *= np.interp(centres, constants.DISTORTION_FREQUENCIES, constants.DISTORTION)
    lobes = fft.irfft(fft.rfft(strong, size) * bumps, size)[:, : strong.size]
    return lobes.T @ lobes


def _merged_arrivals(stack: Stack) -> Floats:
    """The covariance of the short periods that fitted spikes make up, alike in all traces."""
    step = stack.time[1] - stack.time[0]
    crustal = np.where(stack.time > 0, np.maximum(stack.values, 0), stack.values)
    power = ndimage.gaussian_filter1d(crustal**2 - np.diag(stack.noise), _ARRIVAL / step)
    size = np.sqrt(np.maximum(power, 0))
    shape = np.interp(stack.frequency, constants.MADE_UP_FREQUENCIES, (0, 1)) * stack.pulse
    pulses = stack.traces(shape * np.exp(-2j * np.pi * stack.frequency * stack.time[:, None, None]))
    pulses *= constants.MADE_UP * size[:, None] * np.sqrt(step * stack.gaussian / _SPACING)
    peak = stack.time[np.argmax(stack.values * (stack.time > 1))]
    return stack.spikiness * np.interp(peak, constants.MERGED_LAGS, (1, 0)) * pulses.T @ pulses


def crustal_misfit(stack: Stack, moho_delay: float, distortion: float) -> Floats:
    """Of layering above a Moho at `moho_delay` s, of echoes, and of the pulse's own shape.

    `distortion` is that of the pulse, as a share of what an unknown one has.
    """
    gap = _SPACING / stack.gaussian
    covariance = constants.CRUST_SD**2 * _scattered(stack, 0, moho_delay)
    covariance += constants.DIRECT_S_SD**2 * _scattered(stack, -gap, 0)
    covariance += constants.ECHO_SD**2 * _scattered(stack, stack.time[0] - 2 * gap, -gap)
    covariance = _with_floor(stack, _partly_own(stack, covariance, constants.OWN_MISFIT))
    return covariance + (distortion**2 * _side_lobes(stack, moho_delay) if distortion else 0)


def any_lab(stack: Stack) -> Floats:
    """Of sharp, gradual and very gradual steps at any depth in the mantle."""
    widths = (1, 2, 4)
    steps = sum(_scattered(stack, 2 * blur, stack.time[-1], blur) / blur for blur in widths)
    return constants.ANY_LAB_SD**2 * _partly_own(stack, np.asarray(steps), constants.OWN_CLUTTER)


def late_multiples(stack: Stack, moho_delay: float) -> Floats:
    """Of the multiples of layers within the crust, which in Ps come with a LAB's conversion."""
    last = min(_LATEST_MULTIPLE * moho_delay, stack.time[-1])
    covariance = constants.CRUST_SD**2 * _scattered(stack, 0, last)
    return _with_floor(stack, _partly_own(stack, covariance, constants.OWN_MISFIT))


def mantle_clutter(stack: Stack) -> Floats:
    """Of weak interfaces at all depths, for a unit sd."""
    power = np.interp(stack.frequency, *constants.CLUTTER_SPECTRUM)
    clutter = _scattered(stack, 0, stack.time[-1] + 2, colour=np.sqrt(power))
    return _with_floor(stack, _partly_own(stack, clutter, constants.OWN_CLUTTER))


def _direct_s(stack: Stack) -> Floats:
    leak = constants.LEAK_SD * stack.pulses(np.zeros(1))
    reach = constants.UNSEEN_DIRECT_LENGTH
    unseen = constants.UNSEEN_DIRECT_SD if stack.time[0] > -reach else 0
    return leak.T @ leak + unseen**2 * _scattered(stack, -reach, reach)


def _drift(stack: Stack) -> Floats:
    envelope = np.exp(-0.5 * (stack.lags / constants.DRIFT_REACH) ** 2)
    gaps = (stack.lags - stack.lags[:, None]) / constants.DRIFT_LENGTH
    return np.exp(-0.5 * gaps**2) * envelope * envelope[:, None]


class Residuals:
    """A mixture of normal residuals: a case for each level of drift with each of MISFIT_LEVELS.

    The covariance is the stack's noise, the `mantle`'s, the drift, and level² `misfit`. For each
    drift, one change of basis makes that diagonal at every level. Only deconvolution leaves drift.
    """

    def __init__(self, stack: Stack, mantle: Floats, misfit: Floats) -> None:
        levels = np.array(constants.MISFIT_LEVELS)[:, None]
        drifts = constants.DRIFT_LEVELS if stack.source == "traces" else (0.0,)
        self.level = np.tile(levels[:, 0], len(drifts))
        self._bases, self._inverse_variances, log_priors = [], [], []
        known = stack.noise + mantle + _direct_s(stack) + constants.OFFSET**2
        known += _merged_arrivals(stack) if stack.spikiness else 0
        for drift in drifts:
            fixed = known + drift**2 * _drift(stack)
            ratios, basis = linalg.eigh(misfit, fixed)
            variances = 1 + levels**2 * np.maximum(ratios, 0)
            log_volume = np.linalg.slogdet(fixed)[1] + np.log(variances).sum(axis=1)
            log_priors.append(np.log(constants.MISFIT_PRIOR) - log_volume / 2)
            self._bases.append(basis)
            self._inverse_variances.append(1 / variances)
        self._log_prior = np.concatenate(log_priors)

    def whitener(self, case: int) -> Floats:
        """A residual times this has independent values of unit sd."""
        drift, level = divmod(case, len(constants.MISFIT_LEVELS))
        return self._bases[drift] * np.sqrt(self._inverse_variances[drift][level])

    def by_case(self, residuals: Floats) -> Floats:
        """The ln of the joint density of each row of `residuals` and each case."""
        pairs = zip(self._bases, self._inverse_variances, strict=True)
        squares = [(residuals @ basis) ** 2 @ inverse.T for basis, inverse in pairs]
        return self._log_prior - np.hstack(squares) / 2

    def log_density(self, residuals: Floats) -> Floats:
        joint = self.by_case(residuals)
        best = joint.max(axis=1)
        return best + np.log(np.exp(joint - best[:, None]).sum(axis=1))

    def draw_cases(self, residuals: Floats, rng: np.random.Generator) -> Integers:
        """For each row, a case from its posterior."""
        cumulative = np.cumsum(special.softmax(self.by_case(residuals), axis=1), axis=1)
        return np.sum(cumulative[:, :-1] < rng.random((len(residuals), 1)), axis=1)
