"""Splitting travel-time residuals into station and event terms (Lewis et al. 2001)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rfinvert.core.arrays import Booleans, Floats, Integers
from rfinvert.core.crust import Crust
from rfinvert.core.delays import vertical_slowness
from rfinvert.core.units import NOMINAL_S_SLOWNESS
from rfinvert.processing.rotate import USUAL_SURFACE

_SIMULATIONS = 100
# A station's errors are taken to be like the others', with the weight of this many of its own.
_POOLED_PICKS = 6
_MANTLE_VP, _MANTLE_VS = 8.0, 4.5  # km/s
USUAL_SLOWNESS = {"P": 0.06, "S": NOMINAL_S_SLOWNESS}  # s/km


class DelayTerms(NamedTuple):
    """Terms and errors in s, NaN where a term has no data, and which residuals were kept.

    A station is `linked` if shared events tie it to the largest group of stations. Any other
    has no term, since nothing fixes its level.
    """

    station: Floats
    event: Floats
    station_sd: Floats
    station_jackknife_sd: Floats
    kept: Booleans
    linked: Booleans


def at_sea_level(phase: str, residual: Floats, elevation: Floats, slowness: Floats) -> Floats:
    """Residuals in s, less the climb through `elevation` km. What is unknown counts as 0."""
    vs, vp = USUAL_SURFACE
    climb = vertical_slowness(vp if phase == "P" else vs, np.nan_to_num(slowness))
    return residual - np.nan_to_num(elevation) * climb


def crust_delays(crust: Crust, phase: str, elevation: float, slowness: float) -> Floats:
    """For each draw: the time in s to the station, less that to sea level if all were mantle."""
    wave, mantle = (0, _MANTLE_VP) if phase == "P" else (1, _MANTLE_VS)
    time = sum(layer.vertical_times(slowness)[wave] for layer in crust.layers.values())
    return time - crust.moho_depth(elevation) * vertical_slowness(mantle, slowness)


def _linked(station: Integers, event: Integers, shape: tuple[int, int]) -> Booleans:
    recorded = sparse.csr_array((np.ones(station.size), (station, event)), shape)
    group = connected_components(recorded @ recorded.T)[1]
    return np.asarray(group == np.bincount(group).argmax())


def _medians(values: Floats, group: Integers, size: int) -> Floats:
    counts = np.bincount(group, minlength=size)
    ordered = np.append(values[np.lexsort((values, group))], np.nan)
    first = np.cumsum(counts) - counts
    middle = (ordered[first + (counts - 1) // 2] + ordered[first + counts // 2]) / 2
    return np.where(counts > 0, middle, np.nan)


def _iterate(
    residual: Floats, station: Integers, event: Integers, shape: tuple[int, int]
) -> tuple[Floats, Floats]:
    """Alternate medians, each of which lowers Σ |event + station - residual|."""
    by_event = _medians(residual, event, shape[1])
    for _ in range(100):
        by_station = _medians(residual - by_event[event], station, shape[0])
        previous, by_event = by_event, _medians(residual - by_station[station], event, shape[1])
        if not np.any(np.abs(by_event - previous) > 1e-4):
            break
    return by_station, by_event


def _paired(event: Integers, kept: Booleans) -> Booleans:
    """An event at one station says nothing about that station."""
    return kept & (np.bincount(event, kept)[event] > 1)


def _delete_one_error(values: Floats) -> float:
    if values.size < 3:
        return np.nan
    ordered, left = np.sort(values), values.size - 1
    removed = np.arange(values.size)
    low, high = (ordered[k + (removed <= k)] for k in ((left - 1) // 2, left // 2))
    return float(np.sqrt(left * np.var((low + high) / 2)))


def _errors(
    residual: Floats, station: Integers, event: Integers, shape: tuple[int, int]
) -> tuple[Floats, Floats]:
    """Each pick's error in s, and its share of a degree of freedom.

    They are from least squares, since medians leave many picks with no misfit at all.
    """
    picks, stations = (
        np.maximum(np.bincount(x, minlength=n), 1)
        for x, n in zip((station, event), shape, strict=True)
    )
    misfit = residual.copy()
    for _ in range(50):
        misfit -= (np.bincount(event, misfit, shape[1]) / stations)[event]
        misfit -= (np.bincount(station, misfit, shape[0]) / picks)[station]
    freedom = (1 - 1 / picks[station]) * (1 - 1 / stations[event])
    return misfit / np.sqrt(np.maximum(freedom, 1e-9)) * (freedom > 0), freedom


def _station_sds(
    terms: Floats,
    misfit: Floats,
    station: Integers,
    event: Integers,
    rng: np.random.Generator,
) -> Floats:
    """Of the terms that the medians find in resampled errors, at the same stations and events.

    Few picks say little about the size of a station's errors, so that is drawn anew each time.
    """
    shape = terms.size, int(event.max(initial=0)) + 1
    error, freedom = _errors(misfit, station, event, shape)
    if freedom.sum() < 2 - 1e-9:
        return np.full(shape[0], np.nan)
    pooled = np.average(error**2, weights=freedom) + 1e-30
    own = np.bincount(station, freedom, shape[0]) + _POOLED_PICKS
    size = np.sqrt(
        (np.bincount(station, freedom * error**2, shape[0]) + _POOLED_PICKS * pooled) / own
    )
    unit = (error / size[station])[freedom > 0]
    unit /= np.sqrt(np.mean(unit**2)) + 1e-30
    own, squares = np.clip(own, 3, max(freedom.sum(), 3)), np.zeros(shape[0])
    for _ in range(_SIMULATIONS):
        sds = size * np.sqrt(own / rng.chisquare(own))
        # Where the medians stop depends on how far they have to go, so the terms are put back.
        values = terms[station] + rng.choice(unit, station.size) * sds[station]
        missed = _iterate(values, station, event, shape)[0] - terms
        squares += (missed - np.nanmean(missed)) ** 2
    return np.sqrt(squares / _SIMULATIONS)


def delay_terms(
    residual: Floats, station: Integers, event: Integers, rng: np.random.Generator
) -> DelayTerms:
    """Fit residual = station term + event term, with stations and events numbered from 0.

    Misfits over three times the rms are removed once. The station terms have a mean of zero.
    """
    shape = int(station.max()) + 1, int(event.max()) + 1

    def solve(use: Booleans) -> tuple[Floats, Floats]:
        return _iterate(residual[use], station[use], event[use], shape)

    kept = _paired(event, np.ones(residual.size, bool))
    by_station, by_event = solve(kept)
    misfit = residual - by_station[station] - by_event[event]
    kept = _paired(event, kept & (np.abs(misfit) <= 3 * np.sqrt(np.mean(misfit[kept] ** 2)) + 1e-9))
    linked = _linked(station[kept], event[kept], shape)
    by_station, by_event = solve(kept & linked[station])
    level = np.nanmean(by_station)
    by_station, by_event = by_station - level, by_event + level

    own = [(residual - by_event[event])[kept & (station == i)] for i in range(shape[0])]
    used, misfit = kept & linked[station], residual - by_station[station] - by_event[event]
    error = _station_sds(by_station, misfit[used], station[used], event[used], rng)
    jackknife = np.array(list(map(_delete_one_error, own)))
    return DelayTerms(by_station, by_event, error, jackknife, kept, linked)
