"""One posterior from those of several explanations of the same traces."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.crust import Crust
from rfinvert.inversion.crust.result import CrustResult, modes_by_time
from rfinvert.stats.constraint import resampled
from rfinvert.stats.random import stratified
from rfinvert.stats.status import judge_draws


def _under_cover_of(crust: Crust, covered: Crust) -> Crust:
    """Bare rock under layers of no thickness, so that its draws can stand beside `covered`'s."""
    if crust.cover:
        return crust
    cover: Any = {
        name: layer._replace(thickness=np.zeros_like(layer.thickness))
        for name, layer in covered.layers.items()
        if name != "rock"
    }
    return replace(crust, **cover)


def mixed_crusts(crusts: Sequence[Crust], probabilities: Floats, rng: np.random.Generator) -> Crust:
    """Each row comes from one of `crusts`, by its probability."""
    covered = max(crusts, key=lambda crust: len(crust.layers))
    count = covered.thickness.size
    choice = np.searchsorted(np.cumsum(probabilities)[:-1], stratified(count, rng))
    parts = []
    for number, crust in enumerate(crusts):
        # Its draws are thinned evenly in depth, which keeps their quantiles, and stay in order.
        rows, size = np.zeros(count, int), int(np.sum(choice == number))
        kept = np.argsort(crust.thickness)[resampled(np.zeros(count), size, rng)]
        rows[choice == number] = np.sort(kept)
        parts.append(_under_cover_of(crust.rows(rows), covered))
    return Crust.chosen(parts, choice)


def mixture(
    results: Sequence[CrustResult], shares: Floats, odds: Floats, rng: np.random.Generator
) -> CrustResult:
    """Each has its one of `shares` of the draws, and of `odds` before a Moho is sought.

    The flags, findings and traces of the first stand for all.
    """
    first = results[0]
    if len(results) == 1:
        return first
    chains, length = len(first.mode), min(result.mode.shape[1] for result in results)
    rows = [np.arange(x.mode.size).reshape(x.mode.shape)[:, :length].ravel() for x in results]
    crusts = [result.crust.rows(own) for result, own in zip(results, rows, strict=True)]
    crust = mixed_crusts(crusts, shares, rng)

    log_time = np.log(crust.whole.times[0]).reshape(chains, length)
    mode = modes_by_time(log_time)
    evidence = math.log10(odds @ [10**result.log10_bayes_factor for result in results])
    status = judge_draws(evidence, mode, log_time)
    unsettled = [flag for x in results[1:] for flag in x.flags if flag.code == "not-converged"]
    mixed = replace(first, crust=crust, mode=mode, status=status, log10_bayes_factor=evidence)
    return replace(mixed, flags=[*first.flags, *unsettled])
