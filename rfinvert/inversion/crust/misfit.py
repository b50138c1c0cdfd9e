"""How much of the stack the Moho leaves unexplained, and the widening that this calls for."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rfinvert.inversion import calibration
from rfinvert.inversion.crust import moho_constants as constants
from rfinvert.inversion.crust.likelihood import MohoLikelihood
from rfinvert.inversion.crust.phases import PhaseTables
from rfinvert.inversion.pulse.blur import blurred


def misfit(phases: PhaseTables, tau: float, rho: float) -> float:
    """The rms of the stack away from this Moho's pulses, less its noise, over their height.

    It is NaN where the traces end too soon to tell.
    """
    axis, stack = phases.axis, phases.stacks[0]
    time = axis.time[: stack.values.size]
    delays = tau * np.array([rho - 1, rho + 1, 2 * rho])
    reach = constants.PULSE_LENGTH / axis.gaussian
    near = np.abs(time - delays[:, None]) < reach
    away = ~near.any(axis=0) & (time > 2 * reach) & (time < max(delays[2], 20))
    if not (away.any() and near[0].any()):
        return math.nan
    excess = np.var(stack.values[away]) - np.mean(stack.noise[away])
    height = np.abs(stack.values - np.median(stack.values[away]))[near.any(axis=0)].max()
    return math.sqrt(max(excess, 0)) / max(float(height), 1e-9)


def widened(likelihood: MohoLikelihood, misfit: float) -> MohoLikelihood:
    """Structure as strong as the Moho's own pulses may have moved them, which is one more error."""
    excess, table = min(misfit / calibration.POOR_FIT, calibration.MOST_POOR_FITS), likelihood.moho
    for axis, sd in enumerate(calibration.MISFIT_ERRORS):
        table = blurred(table, excess * sd / constants.CELL, axis)
    return replace(likelihood, moho=table)
