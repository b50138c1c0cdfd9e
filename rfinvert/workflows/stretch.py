"""How far crust and mantle lithosphere have stretched, and whether they did so alike."""

from __future__ import annotations

import functools

import numpy as np

from rfinvert.core.arrays import Integers
from rfinvert.core.errors import InputError
from rfinvert.core.measured.observations import Observations
from rfinvert.io.paths import PathLike
from rfinvert.io.tables.measurements import Measurements, source_label
from rfinvert.io.tables.observations import ObservationReader, check_depths
from rfinvert.io.tables.reader import TableSource, naming
from rfinvert.stats.posterior import describe
from rfinvert.stats.random import named_generator
from rfinvert.tectonics import curves, stretching
from rfinvert.tectonics.settings import StretchSettings
from rfinvert.tectonics.weighing import Weighed
from rfinvert.workflows import comparison
from rfinvert.workflows.executors.local import one_thread
from rfinvert.workflows.framework.digest import Column, Row
from rfinvert.workflows.framework.keywords import Crusts, Points, Table
from rfinvert.workflows.framework.method import Method, Stage, Takes
from rfinvert.workflows.framework.options import settings_from
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Drawing, Product, drawing
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import Verdict
from rfinvert.workflows.framework.sources import hk_posterior

_FACTORS = {"beta": Column("β", decimals=2), "delta": Column("δ", decimals=2)}
_LAYERS = {
    "crust_thickness": Column("Unstretched crust", "km"),
    "mantle_thickness": Column("Unstretched mantle", "km", 0),
    "mantle_offset": Column("Offset of the mantle", "km", 0),
}


@runs_method(comparison.HELP)
def compare_stretching(
    table: Points,
    out: PathLike | None = None,
    *,
    crust_thickness: float | None = None,
    crust_thickness_sd: float | None = None,
    mantle_thickness: float | None = None,
    mantle_thickness_sd: float | None = None,
    extra_sediment: float = 0.0,
    rift_age: float = 0.0,
    extension: float | None = None,
    extension_sd: float | None = None,
    basement: Table | None = None,
    heat_flow: Table | None = None,
    crust: Crusts | None = None,
    hypotheses: comparison.Hypotheses = (),
    forecast: bool = False,
    keep_unresolved: bool = False,
    seed: int = 0,
    figure_format: str | None = None,
    jobs: int = 1,
) -> Verdict:
    """Crustal stretching β and mantle stretching δ at each point, and a test of their relation.

    The factors are those of Lekić et al. (2011): each layer's first thickness over its present one.

    Args:
        table: Points with longitude, latitude, moho_depth and lab_depth, in km below sea level,
            and any of basement_depth, elevation, water_depth, kappa and heat_flow; or an output
            folder of lab, layers or ccp. In Python, also a DataFrame, or the result of one of
            those methods.
        crust_thickness: Before stretching, in km. By default the flanks give it.
        crust_thickness_sd: Its standard deviation, in km. By default 2.5.
        mantle_thickness: Likewise of the mantle lithosphere.
        mantle_thickness_sd: Its standard deviation, in km. By default 5.
        extra_sediment: Sediment that looks like basement: 0.75 adds 75 % to the basin's fill.
        rift_age: The Myr for which the rift has cooled.
        extension: The known total between the outermost points, in km.
        extension_sd: Its standard deviation, in km. By default a fifth of it.
        basement: A table of basement_depth, if the points have none.
        heat_flow: Likewise of heat_flow, in mW/m².
        crust: The output folder of hk or array that lab used, for each station's kappa and
            sediment. In Python, also the posteriors from `invert_hk` or `invert_array`.

    Returns:
        A `Verdict`, whose summary has β and δ at each point.

    Example:
        >>> depths = {"basement_depth": [4], "moho_depth": [21.5], "lab_depth": [44]}
        >>> found = ri.compare_stretching(depths, crust_thickness=35)
        >>> float(found.summary()["beta"][0].round())
        2.0
    """


def _add(seen: Observations, name: str, table: TableSource, reader: ObservationReader) -> None:
    reach = f"{stretching.REACH:g} km"
    other = reader.read(table, {name: stretching.ERRORS[name]}, (name, "longitude", "latitude"))
    index = stretching.nearest(seen, other)
    if (far := np.sum(index < 0)) == len(seen):
        raise InputError(f"{table}: no row lies within {reach} of a point")
    if far:
        reader.warnings.append(f"{far} points have no {name} within {reach}")
    comparison.join(seen, other, index, name)


def _read(
    table: Measurements, settings: StretchSettings, reader: ObservationReader
) -> Observations:
    if settings.crust:
        reader.crusts = functools.partial(hk_posterior, settings.crust)
    seen = reader.read(table, stretching.ERRORS, ("moho_depth", "lab_depth"))
    if settings.crust and "kappa" not in seen.value:
        reader.warnings.append(
            "crust gave no kappa; it adds only to the posteriors of its stations"
        )
    for name, other in (("basement_depth", settings.basement), ("heat_flow", settings.heat_flow)):
        if other:
            _add(seen, name, other, reader)
    with naming(source_label(table)):
        check_depths(seen)
        if (gone := stretching.is_without_crust(seen, settings)).any():
            raise InputError(f"at {seen.name[gone][0]} the sediment would reach the Moho")
        if seen.positions is None and settings.extension is not None:
            raise InputError("extension needs the points' longitude and latitude, or x")
    reader.warnings += stretching.cautions(seen)
    return seen


def _factor_rows(
    seen: Observations, results: list[Weighed], settings: StretchSettings
) -> list[Row]:
    rng, rows = named_generator(settings.seed, "beta"), {}
    crust, mantle = (np.median(results[0].draws[f"{x}_thickness"]) for x in ("crust", "mantle"))
    apparent = stretching.apparent_factors(seen.value, crust, mantle, settings.extra_sediment)
    for index, factors in stretching.stretching_factors(seen, results, settings, rng):
        # Where a model makes the two equal, neither is the greater.
        greater = np.mean(1 + np.sign(factors["delta"] - factors["beta"]), axis=0) / 2
        for column, i in enumerate(index):
            rows[i] = {
                "station": str(seen.name[i]),
                "longitude": float(seen.longitude[i]),
                "latitude": float(seen.latitude[i]),
                **describe({key: draws[:, column] for key, draws in factors.items()}),
                "p_delta_over_beta": float(greater[column]),
                **{f"{key}_apparent": float(x[i]) for key, x in apparent.items()},
            }
    return [rows[i] for i in range(len(seen))]


def _estimates(summary: list[Row]) -> list[str]:
    if len(summary) == 1:
        return comparison.estimates_in(summary[0], _FACTORS)
    return [
        f"{name}: median {np.median(x):.2f} over {len(x)} points, from {min(x):.2f} to {max(x):.2f}"
        for name in _FACTORS
        for x in [[row[name] for row in summary]]
    ]


def _with_thickening(text: str, summary: list[Row]) -> str:
    if not (count := sum(row["beta_q95"] < 0.95 for row in summary)):
        return text
    if count > sum(row["beta_q05"] > 1.05 for row in summary):
        text = text.replace("stretching", "thickening")
    return f"{text} At {count} of {len(summary)} points β is under 1, which is thickening."


def _figures(
    seen: Observations, rows: Integers, results: list[Weighed], settings: StretchSettings
) -> dict[str, Drawing]:
    places, some = stretching.rift_places(seen), seen.rows(rows)
    across = None if places is None else places[0, rows]
    fits = [(x.row, curves.fitted_values(x)) for x in results]
    figures = {"predictive": drawing("tectonics.stretch_check_figure", some, across, fits)}
    if "basement_depth" in seen.value:
        draws = next(x.draws for x in results if x.hypothesis.name == "uniform")
        figures["densities"] = drawing(
            "tectonics.misfit_figure", seen, settings.extra_sediment, draws
        )
    return figures


def _run(table: Measurements, settings: StretchSettings, context: Context) -> Product:
    reader = ObservationReader(settings.keep_unresolved)
    seen = _read(table, settings, reader)
    rows = comparison.rows_to_compare(seen, reader.warnings)
    question = stretching.question(seen, rows, settings)
    results = comparison.compare(stretching.hypotheses(seen), question, settings, context)
    with one_thread():
        summary = _factor_rows(seen, results, settings)
    reader.warnings += stretching.without_flanks(results[0], settings)
    estimates = _estimates(summary)
    figures = {"stretching": drawing("tectonics.factors_figure", summary)}
    if len(seen) < comparison.FEWEST_POINTS:
        text, results = "Too few points to compare models.", []
    else:
        text = comparison.verdict(results)
        estimates += comparison.estimates_of(results, _LAYERS)
        figures |= _figures(seen, rows, results, settings)
    text = _with_thickening(text, summary)
    return comparison.comparison_product(
        "stretch", summary, estimates, text, results, reader, settings, figures
    )


METHOD = Method(
    name="stretch",
    title="Stretching",
    function=compare_stretching,
    takes=Takes.ARGUMENT,
    settings=functools.partial(settings_from, StretchSettings),
    run=_run,
    result=Verdict,
    check_folder=comparison.check_apart,
    columns=_FACTORS | comparison.MODEL_COLUMNS,
    stage=Stage(
        paragraph="Stretching factors follow Lekić et al. (2011). They were inferred together with "
        "the unstretched thicknesses, from columns in isostatic balance, and averaged over the "
        "models of stretching by their probability." + comparison.EVIDENCE,
        upstream=("lab-array", "lab", "ccp", "layers"),
        station_table=lambda _: "summary",
        station_columns=tuple(_FACTORS),
        tables=comparison.MODELS_TABLE,
        captions=comparison.CAPTIONS
        | {
            "densities": "densities and initial thickness, over the misfit of uniform subsidence",
            "stretching": "mantle against crust at each point",
        },
    ),
)
