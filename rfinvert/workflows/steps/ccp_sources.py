"""What each station brings to a CCP stack: placed traces, velocities, and their replicates."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import EarthModel
from rfinvert.core.errors import InputError
from rfinvert.core.geodesy import wrapped
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.core.units import NOMINAL_CRUST
from rfinvert.core.velocity_volume import NO_VOLUME, VelocityVolume
from rfinvert.imaging.ccp import NOISE_REPLICATES, Source
from rfinvert.imaging.map_settings import CCPSettings
from rfinvert.inversion.lab.constants import MANTLE_SD
from rfinvert.io.results.grids import read_volume
from rfinvert.io.tables.models import load_model
from rfinvert.physics.reference import REFERENCE_MODELS
from rfinvert.processing.pulse import at_common_pulse
from rfinvert.stats.random import bootstrap_counts, named_generator
from rfinvert.workflows.framework.sources import crust_of

# The sds of H in km, κ and Vp in km/s, for a station without a crust of its own.
_CRUST_SD = np.array([7.0, 0.06, 0.2])
_POLAR = 87.0

Warnings = dict[str, list[str]]


def load_earth(given: Any) -> tuple[EarthModel, VelocityVolume]:
    """From a three-dimensional model's file, or whatever `load_model` takes."""
    name = os.fspath(given) if isinstance(given, str | os.PathLike) else ""
    if Path(name).suffix.lower() == ".npz":
        volume = read_volume(Path(name))
        return volume.mean(), volume
    model = load_model(given)
    # The reference models' crust has a Vp/Vs of 1.7, which would put a LAB too deep.
    return model.with_crust(*NOMINAL_CRUST) if name in REFERENCE_MODELS else model, NO_VOLUME


def placed(
    blocks: Iterable[ReceiverFunctions], rejected: list[Rejection]
) -> list[ReceiverFunctions]:
    """The traces that can be migrated, at one pulse width. The rest join `rejected`."""
    kept = []
    for rfs in blocks:
        station, reason = rfs.station, ""
        if math.isnan(station.latitude + station.longitude):
            reason = "no coordinates of the station"
        elif abs(station.latitude) > _POLAR:
            reason = f"within {90 - _POLAR:g}° of a pole"
        elif rfs.moveout:
            reason = "corrected for moveout, so its own slowness is lost"
        lost = np.isnan(rfs.back_azimuth) | bool(reason)
        why = reason or "no back azimuth"
        rejected += [Rejection(str(source), why, station.code) for source in rfs.source[lost]]
        if not lost.all():
            kept.append(rfs[~lost] if lost.any() else rfs)
    return at_common_pulse(kept, np.median) if kept else []


def replicates(settings: CCPSettings) -> int:
    return 1 + settings.bootstrap + NOISE_REPLICATES * bool(settings.bootstrap)


def _counts(blocks: Sequence[ReceiverFunctions], settings: CCPSettings) -> list[Floats]:
    sizes = [len(rfs) for rfs in blocks]
    group = np.arange(sum(sizes))
    if settings.resample == "stations":
        group = np.repeat(np.arange(len(blocks)), sizes)
    elif settings.resample == "events":
        times = np.concatenate([rfs.event_time for rfs in blocks])
        if np.isnan(times).any():
            unknown = next(rfs for rfs in blocks if np.isnan(rfs.event_time).any())
            raise InputError(f"{unknown.station.code}: resampling events needs their origin times")
        order = np.argsort(times)
        group[order] = np.cumsum(np.diff(times[order], prepend=times.min()) > 5)
    rng = named_generator(settings.seed, "ccp", "bootstrap")
    counts = bootstrap_counts(group.max() + 1, replicates(settings) - 1, rng).astype("f4").T[group]
    return np.split(np.column_stack([np.ones(group.size, "f4"), counts]), np.cumsum(sizes)[:-1])


def make_sources(
    blocks: Sequence[ReceiverFunctions],
    earth: tuple[EarthModel, VelocityVolume],
    settings: CCPSettings,
    warnings: Warnings,
) -> list[Source]:
    """A replicate's errors of crustal Vp and of the mantle are common to all stations."""
    (mantle, volume), count = earth, settings.bootstrap
    common = named_generator(settings.seed, "ccp", "velocities").normal(size=(count, 4))
    rank = np.argsort(np.argsort(common[:, 2]))
    sources = []
    for rfs, counts in zip(blocks, _counts(blocks, settings), strict=True):
        station, model = rfs.station, mantle
        rng, doubts = named_generator(settings.seed, station.code, "ccp"), warnings[station.code]
        crust = crust_of(settings.crust, station.code) if settings.crust else None
        if crust:
            rows = np.column_stack([crust.draws[name].ravel() for name in ("H", "kappa", "vp")])
            centre, drawn = np.median(rows, axis=0), rng.choice(rows, count)
            drawn, model = drawn[np.argsort(drawn[:, 2])][rank], mantle.with_crust(*centre)
            if crust.status != "resolved":
                doubts.append(f"the crust from hk is {crust.status}")
        else:
            centre = np.array([mantle.moho or NOMINAL_CRUST[0], *NOMINAL_CRUST[1:]])
            errors = (common[:, :3] + rng.normal(size=(count, 3))) / math.sqrt(2)
            drawn = np.maximum(centre + _CRUST_SD * errors, 1.3)
            if settings.crust:
                doubts.append("--crust has no draws for it, so the model's was used")
        crusts = np.tile([*centre, 1], (replicates(settings), 1))
        if not settings.exact_velocities:
            crusts[1 : count + 1] = np.column_stack([drawn, np.exp(MANTLE_SD * common[:, 3])])
        if math.isnan(station.elevation):
            doubts.append("no elevation, so it was put at sea level")
        if volume.depth.size and not (
            volume.latitude[0] <= station.latitude <= volume.latitude[-1]
            and abs(wrapped(station.longitude - volume.longitude[[0, -1]].mean()))
            <= np.ptp(volume.longitude) / 2
        ):
            doubts.append("outside the 3-D model, whose edge was used")
        sources.append(Source(rfs, model, counts, crusts, bool(crust)))
    return sources
