"""The elastic thickness of the plate, and what holds up the topography."""

from __future__ import annotations

import functools
from typing import Annotated

from rfinvert.io.paths import PathLike
from rfinvert.io.tables.measurements import Measurements
from rfinvert.io.tables.observations import ObservationReader
from rfinvert.io.tables.topography import read_topography
from rfinvert.tectonics import curves, flexure, loads
from rfinvert.tectonics.settings import FlexureSettings
from rfinvert.workflows import comparison
from rfinvert.workflows.framework.digest import Column
from rfinvert.workflows.framework.keywords import Line, Points, Table, Text
from rfinvert.workflows.framework.method import Method, Stage, Takes
from rfinvert.workflows.framework.options import settings_from
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Product, drawing
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import Verdict

_COLUMNS = {
    "Te": Column("Te", "km"),
    "Te_beyond": Column("Te beyond", "km"),
    "reference_depth": Column("Reference depth", "km"),
    "density_contrast": Column("Density contrast", "kg/m³", 0),
    "rift_uplift": Column("Rift uplift", "km"),
    "density_deficit": Column("Density deficit", "kg/m³", 0),
    "sediment_density": Column("Sediment density", "kg/m³", 0),
}


@runs_method(comparison.HELP)
def compare_flexure(
    moho: Points,
    out: PathLike | None = None,
    *,
    topography: Annotated[Table, Text(metavar="TOPO", required=True)] | None = None,
    rift_x: float | None = None,
    rift_line: Line | None = None,
    rift_uplift: float | None = None,
    rift_uplift_sd: float | None = None,
    te: float = FlexureSettings.te,
    te_change: float | None = None,
    reference_depth: float = FlexureSettings.reference_depth,
    density_contrast: float = FlexureSettings.density_contrast,
    sediment_density: float = FlexureSettings.sediment_density,
    bathymetry: bool = True,
    hypotheses: comparison.Hypotheses = (),
    forecast: bool = False,
    keep_unresolved: bool = False,
    seed: int = 0,
    figure_format: str | None = None,
    jobs: int = 1,
) -> Verdict:
    """Compare Airy isostasy, flexure and a mantle anomaly, along a profile or on a map.

    The topography loads a thin elastic plate, as in Lewis et al. (2001).

    Args:
        moho: Points with moho_depth in km below sea level, and with x in km or longitude and
            latitude; or an output folder of hk or ccp. In Python, also a DataFrame, or the result
            of one of those methods.
        topography: A table of elevation_m, placed in the same way. It must be given. A column
            sediment_thickness, in km, makes that much of the ground sediment.
        rift_x: A rift lifts the Moho beyond this x, in km.
        rift_line: Or it does so to the right of this line, as seen from its first end.
        rift_uplift: The prior's mean of that lift, in km. By default 10.
        rift_uplift_sd: Its standard deviation, in km. By default 10, or 3 if a mean is given.
        te: The prior's median of the elastic thickness, in km. At its default, the prior widens
            if the data need that.
        te_change: Let the elastic thickness differ beyond this x, in km.
        reference_depth: Of the unloaded Moho, in km.
        density_contrast: At the Moho, in kg/m³.
        sediment_density: The prior's mean for that sediment, in kg/m³.
        bathymetry: Count the sea as missing rock.

    Returns:
        A `Verdict`, whose summary has the elastic thickness `Te` in km.

    Example:
        >>> ridge = {"x": [-200, -50, 0, 50, 200], "elevation_m": [0, 0, 2000, 0, 0]}
        >>> moho = {"x": [-90, -25, 0, 25, 90], "moho_depth": [35, 40.3, 45.7, 40.3, 35]}
        >>> found = ri.compare_flexure(moho | {"moho_depth_sd": [0.5] * 5}, topography=ridge)
        >>> bool(found.summary()["Te"][0] < 10)
        True
    """


def _run(table: Measurements, settings: FlexureSettings, context: Context) -> Product:
    reader = ObservationReader(settings.keep_unresolved)
    ground = read_topography(settings.topography, reader.rejected)
    seen = reader.read(table, flexure.ERRORS, ("moho_depth",))
    comparison.check_enough(seen, table)
    seen = seen.rows(comparison.rows_to_compare(seen, reader.warnings))
    responses, line = loads.responses_at(seen, ground, settings, reader.warnings)
    question = flexure.question(seen, responses, settings)
    results = flexure.within_te_range(
        lambda models: comparison.compare(models, question, settings, context), settings
    )
    text = comparison.verdict(results)
    row = comparison.summary_of(results, ("flexure", "airy"), text)
    drawn = line.responses if line else responses
    panels = curves.panels(results, functools.partial(flexure.Plate, responses=drawn), drawn.x.size)
    land = line and (drawn.x, line.elevation)
    figures = {"predictive": drawing("tectonics.flexure_figure", seen, land, panels)}
    estimates = comparison.estimates_of(results, _COLUMNS)
    return comparison.comparison_product(
        "flexure", [row], estimates, text, results, reader, settings, figures
    )


METHOD = Method(
    name="flexure",
    title="Flexure",
    function=compare_flexure,
    takes=Takes.ARGUMENT,
    settings=functools.partial(settings_from, FlexureSettings),
    run=_run,
    result=Verdict,
    check_folder=comparison.check_apart,
    columns=_COLUMNS | comparison.MODEL_COLUMNS,
    stage=Stage(
        paragraph="Flexure of a thin plate follows Lewis et al. (2001)." + comparison.EVIDENCE,
        upstream=("array", "hk", "ccp", "layers", "lab-array", "lab"),
        tables={"summary": ("Te", "reference_depth"), **comparison.MODELS_TABLE},
        captions=comparison.CAPTIONS,
    ),
)
