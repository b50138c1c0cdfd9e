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

# A gradient above the deepest layer bends the times little and moves the depths much. So it is
# sampled with the rest from these ln odds, and under them it is averaged over, not just dropped.
_SURE = math.log(10)
_STEPS = 24  # through its prior
_NEGLIGIBLE = 6.0  # under the highest ln density


def _refitted(simpler: FaultedLayers, found: Structure, time: Floats, noise: PickNoise) -> Peak:
    """A steep gradient may have stood for a sharp boundary, so its limit is tried too."""
    starts = [simpler.row_of(found)]
    if found.gradient[0, -1] and not simpler.graded[-1]:
        rises = np.append(np.ones(simpler.layers - 1), found.velocity_rise)
        starts.append(simpler.row_of(found._replace(velocity=found.velocity * rises)))
    row = min((climb(simpler, time, None, row, 5) for row in starts), key=lambda x: x.cost).row
    return climb(simpler, time + simpler.lateness(row), noise, row, 20)


def simplest(
    model: FaultedLayers, time: Floats, noise: PickNoise, peak: Peak
) -> tuple[FaultedLayers, Peak]:
    """Drop the dips, and each gradient, unless they are needed. `time` is as it was picked.

    One gradient may hold another in place, so the deepest is tried both first and last.
    """
    for dropped in ("dips", *reversed(range(model.layers)), model.layers - 1):
        graded = tuple(x and i != dropped for i, x in enumerate(model.graded))
        simpler = replace(model, graded=graded, tilted=model.tilted and dropped != "dips")
        if simpler.size < model.size:
            rival = _refitted(simpler, model.structure(peak.row[None]), time, noise)
            needed = _SURE * (sum(model.graded[:-1]) - sum(graded[:-1]))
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
            weights.append(-cost - math.log(_STEPS))
        choice = rng.choice(len(moved), len(draws.velocity), p=special.softmax(weights))
        fields = zip(draws, start, *moved, strict=True)
        draws = Structure(*(own + np.concatenate(rest)[choice] - x for own, x, *rest in fields))
    return draws
