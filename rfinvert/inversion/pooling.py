"""A province's crust, from its stations' posteriors, and each station's in the light of it.

A station's draws are reweighted by the province's density over the station's own prior, so that
prior does not count twice. The sampler's state is one draw of each station.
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
# The chance that a sure member is unlike its province, and so keeps its own prior.
_STRAY = 0.05
_KEPT, _THIN, _TRIES, _DRAWS = 1000, 8, 6, 4000


class Pooled(NamedTuple):
    """Draws of the province, and for each station its pooled draws and chance of being unlike."""

    province: dict[str, Floats]
    stations: list[dict[str, Floats]]
    unlike: Floats
    r_hat: float


@kernel
def _ratio(draw: Floats, province: Floats, scales: Floats) -> float:
    """The province's density at a draw of (H, κ, Vp's z-score, prior area), over the prior's."""
    h, kappa = (draw[0] - province[0]) * scales[0], (draw[1] - province[1]) * scales[1]
    vp = (draw[2] - scales[2] * province[4]) * scales[3]
    return draw[3] * scales[4] * math.exp(-0.5 * (h * h + kappa * kappa + vp * vp - draw[2] ** 2))


@kernel
def _scales(province: Floats) -> Floats:
    """A province is mean H and κ, the ln of their spreads, its Vp's z-score, and that's share."""
    h, kappa, own = math.exp(-province[2]), math.exp(-province[3]), (1 - province[5]) ** -0.5
    return np.array([h, kappa, math.sqrt(province[5]), own, h * kappa * own / (2 * math.pi)])


@kernel
def _log_density(
    province: Floats, draws: Floats, chosen: Integers, stray: Floats, box: Floats
) -> float:
    inside = box[0] < province[0] < box[1] and box[2] < province[1] < box[3]
    if not (inside and 0 < province[5] < 0.9):
        return -np.inf
    total = (province[2] - math.log(_SPREAD_H)) ** 2 + (province[3] - math.log(_SPREAD_KAPPA)) ** 2
    total, scales = -0.5 * (total / _SPREAD_SD**2 + province[4] ** 2), _scales(province)
    for i in range(len(draws)):
        total += math.log(stray[i] + (1 - stray[i]) * _ratio(draws[i, chosen[i]], province, scales))
    return total


@kernel
def _sweeps(
    province: Floats,
    chosen: Integers,
    draws: Floats,
    stray: Floats,
    box: Floats,
    uniform: Floats,
    normal: Floats,
) -> Floats:
    """Update the state in place. Returns each station's present chance of being unlike."""
    count, unlike = len(draws), np.empty(len(draws))
    for sweep in range(len(uniform)):
        density = _log_density(province, draws, chosen, stray, box)
        for j in range(6):
            rival, size = province.copy(), math.exp(province[2 + j]) if j < 2 else 0.7
            rival[j] += 2 * size * normal[sweep, j] / math.sqrt(count)
            value = _log_density(rival, draws, chosen, stray, box)
            if value - density > -0.5 * (normal[sweep, 6 + j] ** 2 + normal[sweep, 12 + j] ** 2):
                province[j], density = rival[j], value
        scales = _scales(province)
        for i in range(count):
            weight = stray[i] + (1 - stray[i]) * _ratio(draws[i, chosen[i]], province, scales)
            for attempt in range(uniform.shape[2]):
                position = uniform[sweep, i, attempt] * draws.shape[1]
                index = int(position)  # and its fraction is a second uniform number
                other = stray[i] + (1 - stray[i]) * _ratio(draws[i, index], province, scales)
                if other > (position - index) * weight:
                    chosen[i], weight = index, other
            unlike[i] = stray[i] / weight
    return unlike


def _rows(posterior: Posterior, rng: np.random.Generator) -> Floats:
    """Under sediment, κ and Vp are the basement's, as the priors were."""
    given, draws = posterior.settings, posterior.draws
    h, kappa, vp = (draws.get(f"basement_{x}", draws[x]).ravel() for x in ("H", "kappa", "vp"))
    score = (
        (vp - given["vp"]["mean"]) / given["vp"]["sd"] if np.ptp(vp) else rng.normal(size=h.size)
    )
    area = np.ptp(given["h_range"]) * np.ptp(given["kappa_range"])
    rows = np.column_stack([h, kappa, score, np.full(h.size, area)])
    return rows[np.resize(rng.permutation(h.size), _DRAWS)]


def pool(posteriors: Sequence[Posterior], belonging: Floats, rng: np.random.Generator) -> Pooled:
    """`belonging` is the probability that each station is in the province at all."""
    draws = np.array([_rows(posterior, rng) for posterior in posteriors])
    stray, count = 1 - (1 - _STRAY) * np.maximum(belonging, 0.1), len(draws)
    ranges = np.array([[x.settings["h_range"], x.settings["kappa_range"]] for x in posteriors])
    box = np.column_stack([ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)]).ravel()
    centre = np.clip(np.median(draws[..., :2], axis=(0, 1)), box[::2] + 1e-3, box[1::2] - 1e-3)
    states, picks = np.empty((CHAINS, _KEPT, 6)), np.empty((CHAINS, _KEPT, count), int)
    unlike = np.zeros(count)
    for chain in range(CHAINS):
        state = np.array([*centre, math.log(2 * _SPREAD_H), math.log(0.08), rng.normal(), 0.4])
        chosen = rng.integers(_DRAWS, size=count)
        for step in range(-_KEPT // 5, _KEPT):
            randoms = rng.random((_THIN, count, _TRIES)), rng.normal(size=(_THIN, 18))
            unlike += _sweeps(state, chosen, draws, stray, box, *randoms) * (step >= 0)
            states[chain, max(step, 0)], picks[chain, max(step, 0)] = state, chosen
    province = {"mean_H": states[..., 0], "spread_H": np.exp(states[..., 2])}
    province |= {"mean_kappa": states[..., 1], "spread_kappa": np.exp(states[..., 3])}
    stations = [
        {"pooled_H": own[picks[..., i], 0], "pooled_kappa": own[picks[..., i], 1]}
        for i, own in enumerate(draws)
    ]
    r_hat = max(map(arviz_adapter.r_hat, province.values()))
    return Pooled(province, stations, unlike / (CHAINS * _KEPT), r_hat)
