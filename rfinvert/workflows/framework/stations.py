"""Methods that give one posterior for each station, which depends on no other station."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, is_dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

from rfinvert.core.errors import RFInvertError
from rfinvert.core.figure_options import FigureOptions
from rfinvert.core.files import OutputError
from rfinvert.core.fingerprint import fingerprint
from rfinvert.core.flags import Flag
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.core.station import Station
from rfinvert.imaging.hk_stack import check_usable
from rfinvert.io.paths import file_stem
from rfinvert.io.results.ledger import Receipt, StationReceipts
from rfinvert.io.traces.options import ReadOptions
from rfinvert.io.traces.survey import Survey
from rfinvert.stats.model import Model
from rfinvert.stats.posterior import Posterior, summary_row
from rfinvert.workflows.executors.local import one_pool
from rfinvert.workflows.framework.digest import Column, Row
from rfinvert.workflows.framework.method import Method, Stage, Takes
from rfinvert.workflows.framework.methods_text import Wording, paper_text, paragraph
from rfinvert.workflows.framework.options import Options, settings_from
from rfinvert.workflows.framework.output import Context, Output
from rfinvert.workflows.framework.product import (
    Drawing,
    Product,
    RunFailedError,
    other_station,
    refuse_empty,
    warn,
)
from rfinvert.workflows.framework.result import StationPosteriors
from rfinvert.workflows.framework.sources import GivenTraces, Part, crust_digest, posterior_name
from rfinvert.workflows.framework.station_tables import (
    Layout,
    StationRows,
    every_row,
    failed_rows,
    lost_stations,
    rows_of,
    station_tables,
)
from rfinvert.workflows.registry import method_named

INTERNAL_ERROR = "internal error"


class StationData(NamedTuple):
    """One station's traces, and what is doubtful about them.

    `by_pulse` has the Ps and Sp again, in a block for each pulse width, if a method fits those.
    """

    ps: ReceiverFunctions | None = None
    sp: ReceiverFunctions | None = None
    transverse: ReceiverFunctions | None = None
    flags: Sequence[Flag] = ()
    by_pulse: Sequence[ReceiverFunctions] = ()

    @property
    def rfs(self) -> ReceiverFunctions:
        """The Ps, or without any the Sp."""
        return next(block for block in (self.ps, self.sp) if block is not None)


class StationJob(ABC):
    """A method's settings, and its work at one station. Subclasses are frozen dataclasses.

    Only `invert` must be written. By default each station that has traces of `phase` is inverted.
    `seconds` is a low guess at what a station costs, which says how many repay starting workers.
    """

    phase: ClassVar[str] = "P"
    seconds: ClassVar[float] = 0.1

    @abstractmethod
    def invert(self, data: StationData, output: Output | None) -> Product:
        """Its value is the station's `Posterior`, whose draws and findings fill its row.

        A table that is in no subfolder holds the station's rows of one that all stations share,
        such as "classical". `output` is only for checkpoints.
        """

    @property
    def wanted(self) -> str:
        return f"{'Ps' if self.phase == 'P' else 'Sp'} receiver functions"

    def plan(self, survey: Survey) -> tuple[dict[str, StationData], list[Rejection]]:
        """Each station's data, and every input that is part of none."""
        stations, rejected = survey.converted(self.phase)
        is_ps, work = self.phase == "P", {}
        for code, rfs in stations.items():
            ps, sp = (rfs, None) if is_ps else (None, rfs)
            work[code] = StationData(ps, sp, flags=survey.flags[code])
        return work, rejected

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


def cause_of(error: Exception) -> str:
    """Why a station failed, for its row."""
    return str(error) if isinstance(error, RFInvertError) else f"{INTERNAL_ERROR}: {error!r}"


def _completed(
    product: Product, job: StationJob, data: StationData, units: Mapping[str, str]
) -> Product:
    """With the flags of the station's traces, and the posterior's paragraph, file and figure."""
    found: Posterior = product.value
    units = {name: units[name] for name in found.draws if units.get(name)} | dict(found.units)
    posterior, code = (
        replace(found, flags=(*data.flags, *found.flags), units=units),
        found.station.code,
    )
    if not posterior._methods and (stage := method_named(posterior.kind).stage):
        text = paper_text([paragraph(stage.paragraph, job, [summary_row(posterior)])])
        posterior = replace(posterior, _methods=text)
    return Product(
        files={posterior_name(code): posterior.save} | product.files,
        tables={name: table for name, table in product.tables.items() if "/" in name},
        figures={file_stem(code): posterior.plot} | product.figures,
        value=posterior,
    )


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
        made = job.invert(data, output)
        product = _completed(made, job, data, units)
        if output:
            product.write(output)
    except Exception as error:
        if alone or isinstance(error, OutputError):
            raise
        return failed_rows(data.rfs.station, job.count(data), cause_of(error)), None
    shared = {name: table for name, table in made.tables.items() if name not in product.tables}
    return rows_of(product.value, shared), product if keep else None


def gathered(
    method: Method,
    job: StationJob,
    results: Sequence[tuple[StationRows, Product | None]],
    rejected: list[Rejection],
) -> Product:
    """From each `invert_station`. Stations that lost every trace join the tables as failed."""
    stations = [rows for rows, _ in results]
    causes = lost_stations(stations, rejected)
    stations += [failed_rows(Station(code), 0, cause) for code, cause in causes.items()]
    stations.sort(key=lambda rows: rows["summary"][0]["station"])
    summary = every_row(stations, "summary")
    product = station_tables(stations, job.layout(summary), method.columns)
    product.add_rejected(rejected)
    if all(row["status"] == "failed" for row in summary):
        raise RunFailedError(f"every station failed, like {summary[0]['warnings']}", product)
    product.parts = [part for _, part in results if part]
    product.value = {part.value.station.code: part.value for part in product.parts}
    # A posterior that is returned holds its own warnings, so they need not be raised as such.
    product.doubts = {x: said for x, said in product.doubts.items() if x not in product.value}
    return product


def units_of(method: Method) -> dict[str, str]:
    return {name: column.unit for name, column in method.columns.items()}


class StationWork(NamedTuple):
    """`key` stands for all that the result rests on. If it is "", the worker works it out."""

    code: str
    job: StationJob
    part: Part
    key: str = ""


def portable(settings: Any) -> Any:
    """Settings without their paths. Files count by their content, so that a study can move."""
    if not is_dataclass(settings):
        return settings
    return {
        name: True if _is_path(name, value) else portable(value)
        for name, value in vars(settings).items()
    }


def _is_path(name: str, value: Any) -> bool:
    is_model_file = name.endswith("model") and isinstance(value, str) and Path(value).is_absolute()
    return isinstance(value, Path) or is_model_file


def station_key(job: StationJob, code: str, figures: FigureOptions | None, traces: Any) -> str:
    return fingerprint(
        portable(job), figures, traces, crust_digest(getattr(job, "crust", None), code)
    )


def invert_or_recall(
    work: StationWork,
    units: Mapping[str, str],
    figures: FigureOptions | None,
    receipts: StationReceipts,
) -> Receipt:
    """Invert a station into its workspace, unless a stopped run has. See `collected`."""
    code, job, part, key = work
    planned, rejected = job.plan(part())
    left_out = list(map(astuple, rejected))
    if not key:
        key = station_key(job, code, figures, (planned, left_out))
        if kept := receipts.recall(code, key):
            return kept
    output, rows = Output(receipts.fresh_workspace(code), figures, receipts.home), None
    if planned:
        rows = invert_station((job, planned[code]), units, output)[0]
    if rows and rows["summary"][0]["status"] == "failed":
        receipts.fresh_workspace(code)  # without whatever it had written by then
        if rows["summary"][0]["warnings"].startswith(INTERNAL_ERROR):
            key = ""  # it may have been a passing lack of memory, so it is not remembered
    return receipts.keep(code, key, [rows, left_out])


def collected(
    method: Method,
    job: StationJob,
    done: Iterable[Receipt],
    rejected: list[Rejection],
    context: Context,
) -> Product:
    """From each station's receipt, whose value is its rows and what it left out."""
    results = []
    for kept in done:
        rows, left_out = kept.value
        results += [(rows, None)] if rows else []
        rejected += [Rejection(*row) for row in left_out]
        if context.transaction:
            context.transaction.adopt(kept.root, kept.files)
    if not results:
        raise refuse_empty(rejected, job.wanted, context)
    return gathered(method, job, results, rejected)


def _in_memory(
    method: Method,
    job: StationJob,
    work: Sequence[StationWork],
    rejected: list[Rejection],
    context: Context,
) -> Product:
    planned = []
    for code, own, part, _ in work:
        data, left_out = own.plan(part())
        planned += [(own, data[code])] if data else []
        rejected += left_out
    if not planned:
        raise refuse_empty(rejected, job.wanted, context)
    task = functools.partial(
        invert_station,
        units=units_of(method),
        output=context.output,
        keep=True,
        alone=len(planned) == 1,
    )
    results = list(context.spread(task, planned, seconds=job.seconds))
    return gathered(method, job, results, rejected)


def _run(method: Method, traces: GivenTraces, job: StationJob, context: Context) -> Product:
    with (
        one_pool(context.jobs),
        traces.stations(context) as (parts, rejected),
    ):
        if parts:
            rejected += job.check(list(parts))
        work = [StationWork(code, job.at(code), part) for code, part in parts.items()]
        if context.for_python or not (context.output and context.receipts):
            return _in_memory(method, job, work, rejected, context)
        task = functools.partial(
            invert_or_recall,
            units=units_of(method),
            figures=context.output.figures,
            receipts=context.receipts,
        )
        results = context.spread(task, work, seconds=job.seconds)
        done = context.progress(results, len(work), "Inverting")
        return collected(method, job, done, rejected, context)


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
    paragraph: Wording,
    station_columns: Sequence[str] = (),
    figure: Drawing | None = None,
    from_python: Callable[[Method, Options], Any] | None = None,
) -> StationMethod:
    """See `Method` and `Stage`. The first of `columns` is the method's chief result."""
    method: StationMethod = StationMethod(
        name=name,
        title=title,
        function=function,
        takes=Takes.TRACES,
        settings=job,
        run=lambda *given: _run(method, *given),
        result=StationPosteriors,
        from_python=from_python or invert_stations,
        columns=columns,
        figure=figure,
        early_names=("summary.csv", "modes.csv", "rejected.csv", "table.tex", "table.md"),
        stage=Stage(
            paragraph=paragraph,
            station_table=lambda _: "summary",
            station_columns=station_columns or ("status", *columns),
        ),
    )
    return method


def _at_one_station(arguments: Mapping[str, Any], name: str, phase: str) -> Options:
    """Join `sp` to the traces, and give one station's `sp` and `crust` that station's name."""
    given, doubts = dict(arguments), []
    rfs, sp, crust = given[name], given.get("sp"), given.get("crust")
    if isinstance(sp, ReceiverFunctions):
        check_usable(sp, "S", 0)
    if isinstance(rfs, ReceiverFunctions):
        check_usable(rfs.sp if phase == "S" and rfs.sp else rfs, phase, 0)
        code = rfs.station.code
        if isinstance(sp, ReceiverFunctions) and sp.station.code != code:
            doubts.append(other_station("sp", sp.station.code, code))
            sp = replace(sp, station=rfs.station)
        if isinstance(crust, Posterior) and crust.station.code != code:
            doubts.append(other_station("crust", crust.station.code, code))
            given["crust"] = {code: crust}
    for doubt in doubts:
        warn(doubt)
    reading = settings_from(ReadOptions, given)
    if doubts:
        rfs = replace(rfs, flags=[*rfs.flags, *(Flag("other-station", x) for x in doubts)])
    return given | {name: GivenTraces(rfs if sp is None else [rfs, sp], reading)}


def invert_stations(method: Method, arguments: Options, phase: str = "P") -> Any:
    """The `Posterior` of one station, and `StationPosteriors` for a dict or for several.

    One station's `ReceiverFunctions` must be of `phase`.
    """
    name = method.options[0].name
    if arguments.get("constraint"):  # a lambda cannot be sent to another process
        arguments = arguments | {"jobs": 1}
    found: StationPosteriors = method.call(_at_one_station(arguments, name, phase))
    if isinstance(arguments[name], dict) or len(found._product.tables["summary"]) > 1:
        return found
    return next(iter(found.values()))


def models_of(found: Posterior | StationPosteriors) -> Model | dict[str, Model | None] | None:
    """The densities that were sampled, from what `invert_stations` returns."""
    if isinstance(found, Posterior):
        return found._model
    return {code: posterior._model for code, posterior in found.items()}
