"""From placed traces to a CCP image, and the further stacks by which it is judged."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.geodesy import GreatCircle
from rfinvert.core.measured.points import Points
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.imaging.ccp.crusts import Flags, PosteriorOf, StationCrust, icy_crusts, station_crusts
from rfinvert.imaging.ccp.layout import (
    least_hits,
    make_layout,
    moho_range,
    outside_range,
    pulse_depths,
    station_points,
)
from rfinvert.imaging.ccp.lobes import Lobes, side_lobes
from rfinvert.imaging.ccp.regional_moho import ringing_sd
from rfinvert.imaging.ccp.sections import Line, line_through
from rfinvert.imaging.ccp.settings import CCPSettings
from rfinvert.imaging.ccp.sources import Earth, make_sources
from rfinvert.imaging.ccp.stacks import NOISE_REPLICATES, Layout, Source, Stack, joined
from rfinvert.imaging.ccp.stations import Site, survey_sites
from rfinvert.processing.pulse import with_pulse_at_most

# A multiple is three or four times as sharp in depth as Ps. With a pulse this much wider it still
# overlaps Ps where Vp/Vs is a little wrong.
_MULTIPLES_WIDER = 2.5
_PHASE_WEIGHTS = 0.5, 0.25, 0.25  # of Ps, PpPs and PpSs+PsPs in the combined image
_FRINGE = 0.025  # a node whose traces have a lower mean spline weight lies beyond them
# Sp converts far from its station. In km: how far a section may stray from them, and go beyond.
_SP_REACH, _SP_MARGIN = 50.0, 30.0

# Gives the `stacks.stack` of each band of the grid in turn.
Stacker = Callable[[Sequence[Source], Layout], Iterable[Stack]]


class Coverage(NamedTuple):
    """The `hits` that count at each node, and the `least` that one needs."""

    hits: Floats
    least: int


@dataclass(frozen=True)
class Migration:
    """All that is chosen before stacking. The lists have an entry for each station.

    Attributes:
        moho_range: Where the Moho is sought, in km below sea level.
        notes: Doubts about that range.
    """

    settings: CCPSettings
    sites: list[Site]
    crusts: list[StationCrust]
    sources: list[Source]
    layout: Layout
    moho_range: tuple[float, float]
    notes: list[str]

    @property
    def phase(self) -> str:
        return self.sites[0].rfs.phase

    @property
    def stations(self) -> Points:
        return station_points([site.rfs for site in self.sites])

    @cached_property
    def lobes(self) -> Lobes:
        return side_lobes(self.sites)

    @property
    def moho_knot(self) -> float:
        """The spline's spacing at the Moho, in km."""
        return float(np.interp(sum(self.moho_range) / 2, self.layout.depth, self.layout.knots))

    def lines(self) -> list[Line]:
        """The user's sections, or else one that follows the stations."""
        if self.settings.section:
            return [GreatCircle(ends) for ends in self.settings.section]
        reach, margin = 1.2 * self.moho_knot, min(self.moho_knot, 30)
        if self.phase == "S":
            reach, margin = max(reach, _SP_REACH), _SP_MARGIN
        stations = self.stations
        return [line_through(stations.latitude, stations.longitude, reach, margin)]


def plan_migration(
    blocks: Sequence[ReceiverFunctions],
    earth: Earth,
    hk_posterior: PosteriorOf,
    settings: CCPSettings,
    flags: Flags,
) -> Migration:
    """For traces from `placed`. `flags` are by station, and gain those of the migration."""
    posteriors = [hk_posterior(rfs.station.code) for rfs in blocks]
    sites = survey_sites(blocks, settings, icy_crusts(posteriors))
    crusts = station_crusts(sites, posteriors, earth.model, settings, flags)
    sources = make_sources(sites, crusts, earth, settings, flags)
    pulses = pulse_depths(sites, sources)
    limits, notes = moho_range(pulses, sources, settings), []
    if settings.moho_range or settings.max_depth:
        notes = outside_range(
            pulses, limits, "--moho-range" if settings.moho_range else "--max-depth"
        )
    layout = make_layout(sites, earth, replace(settings, moho_range=limits))
    return Migration(settings, sites, crusts, sources, layout, limits, notes)


def bootstrap_statistics(image: Stack) -> dict[str, Floats]:
    """Each as depth × row × column."""
    mean, sd = np.full((2, *image.amplitude.shape), np.nan, "f4")
    for k in range(len(mean) if len(image.replicates) else 0):
        plane = image.replicates[:-NOISE_REPLICATES, k]
        count = np.isfinite(plane).sum(axis=0)
        count = np.where(count > 1, count, np.nan)
        mean[k] = np.nansum(plane, axis=0) / count
        sd[k] = np.sqrt(np.nansum((plane - mean[k]) ** 2, axis=0) / (count - 1))
    significant = (np.abs(mean) > 2 * sd) & (sd > 1e-6)
    return {"bootstrap_mean": mean, "sd": sd, "significant": significant.astype("f4")}


def multiples(migration: Migration, direct: Floats, stack: Stacker) -> dict[str, Floats]:
    """The same traces migrated as each multiple, and the weighted mean with the `direct` image."""
    smooth = []
    for source in migration.sources:
        rfs = with_pulse_at_most(source.rfs, (source.rfs.gaussian or 1) / _MULTIPLES_WIDER)[0]
        smooth.append(source.alone()._replace(rfs=rfs))
    first, second = (
        sign * joined(stack([x._replace(phase=phase) for x in smooth], migration.layout)).amplitude
        for phase, sign in (("PpPs", 1), ("PpSs", -1))
    )
    parts = list(zip(_PHASE_WEIGHTS, (direct, first, second), strict=True))
    total = sum(weight * np.nan_to_num(image) for weight, image in parts)
    share = sum(weight * np.isfinite(image) for weight, image in parts)
    combined = np.where(np.isfinite(direct), total / np.maximum(share, 1e-9), np.nan)
    return {"amplitude_ppps": first, "amplitude_ppss": second, "amplitude_combined": combined}


def phase_weighted(migration: Migration, linear: Floats, stack: Stacker) -> dict[str, Floats]:
    """The coherence of the traces' instantaneous phase, and the `linear` image times its square.

    That is the stack of Schimmel and Paulssen (1997), with each trace's Fresnel weight.
    """
    from scipy.signal import hilbert

    def unit_phasors(source: Source, part: Callable[[Floats], Floats]) -> Source:
        data = source.rfs.data
        phase = np.angle(hilbert(data, 2 * data.shape[1])[:, : data.shape[1]])
        return source.alone()._replace(rfs=replace(source.rfs, data=part(phase)))

    real, imaginary = (
        joined(stack([unit_phasors(x, part) for x in migration.sources], migration.layout))
        for part in (np.cos, np.sin)
    )
    coherence = np.minimum(np.hypot(real.amplitude, imaginary.amplitude), 1)
    return {"coherence": coherence, "amplitude_pws": linear * coherence**2}


def through_other_earth(migration: Migration, earth: Earth, stack: Stacker) -> Floats:
    """The amplitudes through `compare_model`, without the stations' own crusts."""
    settings, sites = migration.settings, migration.sites
    plain = replace(settings, model=settings.compare_model, crust=None, bootstrap=0)
    crusts = station_crusts(sites, [None] * len(sites), earth.model, plain, defaultdict(list))
    sources = make_sources(sites, crusts, earth, plain, defaultdict(list))
    return joined(stack(sources, migration.layout._replace(volume=earth.volume))).amplitude


def leftover_ringing(migration: Migration, stack: Stacker) -> Stack | None:
    """The stack of what may be left of the basins' ringing, if the posteriors need one."""
    leftovers = [
        source.alone()._replace(rfs=site.leftover)
        for site, source in zip(migration.sites, migration.sources, strict=True)
        if site.leftover
    ]
    if not (leftovers and migration.settings.bootstrap):
        return None
    return joined(stack(leftovers, migration.layout))


def ringing_error(band: Stack, ringing: Stack, depth: Floats) -> Floats:
    """The sd that `leftover_ringing` gives each node of a band."""
    share = ringing.weight[:, band.rows] / np.maximum(band.weight, 1e-30)
    return ringing_sd(share * np.nan_to_num(ringing.amplitude[:, band.rows]), depth)


def coverage_of(migration: Migration, image: Stack, stack: Stacker) -> Coverage:
    """Which nodes have traces enough."""
    settings, layout, hits = migration.settings, migration.layout, image.hits
    if settings.min_hits:
        return Coverage(hits, settings.min_hits)
    if migration.phase == "P":  # its bins may be wide, and the image must stay near the data
        equal = [x.alone()._replace(counts=np.ones((len(x.rfs), 1))) for x in migration.sources]
        hits = np.where(joined(stack(equal, layout)).weight < _FRINGE * hits, 0, hits)
    return Coverage(hits, least_hits(image.hits, layout.depth, migration.phase, settings))
