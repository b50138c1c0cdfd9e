"""Methods that give one posterior for each station, which depends on no other station."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

from rfinvert.core.errors import RFInvertError
from rfinvert.core.files import FIGURE_FORMATS, OutputError
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.core.station import Station
from rfinvert.imaging.hk_stack import check_usable
from rfinvert.io.paths import file_stem
from rfinvert.io.results.tables import Table
from rfinvert.io.traces.options import ReadOptions
from rfinvert.io.traces.survey import Survey
from rfinvert.stats.posterior import Posterior
from rfinvert.workflows.framework.digest import Column, Row
from rfinvert.workflows.framework.method import Method, Stage, Takes, call
from rfinvert.workflows.framework.options import Options, settings_from
from rfinvert.workflows.framework.output import Context, Output
from rfinvert.workflows.framework.product import Drawing, Product, refuse_empty, warn
from rfinvert.workflows.framework.result import StationPosteriors
from rfinvert.workflows.framework.sources import GivenTraces, TraceSource, posterior_name
from rfinvert.workflows.framework.station_tables import (
    Layout,
    StationRows,
    failed_rows,
    lost_stations,
    rows_of,
    station_tables,
)

INTERNAL_ERROR = "internal error"


class StationData(NamedTuple):
    """One station's traces, and what is doubtful about them."""

    ps: ReceiverFunctions | None = None
    sp: ReceiverFunctions | None = None
    transverse: ReceiverFunctions | None = None
    doubts: Sequence[str] = ()

    @property
    def rfs(self) -> ReceiverFunctions:
        """The Ps, or without any the Sp."""
        return next(block for block in (self.ps, self.sp) if block is not None)


@dataclass
class Estimate:
    """What a job found at one station.

    Attributes:
        posterior: Its draws and findings fill the station's row of summary.csv.
        row: More of that row.
        classical: Its row of classical.csv, for a point estimate from the literature.
        shared_rows: Its rows in other tables that all stations share, by table.
        tables: Its own tables, by the subfolder that holds them.
        figures: Its figures beside the posterior's, by their subfolder of figures/.
    """

    posterior: Posterior
    row: Row = field(default_factory=dict)
    classical: Mapping[str, Any] = field(default_factory=dict)
    shared_rows: dict[str, list[Row]] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    figures: dict[str, Drawing] = field(default_factory=dict)


class StationJob(ABC):
    """A method's settings, and its work at one station. Subclasses are frozen dataclasses.

    Only `invert` must be written. By default each station that has traces of `phase` is inverted.
    """

    phase: ClassVar[str] = "P"
    # The subfolders that the keys of an `Estimate`'s tables and figures may name.
    table_folders: ClassVar[Sequence[str]] = ()
    figure_folders: ClassVar[Sequence[str]] = ()

    @abstractmethod
    def invert(self, data: StationData, output: Output | None) -> Estimate:
        """`output` is only for checkpoints; the estimate is written by the caller."""

    @property
    def wanted(self) -> str:
        return f"{'Ps' if self.phase == 'P' else 'Sp'} receiver functions"

    def plan(self, survey: Survey) -> tuple[dict[str, StationData], list[Rejection]]:
        """Each station's data, and every input that is part of none."""
        stations, rejected = survey.converted(self.phase)
        slot = "ps" if self.phase == "P" else "sp"
        return {
            code: StationData(**{slot: rfs}, doubts=survey.warnings[code])
            for code, rfs in stations.items()
        }, rejected

    def at(self, code: str) -> Self:
        """The job with only what one station needs."""
        return self

    def check(self, codes: Sequence[str]) -> list[Rejection]:
        """Hold any further input against all the stations. Returns what of it has no use."""
        return []

    def count(self, data: StationData) -> int:
        """The traces that a station would have used, for its row if it fails."""
        return len(data.rfs)

    def layout(self, rows: Sequence[Row]) -> Layout:
        """The method's own columns, given all stations' rows. By default, all that they have."""
        return Layout.of(rows)

    def files_of(self, code: str) -> list[str]:
        """Every file that a run may write for one station, but for a checkpoint."""
        stem = file_stem(code)
        tables = [f"{folder}/{stem}.csv" for folder in self.table_folders]
        figures = [stem, *(f"{folder}/{stem}" for folder in self.figure_folders)]
        drawn = [f"figures/{name}.{form}" for name in figures for form in FIGURE_FORMATS]
        return [posterior_name(code), *tables, *drawn]


def _station_product(job: StationJob, estimate: Estimate) -> Product:
    posterior = estimate.posterior
    code, stem = posterior.station.code, file_stem(posterior.station.code)
    figures = {f"{folder}/{stem}": draw for folder, draw in estimate.figures.items()}
    return Product(
        files={posterior_name(code): posterior.save},
        tables={f"{folder}/{stem}": table for folder, table in estimate.tables.items()},
        figures={stem: posterior.plot} | figures,
        stale=job.files_of(code)[1:],
        value=posterior,
    )


def _failure(job: StationJob, rows: StationRows, output: Output | None) -> Product:
    """The removal of an earlier run's files, which would contradict this one."""
    product = Product(stale=job.files_of(rows.summary["station"]))
    if output:
        product.write(output)
    return product


def invert_station(
    work: tuple[StationJob, StationData],
    units: Mapping[str, str],
    output: Output | None,
    *,
    keep: bool = False,
    alone: bool = False,
) -> tuple[StationRows, Product | None]:
    """Invert a station, and write its files if there is a folder. With `keep`, also return them.

    A failure becomes the station's status, unless it is a failure to write or it is `alone`.
    """
    job, data = work
    try:
        estimate = job.invert(data, output)
        found = estimate.posterior
        known_units = {name: units[name] for name in found.draws if units.get(name)}
        estimate.posterior = replace(
            found, warnings=(*data.doubts, *found.warnings), units={**known_units, **found.units}
        )
        product = _station_product(job, estimate)
        if output:
            product.write(output)
    except Exception as error:
        if alone or isinstance(error, OutputError):
            raise
        cause = str(error) if isinstance(error, RFInvertError) else f"{INTERNAL_ERROR}: {error!r}"
        rows = failed_rows(data.rfs.station, job.count(data), cause)
        product = _failure(job, rows, output)
    else:
        rows = rows_of(estimate.posterior, estimate.row, estimate.classical, estimate.shared_rows)
    return rows, product if keep else None


def gathered(
    method: Method,
    job: StationJob,
    stations: Sequence[StationRows],
    rejected: list[Rejection],
    output: Output | None,
) -> Product:
    """The tables of all stations. Those that lost every trace join them as failed."""
    causes = lost_stations(stations, rejected)
    lost = [failed_rows(Station(code), 0, cause) for code, cause in causes.items()]
    every = sorted([*stations, *lost], key=lambda rows: rows.summary["station"])
    layout = job.layout([rows.summary for rows in every])
    product = station_tables(every, layout, method.columns)
    product.add_rejected(rejected)
    product.parts = [_failure(job, rows, output) for rows in lost]
    return product


def units_of(method: Method) -> dict[str, str]:
    return {name: column.unit for name, column in method.columns.items()}


def _run(method: Method, traces: TraceSource, job: StationJob, context: Context) -> Product:
    context.prepare()
    planned, rejected = job.plan(traces.survey(context))
    if not planned:
        raise refuse_empty(rejected, job.wanted, context)
    rejected += job.check(list(planned))
    work = [(job.at(code), data) for code, data in planned.items()]
    task = functools.partial(
        invert_station,
        units=units_of(method),
        output=context.output,
        keep=context.for_python,
        alone=context.for_python and len(work) == 1,
    )
    results = list(context.progress(context.spread(task, work), len(work), "Inverting"))
    product = gathered(method, job, [rows for rows, _ in results], rejected, context.output)
    product.parts += [part for _, part in results if part]
    product.value = {part.value.station.code: part.value for part in product.parts if part.value}
    if context.for_python:
        # Each posterior holds its own warnings, so only failures need to be raised as such.
        product.doubts = {x: said for x, said in product.doubts.items() if x not in product.value}
    return product


@dataclass(frozen=True, kw_only=True)
class StationMethod(Method):
    """A `Method` whose settings are a `StationJob`. Make one with `station_method`."""


def station_method(
    *,
    name: str,
    title: str,
    function: Callable[..., Any],
    job: Callable[[Options], StationJob],
    columns: Mapping[str, Column],
    paragraph: str,
    station_columns: Sequence[str] = (),
    figure: Drawing | None = None,
) -> StationMethod:
    """See `Method` and `Stage`. The first of `columns` is the method's chief result."""
    method: StationMethod = StationMethod(
        name=name,
        title=title,
        function=function,
        takes=Takes.TRACES,
        settings=job,
        run=lambda *given: _run(method, *given),
        columns=columns,
        figure=figure,
        stage=Stage(
            paragraph=paragraph,
            station_table=lambda _: "summary",
            station_columns=station_columns or ("status", *columns),
        ),
    )
    return method


def _other_station(what: str, theirs: str, ours: str) -> str:
    return f"{what} is from {theirs}, not from {ours}, and was used all the same"


def _with_companions(arguments: Mapping[str, Any], name: str) -> Options:
    """Join `sp` to the traces, and give one station's `sp` and `crust` that station's name."""
    given, doubts = dict(arguments), []
    rfs, sp, crust = given[name], given.get("sp"), given.get("crust")
    if isinstance(sp, ReceiverFunctions):
        check_usable(sp, "S", 0)
    if isinstance(rfs, ReceiverFunctions):
        code = rfs.station.code
        if isinstance(sp, ReceiverFunctions) and sp.station.code != code:
            doubts.append(_other_station("sp", sp.station.code, code))
            sp = replace(sp, station=rfs.station)
        if isinstance(crust, Posterior) and crust.station.code != code:
            doubts.append(_other_station("crust", crust.station.code, code))
            given["crust"] = {code: crust}
    for doubt in doubts:
        warn(doubt)
    reading = settings_from(ReadOptions, given.get("reading", {}))
    said = {rfs.station.code: doubts} if doubts else {}
    return given | {name: GivenTraces(rfs if sp is None else [rfs, sp], reading, said)}


def invert_stations(method: Method, arguments: Mapping[str, Any]) -> Any:
    """The body of such a method's public function. `arguments` are its `locals()`.

    Returns the `Posterior` of one station, and `StationPosteriors` for a dict or several.
    """
    name = method.options[0].name
    found: StationPosteriors = call(method, _with_companions(arguments, name), StationPosteriors)
    if isinstance(arguments[name], dict) or len(found._product.tables["summary"]) > 1:
        return found
    return next(iter(found.values()))
