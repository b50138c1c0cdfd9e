"""Reversible-jump Markov chains with parallel tempering, which can stop and resume."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.compiled import kernel
from rfinvert.core.measured.dispersion import Dispersion
from rfinvert.inversion.layered import dispersion
from rfinvert.inversion.layered.boundaries import basement_vp
from rfinvert.inversion.layered.dispersion import Linearised, linear_misfits
from rfinvert.inversion.layered.moves import NORMALS, UNIFORMS, propose
from rfinvert.inversion.layered.prior import (
    DISPERSION_SCALE,
    SIZE,
    LayerPrior,
    columns,
    draw_row,
    log_prior,
)
from rfinvert.inversion.layered.settings import LayerSettings
from rfinvert.inversion.layered.stacks import Targets, predict, stack_likelihood

# Steps between swaps of temperature, and between corrections by exact dispersion.
BLOCK = 40
# Where the linearisation is poor, only short blocks are accepted.
_SHORT_BLOCKS = (BLOCK, 12, BLOCK, BLOCK, 4)
KEPT_DRAWS = 1000
# The power of the likelihood falls by this factor from one chain to the next.
_LADDER = 0.72
_BURN_IN = 0.4  # as a share of the steps
_LINEARISATIONS = 8  # during it
# The likelihood's power starts at the first, and reaches 1 at the second share of the burn-in.
_FIRST_POWER, _COOLED = 0.25, 0.6


@kernel
def _dispersion_likelihood(row: Floats, misfits: Floats, exact: bool) -> float:
    """The linearised one has heavy tails, or a chain would stick where it is too harsh."""
    log_scale, tails = row[DISPERSION_SCALE], 2 * len(misfits) + 2
    squares = float(np.sum(misfits**2)) * math.exp(-2 * log_scale)
    if not exact:
        squares = 1.5 * tails * math.log1p(squares / tails)
    return -0.5 * squares - len(misfits) * log_scale


@kernel
def _log_likelihood(
    row: Floats, table: Floats, predicted: Floats, targets: Targets, linear: Linearised
) -> float:
    total = -0.5 * ((basement_vp(table, targets.water > 0) - targets.vp) / targets.vp_sd) ** 2
    for stack in range(len(targets.size)):
        total += stack_likelihood(row, targets, predicted, stack)[0]
    if len(linear.offset):
        total += _dispersion_likelihood(row, linear_misfits(table, linear), False)
    return total


@kernel
def advance(
    rows: Floats,
    powers: Floats,
    uniform: Floats,
    normal: Floats,
    prior: LayerPrior,
    targets: Targets,
    linear: Linearised,
) -> tuple[Floats, int]:
    """Step each of `rows`. Returns their ln likelihoods, and how many Earths were modelled."""
    values, modelled = np.empty(len(rows)), 0
    predicted, rival_predicted = np.empty(targets.data.shape), np.empty(targets.data.shape)
    for chain in range(len(rows)):
        row, rival = rows[chain], np.empty(SIZE)
        table = columns(row, prior.rocks)
        predict(row, table, targets, predicted)
        density = log_prior(row, table, prior)
        value = _log_likelihood(row, table, predicted, targets, linear)
        for step in range(uniform.shape[1]):
            for i in range(SIZE):
                rival[i] = row[i]
            gain, changed = propose(rival, uniform[chain, step], normal[chain, step], prior)
            table = columns(rival, prior.rocks)
            rival_density = log_prior(rival, table, prior)
            if gain + rival_density == -np.inf:
                continue
            if changed:
                predict(rival, table, targets, rival_predicted)
                modelled += 1
            waves = rival_predicted if changed else predicted
            rival_value = _log_likelihood(rival, table, waves, targets, linear)
            gain += rival_density - density + powers[chain] * (rival_value - value)
            if gain > math.log(uniform[chain, step, -1]):
                row[:], density, value = rival, rival_density, rival_value
                if changed:
                    predicted, rival_predicted = rival_predicted, predicted
        values[chain] = value
    return values, modelled


class Sampler:
    """Independent runs, each a ladder of tempered chains. `draws` is run × draw × row."""

    def __init__(
        self,
        prior: LayerPrior,
        targets: Targets,
        curves: Dispersion | None,
        settings: LayerSettings,
        rng: np.random.Generator,
    ) -> None:
        self.prior, self.targets, self.curves, self._rng = prior, targets, curves, rng
        self._shape = settings.runs, settings.temperatures
        self.blocks = settings.steps // BLOCK
        self._burn_in = int(_BURN_IN * self.blocks)
        kept = min(KEPT_DRAWS, self.blocks - self._burn_in)
        ends = np.linspace(self._burn_in, self.blocks, kept + 1).astype(int)[1:]
        self._slots = {int(end): slot for slot, end in enumerate(ends)}
        self._powers = np.tile(_LADDER ** np.arange(settings.temperatures), settings.runs)
        self._rows = np.array([draw_row(prior, rng, 3) for _ in self._powers])
        self._linear = dispersion.NO_DISPERSION
        # For each row, its exact ln likelihood less the linearised one.
        self._errors = np.zeros(len(self._rows))
        self.draws = np.zeros((settings.runs, kept, SIZE))
        self.done = self.modelled = 0

    def _error(self, row: Floats) -> float:
        if self.curves is None:
            return 0.0
        table = columns(row, self.prior.rocks)
        misfits = dispersion.exact_misfits(self.curves, table, self.targets.water)
        exact = _dispersion_likelihood(row, np.nan_to_num(misfits, nan=1e4), True)
        return exact - _dispersion_likelihood(row, linear_misfits(table, self._linear), False)

    def _linearise(self, curves: Dispersion) -> None:
        coolest = self._rows[self._powers >= _LADDER**2]
        tables = [columns(row, self.prior.rocks) for row in coolest]
        linear = dispersion.linearise(curves, tables, self.prior.max_depth, self.targets.water)
        self._linear = linear or self._linear
        self._errors = np.array([self._error(row) for row in self._rows])

    def step(self) -> None:
        """One block of steps in every chain, and one round of swaps."""
        rng, progress = self._rng, self.done / max(self._burn_in, 1)
        # Cooling slowly finds the deep modes, and ends well before the first draw is kept.
        powers = self._powers * _FIRST_POWER ** max(1 - progress / _COOLED, 0)
        if self.curves and progress < 1 and self.done % (self._burn_in // _LINEARISATIONS + 1) == 0:
            self._linearise(self.curves)
        rows, count = self._rows.copy(), len(self._rows)
        shape = count, _SHORT_BLOCKS[self.done % len(_SHORT_BLOCKS)] if self.curves else BLOCK
        randoms = rng.random((*shape, UNIFORMS)), rng.normal(size=(*shape, NORMALS))
        values, modelled = advance(rows, powers, *randoms, self.prior, self.targets, self._linear)
        if self.curves:
            rows, values = self._correct(rows, values, powers)
        self._rows, self.done, self.modelled = rows, self.done + 1, self.modelled + modelled
        self._swap(values + self._errors, powers)
        if self.done in self._slots:
            self.draws[:, self._slots[self.done]] = self._rows[:: self._shape[1]]

    def _correct(self, rows: Floats, values: Floats, powers: Floats) -> tuple[Floats, Floats]:
        """Accept or undo each chain's whole block, so that the exact posterior is sampled."""
        errors = np.array([self._error(row) for row in rows])
        undone = powers * (errors - self._errors) + self._rng.exponential(size=len(rows)) < 0
        none = np.zeros((len(rows), 0, 0))
        old = advance(self._rows, powers, none, none, self.prior, self.targets, self._linear)[0]
        if self.done < self._burn_in:  # on the way in, any better fit will do
            undone &= values + errors < old + self._errors
        self._errors = np.where(undone, self._errors, errors)
        rows[undone], values[undone] = self._rows[undone], old[undone]
        return rows, values

    def _swap(self, values: Floats, powers: Floats) -> None:
        order = np.arange(len(values))
        cool = order.reshape(self._shape)[:, self.done % 2 : -1 : 2].ravel()
        gain = (powers[cool] - powers[cool + 1]) * (values[cool + 1] - values[cool])
        cool = cool[gain + self._rng.exponential(size=cool.size) > 0]
        order[cool], order[cool + 1] = cool + 1, cool
        self._rows, self._errors = self._rows[order], self._errors[order]

    def state(self) -> dict[str, Any]:
        """Arrays from which `restore` goes on to the very same draws."""
        counts = {"done": self.done, "modelled": self.modelled}
        arrays = {"rows": self._rows, "errors": self._errors, "draws": self.draws}
        random = {"rng": json.dumps(self._rng.bit_generator.state)}
        return counts | arrays | random | self._linear._asdict()

    def restore(self, state: Mapping[str, Any]) -> None:
        self._rows, self._errors, self.draws = state["rows"], state["errors"], state["draws"]
        self.done, self.modelled = int(state["done"]), int(state["modelled"])
        self._linear = Linearised(*(state[name] for name in Linearised._fields))
        self._rng.bit_generator.state = json.loads(str(state["rng"]))
