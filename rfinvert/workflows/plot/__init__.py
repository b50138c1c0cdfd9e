"""The figures with which a paper opens."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Annotated, Any, Unpack

from rfinvert.imaging.map_settings import KINDS
from rfinvert.io.paths import PathLike
from rfinvert.workflows.framework.keywords import (
    PYTHON_ONLY,
    Crusts,
    Line,
    Model,
    Range,
    Reading,
    Text,
    Traces,
    named,
    one_of,
)
from rfinvert.workflows.framework.method import Method, Takes
from rfinvert.workflows.framework.options import Options, settings_from
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Product
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import Result
from rfinvert.workflows.framework.sources import TraceSource, as_crusts
from rfinvert.workflows.plot.kinds import FIGURES, ORDERS, PlotSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plot(Result):
    """A `Result` of `plot`. A notebook shows its figure, and `data` is the table behind that.

    Example:
        >>> ri.plot("traces", ri.synthesize("ak135")).figure.savefig("traces.pdf")
    """

    @functools.cached_property
    def figure(self) -> Figure:
        """The matplotlib Figure. Of several stations' traces, `plot(name=)` gives the others."""
        return self.plot()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        drawn = getattr(self.figure, "_repr_png_", None)  # a user's own figure shows itself
        return {"image/png": drawn()} if drawn else {}

    _repr_html_ = None  # type: ignore[assignment]


@runs_method()
def plot(
    kind: Annotated[str, one_of(FIGURES)],
    inputs: Traces,
    out: PathLike | None = None,
    *,
    station: Annotated[str, named("PATTERN")] = PlotSettings.station,
    conversion: Annotated[str, one_of(KINDS)] | None = None,
    by: Annotated[str, one_of(ORDERS)] = PlotSettings.by,
    window: Range = PlotSettings.window,
    depth: Annotated[float, named("KM")] | None = None,
    section: Line | None = None,
    max_offset: Annotated[float, named("KM")] | None = None,
    crust: Crusts | None = None,
    lab: Annotated[Crusts, Text(convert=functools.partial(as_crusts, kind="lab"))] | None = None,
    model: Model = PlotSettings.model,
    ax: Annotated[Any, PYTHON_ONLY] = None,
    figure_format: str | None = "png",
    **reading: Unpack[Reading],
) -> Plot:
    """Draw one of the figures with which a paper opens. Several kinds can share a folder.

    Args:
        kind: events (an azimuthal map), stations (a map), piercing (conversion points at a
            depth), traces (each trace of each station), or profile (stacks along a line).
        inputs: Receiver functions. In Python, files, Streams or `ReceiverFunctions`, or a list or
            dict of these.
        station: Only these stations, such as XA.SA2* or SA22,SA23.
        conversion: Which traces to use. By default events and traces show both, and the others
            take Ps if there are any.
        by: For traces: their order.
        window: For traces: the lags to show, in s.
        depth: In km below sea level. For piercing, that of the points: by default 35, or 100 for
            Sp. For profile, its foot: by default 80, or 200 for Sp.
        section: For profile and stations: the ends of the line, in degrees. By default it runs
            along the stations.
        max_offset: The furthest that a station may lie from that line. By default a tenth of its
            length, or as far as holds 12 stations.
        crust: An output folder of hk or array. Its Moho is shown, and a resolved crust is its
            station's model. In Python, also their posteriors.
        lab: An output folder of lab, whose LAB is shown. In Python, also its posteriors.
        model: For piercing and profile: ak135, iasp91 or a model file.
        ax: Matplotlib Axes, which get the main panel.
        figure_format: In Python, that of the figures in `out`: "png", "pdf" or "svg".

    Returns:
        A `Plot`, which has the `figure`, and as its `data` the table that is written beside it.

    Example:
        >>> from dataclasses import replace
        >>> rfs = replace(ri.synthesize("ak135", events=8), station=ri.Station("XX.A", 34, -116))
        >>> points = ri.plot("piercing", rfs, depth=35)
        >>> len(points.data)
        8
        >>> points.figure.savefig("piercing.png")
    """


def _run(traces: TraceSource, settings: PlotSettings, context: Context) -> Product:
    survey = traces.survey(context)
    product = FIGURES[settings.kind](survey, settings)
    product.add_rejected(survey.rejected)
    # The kinds share a folder.
    product.tables[f"rejected-{settings.kind}"] = product.tables.pop("rejected")
    product.main = settings.kind
    return product


def _from_python(method: Method, given: Options) -> Plot:
    found = method.call(given | {"ax": None})
    found.figure = found.plot(given["ax"])  # now, while any `figure_style` is in force
    return found


METHOD = Method(
    name="plot",
    title="Figure",
    function=plot,
    takes=Takes.TRACES,
    settings=functools.partial(settings_from, PlotSettings),
    run=_run,
    result=Plot,
    from_python=_from_python,
    label=lambda given: given["kind"],
)
