"""A province's crust, from its stations' posteriors, and each station's in the light of it.

A station's draws are reweighted by the province's density over the station's own prior, so that
prior does not count twice. The sampler's state is one draw of each station. H and κ are nearly
linear in Vp, so each station's own Vp is integrated out; otherwise a large province could not move.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.compiled import kernel
from rfinvert.stats import arviz_adapter
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.samplers import CHAINS

# The medians and ln sds of the priors on the spread of H in km, and of κ.
_SPREAD_H, _SPREAD_KAPPA, _SPREAD_SD = 2.0, 0.04, 0.7
# The chance that a sure member is unlike its province. Half of those may be anywhere in their own
# prior, and half are within these sds in km and κ: a step in the Moho is likelier than a new crust.
_STRAY, _NEAR_H, _NEAR_KAPPA = 0.1, 6.0, 0.08
_KEPT, _THIN, _TRIES, _DRAWS = 1000, 8, 6, 4000


class Pooled(NamedTuple):
    """Draws of the province, and for each station its pooled draws and chance of being unlike."""

    province: dict[str, Floats]
    stations: list[dict[str, Floats]]
    unlike: Floats
    r_hat: float


@kernel
def _ratio(draw: Floats, province: Floats, scales: Floats) -> float:
    """The province's density at a row of `_rows`, over the prior's."""
    h_slope, kappa_slope, own = draw[2] * scales[0], draw[3] * scales[1], 1 - province[5]
    h = (draw[0] - province[0]) * scales[0] + h_slope * province[4]
    kappa = (draw[1] - province[1]) * scales[1] + kappa_slope * province[4]
    widening, pull = 1 + own * (h_slope**2 + kappa_slope**2), h * h_slope + kappa * kappa_slope
    squares = h * h + kappa * kappa - own * pull * pull / widening
    # A higher Vp spreads the same delays over more depth. Without this a large group would shrink.
    stretch = max(1 + draw[2] / draw[0] * (province[4] - own * pull / widening), 0.0)
    return stretch * draw[4] * scales[2] * math.exp(-0.5 * squares) / math.sqrt(widening)


@kernel
def _unlike_ratio(draw: Floats, province: Floats) -> float:
    """As `_ratio`, for a station that is unlike its province and keeps its own Vp."""
    h = (draw[0] + draw[2] * draw[5] - province[0]) / _NEAR_H
    kappa = (draw[1] + draw[3] * draw[5] - province[1]) / _NEAR_KAPPA
    near = math.exp(-0.5 * (h * h + kappa * kappa)) / (2 * math.pi * _NEAR_H * _NEAR_KAPPA)
    return 0.5 + 0.5 * draw[4] * near


@kernel
def _weight(draw: Floats, province: Floats, scales: Floats, stray: float) -> float:
    return stray * _unlike_ratio(draw, province) + (1 - stray) * _ratio(draw, province, scales)


@kernel
def _scales(province: Floats) -> Floats:
    """A province is mean H and κ, their ln spreads, its Vp's z-score, and that score's variance."""
    h, kappa = math.exp(-province[2]), math.exp(-province[3])
    return np.array([h, kappa, h * kappa / (2 * math.pi)])


@kernel
def _log_density(
    province: Floats, draws: Floats, chosen: Integers, stray: Floats, box: Floats
) -> float:
    inside = box[0] < province[0] < box[1] and box[2] < province[1] < box[3]
    if not (inside and 0 < province[5] < 0.9):
        return -np.inf
    total = (province[2] - math.log(_SPREAD_H)) ** 2 + (province[3] - math.log(_SPREAD_KAPPA)) ** 2
    total = total / _SPREAD_SD**2 + province[4] ** 2 / province[5] + math.log(province[5])
    total, scales = -0.5 * total, _scales(province)
    for i in range(len(draws)):
        total += math.log(_weight(draws[i, chosen[i]], province, scales, stray[i]))
    return total


@kernel
def _sweeps(
    province: Floats,
    chosen: Integers,
    draws: Floats,
    stray: Floats,
    box: Floats,
    steps: Floats,
    uniform: Floats,
    normal: Floats,
) -> Floats:
    """Update the state in place, along `steps`. Returns each station's chance of being unlike."""
    count, unlike = len(draws), np.empty(len(draws))
    for sweep in range(len(uniform)):
        density = _log_density(province, draws, chosen, stray, box)
        for j in range(6):
            rival = province + steps[j] * normal[sweep, j]
            value = _log_density(rival, draws, chosen, stray, box)
            if value - density > -0.5 * (normal[sweep, 6 + j] ** 2 + normal[sweep, 12 + j] ** 2):
                province[:], density = rival, value
        scales = _scales(province)
        for i in range(count):
            weight = _weight(draws[i, chosen[i]], province, scales, stray[i])
            for attempt in range(uniform.shape[2]):
                position = uniform[sweep, i, attempt] * draws.shape[1]
                index = int(position)  # and its fraction is a second uniform number
                other = _weight(draws[i, index], province, scales, stray[i])
                if other > (position - index) * weight:
                    chosen[i], weight = index, other
            unlike[i] = stray[i] * _unlike_ratio(draws[i, chosen[i]], province) / weight
    return unlike


def _rows(posterior: Posterior, rng: np.random.Generator) -> Floats:
    """H and κ at the prior's mean Vp, their slopes with its z-score, the prior's area, and z.

    Under sediment, κ and Vp are the basement's, as the priors were.
    """
    given, draws = posterior.settings, posterior.draws
    h, kappa, vp = (draws.get(f"basement_{x}", draws[x]).ravel() for x in ("H", "kappa", "vp"))
    score, slopes = np.zeros(h.size), np.zeros(2)
    if np.ptp(vp):
        score = (vp - given["vp"]["mean"]) / given["vp"]["sd"]
        slopes = np.polyfit(score, np.column_stack([np.log(h), kappa]), 1)[0]
    slopes = np.column_stack([h * slopes[0], np.full(h.size, slopes[1])])
    centred = np.column_stack([h, kappa]) - slopes * score[:, None]
    area = np.ptp(given["h_range"]) * np.ptp(given["kappa_range"])
    rows = np.column_stack([centred, slopes, np.full(h.size, area), score])
    return rows[np.resize(rng.permutation(h.size), _DRAWS)]


def _pooled(
    rows: Floats, states: Floats, unlike: Floats, rng: np.random.Generator
) -> dict[str, Floats]:
    """One station's H and κ, with its Vp drawn again in the light of each state of the province."""
    spreads, own = np.exp(states[..., 2:4]), 1 - states[..., 5]
    slopes, gaps = rows[..., 2:4] / spreads, (states[..., :2] - rows[..., :2]) / spreads
    variance = 1 / (1 / own + np.sum(slopes**2, axis=-1))
    mean = variance * (states[..., 4] / own + np.sum(slopes * gaps, axis=-1))
    score = np.where(
        rng.random(own.shape) < unlike, rows[..., 5], rng.normal(mean, np.sqrt(variance))
    )
    h, kappa = np.moveaxis(rows[..., :2] + rows[..., 2:4] * score[..., None], -1, 0)
    return {"pooled_H": h, "pooled_kappa": kappa}


def pool(posteriors: Sequence[Posterior], belonging: Floats, rng: np.random.Generator) -> Pooled:
    """`belonging` is the probability that each station is in the province at all."""
    draws = np.array([_rows(posterior, rng) for posterior in posteriors])
    stray, count = 1 - (1 - _STRAY) * np.maximum(belonging, 0.1), len(draws)
    ranges = np.array([[x.settings["h_range"], x.settings["kappa_range"]] for x in posteriors])
    box = np.column_stack([ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)]).ravel()
    centre = np.clip(np.median(draws[..., :2], axis=(0, 1)), box[::2] + 1e-3, box[1::2] - 1e-3)
    states, picks = np.empty((CHAINS, _KEPT, 6)), np.empty((CHAINS, _KEPT, count), int)
    unlike, slopes = np.zeros((CHAINS, _KEPT, count)), np.median(draws[..., 2:4], axis=(0, 1))
    steps = np.diag([2.5 * _SPREAD_H, 2 * _SPREAD_KAPPA, 2, 2, 0, 1]) / math.sqrt(count)
    steps[4] = *slopes, 0, 0, 1, 0  # the shared Vp carries both means with it
    for chain in range(CHAINS):
        state = np.array(
            [*centre, math.log(2 * _SPREAD_H), math.log(0.08), rng.normal(0, 0.5), 0.4]
        )
        chosen = rng.integers(_DRAWS, size=count)
        for step in range(-_KEPT // 5, _KEPT):
            randoms = rng.random((_THIN, count, _TRIES)), rng.normal(size=(_THIN, 18))
            sizes = steps * rng.lognormal(-0.5, 0.8, (6, 1))
            unlike[chain, max(step, 0)] = _sweeps(state, chosen, draws, stray, box, sizes, *randoms)
            states[chain, max(step, 0)], picks[chain, max(step, 0)] = state, chosen
    province = {"mean_H": states[..., 0], "spread_H": np.exp(states[..., 2])}
    province |= {"mean_kappa": states[..., 1], "spread_kappa": np.exp(states[..., 3])}
    stations = [_pooled(x[picks[..., i]], states, unlike[..., i], rng) for i, x in enumerate(draws)]
    r_hat = max(map(arviz_adapter.r_hat, province.values()))
    return Pooled(province, stations, unlike.mean(axis=(0, 1)), r_hat)
