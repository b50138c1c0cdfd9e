"""Which gradients and dips a model needs, and what a gradient that it lacks could still do."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats
from rfinvert.inversion.refraction.model import FaultedLayers, Structure
from rfinvert.inversion.refraction.noise import PickNoise
from rfinvert.inversion.refraction.search import Peak, climb

# The ln prior odds against a gradient above the deepest layer. It bends the times little and moves
# the depths much, so noise would otherwise often change what uniform layers give.
_AGAINST_UPPER = math.log(10)
_SURE = math.log(10)  # the ln posterior odds from which such a gradient is sampled with the rest
_STEPS = 16  # through its prior, where it is not
_NEGLIGIBLE = 6.0  # under the highest ln density


def simplest(
    model: FaultedLayers, time: Floats, noise: PickNoise, peak: Peak
) -> tuple[FaultedLayers, Peak]:
    """Drop the dips, and each gradient from the deepest up, unless the evidence is for them."""
    for layer in (None, *reversed(np.flatnonzero(model.graded).tolist())):
        if layer is None:
            simpler, needed = replace(model, tilted=False), 0.0
        else:
            graded = tuple(x and i != layer for i, x in enumerate(model.graded))
            simpler = replace(model, graded=graded)
            needed = (_AGAINST_UPPER + _SURE) * (layer < model.layers - 1)
        rival = climb(simpler, time, noise, simpler.row_of(model.structure(peak.row[None])), 20)
        if peak.log_mass - rival.log_mass <= needed:
            model, peak = simpler, rival
    return model, peak


def with_unseen_gradients(
    draws: Structure,
    model: FaultedLayers,
    time: Floats,
    noise: PickNoise,
    peak: Peak,
    rng: np.random.Generator,
) -> Structure:
    """Average over the gradients of the upper layers that `model` holds at 0.

    Each gradient moves the `peak`, and by its probability a share of the `draws` move as far.
    """
    start, grid = model.structure(peak.row[None]), np.geomspace(*model.gradients[:2], _STEPS)
    for layer in (i for i in range(model.layers - 1) if not model.graded[i]):
        row, moved, weights = peak.row, [start], [-peak.cost]
        for gradient in grid:
            held = replace(model, held=(layer, gradient))
            row, cost, _ = climb(held, time, noise, row, 10)
            if -cost < max(weights) - _NEGLIGIBLE:
                break
            moved.append(held.structure(row[None]))
            weights.append(-cost - math.log(_STEPS) - _AGAINST_UPPER)
        choice = rng.choice(len(moved), len(draws.velocity), p=special.softmax(weights))
        fields = zip(draws, start, *moved, strict=True)
        draws = Structure(*(own + np.concatenate(rest)[choice] - x for own, x, *rest in fields))
    return draws
