"""The reversible-jump proposals."""

from __future__ import annotations

import math

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.compiled import kernel
from rfinvert.inversion.layered.prior import (
    COUNT,
    DISPERSION_SCALE,
    KAPPA,
    MANTLE_KAPPA,
    SPEEDS,
    TIMES,
    LayerPrior,
)

# How many uniform and normal numbers a step uses. The last uniform one accepts or rejects.
UNIFORMS, NORMALS = 5, 2
# A new layer differs in ln Vs by a normal step of one of these sizes.
_SMALL, _LARGE = 0.04, 0.25
_SMALL_SHARE, _LARGE_SHARE = 0.7, 0.3
# Interfaces are born down to the S time of the greatest depth at this km/s, plus these s.
_SLOWEST_MEAN_VS, _SEDIMENT_TIME = 3.2, 3
# The usual steps in ln Vs, in s, in κ, and in a nuisance. None of them changes the posterior.
_SPEED_STEP, _TIME_STEP, _KAPPA_STEP, _NUISANCE_STEP = 0.025, 0.08, 0.02, 0.15
# The upper ends of the moves' shares. Births and deaths must have equal shares.
_BIRTH, _DEATH, _SPEED, _TIME, _EARTH = 0.14, 0.28, 0.58, 0.8, 0.92


@kernel
def _log_birth(time: float, step: float, longest: float) -> float:
    """The density of proposing an interface at `time` s with a `step` in ln Vs."""
    small, large = math.exp(-0.5 * (step / _SMALL) ** 2), math.exp(-0.5 * (step / _LARGE) ** 2)
    mixed = (_SMALL_SHARE * small / _SMALL + _LARGE_SHARE * large / _LARGE) / math.sqrt(2 * math.pi)
    return math.log(mixed / (2 * math.sqrt(time * longest)) + 1e-300)


@kernel
def _change_contrast(row: Floats, below: int, step: float, way: float) -> None:
    """Widen the contrast over layer `below`, through that layer, the one above, or all above."""
    if way < 1 / 3:
        row[SPEEDS + below] += step
    else:
        row[SPEEDS + (below - 1 if way < 2 / 3 else 0) : SPEEDS + below] -= step


@kernel
def _birth(row: Floats, uniform: Floats, normal: Floats, longest: float) -> float:
    _, place, variant, way, _ = uniform
    count, time = int(row[COUNT]), longest * place**2 + 1e-300
    new = count
    while row[TIMES + new - 1] > time:
        row[TIMES + new], row[SPEEDS + new] = row[TIMES + new - 1], row[SPEEDS + new - 1]
        new -= 1
    row[COUNT], row[TIMES + new], row[SPEEDS + new] = count + 1, time, row[SPEEDS + new - 1]
    step = normal[0] * (_SMALL if variant < _SMALL_SHARE else _LARGE)
    _change_contrast(row, new, step, way)
    return -math.log(count) - _log_birth(time, step, longest)


@kernel
def _death(row: Floats, uniform: Floats, longest: float) -> float:
    _, place, _, way, _ = uniform
    count = int(row[COUNT]) - 1
    old = 1 + int(place * count)
    time, step = row[TIMES + old], row[SPEEDS + old] - row[SPEEDS + old - 1]
    _change_contrast(row, old, -step, way)
    for i in range(old, count):
        row[TIMES + i], row[SPEEDS + i] = row[TIMES + i + 1], row[SPEEDS + i + 1]
    row[COUNT] = count
    return math.log(count) + _log_birth(time, step, longest) if time < longest else -np.inf


@kernel
def propose(row: Floats, uniform: Floats, normal: Floats, prior: LayerPrior) -> tuple[float, bool]:
    """Change `row`. Returns the ln Hastings ratio, and whether the waveforms change."""
    kind, place, variant, way, _ = uniform
    count, longest = int(row[COUNT]), prior.max_depth / _SLOWEST_MEAN_VS + _SEDIMENT_TIME
    if kind < _BIRTH:
        full = count == prior.most_layers
        return -np.inf if full else _birth(row, uniform, normal, longest), True
    if kind < _DEATH:
        return -np.inf if count == 2 else _death(row, uniform, longest), True
    # Steps of many sizes suit every temperature and every data set, with no tuning.
    step = normal[0] * math.exp(1.2 * normal[1])
    interface = 1 + int(place * (count - 1))
    if kind < _SPEED:
        if variant < 0.15:
            # At a usual slowness, these changes together leave every delay as it was.
            row[SPEEDS : SPEEDS + count] += 0.02 * step
            row[KAPPA] -= 0.004 * step
            row[TIMES : TIMES + count] *= math.exp(0.001 * step)
            return (count - 1) * 0.001 * step, True
        _change_contrast(row, interface, _SPEED_STEP * step, way)
    elif kind < _TIME:
        last = interface + 1 if variant < 0.7 else count
        row[TIMES + interface : TIMES + last] += _TIME_STEP * step
    elif kind < _EARTH:
        if place < 0.6:
            i = MANTLE_KAPPA + int(variant * (DISPERSION_SCALE - MANTLE_KAPPA))
            row[i] += _NUISANCE_STEP * step * (prior.high[i] - prior.low[i])
            return 0.0, True
        # Along the ridge that keeps Ps delays, or across it.
        stretch = -_KAPPA_STEP * step * (0.6 if variant < 0.3 else 0.0)
        row[KAPPA] += _KAPPA_STEP * step
        row[TIMES : TIMES + count] *= math.exp(stretch)
        return (count - 1) * stretch, True
    else:
        row[DISPERSION_SCALE + int(place * (TIMES - DISPERSION_SCALE))] += _NUISANCE_STEP * step
        return 0.0, False
    return 0.0, True
