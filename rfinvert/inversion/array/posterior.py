"""One station's part of an array's joint draws, in the form of a posterior of `hk`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import spatial

from rfinvert.core.arrays import Booleans, Floats, Integers
from rfinvert.core.crust import Crust, Layer
from rfinvert.core.flags import Flag
from rfinvert.imaging.settings import VP_LIMITS
from rfinvert.inversion.array.constants import ANYWHERE, NEAR
from rfinvert.inversion.array.joint import Joint
from rfinvert.inversion.array.layout import nearest
from rfinvert.inversion.array.level import independence
from rfinvert.inversion.array.mixture import ratios_at
from rfinvert.inversion.array.station import (
    STACK_SLOWNESS,
    Member,
    as_crusts,
    drift_with_vp,
    usual_cover,
)
from rfinvert.inversion.crust.result import MOHO
from rfinvert.inversion.crust.station_priors import SHARED_VP
from rfinvert.inversion.flags import convergence_flags
from rfinvert.stats.constraint import conflict_flags, resampled, shortfall
from rfinvert.stats.diagnostics import LOOSE, diagnose
from rfinvert.stats.modes import modes_of_draws, ranked_modes
from rfinvert.stats.posterior import Posterior, crust_of, describe, with_flags
from rfinvert.stats.priors import Bounded
from rfinvert.stats.random import named_generator
from rfinvert.stats.ranges import cut_flags
from rfinvert.stats.samplers import CHAINS
from rfinvert.stats.status import judge_draws

LAGS = ("ps_lag", "ppps_lag", "ppss_lag")

# A station's evidence for a Moho is that of so many stations around it.
_NEIGHBOURHOOD = 12
# A station stays behind where a common shift would make its traces this much less likely.
_EXCLUDED = 0.02
_SHIFT_BLUR = np.array([0.01, 0.02]) ** 2
# Whatever the fields do not describe comes from one of so many of the nearest own draws.
_NEAREST_DRAWS, _NEAREST_SCALES = 16, np.array([1, 2])
_MODE_WIDTH = 0.02  # in ln H
_LIKELY = 0.5
# Under a constraint: the tries for each draw, and how far in its ln the best may fall short.
_TRIES, _FAR = 32, 4.5
# These flags of `hk` describe the draws that the joint ones replace. All others stand.
_ABOUT_OWN_DRAWS = (
    "prior-edge",
    "not-converged",
    "stack-differs",
    "unresolved-interface",
    "conflict",
)


class Share(NamedTuple):
    """What a station needs of the joint draws. See `Joint` and `Record`."""

    crusts: Floats
    kinds: Integers
    shifts: Floats
    vp_scores: Floats
    unseen: Booleans
    log10_bayes_factor: float
    array: int
    p_deep_side: float


def shares_of(joint: Joint, array: int, deep_side: Floats) -> list[Share]:
    """A Moho counts as seen at a station if the whole array sees one, and so does its own part."""
    around = nearest(joint.points, _NEIGHBOURHOOD)
    local = joint.predicted.log_ratio[around].sum(axis=1) * independence(
        around.shape[1], joint.shared
    )
    evidence = np.minimum(local / math.log(10), joint.log10_bayes_factor)
    common = joint.shifts, joint.vp_scores, joint.unseen
    return [
        Share(joint.record.crusts[:, i], joint.record.kinds[:, i], *common, value, array, deep)
        for i, (value, deep) in enumerate(zip(evidence.tolist(), deep_side.tolist(), strict=True))
    ]


def _shifted(member: Member, share: Share, rng: np.random.Generator) -> Floats:
    """A station that is unlike the others, or that rules a shift out, does not follow it."""
    mixture, crusts = member.likelihood.moho, share.crusts.astype(float)
    points = np.concatenate([crusts, crusts + share.shifts])[None]
    blur = np.ones_like(points) * _SHIFT_BLUR
    ratios, _ = ratios_at(mixture, np.array([0, len(mixture)]), points, blur, np.zeros(1))
    before, after = 1 + ratios.reshape(2, -1)
    follows = (after > _EXCLUDED * rng.random(before.size) * before) & (share.kinds != NEAR)
    return np.asarray(crusts + share.shifts * follows[:, None])


def _draws(member: Member, share: Share, rng: np.random.Generator) -> dict[str, Floats]:
    """The rock is that of the joint draws. Any cover, dip or mid-crust is from an own draw."""
    own, settings, count = member.own, member.settings, share.kinds.size
    cover, mean_vp = usual_cover(own), settings.vp.mean
    crust = crust_of(own)
    own_crusts = as_crusts(crust.rock.at_vp(mean_vp, STACK_SLOWNESS), cover)
    drift = drift_with_vp(own, mean_vp)
    own_crusts -= np.outer(crust.rock.vp - mean_vp, drift)
    scores = math.sqrt(SHARED_VP) * share.vp_scores + math.sqrt(1 - SHARED_VP) * rng.normal(
        size=count
    )
    vp_prior = Bounded.likely(settings.vp, *VP_LIMITS)
    vp = np.full(count, mean_vp) if vp_prior.fixed else vp_prior.from_normal(scores)

    def rock_of(crusts: Floats) -> Layer:
        h, excess = np.exp(crusts + np.outer(vp - mean_vp, drift)).T
        return Layer(h - cover, 1 + excess, np.full(count, mean_vp)).at_vp(vp, STACK_SLOWNESS)

    def in_range(rock: Layer) -> Booleans:
        density = settings.h_prior.log_density(rock.thickness + cover)
        density += settings.kappa_prior.log_density(rock.kappa)
        return np.isfinite(density) & (rock.thickness > 0)

    alone = own_crusts[rng.integers(len(own_crusts), size=count)]
    apart = (share.kinds == ANYWHERE) | share.unseen
    crusts = np.where(apart[:, None], alone, _shifted(member, share, rng))
    inside = in_range(rock_of(crusts))
    crusts[~inside] = rng.choice(
        crusts[inside] if inside.any() else alone, np.count_nonzero(~inside)
    )

    tree = spatial.KDTree(own_crusts / _NEAREST_SCALES)
    similar = tree.query(crusts / _NEAREST_SCALES, _NEAREST_DRAWS)[1]
    rows = similar[np.arange(count), rng.integers(_NEAREST_DRAWS, size=count)]
    joint = replace(crust.rows(rows), rock=rock_of(crusts)).parameters(own.station.elevation)
    return {name: values.ravel()[rows] for name, values in own.draws.items()} | joint


def candidates(
    member: Member, share: Share, vp_scores: Floats, tries: int, rng: np.random.Generator
) -> tuple[dict[str, Floats], Floats]:
    """So many draws under each shared Vp, and the ln of their constraint as score × try."""
    rows = rng.integers(share.kinds.size, size=vp_scores.size * tries)
    many = {x: getattr(share, x)[rows] for x in ("crusts", "kinds", "shifts", "unseen")}
    draws = _draws(member, share._replace(**many, vp_scores=np.repeat(vp_scores, tries)), rng)
    return draws, member.log_constraint(draws).reshape(-1, tries)


def _constrained(
    member: Member, share: Share, rng: np.random.Generator
) -> tuple[dict[str, Floats], list[Flag]]:
    """Each draw keeps the joint one's shared Vp, and takes the times that suit its constraint."""
    many, log_weight = candidates(member, share, share.vp_scores, _TRIES, rng)
    chosen = np.argmax(log_weight + rng.gumbel(size=log_weight.shape), axis=1)
    rows = _TRIES * np.arange(chosen.size) + chosen
    # A draw none of whose tries comes near the constraint gives way to another.
    is_near = log_weight.max(axis=1) > log_weight.max() - _FAR
    rows = rows[resampled(np.where(is_near, 0, -np.inf), rows.size, rng)]
    draws = {name: values[rows] for name, values in many.items()}
    free = _draws(member, share._replace(vp_scores=rng.normal(size=rows.size)), rng)
    lost = shortfall(member.log_constraint, draws, free, member.own.prior or free)
    return draws, conflict_flags("its constraint or prior", free, draws, lost, MOHO)


def _joint_posterior(member: Member, share: Share) -> Posterior:
    own, settings = member.own, member.settings
    rng = named_generator(settings.seed, own.station.code, "array station")
    draws, conflicts = (
        _constrained(member, share, rng)
        if member.is_constrained
        else (_draws(member, share, rng), [])
    )
    draws = {name: values.reshape(CHAINS, -1).copy() for name, values in draws.items()}
    rock = Crust.of(draws).rock
    seen = rock.at_vp(settings.vp.mean, STACK_SLOWNESS)  # as in `hk`, Vp blurs no mode
    log_h = as_crusts(seen, usual_cover(own))[:, 0].reshape(CHAINS, -1)
    mode = ranked_modes(modes_of_draws(log_h, _MODE_WIDTH))
    evidence = max(
        share.log10_bayes_factor, own.log10_bayes_factor if own.status == "resolved" else -99
    )
    convergence = diagnose([log_h], LOOSE)
    flags = [flag for flag in own.flags if flag.code not in _ABOUT_OWN_DRAWS] + conflicts
    flags += convergence_flags(convergence, MOHO, "the array's sampler", "compare another seed")
    unlike = float(np.isin(share.kinds, (NEAR, ANYWHERE)).mean())
    if unlike > _LIKELY:
        sentence = "its crust is unlike its neighbours'; check that its traces do not mislead"
        flags.append(Flag("unlike-neighbours", sentence))
    joint = replace(
        own,
        draws=draws,
        mode=mode,
        status=judge_draws(evidence, mode, log_h),
        log10_bayes_factor=evidence,
        diagnostics=convergence.columns,
        flags=flags,
        log_density=None,
        findings={
            **own.findings,
            "p_unlike": unlike,
            "array": share.array,
            "p_deep_side": share.p_deep_side,
        },
    )
    return with_flags(joint, cut_flags(joint, settings.ranges(own.station)))


def array_posterior(member: Member, share: Share | None) -> Posterior:
    """A station with no `share` keeps its own draws. Its findings say what it showed alone."""
    own = member.own
    joint = _joint_posterior(member, share) if share else own
    lags = crust_of(joint).whole.delays(STACK_SLOWNESS)
    findings = describe(dict(zip(LAGS, lags, strict=True)))
    findings |= describe({"own_H": own.draws["H"], "own_kappa": own.draws["kappa"]})
    alone = {"own_status": own.status, "own_log10_bayes_factor": own.log10_bayes_factor}
    return replace(joint, findings={**joint.findings, **findings, **alone})
