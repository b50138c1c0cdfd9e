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
# The upper ends of the moves' shares. Births and deaths must have equal shares.
_BIRTH, _DEATH, _SPEED, _TIME, _EARTH = 0.14, 0.28, 0.58, 0.8, 0.92


@kernel
def _log_birth(time: float, step: float, longest: float) -> float:
    """The density of proposing an interface at `time` s with a `step` in ln Vs."""
    small, large = math.exp(-0.5 * (step / _SMALL) ** 2), math.exp(-0.5 * (step / _LARGE) ** 2)
    mixed = (0.7 * small / _SMALL + 0.3 * large / _LARGE) / math.sqrt(2 * math.pi)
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
    count, time = int(row[COUNT]), longest * uniform[1] ** 2 + 1e-300
    new = count
    while row[TIMES + new - 1] > time:
        row[TIMES + new], row[SPEEDS + new] = row[TIMES + new - 1], row[SPEEDS + new - 1]
        new -= 1
    row[COUNT], row[TIMES + new], row[SPEEDS + new] = count + 1, time, row[SPEEDS + new - 1]
    step = normal[0] * (_SMALL if uniform[2] < 0.7 else _LARGE)
    _change_contrast(row, new, step, uniform[3])
    return -math.log(count) - _log_birth(time, step, longest)


@kernel
def _death(row: Floats, uniform: Floats, longest: float) -> float:
    count = int(row[COUNT]) - 1
    old = 1 + int(uniform[1] * count)
    time, step = row[TIMES + old], row[SPEEDS + old] - row[SPEEDS + old - 1]
    _change_contrast(row, old, -step, uniform[3])
    for i in range(old, count):
        row[TIMES + i], row[SPEEDS + i] = row[TIMES + i + 1], row[SPEEDS + i + 1]
    row[COUNT] = count
    return math.log(count) + _log_birth(time, step, longest) if time < longest else -np.inf


@kernel
def propose(row: Floats, uniform: Floats, normal: Floats, prior: LayerPrior) -> tuple[float, bool]:
    """Change `row`. Returns the ln Hastings ratio, and whether the waveforms change."""
    count, kind, longest = int(row[COUNT]), uniform[0], prior.max_depth / 3.2 + 3
    if kind < _BIRTH:
        full = count == prior.most_layers
        return -np.inf if full else _birth(row, uniform, normal, longest), True
    if kind < _DEATH:
        return -np.inf if count == 2 else _death(row, uniform, longest), True
    # Steps of many sizes suit every temperature and every data set, with no tuning.
    step = normal[0] * math.exp(1.2 * normal[1])
    interface = 1 + int(uniform[1] * (count - 1))
    if kind < _SPEED:
        if uniform[2] < 0.15:
            # At a usual slowness, these changes together leave every delay as it was.
            row[SPEEDS : SPEEDS + count] += 0.02 * step
            row[KAPPA] -= 0.004 * step
            row[TIMES : TIMES + count] *= math.exp(0.001 * step)
            return (count - 1) * 0.001 * step, True
        _change_contrast(row, interface, 0.025 * step, uniform[3])
    elif kind < _TIME:
        last = interface + 1 if uniform[2] < 0.7 else count
        row[TIMES + interface : TIMES + last] += 0.08 * step
    elif kind < _EARTH:
        if uniform[1] < 0.6:
            i = MANTLE_KAPPA + int(uniform[2] * (DISPERSION_SCALE - MANTLE_KAPPA))
            row[i] += 0.15 * step * (prior.high[i] - prior.low[i])
            return 0.0, True
        # Along the ridge that keeps Ps delays, or across it.
        stretch = -0.02 * step * (0.6 if uniform[2] < 0.3 else 0.0)
        row[KAPPA] += 0.02 * step
        row[TIMES : TIMES + count] *= math.exp(stretch)
        return (count - 1) * stretch, True
    else:
        row[DISPERSION_SCALE + int(uniform[1] * (TIMES - DISPERSION_SCALE))] += 0.15 * step
        return 0.0, False
    return 0.0, True
