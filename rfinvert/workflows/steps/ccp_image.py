"""A CCP image of placed traces, with its maps and sections, for `ccp` and `resolution`."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError, SettingsError
from rfinvert.core.geodesy import GreatCircle, long_axis
from rfinvert.core.points import Points
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.units import KM_PER_DEGREE
from rfinvert.imaging import ccp
from rfinvert.imaging.ccp import Image, Layout, Source
from rfinvert.imaging.grid import MapGrid, grid_around, grid_over
from rfinvert.imaging.map_settings import CCPSettings
from rfinvert.imaging.sections import Section
from rfinvert.inversion.spatial.column import Search
from rfinvert.io.results.grids import Variable, grid_dataset, write_dataset
from rfinvert.io.results.tables import Table
from rfinvert.io.tables.points import read_elevations
from rfinvert.workflows.executors.local import one_thread
from rfinvert.workflows.framework.options import stored_form
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import WARNING_SEPARATOR, Product, drawing
from rfinvert.workflows.steps.ccp_maps import (
    Interface,
    cut_section,
    interface_maps,
    picks,
    searches,
)
from rfinvert.workflows.steps.ccp_sources import load_earth, make_sources, replicates

# By phase: the dominant period in s, and the depth of the image in km.
_PERIOD, _MAX_DEPTH = {"P": 4.0, "S": 11.0}, {"P": 80.0, "S": 150.0}
_REMEDY = "raise --spacing or --depth-step, or lower --bootstrap, --max-depth or --region"
NAMES = {"moho": "Moho", "lab": "LAB"}
_STALE = (
    "*_map.csv",
    "leave_one_out.csv",
    "sections/*.csv",
    "figures/section_*",
    "figures/*_map.*",
)


class CCPImage(NamedTuple):
    """`product` lacks only its digest and what was left out."""

    product: Product
    maps: dict[str, Interface]
    sections: list[Section]


def _check_size(grid: MapGrid, levels: float, settings: CCPSettings) -> None:
    grid.check_size(4 * levels * (2 * ccp.lanes(replicates(settings)) + 12), _REMEDY)


def check_region(settings: CCPSettings) -> None:
    """Refuse a grid that is too large before any trace is read."""
    if settings.region:
        levels = (settings.max_depth or min(_MAX_DEPTH.values())) / settings.depth_step
        _check_size(grid_over(settings.region, settings.spacing), levels, settings)


def station_points(blocks: Sequence[ReceiverFunctions]) -> Points:
    """With the elevation in km as the value."""
    rows = [(*vars(rfs.station).values(), 0.0) for rfs in blocks]
    return Points(*map(np.array, zip(*rows, strict=True)))


def make_layout(blocks: Sequence[ReceiverFunctions], earth: Any, settings: CCPSettings) -> Layout:
    phase, stations, step = blocks[0].phase, station_points(blocks), settings.depth_step
    searched = settings.lab_range if phase == "S" else settings.moho_range
    deepest = settings.max_depth or max(_MAX_DEPTH[phase], searched[1] + 20)
    if deepest < searched[1]:
        name = "lab" if phase == "S" else "moho"
        raise SettingsError(
            f"max-depth is {deepest:g} km, but {name}-range goes to {searched[1]:g}"
        )
    top = math.floor(-np.nanmax(stations.value, initial=0) / step)
    depth = step * np.arange(top, math.floor(deepest / step + 1e-6) + 1)
    margin = (1.2 if phase == "S" else 0.4) * min(deepest, 2 * searched[1])
    grid = grid_around(stations.latitude, stations.longitude, margin, settings.spacing)
    grid = grid_over(settings.region, settings.spacing) if settings.region else grid
    _check_size(grid, depth.size, settings)
    wavelength = (settings.period or _PERIOD[phase]) * earth[0].at(np.maximum(depth, 0), "vs")
    # Any closer, and a ray could pass between the nodes without touching one.
    knots = np.maximum(ccp.knot_spacing(depth, wavelength), 0.4 * grid.spacing * KM_PER_DEGREE)
    return Layout(grid, depth, knots, earth[1])


def _leave_out(
    sources: Sequence[Source], layout: Layout, wanted: dict[str, Search], where: tuple[float, float]
) -> dict[str, Any]:
    """The picks in one column with every station, and without each that reaches it."""
    column = layout._replace(
        grid=MapGrid(float(where[0]), float(where[1]), layout.grid.spacing, 1, 1)
    )
    alone = [s._replace(counts=s.counts[:, :1], crusts=s.crusts[:1]) for s in sources]
    sums = np.array([ccp.partial_sums([s], column, 1)[0][:, 0, 0, :2] for s in alone], float)
    if not (near := np.flatnonzero(sums[..., 0].any(axis=1))).size:
        raise SettingsError(f"no trace reaches the column of leave-out, at {where}")
    rest = sums.sum(axis=0) - np.concatenate([0 * sums[:1], sums[near]])
    columns = rest[..., 1] / np.where(rest[..., 0] > 1e-6, rest[..., 0], np.nan)
    table: dict[str, Any] = {
        "left_out": ["", *(sources[i].rfs.station.code for i in near.tolist())]
    }
    table["share_of_weight"] = np.append(0, sums[near, :, 0].sum(axis=1) / sums[..., 0].sum())
    for name, search in wanted.items():
        found = picks(name, layout.depth, columns, search)
        found["pick"] = np.where(np.abs(found["amplitude"]) > 0, found["pick"], np.nan)
        found["change"] = found["pick"] - found["pick"][0]
        table |= {f"{name}_{key}": values for key, values in found.items()}
    return table


def _stack(sources: Sequence[Source], layout: Layout, context: Context) -> Image:
    parts = ccp.partitions(sources)
    task = functools.partial(ccp.partial_sums, layout=layout, threads=context.threads)
    sums = context.progress(context.spread(task, parts, threaded=True), len(parts), "Stacking")
    return ccp.combine(sums, len(sources[0].crusts))


def _bootstrap_statistics(image: Image) -> tuple[Floats, Floats]:
    mean, sd = np.full((2, *image.amplitude.shape), np.nan, "f4")
    for k in range(len(mean) if len(image.replicates) else 0):
        plane = image.replicates[: -ccp.NOISE_REPLICATES, k]
        count = np.isfinite(plane).sum(axis=0)
        count = np.where(count > 1, count, np.nan)
        mean[k] = np.nansum(plane, axis=0) / count
        sd[k] = np.sqrt(np.nansum((plane - mean[k]) ** 2, axis=0) / (count - 1))
    return mean, sd


def _variables(image: Image, maps: dict[str, Interface], layout: Layout) -> dict[str, Variable]:
    mean, sd = _bootstrap_statistics(image)
    significant = (np.abs(mean) > 2 * sd) & (sd > 1e-6)
    variables = {
        "amplitude": (image.amplitude, "1", "stack; a rise in velocity with depth is positive"),
        "variance": (image.variance, "1", "weighted variance of the traces"),
        "hits": (image.hits, "1", "traces with a weight above zero"),
        "weight": (image.weight, "1", "sum of the weights"),
        "bootstrap_mean": (mean, "1", "mean of the replicates"),
        "sd": (sd, "1", "standard deviation of the replicates"),
        "significant": (significant / 1.0, "1", "1 where that mean exceeds two sd"),
    }
    for name, found in maps.items():
        for end in ("", "_q05", "_q95", "_sd"):
            values = found.on_grid(found.table[f"{name}_depth{end}"], layout)
            text = f"{NAMES[name]} below sea level where resolved, {end[1:] or 'median'}"
            variables[f"{name}_depth{end}"] = values, "km", text
        if found.draws.size:
            text = f"{NAMES[name]} below sea level in each replicate"
            variables[f"{name}_draws"] = found.on_grid(found.draws, layout), "km", text
    return variables


def _section_table(sections: Sequence[Section]) -> Table:
    ends = "longitude_start", "latitude_start", "longitude_end", "latitude_end"
    return Table.of_rows(
        [
            {"section": n, **dict(zip(ends, section.line.ends, strict=True))}
            | {"length": section.line.length, **section.width}
            for n, section in enumerate(sections, 1)
        ]
    )


def image_stations(
    blocks: Sequence[ReceiverFunctions],
    settings: CCPSettings,
    warnings: dict[str, list[str]],
    context: Context,
) -> CCPImage:
    """For traces from `placed`. `warnings` are by station, and gain those of the migration."""
    earth = load_earth(settings.model)
    other = load_earth(settings.compare_model) if settings.compare_model is not None else None
    ground = read_elevations(settings.topography) if settings.topography else None
    layout, stations = make_layout(blocks, earth, settings), station_points(blocks)
    lines = [GreatCircle(ends) for ends in settings.section]
    lines = lines or [long_axis(stations.latitude, stations.longitude)]
    sources = make_sources(blocks, earth, settings, warnings)
    wanted = searches(sources, settings)
    tables = {}
    if settings.leave_out:
        tables["leave_one_out"] = _leave_out(sources, layout, wanted, settings.leave_out)
    image = _stack(sources, layout, context)
    if not image.hits.any():
        raise InputError("no trace reaches the grid; check --region")
    with one_thread():
        maps = interface_maps(image, layout, wanted, settings, context.threads)
    variables = _variables(image, maps, layout)
    if other:
        plain = replace(settings, crust=None, bootstrap=0)
        sources = make_sources(blocks, other, plain, defaultdict(list))
        second = _stack(sources, layout._replace(volume=other[1]), context).amplitude
        variables["difference"] = second - image.amplitude, "1", "compared model less this one"
        for name, found in maps.items():
            columns = second.reshape(layout.depth.size, -1)[:, found.nodes].T
            moved = picks(name, layout.depth, columns, wanted[name])["pick"]
            found.table[f"{name}_pick_difference"] = moved - found.table[f"{name}_pick"]
    del image
    cubes = {name: variable[0] for name, variable in variables.items()}
    sections = [cut_section(line, layout, cubes, maps, ground, settings) for line in lines]
    kind = "Sp" if blocks[0].phase == "S" else "Ps"
    about = stored_form(replace(settings, kind=kind))
    volume = grid_dataset("ccp", layout.grid, variables, about, layout.depth)

    tables |= {f"{name}_map": found.table for name, found in maps.items()}
    tables |= {f"sections/{n}": section.table for n, section in enumerate(sections, 1)}
    listed = [
        {
            "station": rfs.station.code,
            "latitude": rfs.station.latitude,
            "longitude": rfs.station.longitude,
            "n_traces": len(rfs),
            "warnings": WARNING_SEPARATOR.join(warnings[rfs.station.code]),
        }
        for rfs in blocks
    ]
    product = Product(
        tables={name: Table(columns) for name, columns in tables.items()},
        files={"ccp.nc": functools.partial(write_dataset, volume)},
        stale=_STALE,
        main=next((f"{name}_map" for name in ("lab", "moho") if name in maps), "stations"),
        value=volume,
    )
    product.tables |= {"sections": _section_table(sections), "stations": Table.of_rows(listed)}
    product.add_doubts(listed)
    for n, section in enumerate(sections, 1):
        title = f"{kind} section {n}"
        product.figures[f"section_{n}"] = drawing("ccp.section_figure", section, stations, title)
    for name in maps:
        depths = (cubes[f"{name}_depth{end}"] for end in ("", "_q05", "_q95"))
        product.figures[f"{name}_map"] = drawing(
            "maps.depth_map_figure", layout.grid, *depths, NAMES[name], stations, lines
        )
    return CCPImage(product, maps, sections)
