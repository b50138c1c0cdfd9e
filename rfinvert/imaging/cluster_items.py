"""What is clustered: a feature vector, and resampled copies of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.station import Station
from rfinvert.core.units import NOMINAL_S_SLOWNESS
from rfinvert.processing.moveout import blended_lags
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import scatter_weights
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.random import bootstrap_counts

REFERENCE_SLOWNESS = {"P": 0.06, "S": NOMINAL_S_SLOWNESS}
# These differences in H, in km, and in κ count as equally large.
POSTERIOR_SCALE = np.array([3.0, 0.08])


class Item(NamedTuple):
    """`copies` is resample × feature."""

    name: str
    station: Station
    n_traces: int
    features: Floats
    copies: Floats


def aligned(rfs: ReceiverFunctions, time: Floats) -> tuple[Floats, Floats]:
    """Traces at one slowness without their direct wave, and each sample's weight."""
    gaussian, reference = rfs.gaussian or 1.0, REFERENCE_SLOWNESS[rfs.phase]
    lags = blended_lags(time, np.minimum(rfs.slowness, 0.12), reference, rfs.phase)
    traces, recorded = sample(rfs, lags)
    # The rise of the direct pulse gives its height, since no conversion comes before it.
    early = np.linspace(-1 / gaussian, 0, 5)
    values, seen = sample(rfs, early)
    pulse = np.exp(-((gaussian * early) ** 2))
    height = values @ pulse / np.maximum(seen @ pulse**2, 1e-9)
    traces -= height[:, None] * np.exp(-((gaussian * lags) ** 2)) * recorded
    return traces, scatter_weights(traces, recorded)[:, None] * recorded


def stack_item(
    name: str, rfs: ReceiverFunctions, time: Floats, resamples: int, rng: np.random.Generator
) -> Item:
    traces, weights = aligned(rfs, time)
    counts = np.vstack([np.ones(len(rfs)), bootstrap_counts(len(rfs), resamples, rng)])
    stacks = counts @ (weights * traces) / np.maximum(counts @ weights, 1e-300)
    return Item(name, rfs.station, len(rfs), stacks[0], stacks[1:].astype("f4"))


def trace_items(rfs: ReceiverFunctions, time: Floats, emphasis: Floats) -> list[Item]:
    """A lone trace cannot be resampled, so `emphasis` resamples stretches of time instead."""
    names = [f"{rfs.station.code} {str(source) or i}" for i, source in enumerate(rfs.source)]
    return [
        Item(name, rfs.station, 1, trace, (trace * emphasis).astype("f4"))
        for name, trace in zip(names, aligned(rfs, time)[0], strict=True)
    ]


def posterior_item(posterior: Posterior, resamples: int, rng: np.random.Generator) -> Item:
    rows = np.column_stack([posterior.draws[x].ravel() for x in ("H", "kappa")]) / POSTERIOR_SCALE
    features, station = np.median(rows, axis=0), posterior.station
    return Item(station.code, station, posterior.n_traces, features, rng.choice(rows, resamples))
