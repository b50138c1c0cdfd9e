"""From each station's own posterior of the LAB to its part in the joint one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.errors import InputError
from rfinvert.core.flags import Flag
from rfinvert.core.geodesy import unit_vectors
from rfinvert.core.units import EARTH_RADIUS
from rfinvert.inversion.lab import constants, flags, neighbours
from rfinvert.inversion.lab.density import Lab, LabDensity
from rfinvert.inversion.lab.neighbours import DEPTHS
from rfinvert.inversion.lab.statements import drop_probabilities
from rfinvert.stats.modes import modes_of_draws, ranked_modes
from rfinvert.stats.posterior import Posterior, describe, with_flags
from rfinvert.stats.random import named_generator
from rfinvert.stats.samplers import CHAINS, GRID_DRAWS
from rfinvert.stats.status import judge_draws

MOST_STATIONS = 2000
# The share of the variance of the lid's delay per km that a whole survey has in common.
_COMMON_LID = 0.75


class Sounding(NamedTuple):
    """What a station says of the depth that the LAB would have under the model's own mantle.

    `log_ratio` is against no LAB, at DEPTHS. `depth` and the crust's `base` are in km, for each of
    its posterior's draws.
    """

    log_ratio: Floats
    depth: Floats
    base: Floats

    @classmethod
    def of(cls, density: LabDensity, points: Floats) -> Sounding:
        tables, lab = density.tables, Lab.of(points)
        depths = tables.crusts.base[:, None] + tables.cells.lid
        edges = np.append(DEPTHS - 0.5, DEPTHS[-1] + 0.5)
        mass = np.histogram(depths, edges, weights=density.mass.sum(axis=(0, 3)))[0]
        mass = ndimage.gaussian_filter1d(mass, constants.LID_CELL / 2)
        evidence = np.logaddexp(
            density.log10_bayes_factor * math.log(10), math.log(constants.UNSEEN_ODDS)
        )
        log_ratio = np.log(mass / (2 * neighbours.state_prior()[:-1]) + 1e-30) + evidence
        base = tables.crusts.base[lab.crust]
        return cls(log_ratio, base + (lab.depth - base) / tables.scale[lab.crust], base)


def within_limit(count: int) -> None:
    if count > MOST_STATIONS:
        raise InputError(f"{count:,} stations; the limit for joining them is {MOST_STATIONS:,}")


def _why_alone(own: Posterior) -> str:
    if math.isnan(own.station.latitude + own.station.longitude):
        return "it has no coordinates"
    return "a flag bars its LAB" * any("lab_depth" in flag.bars for flag in own.flags)


def _joint(
    own: Posterior,
    sounding: Sounding,
    states: Integers,
    log10_bayes_factor: float,
    common: Floats,
    rng: np.random.Generator,
) -> Posterior:
    """Each of the field's depths takes its drop, width and crust from an own draw of that depth."""
    count, shape, shows = states.size, (CHAINS, -1), states < DEPTHS.size
    depth = DEPTHS[states * shows] + rng.uniform(-0.5, 0.5, count)
    depth[~shows] = rng.choice(sounding.depth, np.count_nonzero(~shows))
    order = np.argsort(sounding.depth)
    nearest = np.searchsorted(sounding.depth[order], depth) + rng.integers(-20, 20, count)
    rows = order[np.clip(nearest, 0, order.size - 1)]
    draws = {name: values.ravel()[rows].reshape(shape) for name, values in own.draws.items()}
    score = math.sqrt(_COMMON_LID) * common + math.sqrt(1 - _COMMON_LID) * rng.normal(size=count)
    lid = depth - sounding.base[rows]
    draws["lab_depth"] = (depth + lid * np.expm1(constants.LID_DELAY_SD * score)).reshape(shape)
    if "lab_below_sea_level" in draws:
        draws["lab_below_sea_level"] = draws["lab_depth"] - own.station.elevation
    mode = ranked_modes(modes_of_draws(draws["lab_depth"], constants.MODE_BLUR))
    findings = {name: x for name, x in own.findings.items() if name != "interface"}
    findings |= drop_probabilities(draws)
    findings["lab_depth_shared_sd"] = (
        constants.LID_DELAY_SD * math.sqrt(_COMMON_LID) * float(np.median(lid))
    )
    joint = replace(
        own,
        draws=draws,
        mode=mode,
        status=judge_draws(log10_bayes_factor, mode, np.log(draws["lab_depth"])),
        log10_bayes_factor=log10_bayes_factor,
        flags=[flag for flag in own.flags if flag.code != "may-be-mld"],
        findings=findings,
    )
    return flags.with_interface(joint)


def _with_own(joint: Posterior, own: Posterior) -> Posterior:
    alone = describe({"own_lab_depth": own.draws["lab_depth"]})
    alone |= {"own_log10_bayes_factor": own.log10_bayes_factor}
    return replace(joint, findings={**joint.findings, **alone, "own_status": own.status})


def joint_posteriors(stations: Sequence[tuple[Posterior, Sounding]], seed: int) -> list[Posterior]:
    """Draw i of every station that is joined is from the same joint draw."""
    causes = [_why_alone(own) for own, _ in stations]
    joined = [i for i, cause in enumerate(causes) if not cause]
    found = [own for own, _ in stations]
    if len(joined) < 2:
        causes = [cause or "no other station can be joined to it" for cause in causes]
    else:
        rng, count = named_generator(seed, "lab-array"), GRID_DRAWS
        places = np.array([(found[i].station.latitude, found[i].station.longitude) for i in joined])
        ratios = np.array([stations[i][1].log_ratio for i in joined])
        field = neighbours.join(EARTH_RADIUS * unit_vectors(*places.T), ratios, count, rng)
        common = rng.normal(size=count)
        for i, states, evidence in zip(joined, *field, strict=True):
            found[i] = _joint(*stations[i], states, float(evidence), common, rng)
    for i, cause in enumerate(causes):
        if cause:
            flag = Flag("not-joined", f"it keeps its own posterior, as {cause}")
            found[i] = with_flags(found[i], [flag])
    return [_with_own(joint, own) for joint, (own, _) in zip(found, stations, strict=True)]
