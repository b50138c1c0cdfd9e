"""From the stations' own posteriors to their joint ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from rfinvert.core.geodesy import coordinates
from rfinvert.inversion.array.constraints import with_constraints
from rfinvert.inversion.array.joint import sample_joint
from rfinvert.inversion.array.posterior import Share, shares_of
from rfinvert.inversion.array.search import Spread
from rfinvert.inversion.array.station import Member
from rfinvert.inversion.array.summary import scales_of, step_of

STEP_COLUMNS = ("array", "first", "second", "latitude", "longitude", "probability")


class JoinedArray(NamedTuple):
    """Its `findings` as a whole, where a step may cross it, and each member's part of the draws."""

    findings: dict[str, Any]
    crossings: list[dict[str, Any]]
    shares: list[Share]


def join_stations(number: int, members: Sequence[Member], seed: int, spread: Spread) -> JoinedArray:
    """Sample the fields that join `members`, as the survey's array of that `number`."""
    joint = sample_joint(members, seed, spread)
    step, codes = step_of(joint), [member.own.station.code for member in members]
    findings = {"array": number, "n_stations": len(members), "p_step": step.probability}
    places = coordinates(joint.points[step.pairs].sum(axis=1))
    crossings = [
        dict(zip(STEP_COLUMNS, (number, codes[i], codes[j], *map(float, rest)), strict=True))
        for (i, j), *rest in zip(step.pairs, *places, step.crossing, strict=True)
    ]
    shares = with_constraints(members, shares_of(joint, number, step.deep_side), seed)
    return JoinedArray(findings | scales_of(joint) | step.findings, crossings, shares)
