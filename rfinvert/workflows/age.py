"""Whether the LAB deepens with the age of the sea floor."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.measured.observations import Observations
from rfinvert.core.rejections import Rejection
from rfinvert.io.paths import PathLike
from rfinvert.io.tables.measurements import Measurements, source_label
from rfinvert.io.tables.observations import ObservationReader
from rfinvert.io.tables.reader import MemoryTable
from rfinvert.tectonics import cooling, curves
from rfinvert.tectonics.settings import AgeSettings
from rfinvert.workflows import comparison
from rfinvert.workflows.framework.digest import Column
from rfinvert.workflows.framework.keywords import Points, Table
from rfinvert.workflows.framework.method import Method, Stage, Takes
from rfinvert.workflows.framework.options import settings_from
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Product, drawing
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import Verdict

_COLUMNS = {
    "depth": Column("Constant depth", "km", 0),
    "isotherm": Column("Isotherm", "°C", 0),
    "diffusivity": Column("Diffusivity", "mm²/s", 2),
    "plate_thickness": Column("Plate thickness", "km", 0),
}


@runs_method(comparison.HELP)
def compare_cooling(
    table: Points,
    out: PathLike | None = None,
    *,
    ages: Table | None = None,
    common_sd: float = AgeSettings.common_sd,
    isotherm: float = AgeSettings.isotherm,
    hypotheses: comparison.Hypotheses = (),
    forecast: bool = False,
    keep_unresolved: bool = False,
    seed: int = 0,
    figure_format: str | None = None,
    jobs: int = 1,
) -> Verdict:
    """Compare a constant depth of the LAB with half-space and plate cooling.

    This is the comparison of Reeves et al. (2015), made by Bayes factors.

    Args:
        table: Points with age in Myr and lab_depth in km below the sea floor, or an output folder
            of lab. In Python, also a DataFrame, or the result of `invert_lab`.
        ages: A table of station and age in Myr, if the points have no ages.
        common_sd: An error that all depths share, in km.
        isotherm: The prior's mean of the LAB's temperature, in °C.

    Returns:
        A `Verdict`, whose summary has the constant `depth` in km and the `isotherm` in °C.

    Example:
        >>> age = np.array([5, 10, 20, 40, 60])
        >>> found = ri.compare_cooling({"age": age, "lab_depth": 11 * age**0.5, "lab_depth_sd": 3})
        >>> found.models.index[-1]
        'constant'
    """


def _read(table: Measurements, settings: AgeSettings, reader: ObservationReader) -> Observations:
    reader.below_sea_level = False
    if not settings.ages:
        if table.is_dir() if isinstance(table, Path) else not isinstance(table, MemoryTable):
            raise InputError(
                f"{source_label(table)}: results hold no ages;"
                " give a table of station and age to --ages"
            )
        return reader.read(table, cooling.ERRORS, tuple(cooling.ERRORS))
    seen = reader.read(table, cooling.ERRORS, ("lab_depth",))
    ages = reader.read(settings.ages, {"age": 0}, ("station", "age"))
    rows = {name: i for i, name in enumerate(ages.name.tolist())}
    index = [rows.get(x, rows.get(x.partition(".")[2], -1)) for x in seen.name.tolist()]
    comparison.join(seen, ages, np.array(index), "age")
    is_dated = np.isfinite(seen.value["age"])
    reader.rejected += [Rejection(x, "no age for it", x) for x in seen.name[~is_dated].tolist()]
    return seen.rows(np.flatnonzero(is_dated))


def _run(table: Measurements, settings: AgeSettings, context: Context) -> Product:
    reader = ObservationReader(settings.keep_unresolved)
    seen = _read(table, settings, reader)
    comparison.check_enough(seen, table)
    seen = seen.rows(comparison.rows_to_compare(seen, reader.warnings))
    question = cooling.question(seen, settings)
    results = comparison.compare(cooling.hypotheses(settings), question, settings, context)
    text, age = comparison.verdict(results), seen.value["age"]
    row = comparison.summary_of(results, ("constant", "half-space", "plate"), text)
    line = np.linspace(0, 1.5 * age.max() + 1, 150)
    panels = curves.panels(results, functools.partial(cooling.sea_floor, age=line), line.size)
    figures = {"predictive": drawing("tectonics.age_figure", question.seen, age, line, panels)}
    estimates = comparison.estimates_of(results, _COLUMNS)
    return comparison.comparison_product(
        "age", [row], estimates, text, results, reader, settings, figures
    )


METHOD = Method(
    name="age",
    title="LAB and age",
    function=compare_cooling,
    takes=Takes.ARGUMENT,
    settings=functools.partial(settings_from, AgeSettings),
    run=_run,
    result=Verdict,
    check_folder=comparison.check_apart,
    columns=_COLUMNS | comparison.MODEL_COLUMNS,
    stage=Stage(
        paragraph="LAB depths were compared with cooling models after Reeves et al. (2015)."
        + comparison.EVIDENCE,
        upstream=("lab-array", "lab", "layers"),
        tables={"summary": ("depth",), **comparison.MODELS_TABLE},
        captions=comparison.CAPTIONS,
    ),
)
