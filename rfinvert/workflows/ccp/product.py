"""The files, tables and figures of a CCP image, for `ccp` and `resolution`."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rfinvert.core.flags import Flag, flag_columns
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.imaging.ccp import stacks
from rfinvert.imaging.ccp.crusts import Flags, StationCrust
from rfinvert.imaging.ccp.image import Migration, plan_migration
from rfinvert.imaging.ccp.sections import Section
from rfinvert.imaging.ccp.settings import CCPSettings
from rfinvert.imaging.ccp.stations import Site
from rfinvert.inversion.ccp.image import CCPImage, make_image
from rfinvert.inversion.ccp.maps import leave_one_out
from rfinvert.io.earth import load_earth
from rfinvert.io.results.grids import grid_dataset, write_dataset
from rfinvert.io.results.tables import Table
from rfinvert.io.tables.points import read_elevations
from rfinvert.stats.posterior import Posterior
from rfinvert.workflows.executors.local import one_thread, remote_workers
from rfinvert.workflows.framework.options import stored_form
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Drawing, Product, drawing
from rfinvert.workflows.framework.sources import hk_posterior

NAMES = {"moho": "Moho", "lab": "LAB"}
# The unit and the description of each variable of ccp.nc.
_VARIABLES: dict[str, tuple[str, str]] = {
    "amplitude": ("1", "stack; a rise in velocity with depth is positive"),
    "variance": ("1", "weighted variance of the traces"),
    "hits": ("1", "traces with a weight above zero"),
    "weight": ("1", "sum of the weights"),
    "bootstrap_mean": ("1", "mean of the replicates"),
    "sd": ("1", "standard deviation of the replicates"),
    "significant": ("1", "1 where that mean exceeds two sd"),
    "amplitude_ppps": ("1", "stack migrated as PpPs"),
    "amplitude_ppss": ("1", "stack migrated as PpSs+PsPs, with its sign reversed"),
    "amplitude_combined": ("1", "weighted mean of Ps and both multiples"),
    "coherence": ("1", "coherence of the traces' instantaneous phase"),
    "amplitude_pws": ("1", "phase-weighted stack"),
    "difference": ("1", "compared model less this one"),
} | {
    f"{name}_{column}": ("km", f"{title} below sea level {meaning}")
    for name, title in NAMES.items()
    for column, meaning in {
        "depth": "where resolved, median",
        "depth_q05": "where resolved, q05",
        "depth_q95": "where resolved, q95",
        "depth_sd": "where resolved, sd",
        "draws": "in each replicate",
    }.items()
}


def _stack(
    sources: Sequence[stacks.Source], layout: stacks.Layout, context: Context
) -> Iterator[stacks.Stack]:
    bands = stacks.bands(layout.grid, layout.depth.size, len(sources[0].mantle), remote_workers())
    task = functools.partial(stacks.stack, sources, layout, context.threads)
    stacked = context.spread(task, bands, threaded=True)
    # The bar is not given the stacks, since it would hold one while the next is made.
    for _ in context.progress(bands, len(bands), "Stacking"):
        yield next(stacked)


def _section_table(sections: Sequence[Section]) -> Table:
    ends = "longitude_start", "latitude_start", "longitude_end", "latitude_end"
    return Table.of_rows(
        [
            {"section": n, **dict(zip(ends, section.line.ends, strict=True))}
            | {"length": section.line.length, **section.width}
            for n, section in enumerate(sections, 1)
        ]
    )


def _station_row(site: Site, crust: StationCrust, flags: Sequence[Flag]) -> dict[str, Any]:
    station = site.rfs.station
    row = {"station": station.code, "latitude": station.latitude, "longitude": station.longitude}
    row |= {"n_traces": len(site.rfs), **flag_columns(flags)}
    row |= {"phase": site.rfs.phase}
    row |= {"mean_weight": float(site.weights.mean()), "ringing_removed": bool(site.leftover)}
    centre = crust.centre
    used = {"crust_thickness": centre.thickness, "basement_kappa": centre.rock.kappa}
    used |= {"basement_vp": centre.rock.vp, "sediment_thickness": np.zeros(1)}
    used["sediment_vs"] = np.full(1, np.nan)
    if centre.sediment and centre.sediment.thickness[0] > 0:
        used |= {"sediment_thickness": centre.sediment.thickness, "sediment_vs": centre.sediment.vs}
    if centre.ice:
        used["ice_thickness"] = centre.ice.thickness
    numbers = {name: np.nan if crust.origin == "model" else float(x[0]) for name, x in used.items()}
    return row | {"crust_from": crust.origin, **numbers}


def _figures(image: CCPImage, migration: Migration, kind: str) -> dict[str, Drawing]:
    figures, stations = {}, migration.stations
    lines = [section.line for section in image.sections]
    for n, section in enumerate(image.sections, 1):
        title = f"{kind} section {n}" + ", phase-weighted" * migration.settings.phase_weighted
        figures[f"section_{n}"] = drawing("ccp.section_figure", section, stations, title)
        if section.multiples:
            figures[f"multiples_{n}"] = drawing("ccp.multiples_figure", section, stations, n)
    for name in image.maps:
        depths = (image.cubes[f"{name}_depth{end}"] for end in ("", "_q05", "_q95"))
        figures[f"{name}_map"] = drawing(
            "maps.depth_map_figure", migration.layout.grid, *depths, NAMES[name], stations, lines
        )
    if lab := image.maps.get("lab"):
        sampled = np.char.find(lab.table["pick_rejected"], "fewer") < 0
        values = lab.table["lab_pick"], np.where(sampled, lab.table["lab_amplitude"], np.nan)
        fields = (lab.on_grid(x, migration.layout, resolved=False) for x in values)
        figures["lab_picks"] = drawing(
            "maps.pick_map_figure", migration.layout.grid, *fields, stations, lines
        )
    return figures


def image_stations(
    blocks: Sequence[ReceiverFunctions], settings: CCPSettings, flags: Flags, context: Context
) -> tuple[CCPImage, Product]:
    """For traces from `placed`. The product lacks only its digest and what was left out."""

    def posterior_of(code: str) -> Posterior | None:
        return hk_posterior(settings.crust, code) if settings.crust else None

    earth, tables = load_earth(settings.model), {}
    other = load_earth(settings.compare_model) if settings.compare_model is not None else None
    topography = read_elevations(settings.topography) if settings.topography else None
    with one_thread():
        migration = plan_migration(blocks, earth, posterior_of, settings, flags)
        if settings.leave_out:
            tables["leave_one_out"] = Table(leave_one_out(migration, settings.leave_out))
        stack = functools.partial(_stack, context=context)
        image = make_image(migration, stack, other, topography, context.threads)

    layout, limits, kind = (
        migration.layout,
        migration.moho_range,
        "Sp" if migration.phase == "S" else "Ps",
    )
    chosen = {"spacing": layout.grid.spacing, "min_hits": image.min_hits}
    about = stored_form(replace(settings, kind=kind)) | chosen | {"moho_range": limits}
    variables = {name: (cube, *_VARIABLES[name]) for name, cube in image.cubes.items()}
    volume = grid_dataset("ccp", layout.grid, variables, about, layout.depth)
    chosen |= {"moho_from": limits[0], "moho_to": limits[1]}
    chosen |= {"smoothing_width": stacks.HALF_WEIGHT_WIDTH * migration.moho_knot}
    stations = [
        _station_row(site, crust, flags[site.rfs.station.code])
        for site, crust in zip(migration.sites, migration.crusts, strict=True)
    ]
    tables |= {f"{name}_map": Table(found.table) for name, found in image.maps.items()}
    tables |= {f"sections/{n}": Table(x.table) for n, x in enumerate(image.sections, 1)}
    tables["sections"] = _section_table(image.sections)
    tables |= {"stations": Table.of_rows(stations), "image": Table.of_rows([chosen])}
    product = Product(
        tables=tables,
        files={"ccp.nc": functools.partial(write_dataset, volume)},
        figures=_figures(image, migration, kind),
        main=next((f"{name}_map" for name in ("lab", "moho") if name in image.maps), "stations"),
        value=volume,
        notes=migration.notes,
    )
    product.add_doubts(stations)
    return image, product
