"""The shape of the Moho along a line of stations, after Yan (2007), chapter 4."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Annotated, Unpack

from rfinvert.imaging.profile import on_profile
from rfinvert.inversion.geometry.shapes import DELAY_SD
from rfinvert.inversion.geometry.stacks import usable
from rfinvert.inversion.section_settings import GeometrySettings
from rfinvert.io.paths import PathLike, file_stem
from rfinvert.io.results.tables import Table
from rfinvert.io.tables.section_models import load_section_model
from rfinvert.stats.posterior import STATISTICS
from rfinvert.tectonics.moho_shapes import Ranking, candidates_of, rank_shapes
from rfinvert.workflows.comparison import add_verdict, estimates_in
from rfinvert.workflows.executors.local import one_thread
from rfinvert.workflows.framework.digest import (
    Column,
    Digest,
    table_of,
)
from rfinvert.workflows.framework.keywords import (
    THREADS_HELP,
    Line,
    Reading,
    Traces,
    named,
)
from rfinvert.workflows.framework.method import Method, Takes
from rfinvert.workflows.framework.options import settings_from
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Product, drawing, refuse_empty
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import Verdict
from rfinvert.workflows.framework.sources import TraceSource

_COLUMNS = {
    "probability": Column("probability", decimals=2),
    "log10_bayes_factor": Column("log10 Bayes factor"),
    "misfit": Column("misfit", decimals=2),
}
_PARAMETERS = {
    **{f"depth{x}": Column("", "km") for x in ("", "_left", "_middle", "_right")},
    **{f"edge{x}": Column("", "km") for x in ("", "_left", "_right")},
    **{f"flank_dip{x}": Column("", "°", 0) for x in ("", "_left", "_right")},
    "moho_dip": Column("", "°"),
    "shift": Column("", "km"),
    "depth_factor": Column("", decimals=2),
}
_EVIDENCE = [
    "model",
    "probability",
    *(f"log10_bayes_factor{x}" for x in ("", "_sd", "_narrow", "_wide")),
]
_SUMMARY = [*_EVIDENCE, "misfit", "predictive_p", *(x + y for x in _PARAMETERS for y in STATISTICS)]
_PARAGRAPH = (
    "The shape of the Moho was inferred from Ps receiver functions within {max_obliquity}° of the "
    "profile, stacked by side and slowness, after Yan (2007). A flat Moho, a dipping one, a step, "
    "a notch and two steps were weighed by their evidence, which sequential Monte Carlo integrated "
    "over their depths, edges and flank dips. The stacks were predicted up to the end of the "
    "conversions by a Kirchhoff integral over the Moho, corrected at the best draws by elastic "
    "finite differences. The crust had a Vp of {vp} km/s and a Vp/Vs of {kappa}, with an "
    f"uncertainty of {100 * DELAY_SD:g} % in its delays. The errors held the measured noise and "
    "clutter, and each station had its own gain and its own factor on the delays. The favoured "
    "shape had to pass a posterior predictive check."
)


@runs_method(THREADS_HELP)
def compare_geometries(
    inputs: Traces,
    out: PathLike | None = None,
    *,
    depths: Annotated[tuple[float, float, float], named("LEFT MIDDLE RIGHT")] | None = None,
    edges: Annotated[tuple[float, float], named("X1 X2")] | None = None,
    vp: float = GeometrySettings.vp,
    kappa: float = GeometrySettings.kappa,
    candidate: Annotated[Sequence[str], named("FILE")] = (),
    shift_sd: float = GeometrySettings.shift_sd,
    max_obliquity: float = GeometrySettings.max_obliquity,
    section: Line | None = None,
    max_offset: float = GeometrySettings.max_offset,
    grid_spacing: float | None = None,
    time_step: float | None = None,
    seed: int = 0,
    figure_format: str | None = None,
    jobs: int = 0,
    **reading: Unpack[Reading],
) -> Verdict:
    """Weigh a flat Moho, a dip, a step, a notch, two steps and your own models by their evidence.

    It infers each shape's depths, edges and flank dips, after Yan (2007, chapter 4). Ten stations
    take about half a minute of one core.

    Args:
        inputs: Ps receiver functions of the stations over the structure. In Python, files, Streams
            or `ReceiverFunctions`, or a list or dict of these.
        depths: A hint of the Moho's depths in km. Their mean replaces the usual depth, about which
            the priors lie, and which is otherwise measured.
        edges: A hint of where a notch's edges are, in km from the section's middle. It guides one
            more search, and changes no prior.
        vp: Of the crust, in km/s.
        kappa: The crust's Vp/Vs.
        candidate: The file of a model of your own; there may be several.
        shift_sd: The standard deviation of the position of such a model, and of the edges' hint,
            in km.
        max_obliquity: The largest angle between a ray and the section, in degrees.
        section: The line's ends in degrees. Its middle is x = 0. By default it runs along the data.

    Returns:
        A `Verdict`, whose `models` have each shape's probability and misfit, and its parameters in
        km and degrees, with their 90 % intervals.

    Example:
        >>> rfs = ri.synthesize("ak135", slowness=0.06, back_azimuth=90, gaussian=1, events=10)
        >>> found = ri.compare_geometries(
        ...     rfs, depths=(35, 25, 25), edges=(-5, 5), section=(-1, 0, 1, 0), shift_sd=0
        ... )
        >>> "flat" in found.models.index
        True
    """


def _digest(ranking: Ranking) -> Digest:
    best, digest = (
        ranking.posteriors[0],
        Digest([table_of(ranking.rows, {"model": "model"}, _COLUMNS)]),
    )
    if best.status == "resolved":
        digest += ["", f"For {ranking.fits[0].model.title}, medians with 90 % intervals:"]
        for line in estimates_in(ranking.rows[0], _PARAMETERS):
            digest.append(f"  {line}" + " (as prior)" * (line.split(":")[0] in best.unmeasured))
    return digest


def run(
    traces: TraceSource, settings: GeometrySettings, context: Context, *, for_models: bool = False
) -> Product:
    earths = list(map(load_section_model, settings.candidate))
    survey = traces.survey(context)
    survey.leave_out("P")
    chosen, rejected = survey.converted("P")
    line, stations = on_profile(chosen.values(), settings.section, settings.max_offset, rejected)
    if not (line and (stations := usable(stations, settings.max_obliquity, rejected))):
        raise refuse_empty(rejected, "Ps receiver functions", context)
    with one_thread():
        candidates = candidates_of(stations, settings, earths)
        ranking = rank_shapes(candidates, settings, context.threads, context.progress)
    notes = [f"{code}: {x}" for code in chosen for x in survey.flags[code]]
    notes += [x for x in ranking.posteriors[0].warnings if x not in ranking.verdict]
    if not settings.section:
        notes.append(f"x rises {line.describe()}")
    profile = candidates[0].profile
    summary = [{name: row.get(name, math.nan) for name in _SUMMARY} for row in ranking.rows]
    groups = [
        {"station": own.code, "x": float(x), "slowness": float(p), "n_traces": int(n)}
        for own in profile.gathers
        for x, p, n in zip(own.x, own.slowness, own.n_traces, strict=True)
    ]
    product = Product(
        tables={"groups": Table.of_rows(groups), "summary": Table.of_rows(summary)},
        files={f"models/{file_stem(x.station.code)}.nc": x.save for x in ranking.posteriors},
        value={x.model.name: x.model for x in ranking.fits} if for_models else summary,
        digest=_digest(ranking),
    )
    product.add_rejected(rejected)
    add_verdict(product, ranking.verdict, notes)
    places = {station.rfs.station.code: station.x for station in stations}
    product.figures["geometry"] = drawing("profiles.shapes_figure", ranking, places)
    for i, own in enumerate(profile.gathers):
        product.figures[f"fits/{file_stem(own.code)}"] = drawing(
            "profiles.gather_figure", ranking, i
        )
    return product


METHOD = Method(
    name="geometry",
    title="Shape of the Moho",
    function=compare_geometries,
    takes=Takes.TRACES,
    settings=functools.partial(settings_from, GeometrySettings),
    run=run,
    result=Verdict,
    columns=_COLUMNS,
    paragraph=_PARAGRAPH,
)
