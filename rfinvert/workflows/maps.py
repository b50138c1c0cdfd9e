"""Maps and profiles from a table of points, or of Ps delays."""

from __future__ import annotations

import functools
import math
from pathlib import Path
from typing import Annotated

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.geodesy import GreatCircle, long_axis, wrapped
from rfinvert.core.measured.points import Points
from rfinvert.core.rejections import Rejection
from rfinvert.imaging.map_settings import MapSettings
from rfinvert.imaging.ps_depth import ErrorBudget, PsDelay, moho_point
from rfinvert.imaging.screening import misfits, repeats
from rfinvert.imaging.surface_map import ProcessMap, cautions, grid_for
from rfinvert.io.paths import PathLike
from rfinvert.io.results.grids import grid_dataset, variable_name, write_dataset
from rfinvert.io.results.tables import Table
from rfinvert.io.tables import points as tables
from rfinvert.io.tables import quantities
from rfinvert.io.tables.ambiguity import check_elevation_unit
from rfinvert.io.tables.columns import Column
from rfinvert.io.tables.measurements import Measurements
from rfinvert.io.tables.models import load_model
from rfinvert.io.tables.reader import SMALL_TABLE_ROWS, TableSource, naming, read_table
from rfinvert.physics.reference import REFERENCE_MODELS
from rfinvert.stats.random import named_generator
from rfinvert.workflows.executors.local import one_thread
from rfinvert.workflows.framework import keywords
from rfinvert.workflows.framework.account import Account, listed
from rfinvert.workflows.framework.account import value as account_value
from rfinvert.workflows.framework.digest import some
from rfinvert.workflows.framework.keywords import (
    Lines,
    Model,
    Region,
    named,
)
from rfinvert.workflows.framework.method import Method, Stage, Takes
from rfinvert.workflows.framework.options import settings_from, stored_form
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Product, drawing
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import Result

Places = dict[str, tuple[float, float]]  # latitude and longitude, by station

_USUAL = ("ps_delay", "lab_depth", "moho_depth", "H")
_NEVER_NEGATIVE = _USUAL[1:]
# The names of the other columns and variables beside the mapped value.
_TAKEN = ("station", "longitude", "latitude", "distance", "left_out", "left_out_sd", "crs")
_WORDS = {
    "H": "crustal thickness",
    "moho_depth": "Moho depth",
    "lab_depth": "LAB depth",
    "lab_below_sea_level": "LAB depth below sea level",
    "lab_width": "width of the LAB",
    "kappa": "Vp/Vs",
    "poisson": "Poisson's ratio",
    "vp": "crustal Vp",
    "vs_drop": "drop in Vs",
    "ps_delay": "Ps delay",
}
# For each count of fit.csv: what marks a rejection's reason, and the words for a paper.
_LEFT_OUT = {
    "n_unresolved": ("is not resolved", "that were not resolved"),
    "n_repeats": ("duplicate:", "that repeated another"),
    "n_outliers": ("outlier:", "that the others ruled out"),
}
_RAY = {
    "slowness": Column(("slowness", "rayparameter", "p"), quantities.SLOWNESS),
    "back_azimuth": Column(("backazimuth", "baz"), quantities.ANGLE),
}
_DELAY_EXTRAS = {
    "dip": Column(("dip",), quantities.ANGLE),
    "dip_direction": Column(("dipdirection",), quantities.ANGLE),
    "model": Column(("model",)),
}
_CHECK = (
    "{value} at {n_points} points. With each station left out in turn, its points are missed by "
    "{left_out_rms:.3g} rms, and the 90 % intervals hold {left_out_coverage:.2f} of them."
)


@runs_method()
def make_map(
    table: keywords.Points,
    out: PathLike | None = None,
    *,
    value: Annotated[str, named("NAME")] | None = None,
    keep_unresolved: bool = False,
    region: Region | None = None,
    section: Lines = (),
    spacing: float = MapSettings.spacing,
    radius: float = MapSettings.radius,
    model: Model = MapSettings.model,
    vp_error: float = MapSettings.vp_error,
    kappa_error: float = MapSettings.kappa_error,
    dip_error: float = MapSettings.dip_error,
    seed: int = 0,
    figure_format: str | None = None,
) -> Result:
    """Map points by a Gaussian process, and by inverse distance as Yan (2007) does.

    Args:
        table: Points with longitude, latitude and a value with its error, or an output folder.
            With the columns ps_delay, slowness and back_azimuth, the Moho is first placed at each
            conversion point. In Python, also a DataFrame, or another method's result.
        value: The column to map. By default lab_depth, moho_depth or H.
        section: The ends of a section, in degrees; there may be several. By default one runs along
            the data.
        radius: Of the inverse-distance map, in km.
        model: For Ps delays: the crust's layers, as ak135, iasp91 or a model file.
        vp_error: For Ps delays: the standard deviation of Vp, as a share.
        kappa_error: Likewise of Vp/Vs.
        dip_error: Likewise of the Moho's dip, in degrees.

    Returns:
        A `Result` whose `data` is the grid map.nc, over latitude and longitude, and whose summary
        holds each point beside what the others predict for it.

    Example:
        >>> points = {"longitude": [10, 10.2, 10.4, 10.1, 10.3], "H": [30, 32, 35, 31, 33]}
        >>> found = ri.make_map(points | {"latitude": [45, 45.2, 45, 45.3, 44.9], "H_sd": 1})
        >>> 30 < float(found.data["H"].sel(longitude=10.2, latitude=45.1, method="nearest")) < 35
        True
    """


def _points_from_delays(
    path: TableSource, settings: MapSettings, warnings: list[str]
) -> tuple[Points, list[Rejection]]:
    """The Moho below sea level, at each conversion point."""
    budget = ErrorBudget(settings.vp_error, settings.kappa_error, settings.dip_error)
    rng, rows = named_generator(settings.seed, "map", "delays"), []
    rejected = []
    usual, load = load_model(settings.model), functools.cache(load_model)
    beside = path.parent if isinstance(path, Path) else Path()
    headings = tables.PLACE | tables.LABELS | tables.ELEVATION | _RAY | _DELAY_EXTRAS
    with naming(path):
        required = (*tables.PLACE, "ps_delay", *_RAY)
        headings |= tables.with_errors("ps_delay")
        records = read_table(path, headings, required, most_rows=SMALL_TABLE_ROWS)
        check_elevation_unit(records, "elevation")
        if not (has_heights := any(record.text("elevation") for record in records)):
            warnings.append("the table has no elevations, so depths are below the stations")
        earlier = set()
        for record in records:
            name = record.text("station")
            reason = tables.barred_by_status(record, keep_unresolved=settings.keep_unresolved)
            if not reason:
                delay, sd = record.measured("ps_delay", 0.1, 15, needed=False)
                height = record.number("elevation") if has_heights else 0.0
                reason = tables.lacking(record, {"ps_delay": delay, "elevation": height})
                is_repeat = (cells := tuple(record.cells.values())) in earlier
                reason = "duplicate: an earlier row is the same" if is_repeat else reason
                earlier.add(cells)
            if reason:
                rejected.append(Rejection(f"{path}:{record.line}", reason, name))
                continue
            dip = float(np.nan_to_num(record.number("dip", 0, 45)))
            seen = PsDelay(
                delay,
                sd,
                record.number("slowness", 0, 0.12, needed=True),
                record.number("back_azimuth", -360, 360, needed=True),
                dip,
                record.number("dip_direction", -360, 360, needed=True) if dip else 0,
            )
            model = load(beside / own) if (own := record.text("model")) else usual
            if math.isnan(sum(origin := tables.place(record))):
                raise record.fault("latitude", "and longitude are both needed")
            try:
                point = moho_point(seen, (*origin, height), model, budget, rng)
            except InputError as error:
                raise record.fault("ps_delay", f"cannot be placed: {error}") from error
            rows.append((name or record.where, *point))
        if not rows:
            raise InputError(f"no usable row: {len(rejected)} left out, for {rejected[0].reason}")
    return Points.of(rows, "km"), rejected


def _read(
    path: TableSource, settings: MapSettings, warnings: list[str], unresolved: Places
) -> tuple[str, Points, list[Rejection]]:
    """The name is "" for depths that were found from Ps delays."""
    if settings.value:
        names = [settings.value]
    elif not (names := tables.headed(path, {x: tables.column_of(x) for x in _USUAL})):
        raise InputError(f"{path}: no column {' or '.join(_USUAL)}; name one with --value")
    if names[0] == "ps_delay" and not settings.value:
        return "", *_points_from_delays(path, settings, warnings)
    read = functools.partial(
        tables.read_points, path, keep_unresolved=settings.keep_unresolved, unresolved=unresolved
    )
    try:
        return names[0], *read(names[0])
    except InputError as error:
        # Without elevations, a summary has H but no depth below sea level.
        if names[:2] != ["moho_depth", "H"] or "no usable row" not in str(error):
            raise
        return "H", *read("H")


def _screened(
    points: Points, source: str, seed: int, rejected: list[Rejection], warnings: list[str]
) -> Points:
    """Without repeats and outliers, which are added to `rejected`."""

    def without(reasons: dict[int, str]) -> Points:
        rejected.extend(Rejection(source, why, str(points.name[i])) for i, why in reasons.items())
        return points.rows(~np.isin(np.arange(points.value.size), list(reasons)))

    copies, name = repeats(points).items(), points.name
    points = without({i: f"duplicate: {name[i]} repeats {name[j]}" for i, j in copies})
    outliers, odd = {}, []
    for row, predicted, sd, is_ruled_out in misfits(points, named_generator(seed, "map")):
        found = f"{points.name[row]} has {points.value[row]:.4g}"
        found += f" where the others give {predicted:.4g} ± {sd:.2g}"
        if is_ruled_out:
            outliers[row] = f"outlier: {found}"
        else:
            odd.append(found)
    if odd:
        warnings.append(f"odd points were kept, and widen the errors: {some(odd, 3)}")
    return without(outliers)


def _in_words(value: str) -> str:
    return _WORDS.get(value, value.replace("_", " "))


def _label(value: str, unit: str) -> str:
    words = _in_words(value)
    words = words[0].upper() + words[1:]
    return words if unit in ("", "1") or value[-1] in ")]" else f"{words} ({unit})"


def _check_folder(table: Measurements, folder: Path) -> None:
    if isinstance(table, Path) and (folder / "rejected.csv").exists():
        own = table if table.is_dir() else table.parent
        if own.resolve() == folder.resolve():
            raise InputError(f"{folder}: the map would replace its rejected.csv; choose another")


def _run(table: Measurements, settings: MapSettings, context: Context) -> Product:
    path, warnings = tables.table_in(table, settings.value), list[str]()
    unresolved: Places = {}
    value, points, rejected = _read(path, settings, warnings, unresolved)
    value, from_delays = value or "moho_depth", not value
    label, unused = _label(value, points.unit), np.reshape(list(unresolved.values()), (-1, 2))
    if variable_name(value) in _TAKEN:
        value += "_value"
    if value in _NEVER_NEGATIVE and np.median(points.value) < 0:
        raise InputError(f"{path}: {value} is negative; depths must be positive downward")
    with one_thread(), naming(path):
        points = _screened(points, str(path), settings.seed, rejected, warnings)
    warnings += cautions(points)
    grid = grid_for(points, settings)
    lines = [GreatCircle(ends) for ends in settings.section]
    lines = lines or [long_axis(points.latitude, points.longitude)]
    with one_thread():
        with naming(path):
            process = ProcessMap(points, named_generator(settings.seed, "map"))
        north, east = grid.nodes()
        fields = process.estimates(value, north, east, settings.radius)
        predicted, spread = process.left_out()

    variables = {name.replace("/", "_"): (x, points.unit, name) for name, x in fields.items()}
    dataset = grid_dataset("map", grid, variables, stored_form(settings))
    fit = {"value": value, "n_points": points.value.size, **process.describe(predicted, spread)}
    dataset.attrs |= fit
    fit |= {"unit": points.unit, "from_delays": int(from_delays)}
    fit |= {"has_shared_error": int(np.any(points.shared_sd))}
    fit |= {x: sum(mark in y.reason for y in rejected) for x, (mark, _) in _LEFT_OUT.items()}
    shown, nodes = np.isfinite(fields[value]), {"longitude": wrapped(east), "latitude": north}
    given = {"station": points.name, "longitude": points.longitude, "latitude": points.latitude}
    given |= {value: points.value, f"{value}_sd": points.sd}
    if np.any(points.shared_sd):
        given[f"{value}_shared_sd"] = np.asarray(points.shared_sd)
    product = Product(
        tables={
            "map": Table({name: x[shown] for name, x in (nodes | fields).items()}),
            "fit": Table.of_rows([fit]),
            "points": Table(given | {"left_out": predicted, "left_out_sd": spread}),
        },
        files={"map.nc": functools.partial(write_dataset, dataset)},
        main="points",
        value=dataset,
        digest=[_CHECK.format(**dataset.attrs)],
        notes=warnings,
    )
    product.add_rejected(rejected)
    panels = [fields[value + end] for end in ("", "_sd", "_inverse_distance")]
    product.figures["map"] = drawing(
        "maps.surface_figure", grid, panels, points, unused, lines, label, not settings.region
    )
    for n, line in enumerate(lines, 1):
        distance = np.linspace(0, line.length, 300)
        along = line.at(distance)
        profile = process.estimates(value, *along, settings.radius)
        where = {"distance": distance, "longitude": along[1], "latitude": along[0]}
        product.tables[f"sections/{n}"] = Table(where | profile)
        curves = list(profile.values())
        product.figures[f"section_{n}"] = drawing(
            "maps.profile_figure", line, distance, curves, points, settings.radius, label
        )
    return product


def _paragraph(account: Account) -> str:
    settings: MapSettings = account.settings
    (row,) = account.rows
    fit, unit = functools.partial(account_value, row), f" {row['unit']}" * (row["unit"] not in "1")
    sentences = []
    if fit("from_delays"):
        model = settings.model if settings.model in REFERENCE_MODELS else "a local model"
        sentences.append(
            f"Ps delays were converted to depths at their conversion points through {model}, after "
            f"Lewis et al. (2001), with standard deviations of {100 * settings.vp_error:g} % in "
            f"Vp, {100 * settings.kappa_error:g} % in Vp/Vs and {settings.dip_error:g}° in dip."
        )
    sentences.append(
        f"The {_in_words(row['value'])} at {fit('n_points'):,.0f} points was interpolated on to a "
        f"grid of {settings.spacing:g}° by a Gaussian process, which allowed for any error stated "
        "for each point."
    )
    if lost := [f"{fit(x):,.0f} {why}" for x, (_, why) in _LEFT_OUT.items() if fit(x)]:
        sentences.append(f"Left out were {listed(lost)}.")
    sentences.append(
        f"Its Matérn covariance, of smoothness {fit('smoothness'):g}, was fitted by maximum "
        f"likelihood, which gave a length of {fit('length_km'):.3g} km, a standard deviation of "
        f"{fit('field_sd'):.2g}{unit}, and a further scatter of {fit('scatter'):.2g}{unit} between "
        "points."
    )
    if fit("has_shared_error"):
        sentences.append("The error that the points share was added afterwards, undiminished.")
    sentences += [
        f"With each station left out in turn, the others predicted it to {fit('left_out_rms'):.2g}"
        f"{unit} rms, and {100 * fit('left_out_coverage'):.0f} % of the points lay within their "
        "90 % intervals.",
        f"The map is blank beyond {settings.radius:g} km from the points where they say little, "
        "and was compared with the inverse-distance mean of Yan (2007) within that radius.",
    ]
    return " ".join(sentences)


METHOD = Method(
    name="map",
    title="Map",
    function=make_map,
    takes=Takes.ARGUMENT,
    settings=functools.partial(settings_from, MapSettings),
    run=_run,
    check_folder=_check_folder,
    stage=Stage(
        paragraph=_paragraph,
        account_table="fit",
        upstream=("array", "hk", "lab-array", "lab", "layers", "ccp"),
    ),
)
