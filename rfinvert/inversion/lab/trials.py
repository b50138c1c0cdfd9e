"""Trials of `lab` on one station's own records: planted drops, and halves of the events."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.crust.trials import Halves, too_rare
from rfinvert.inversion.lab.density import Lab, LabDensity
from rfinvert.inversion.lab.model import any_drop, both_drops, drop_traces
from rfinvert.inversion.lab.posterior import LabResult
from rfinvert.inversion.lab.tables import Tables
from rfinvert.stats.posterior import Posterior

PLANTED = 20
_CRUSTS, _DRAWS = 64, 1000  # for each planted drop
_FEWEST_IN_HALF = 3
_DISAGREE = 0.01  # the p-value under which two halves do


def planted_cover(density: LabDensity, rng: np.random.Generator) -> int:
    """How many of PLANTED drops from the prior lie in their 90 % intervals of depth.

    Each takes the place of the station's own, among its noise and clutter.
    """
    tables, points = density.tables, density.propose(_CRUSTS, rng)
    crusts, proposal = tables.crusts.rows(Lab.of(points).crust), any_drop(tables.search)
    own = (1 - density.mass[-1].sum()) * both_drops(density, points, rng).mean(axis=0)
    truths, covered = density.prior_draws(PLANTED, rng), 0
    for depth, added in zip(Lab.of(truths).depth, drop_traces(density, truths), strict=True):
        planted = crusts._replace(residual=crusts.residual - own + added)
        found = Tables(tables.search._replace(ps=None), planted, proposal, rng)
        draws = Lab.of(LabDensity(found, density.drops).propose(_DRAWS, rng)).depth
        low, high = np.quantile(draws, [0.05, 0.95])
        covered += bool(low <= depth <= high)
    return covered


def halves_p_value(
    rfs: ReceiverFunctions,
    invert: Callable[[ReceiverFunctions], LabResult],
    rng: np.random.Generator,
) -> float:
    """That random halves of the events differ as much in depth, under one mantle. NaN for few."""
    if len(rfs) < 2 * _FEWEST_IN_HALF:
        return math.nan
    halves = (rfs[np.sort(rows)] for rows in np.array_split(rng.permutation(len(rfs)), 2))
    depths = [invert(half).sounding.depth for half in halves]
    return Halves(np.array([[rng.choice(x, _DRAWS)] for x in depths])).p_value


def audit(
    posterior: Posterior,
    rfs: ReceiverFunctions,
    invert: Callable[[ReceiverFunctions], LabResult],
    rng: np.random.Generator,
) -> tuple[dict[str, Any], list[str]]:
    """Columns of summary.csv, and every reason to doubt `posterior`, which `invert` made of `rfs`.

    No LAB is a fair answer, so a posterior that is merely unresolved is not doubted.
    """
    again = invert(rfs)
    covered, p = planted_cover(again.model.density, rng), halves_p_value(rfs, invert, rng)
    flags = dict.fromkeys((*posterior.flags, *again.posterior.flags))
    reasons = [flag.sentence for flag in flags if "lab_depth" in flag.bars]
    if too_rare(covered, PLANTED):
        reasons.append(f"the interval of the LAB holds only {covered} of {PLANTED} planted drops")
    if p < _DISAGREE:
        reasons.append(f"halves of the S events disagree about the LAB (p = {p:.1g})")
    findings = {"lab_predictive_p": again.posterior.findings["predictive_p"]}
    return findings | {"lab_coverage": covered / PLANTED, "lab_halves_p": p}, reasons
