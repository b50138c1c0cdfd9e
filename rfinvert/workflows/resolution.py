"""A resolution test: what a CCP image of the user's own array would make of a known Earth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Unpack

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.section_model import SectionModel
from rfinvert.imaging.ccp.settings import RESAMPLING, CCPSettings
from rfinvert.imaging.map_settings import KINDS
from rfinvert.imaging.profile import on_profile
from rfinvert.inversion.section_settings import ResolutionSettings
from rfinvert.io.paths import PathLike
from rfinvert.io.results.tables import Table
from rfinvert.io.tables.section_models import load_section_model
from rfinvert.synthetics.resolution import recovery_table, scores, synthetic_array
from rfinvert.workflows.ccp import IMAGING_HELP, Place
from rfinvert.workflows.ccp.product import image_stations
from rfinvert.workflows.framework import keywords
from rfinvert.workflows.framework.digest import (
    Column,
    interval,
    table_of,
)
from rfinvert.workflows.framework.keywords import (
    PYTHON_ONLY,
    DataFrame,
    Line,
    Model,
    Range,
    Reading,
    Region,
    Text,
    Traces,
    one_of,
)
from rfinvert.workflows.framework.method import Method, Takes
from rfinvert.workflows.framework.options import Options, name_of, settings_from
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Product, drawing, refuse_empty
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import Result
from rfinvert.workflows.framework.sources import TraceSource

_SCORES = {
    "pick_share": Column("share picked", decimals=2),
    "pick_median_error": Column("median error", "km"),
    "pick_largest_error": Column("largest", "km"),
    "posterior_share": Column("share resolved", decimals=2),
    "coverage": Column("90 % holds", decimals=2),
}


@runs_method(IMAGING_HELP)
def recover_model(
    model: Annotated[PathLike | DataFrame | Sequence[Mapping[str, Any]], Text(str)],
    inputs: Traces,
    out: PathLike | None = None,
    *,
    kind: Annotated[str, one_of(KINDS)] | None = None,
    no_noise: bool = False,
    section: Line | None = None,
    max_offset: float = ResolutionSettings.max_offset,
    grid_spacing: float | None = None,
    time_step: float | None = None,
    migration_model: Annotated[Model, Text(flag="model")] = "",
    spacing: float | None = None,
    max_depth: float | None = None,
    depth_step: float = CCPSettings.depth_step,
    period: float | None = None,
    bootstrap: int = CCPSettings.bootstrap,
    resample: Annotated[str, one_of(RESAMPLING)] = CCPSettings.resample,
    exact_velocities: bool = False,
    plain_stack: bool = False,
    phase_weighted: bool = False,
    min_hits: int | None = None,
    lab_range: Range = CCPSettings.lab_range,
    moho_range: Range | None = None,
    crust: Annotated[keywords.Crusts, PYTHON_ONLY] | None = None,
    compare_model: Annotated[Model, PYTHON_ONLY] | None = None,
    region: Annotated[Region, PYTHON_ONLY] | None = None,
    topography: Annotated[keywords.Table, PYTHON_ONLY] | None = None,
    thin: float = CCPSettings.thin,
    leave_out: Annotated[Place, PYTHON_ONLY] | None = None,
    seed: int = 0,
    figure_format: str | None = None,
    jobs: int = 0,
    **reading: Unpack[Reading],
) -> Result:
    """Image synthetics for your own stations and slownesses, and compare with the truth.

    This is the resolution test of Lekić et al. (2011), with waves from finite differences.

    Args:
        model: The two-dimensional Earth: dip, step, notch, rift or a TOML file. In Python, also its
            layers, as dicts or as the rows of a DataFrame.
        inputs: Your receiver functions. In Python, files, Streams or `ReceiverFunctions`, or a list
            or dict of these.
        kind: Which traces to imitate. By default Sp, if there are any.
        no_noise: Leave out the noise of your own traces.
        section: The line's ends in degrees. Its middle is x = 0. By default it runs along the data.
        migration_model: The model to migrate through. By default the mean of the true one.

    Returns:
        A `Result` whose summary scores each interface, and whose `data` is recovery.csv: true and
        recovered depths in km, along the section.

    Example:
        >>> line = [
        ...     ri.synthesize("ak135", station=f"XX.S{i}", location=(0, i / 10), slowness=0.06,
        ...                   back_azimuth=90, gaussian=1)
        ...     for i in range(3)
        ... ]
        >>> found = ri.recover_model("step", line, bootstrap=0, min_hits=5)
        >>> found.summary()["interface"].tolist()
        ['moho']
    """


class Settings(NamedTuple):
    """`imaging` with no model migrates through the mean of `truth` under the stations."""

    truth: SectionModel
    test: ResolutionSettings
    imaging: CCPSettings


def _settings(given: Options) -> Settings:
    test = settings_from(ResolutionSettings, given)
    imaging = settings_from(
        CCPSettings, given, model=given["migration_model"], section=(), kind=None
    )
    truth = load_section_model(given["model"])
    if "moho" not in truth.boundaries:
        raise InputError(
            f"{name_of(given['model'])}: it has no Moho, which is a layer with a Vp of 7.5 or more"
        )
    return Settings(truth, test, imaging)


def _run(traces: TraceSource, settings: Settings, context: Context) -> Product:
    model, test, imaging = settings
    survey = traces.survey(context)
    kind = test.kind or ("Sp" if survey.fullest("S") else "Ps")
    chosen, rejected = survey.converted(kind[0])
    line, stations = on_profile(chosen.values(), test.section, test.max_offset, rejected)
    if not (line and stations):
        raise refuse_empty(rejected, f"{kind} receiver functions", context)
    blocks = synthetic_array(model, line, stations, test, context.threads, context.progress)
    positions, tables = np.array([station.x for station in stations]), {}
    if isinstance(imaging.model, str) and not imaging.model:
        imaging = replace(imaging, model=(mean := model.profile(positions)))
        columns = {name: getattr(mean, name) for name in ("depth", "vp", "vs", "density")}
        tables["migration_model"] = Table(columns)
    imaging = replace(imaging, section=[line.ends])  # type: ignore[list-item]
    image, product = image_stations(blocks, imaging, survey.flags, context)
    recovery = recovery_table(image, model, positions, imaging)
    summary = [scores(recovery, name) for name in model.boundaries if name in image.maps]

    product.tables |= tables | {"recovery": Table(recovery), "summary": Table.of_rows(summary)}
    product.add_rejected(rejected)
    product.main, product.value = "summary", product.tables["recovery"]
    figure = drawing("profiles.resolution_figure", image.sections[0], model, positions, kind)
    product.figures = {"resolution": figure}
    product.digest = [table_of(summary, {"interface": ""}, _SCORES)]
    if width := image.sections[0].width:
        true = np.mean(recovery.get("lab_true", np.inf) <= imaging.thin) * np.ptp(recovery["x"])
        product.tables["sections"] = Table.of_rows(
            [dict(row) | {"thin_width_true": true} for row in product.rows("sections")]
        )
        found = interval(width, "thin_width", 0)
        product.digest.append(f"The LAB is above {imaging.thin:g} km for {found} km of {true:.0f}")
    if not any(row["pick_share"] for row in summary):
        product.digest.append("No column has enough traces; see --min-hits and --period.")
    return product


METHOD = Method(
    name="resolution",
    title="Resolution test",
    function=recover_model,
    takes=Takes.TRACES,
    settings=_settings,
    run=_run,
    columns=_SCORES,
)
