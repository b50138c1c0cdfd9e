"""The likelihood of a dipping or anisotropic crust, from the stacks of each sector.

A crust is given by its shape and by the delays that Ps and PpPs have on average over the sectors.
Those are what a plain stack shows, whatever the shape, so the two hardly trade off.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.compiled import kernel
from rfinvert.inversion.oblique import constants
from rfinvert.inversion.oblique.sectors import Sectors
from rfinvert.physics.oblique_rays import (
    DELAY,
    MOHO_PULSES,
    N_PHASES,
    N_PULSES,
    PPPS,
    PS,
    RADIAL,
    TRANSVERSE,
    ObliqueCrust,
    oblique_pulses,
)


class _Priors(NamedTuple):
    """Constants as compiled code takes them. See `constants`."""

    steps: Floats
    step_sd: float
    layer_strength: Floats
    turned_sensor: float
    reversed_transverse: float
    gaussian: float


class Fit(NamedTuple):
    """For each crust, what the sectors say of it."""

    log_likelihood: Floats  # against no pulses
    stretch: Floats  # crust × (Ps, PpPs): mean delay over that of a flat, isotropic crust
    thickness: Floats  # crust × phase: the km that turn delays per km into delays
    steps: Floats  # crust × phase: the step in ln Vs that fits best


@kernel
def _read(values: Floats, position: float) -> float:
    index = int(position)
    if index >= len(values) - 1:
        return 0.0
    return values[index] + (position - index) * (values[index + 1] - values[index])


@kernel
def _gaussian_evidence(match: float, energy: float, mean: float, sd: float) -> float:
    """ln ∫ exp(x match - x² energy / 2) N(x; mean, sd²) dx."""
    spread = 1 + sd * sd * energy
    return 0.5 * (((sd * match) ** 2 + 2 * mean * match - mean**2 * energy) / spread) - 0.5 * (
        math.log(spread)
    )


@kernel
def _flat_delay(crust: ObliqueCrust, slowness: float, phase: int) -> float:
    qp = math.sqrt(max(1 / crust.vp**2 - slowness**2, 1e-4))
    qs = math.sqrt(1 / crust.vs**2 - slowness**2)
    return (qs - qp, qs + qp, 2 * qs, 2 * qp)[phase]


@kernel
def _mean_stretch(pulses: Floats, sectors: Sectors, crust: ObliqueCrust, phase: int) -> float:
    """A phase's delay over that of a flat, isotropic crust, as a radial stack weighs it."""
    total = weight = 0.0
    for i in range(len(pulses)):
        flat = _flat_delay(crust, sectors.slowness[i], phase)
        for j in range(MOHO_PULSES):
            size = sectors.share[i] * max(pulses[i, phase, j, RADIAL], 0.0 if j else 1e-9)
            total += size * pulses[i, phase, j, DELAY] / flat
            weight += size
    return total / weight


@kernel
def _centre_layer(pulses: Floats, sectors: Sectors) -> None:
    """Keep only what changes with direction in the layer's radial pulses.

    The rest could come from any flat interface, and so is no evidence of anisotropy.
    """
    for phase in range(N_PHASES):
        weights = sectors.precision[:, min(phase, 1), 0]
        for j in range(MOHO_PULSES, N_PULSES):
            mean = 0.0
            for i, weight in enumerate(weights):
                mean += weight * pulses[i, phase, j, RADIAL]
            mean /= weights.sum() + 1e-300
            for i in range(len(weights)):
                pulses[i, phase, j, RADIAL] -= mean


@kernel
def _phase_sums(
    sums: Floats,
    pulses: Floats,
    sectors: Sectors,
    phase: int,
    thickness: float,
    relief: Floats,
    gaussian: float,
) -> None:
    """Products of the Moho's pulses (row 0) and the layer's (row 1) with the data and each other.

    The columns are: with the radial, with the transverse, with the Moho's and with the layer's.
    """
    sums[:] = 0
    window = 0 if phase == PS else 1
    for i in range(len(pulses)):
        on_radial, on_transverse = sectors.precision[i, window, 0], sectors.precision[i, window, 1]
        own = pulses[i, phase]
        for j in range(N_PULSES):
            if own[j, DELAY] == 0:
                continue
            delay = own[j, DELAY] = thickness * relief[i] * own[j, DELAY]
            # Direct P hides what comes with it.
            seen = min(max(gaussian * delay - 1.5, 0.0), 1.0) if delay < sectors.end[i] else 0.0
            own[j, RADIAL] *= seen
            own[j, TRANSVERSE] *= seen
            if seen == 0:
                continue
            radial, transverse = on_radial * own[j, RADIAL], on_transverse * own[j, TRANSVERSE]
            row, position = min(j // MOHO_PULSES, 1), delay / sectors.step
            sums[row, 0] += radial * _read(sectors.stacks[i, phase, 0], position)
            sums[row, 1] += transverse * _read(sectors.stacks[i, phase, 1], position)
            sums[row, 2 + row] += radial * own[j, RADIAL] + transverse * own[j, TRANSVERSE]
            for k in range(j):
                both = radial * own[k, RADIAL] + transverse * own[k, TRANSVERSE]
                if both != 0:
                    both *= _read(sectors.overlap, abs(delay - own[k, DELAY]) / sectors.step)
                    other = min(k // MOHO_PULSES, 1)
                    sums[row, 2 + other] += both
                    sums[other, 2 + row] += both


@kernel
def _direct_evidence(predicted: Floats, sectors: Sectors, sign: float, turn: float) -> float:
    """Of the transverse direct P, to which a turned sensor adds a constant."""
    misfit = match = energy = 0.0
    for i in range(len(predicted)):
        residual = sign * sectors.direct[i] - predicted[i]
        misfit += sectors.direct_precision[i] * (residual**2 - sectors.direct[i] ** 2)
        match += sectors.direct_precision[i] * residual
        energy += sectors.direct_precision[i]
    return _gaussian_evidence(match, energy, 0.0, turn) - misfit / 2


@kernel
def _fit(
    fit: Fit,
    crusts: Floats,
    delays: Floats,
    relief: Floats,
    slowness: float,
    sectors: Sectors,
    priors: _Priors,
) -> None:
    count = len(sectors.slowness)
    pulses, direct = np.empty((count, N_PHASES, N_PULSES, 3)), np.empty(count)
    sums, totals, steps = np.empty((2, 4)), np.empty(2), np.empty((2, N_PHASES))
    for n, c in enumerate(crusts):
        crust = ObliqueCrust(
            c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9], c[10], c[11]
        )
        for i in range(count):
            radial, transverse = oblique_pulses(
                pulses[i], crust, sectors.slowness[i], sectors.back_azimuth[i]
            )
            gain = 1 / (sectors.flat_direct[i] or max(radial, 0.05))
            direct[i] = gain * transverse
            for phase in range(N_PHASES):
                for j in range(N_PULSES):
                    pulses[i, phase, j, RADIAL] *= gain
                    pulses[i, phase, j, TRANSVERSE] *= gain
        if crust.s_anisotropy:
            _centre_layer(pulses, sectors)
        fit.stretch[n, PS] = _mean_stretch(pulses, sectors, crust, PS)
        fit.stretch[n, PPPS] = _mean_stretch(pulses, sectors, crust, PPPS)
        ps, ppps = delays[n, PS] / fit.stretch[n, PS], delays[n, PPPS] / fit.stretch[n, PPPS]

        for way, sign in enumerate((1.0, -1.0)):  # that the transverse may point
            odds = priors.reversed_transverse if way else 1 - priors.reversed_transverse
            totals[way] = math.log(odds)
            totals[way] += _direct_evidence(direct, sectors, sign, priors.turned_sensor)
        for phase, flat in enumerate((ps, ppps, ps + ppps, ppps - ps)):
            thickness = fit.thickness[n, phase] = flat / _flat_delay(crust, slowness, phase)
            _phase_sums(sums, pulses, sectors, phase, thickness, relief[n], priors.gaussian)
            layer, mean, sd = priors.layer_strength[phase], priors.steps[phase], priors.step_sd
            for way, sign in enumerate((1.0, -1.0)):
                totals[way] += layer * (sums[1, 0] + sign * sums[1, 1] - layer * sums[1, 3] / 2)
                match, energy = sums[0, 0] + sign * sums[0, 1] - layer * sums[0, 3], sums[0, 2]
                # A step may shrink to nothing, but not change its sign.
                match = max(match, -mean / sd**2)
                totals[way] += _gaussian_evidence(match, energy, mean, sd)
                steps[way, phase] = (mean + sd**2 * match) / (1 + sd**2 * energy)
        fit.log_likelihood[n] = np.logaddexp(totals[0], totals[1])
        fit.steps[n] = steps[0] if totals[0] >= totals[1] else steps[1]


def fit_crusts(
    crusts: Floats,
    delays: Floats,
    relief: Floats,
    slowness: float,
    sectors: Sectors,
    gaussian: float,
) -> Fit:
    """`crusts` are rows of an `ObliqueCrust`'s fields.

    `delays` are rows of the mean delays of Ps and PpPs, in s at `slowness` s/km. `relief` is
    crust × sector: the factor by which an uneven Moho stretches every delay there.
    """
    count = len(crusts)
    fit = Fit(np.empty(count), *(np.empty((count, size)) for size in (2, N_PHASES, N_PHASES)))
    priors = _Priors(
        steps=constants.STEPS,
        step_sd=constants.STEP_SD,
        layer_strength=constants.LAYER_STRENGTH,
        turned_sensor=constants.TURNED_SENSOR,
        reversed_transverse=constants.REVERSED_TRANSVERSE,
        gaussian=float(gaussian),
    )
    _fit(fit, crusts, delays, relief, slowness, sectors, priors)
    return fit
