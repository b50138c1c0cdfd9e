"""Maps and profiles from a table of points, or of Ps delays."""

from __future__ import annotations

import functools
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.geodesy import GreatCircle, displaced, long_axis, wrapped
from rfinvert.core.points import Points
from rfinvert.core.rejections import Rejection
from rfinvert.core.units import KM_PER_DEGREE
from rfinvert.imaging.grid import grid_around, grid_over
from rfinvert.imaging.map_settings import MapSettings
from rfinvert.imaging.ps_depth import ErrorBudget, PsDelay, conversion_points
from rfinvert.imaging.surface_map import ProcessMap, inverse_distance
from rfinvert.io.results.grids import grid_dataset, write_dataset
from rfinvert.io.results.tables import write_columns, write_rejected
from rfinvert.io.tables import points as tables
from rfinvert.io.tables.models import load_model
from rfinvert.io.tables.reader import naming, read_table
from rfinvert.stats.posterior import UNITS
from rfinvert.stats.random import named_generator
from rfinvert.workflows.executors.local import one_thread
from rfinvert.workflows.framework.results import Output

if TYPE_CHECKING:
    import xarray as xr

_USUAL = ("ps_delay", "lab_depth", "moho_depth", "H")
_RAY = {"slowness": ("slowness", "rayparameter", "p"), "back_azimuth": ("backazimuth", "baz")}
_DELAY_EXTRAS = {"dip": ("dip",), "dip_direction": ("dipdirection",), "model": ("model",)}
_PICKING_ERROR = 0.1  # s
_Z90 = 1.645


class MapRun(NamedTuple):
    grid: xr.Dataset
    rejected: list[Rejection]
    warnings: list[str]


def _points_from_delays(path: Path, settings: MapSettings, warnings: list[str]) -> Points:
    """The Moho below sea level, at each conversion point."""
    budget = ErrorBudget(settings.vp_error, settings.kappa_error, settings.dip_error)
    rng, rows, load = (
        named_generator(settings.seed, "map", "delays"),
        [],
        functools.cache(load_model),
    )
    headings = tables.PLACE | tables.LABELS | tables.ELEVATION | _RAY | _DELAY_EXTRAS
    with naming(path):
        required = (*tables.PLACE, "ps_delay", *_RAY)
        for record in read_table(path, headings | tables.with_errors("ps_delay"), required):
            delay, sd = record.measured("ps_delay", 0.1, 15)
            dip = float(np.nan_to_num(record.number("dip", 0, 45)))
            seen = PsDelay(
                delay,
                _PICKING_ERROR if math.isnan(sd) else sd,
                record.number("slowness", 0, 0.12, needed=True),
                record.number("back_azimuth", -360, 360, needed=True),
                dip,
                record.number("dip_direction", -360, 360, needed=True) if dip else 0,
            )
            model = load(path.parent / own if (own := record.text("model")) else settings.model)
            try:
                depth, north, east = conversion_points(seen, model, budget, rng)
            except InputError as error:
                raise record.fault("ps_delay", f"cannot be placed: {error}") from error
            if math.isnan(height := tables.elevation(record)):
                warnings[:] = ["stations without an elevation were put at sea level"]
            if math.isnan(sum(origin := tables.place(record))):
                raise record.fault("latitude", "and longitude are both needed")
            where = displaced(*origin, np.median(north), np.median(east))
            name = record.text("station") or f"line {record.line}"
            rows.append((name, *where, np.median(depth) - np.nan_to_num(height), depth.std()))
    return Points(*map(np.array, zip(*rows, strict=True)))


def _read(
    path: Path, settings: MapSettings, warnings: list[str]
) -> tuple[str, Points, list[Rejection]]:
    if settings.value:
        names = [settings.value]
    elif not (names := tables.headed(path, {x: tables.with_errors(x)[x] for x in _USUAL})):
        raise InputError(f"{path}: no column {' or '.join(_USUAL)}; name one with --value")
    if names[0] == "ps_delay" and not settings.value:
        return "moho_depth", _points_from_delays(path, settings, warnings), []
    read = functools.partial(tables.read_points, path, keep_unresolved=settings.keep_unresolved)
    try:
        return names[0], *read(names[0])
    except InputError as error:
        # Without elevations, a summary has H but no depth below sea level.
        if names[:2] != ["moho_depth", "H"] or "no usable row" not in str(error):
            raise
        return "H", *read("H")


def _estimates(process: ProcessMap, value: str, north: Any, east: Any, radius: float) -> Any:
    mean, sd = process.predict(north, east, radius)
    return {
        value: mean,
        f"{value}_q05": mean - _Z90 * sd,
        f"{value}_q95": mean + _Z90 * sd,
        f"{value}_sd": sd,
        f"{value}_inverse_distance": inverse_distance(process.points, north, east, radius),
    }


def run_map(table: Path, settings: MapSettings, output: Output) -> MapRun:
    path, warnings = tables.table_in(table), list[str]()
    if (
        output.folder / "rejected.csv"
    ).exists() and output.folder.resolve() == path.parent.resolve():
        raise InputError(f"{output.folder}: the map would replace its rejected.csv; choose another")
    value, points, rejected = _read(path, settings, warnings)
    if unknown := int(np.isnan(points.sd).sum()):
        warnings.append(f"{unknown} points have no error, so only the fitted scatter applies")
    grid = grid_around(points.latitude, points.longitude, 2 * settings.radius, settings.spacing)
    grid = grid_over(settings.region, settings.spacing) if settings.region else grid
    neighbours = points.value.size * (2 * settings.radius / (grid.spacing * KM_PER_DEGREE)) ** 2
    per_node = 800 + 60 * min(neighbours / (grid.rows * grid.columns), points.value.size)
    grid.check_size(per_node, "raise --spacing, or narrow --region")
    lines = [GreatCircle(ends) for ends in settings.section]
    lines = lines or [long_axis(points.latitude, points.longitude)]
    output.prepare()
    with one_thread():
        with naming(path):
            process = ProcessMap(points, named_generator(settings.seed, "map"))
        north, east = grid.nodes()
        fields = _estimates(process, value, north, east, settings.radius)
        predicted, spread = process.left_out()
    if points.value.size < 15:
        warnings.append("with fewer than 15 points the map's errors are poorly known")

    unit = "km" if value.endswith("depth") else UNITS.get(value, "1")
    variables = {name.replace("/", "_"): (x, unit, name) for name, x in fields.items()}
    dataset = grid_dataset("map", grid, variables, asdict(settings))
    dataset.attrs |= {
        "value": value,
        "n_points": points.value.size,
        "left_out_coverage": float(np.mean(np.abs(points.value - predicted) <= _Z90 * spread)),
        "left_out_rms": float(np.sqrt(np.mean((points.value - predicted) ** 2))),
        "field_sd": process.field_sd,
        "length_km": process.length,
        "smoothness": process.smoothness,
        "scatter": process.scatter,
    }
    output.clear("sections/*.csv", "figures/section_*", "figures/map.*")
    write_dataset(dataset, output.folder / "map.nc")
    shown = np.isfinite(fields[value])
    place = {"longitude": wrapped(east), "latitude": north}
    write_columns(output.folder / "map.csv", {k: x[shown] for k, x in (place | fields).items()})
    listed = {"station": points.name, "longitude": points.longitude, "latitude": points.latitude}
    listed |= {value: points.value, f"{value}_sd": points.sd}
    write_columns(
        output.folder / "points.csv", listed | {"left_out": predicted, "left_out_sd": spread}
    )
    write_rejected(output.folder, rejected)
    label = value + f" ({unit})" * (unit != "1")
    for n, line in enumerate(lines, 1):
        distance = np.linspace(0, line.length, 300)
        along = line.at(distance)
        profile = _estimates(process, value, *along, settings.radius)
        where = {"distance": distance, "longitude": along[1], "latitude": along[0]}
        write_columns(output.folder / "sections" / f"{n}.csv", where | profile)
        if output.figures:
            from rfinvert.plotting.maps import profile_figure

            curves = list(profile.values())
            figure = profile_figure(line, distance, curves, points, settings.radius, label)
            output.save(figure, f"section_{n}")
    if output.figures:
        from rfinvert.plotting.maps import surface_figure

        panels = [fields[value + end] for end in ("", "_sd", "_inverse_distance")]
        output.save(surface_figure(grid, panels, points, lines, label), "map")
    return MapRun(dataset, rejected, warnings)
