"""The model of a LAB under one station: how it is built, and its prior and likelihood by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.station import Station
from rfinvert.inversion.lab import constants, misfit
from rfinvert.inversion.lab.crust_fit import draw_crusts
from rfinvert.inversion.lab.density import Lab, LabDensity
from rfinvert.inversion.lab.overburden import Overburden
from rfinvert.inversion.lab.tables import Proposal, Search, Tables
from rfinvert.stats.model import Model, normal_nodes
from rfinvert.stats.predictive import REPLICATES, Predictive
from rfinvert.stats.priors import Bounded

# Until the Moho is known, layering is allowed for down to this delay in s.
_USUAL_MOHO_DELAY = 5.0
# So many draws of the first run say what the mantle adds, and their variance is raised by this.
_GUIDES, _WIDENING = 200, 2.0
_FIRST_PARTICLES = 128
_NODES_A_CRUST = 32


def drop_traces(density: LabDensity, points: Floats) -> Floats:
    """What the drop in each row of `points` adds to the Sp stack."""
    lab = Lab.of(points)
    return density.tables.traces(density.tables.cell_of(lab.crust, lab.depth, lab.width), lab.drop)


def both_drops(density: LabDensity, points: Floats, rng: np.random.Generator) -> Floats:
    """What each of `points` adds to the stack, with an upper drop as often as there is one."""
    traces = drop_traces(density, points)
    if (rows := np.flatnonzero(rng.random(len(points)) < density.p_two_drops)).size:
        traces[rows] += drop_traces(density, density.upper_drops(points[rows], rng))
    return traces


def any_drop(search: Search) -> Proposal:
    """A likelihood of the crust in which whatever the mantle may add counts as noise."""
    stack = search.waveforms.stack
    crustal = misfit.crustal_misfit(stack, _USUAL_MOHO_DELAY, search.waveforms.distortion)
    residuals = misfit.Residuals(stack, misfit.any_lab(stack), crustal)
    return Proposal(residuals, crustal, np.array(constants.CLUTTER_PRIOR))


def _guided(first: LabDensity, rng: np.random.Generator) -> Proposal:
    """A likelihood of the crust in which the drops that `first` found count as noise."""
    tables, stack, points = first.tables, first.tables.stack, first.propose(_GUIDES, rng)
    crust, added = Lab.of(points).crust, both_drops(first, points, rng)
    delay = float(np.median(tables.crusts.delay[crust]))
    crustal = misfit.crustal_misfit(stack, delay, tables.search.waveforms.distortion)
    clutter = np.bincount(tables.clutter[crust], minlength=len(constants.CLUTTER_LEVELS))
    clutter = 0.8 * clutter / _GUIDES + 0.2 * np.array(constants.CLUTTER_PRIOR)
    mantle = (clutter @ np.array(constants.CLUTTER_LEVELS)) ** 2 * misfit.mantle_clutter(stack)
    mantle += _WIDENING * added.T @ added / _GUIDES
    return Proposal(misfit.Residuals(stack, mantle, crustal), crustal, clutter)


def tabulate(
    search: Search, grounds: Sequence[Overburden], station: Station, rng: np.random.Generator
) -> Tables:
    """Draw the crust in RUNS independent runs, which a first one guides, and weigh its drops."""
    waveforms, proposal = search.waveforms, any_drop(search)
    crusts, grounds = draw_crusts(waveforms, grounds, proposal.residuals, 1, _FIRST_PARTICLES, rng)
    first = Tables(search._replace(ps=None), crusts, proposal, rng)
    if first.room < 0.01:
        raise InputError(
            f"{station.code}: the search ends at {search.depths[1]:g} km, which leaves no room for "
            f"a LAB below the Moho at {np.median(crusts.thickness):.0f} km"
        )
    least, most = search.settings.drop_range  # which may yet widen
    proposal = _guided(LabDensity(first, (least, max(most, constants.WIDEST_DROPS[1]))), rng)
    crusts, _ = draw_crusts(
        waveforms, grounds, proposal.residuals, constants.RUNS, constants.PARTICLES, rng
    )
    return Tables(search, crusts, proposal, rng)


def predictive(density: LabDensity, points: Floats, rng: np.random.Generator) -> Predictive:
    """The Sp stack, averaged over its groups, and its replicates from rows of `points`."""
    tables, points = density.tables, rng.choice(points, REPLICATES)
    stack, crust = tables.stack, Lab.of(points).crust
    is_seen = rng.random((REPLICATES, 1)) > density.mass[-1].sum()
    made = stack.values - tables.crusts.residual[crust] + tables.errors(crust, rng)
    made += is_seen * both_drops(density, points, rng)
    observed, replicates = stack.mean(stack.values), stack.mean(made)
    # The stack has no zero frequency, so its level is no test of the model.
    replicates += (observed - replicates).mean(axis=1, keepdims=True)
    return Predictive(stack.time, observed, replicates)


class LabModel(Model):
    """`lab_depth`, `vs_drop` and `lab_width`. The crust and any second drop are averaged over."""

    def __init__(self, density: LabDensity, station: Station) -> None:
        self.density, self._station = density, station

    @property
    def priors(self) -> Mapping[str, Bounded]:
        """Their limits. Within those, `log_prior` also keeps a lid, and makes rare depths so."""
        search = self.density.tables.search
        limits = search.depths, self.density.drops, search.settings.width_range
        names = "lab_depth", "vs_drop", "lab_width"
        return {x: Bounded.within(None, y) for x, y in zip(names, limits, strict=True)}

    def _log_densities(self, given: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        density, tables, priors = self.density, self.density.tables, self.priors
        free, crusts = [x for x in priors if x not in given], tables.scale.size
        crust = np.arange(crusts * (_NODES_A_CRUST if free else 1)) % crusts
        scores = normal_nodes(len(free), crust.size)
        nodes = {x: priors[x].from_normal(y) for x, y in zip(free, scores, strict=True)}
        depth, drop, width = ((nodes | dict(given))[x] for x in priors)
        cell = tables.cell_of(crust, depth, width)
        # The cells' probabilities, as multiples of a prior that is uniform within the limits.
        cells = np.ptp(tables.search.depths) / constants.LID_CELL / tables.scale[crust]
        prior = tables.log_prior[cell] + np.log(cells * tables.cells.width.size)
        prior = prior + sum(priors[x].log_pdf(values) for x, values in given.items())
        weight = special.log_softmax(tables.log_weight)[crust] + np.log(crusts)
        likelihood = density.log_likelihood(cell, drop) + special.logsumexp(tables.log_weight)
        low, high = tables.search.depths
        return prior + weight, np.where((depth >= low) & (depth <= high), likelihood, -np.inf)

    def _as_traces(self, values: Floats) -> ReceiverFunctions:
        stack = self.density.tables.stack
        return ReceiverFunctions(
            values.reshape(stack.groups, -1),
            delta=float(stack.time[1] - stack.time[0]),
            start=float(stack.time[0]),
            slowness=stack.slowness,
            gaussian=stack.gaussian,
            station=self._station,
            phase="S",
            component="L" if stack.rotated else "Z",
        )

    @property
    def observed(self) -> ReceiverFunctions:
        """The Sp stack of each group of slowness, as `predict` gives it."""
        return self._as_traces(self.density.tables.stack.values)

    def predict(self, **parameters: float) -> ReceiverFunctions:
        """The Sp stacks of one drop, averaged over the crusts that fit with it.

        A parameter that is left out takes the middle of its range.
        """
        self._check_names(parameters)
        middles = {name: float(np.mean(prior.bounds)) for name, prior in self.priors.items()}
        depth, drop, width = (np.array(x) for x in (middles | parameters).values())
        tables = self.density.tables
        cell = tables.cell_of(np.arange(tables.scale.size), depth, width)
        weight = special.softmax(tables.log_weight + self.density.log_likelihood(cell, drop))
        added = tables.traces(cell, np.full(weight.size, drop))
        return self._as_traces(tables.stack.values + weight @ (added - tables.crusts.residual))
