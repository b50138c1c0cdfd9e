"""What Ps adds: the LAB's conversion, among the multiples of the crust.

The crust is not fitted to Ps again, since `hk` has done that. Ps enters by how much likelier it is
with a drop than without, and the crust's own uncertainty counts as noise in it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from rfinvert.core.arrays import Complexes, Floats
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.crust.cover.columns import Columns
from rfinvert.inversion.lab import constants, misfit
from rfinvert.inversion.lab.crust_fit import FittedCrusts
from rfinvert.inversion.lab.response import free_surface_rotation, response_spectra
from rfinvert.inversion.lab.stack import Stack, doubt_in_noise, fourier_series, slowness_groups
from rfinvert.inversion.pulse.constants import SP_NOISE_MEMORY
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.processing.resample import sample
from rfinvert.processing.rotate import USUAL_SURFACE
from rfinvert.processing.weights import weigh_traces
from rfinvert.stats.noise import stack_with_noise

# A LAB that is some km wide sends nothing at higher frequencies than those of this a, in 1/s.
_GAUSSIAN = 1.0
_STEP, _HIGHEST_FREQUENCY = 0.6, 0.6  # in s and Hz, for an a of 1
_END, _PERIOD = 30.0, 80.0  # s, of the stack and of its series


def ps_stack(rfs: ReceiverFunctions) -> Stack:
    """The means of up to two groups of slowness, each trace at the gain of the others."""
    weighting = weigh_traces(*with_pulse_at_most(rfs, np.inf))
    rfs, gaussian = with_pulse_at_most(rfs, _GAUSSIAN)
    step, end = _STEP / gaussian, min(_END, float(np.quantile(rfs.span[:, 1], 0.1)))
    time, groups = np.arange(0, end, step), slowness_groups(rfs.slowness, most=2)
    traces = sample(rfs, time)[0] / weighting.gain[:, None]
    values, noises, shares = [], [], np.zeros((len(groups), len(rfs)))
    for number, group in enumerate(groups):
        shares[number, group] = weights = weighting.weight[group] / weighting.weight[group].sum()
        everywhere = np.ones(traces[group].shape, bool)
        mean, noise = stack_with_noise(traces[group], everywhere, weights, step, SP_NOISE_MEMORY)
        values.append(mean)
        noises.append(doubt_in_noise(weights) * noise)
    frequency = np.arange(0, _HIGHEST_FREQUENCY * gaussian, 1 / _PERIOD)
    noise = linalg.block_diag(*noises)
    return Stack(
        source="Ps",
        time=time,
        values=np.concatenate(values),
        noise=noise + constants.WHITE_NOISE * np.diag(np.diag(noise)),
        slowness=shares @ rfs.slowness,
        rays=rfs.slowness,
        shares=shares,
        gaussian=gaussian,
        frequency=frequency,
        series=np.tile(fourier_series(frequency, time), (len(groups), 1, 1)),
        rotated=rfs.component != "R",
    )


class PsView(NamedTuple):
    """What the crust leaves of Ps, its `whitener`, and as for Sp each crust's `wavelet`."""

    residual: Floats
    whitener: Floats
    wavelet: Complexes


def _spectra(stack: Stack, crusts: FittedCrusts, water: float, *, from_below: bool) -> Complexes:
    found = np.empty((len(crusts.earth), stack.groups, stack.frequency.size), complex)
    layers = np.array([earth.vp.size for earth in crusts.earth])
    for rows in (np.flatnonzero(layers == count) for count in set(layers.tolist())):
        earths = Columns(*map(np.vstack, zip(*crusts.earth[rows], strict=True)))
        for group, p in enumerate(stack.slowness.tolist()):
            rotation = np.tile([1.0, 0, 0, 1], (rows.size, 1))
            if stack.rotated:
                speeds = np.outer(USUAL_SURFACE, np.ones(rows.size))
                rotation = free_surface_rotation(speeds[0], speeds[1], p)[:, [2, 3, 0, 1]].copy()
            found[rows, group] = response_spectra(
                earths, water, p, rotation, stack.frequency, phase="P", from_below=from_below
            )
    return np.asarray(found * stack.pulse)


def view_of_ps(stack: Stack, crusts: FittedCrusts, water: float) -> PsView:
    """Programs scale Ps in many ways, so the crust's own arrivals set its gain."""
    predicted = stack.traces(_spectra(stack, crusts, water, from_below=False))
    moho = float(np.median(crusts.delay))
    early = stack.lags < moho + 2 / stack.gaussian
    gain = np.sqrt(np.mean(stack.values[early] ** 2) / np.mean(predicted[:, early] ** 2))
    mean = predicted.mean(axis=0)
    doubt = 2 * np.cov(predicted.T) + misfit.any_lab(stack) / 4 + np.outer(mean, mean) / 4
    scaled = replace(stack, noise=stack.noise / gain**2)
    residuals = misfit.Residuals(scaled, doubt, misfit.late_multiples(stack, moho))
    residual = stack.values / gain - mean
    case = int(residuals.by_case(residual[None]).argmax())
    wavelet = _spectra(stack, crusts, water, from_below=True)
    return PsView(residual, residuals.whitener(case), wavelet)
