"""A whole CCP image: its stacks, the maps of its interfaces, and its sections."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.measured.points import Points
from rfinvert.imaging.ccp.image import (
    Migration,
    Stacker,
    bootstrap_statistics,
    coverage_of,
    leftover_ringing,
    multiples,
    phase_weighted,
    through_other_earth,
)
from rfinvert.imaging.ccp.sections import Section
from rfinvert.imaging.ccp.sources import Earth
from rfinvert.imaging.ccp.stacks import Stack, joined
from rfinvert.inversion.ccp.maps import (
    ColumnPosteriors,
    Interface,
    add_pick_differences,
    cut_section,
    interface_maps,
)


class CCPImage(NamedTuple):
    """`cubes` are the variables of ccp.nc, and `maps` are by "moho" and "lab".

    `min_hits` is the number of traces that a node needed.
    """

    cubes: dict[str, Floats]
    maps: dict[str, Interface]
    sections: list[Section]
    min_hits: int


def _main_stack(
    migration: Migration, stack: Stacker, posteriors: ColumnPosteriors
) -> tuple[Stack, dict[str, Floats]]:
    """The stack without its replicates, and its cubes. The replicates go into `posteriors`."""
    bands, statistics = [], []
    for band in stack(migration.sources, migration.layout):
        if migration.settings.bootstrap:
            posteriors.add(band)
        statistics.append(bootstrap_statistics(band))
        bands.append(band.alone())
        del band  # or its replicates would be held while the next band's are made
    whole = joined(bands)
    if not whole.hits.any():
        raise InputError("no trace reaches the grid; check --region")
    cubes = {name: getattr(whole, name) for name in ("amplitude", "variance", "hits", "weight")}
    for name in statistics[0]:
        cubes[name] = np.concatenate([each[name] for each in statistics], axis=1)
    return whole, cubes


def make_image(
    migration: Migration,
    stack: Stacker,
    other_earth: Earth | None,
    topography: Points | None,
    threads: int,
) -> CCPImage:
    """Stack, find the interfaces in each column, and cut the sections."""
    layout, lines = migration.layout, migration.lines()
    posteriors = ColumnPosteriors(migration, leftover_ringing(migration, stack), threads)
    stacked, cubes = _main_stack(migration, stack, posteriors)
    coverage = coverage_of(migration, stacked, stack)
    maps = interface_maps(migration, stacked, posteriors, coverage)
    for name, found in maps.items():
        for column in (f"{name}_depth{end}" for end in ("", "_q05", "_q95", "_sd")):
            cubes[column] = found.on_grid(found.table[column], layout)
        if found.draws.size:
            cubes[f"{name}_draws"] = found.on_grid(found.draws, layout)
    if migration.phase == "P":
        cubes |= multiples(migration, stacked.amplitude, stack)
    if migration.settings.phase_weighted:
        cubes |= phase_weighted(migration, stacked.amplitude, stack)
    if other_earth:
        other = through_other_earth(migration, other_earth, stack)
        cubes["difference"] = other - stacked.amplitude
        add_pick_differences(maps, migration, other, coverage)
    thin = migration.settings.thin
    sections = [cut_section(x, layout, cubes, maps, topography, coverage, thin) for x in lines]
    return CCPImage(cubes, maps, sections, coverage.least)
