"""One LAB under many stations: its joint posterior across a survey."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from rfinvert.core.errors import SettingsError
from rfinvert.inversion.lab.survey import Sounding, joint_posteriors, within_limit
from rfinvert.stats.posterior import STATISTICS, summary_row, with_flags
from rfinvert.workflows import lab
from rfinvert.workflows.executors.local import one_pool
from rfinvert.workflows.framework.account import Account, has_flag
from rfinvert.workflows.framework.digest import Column, Row
from rfinvert.workflows.framework.method import Method, Stage, Takes
from rfinvert.workflows.framework.methods_text import paper_text, paragraph
from rfinvert.workflows.framework.options import Options
from rfinvert.workflows.framework.output import Context, Output
from rfinvert.workflows.framework.product import Product, refuse_empty
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import StationPosteriors
from rfinvert.workflows.framework.sources import TraceSource
from rfinvert.workflows.framework.station_tables import Layout, failed_rows
from rfinvert.workflows.framework.stations import (
    StationData,
    StationJob,
    cause_of,
    gathered,
    invert_station,
    invert_stations,
    units_of,
)
from rfinvert.workflows.lab.job import LabJob

_FINDINGS = (
    *("own_status", "own_log10_bayes_factor", *("own_lab_depth" + end for end in STATISTICS)),
    "lab_depth_shared_sd",
)


@runs_method(options_of=lab.invert_lab)
def invert_lab_array(*arguments: Any, **keywords: Any) -> Any:
    """The joint posterior of the LAB under all stations of a survey.

    Each station's likelihood is that of lab, whose options this takes. The depth drifts from one
    station to the next, or breaks, as at a rift's flank; how fast and how often is inferred.

    Returns:
        `StationPosteriors` like those of `invert_lab`, in which draw i of every station is from
        the same joint draw. `summary()` also has each station's `own_lab_depth` and `own_status`.

    Example:
        >>> earth = ri.EarthModel.from_layers([30, 40, 0], vp=[6.3, 8.1, 7.6], vs=[3.6, 4.5, 4.2])
        >>> pair = [
        ...     ri.synthesize(earth, phase="S", station=f"XX.S{i}", location=(0, i / 2), seed=i)
        ...     for i in range(2)
        ... ]
        >>> ri.invert_lab_array(pair, sampler="grid").summary()["lab_depth"].round(-1).tolist()
        [70.0, 70.0]
    """


@dataclass(frozen=True)
class _SurveyJob(LabJob):
    def layout(self, rows: Sequence[Row]) -> Layout:
        own = super().layout(rows)
        return Layout(own.parameters, [*own.findings, *_FINDINGS])


@dataclass(frozen=True)
class _Finished(StationJob):
    """It gives the files of a station that has its joint posterior."""

    product: Product

    def invert(self, data: StationData, output: Output | None) -> Product:
        return self.product


def _alone(work: tuple[LabJob, StationData]) -> tuple[Product, Sounding] | str:
    """What `lab` finds at a station, or why it failed."""
    job, data = work
    try:
        result = job.fit(data)
        flagged = result._replace(posterior=with_flags(result.posterior, data.flags))
        return job.product_of(flagged), result.sounding
    except Exception as error:
        return cause_of(error)


def _run(traces: TraceSource, job: LabJob, context: Context) -> Product:
    planned, rejected = job.plan(traces.survey(context))
    if not planned:
        raise refuse_empty(rejected, job.wanted, context)
    within_limit(len(planned))
    work = [(job.at(code), data) for code, data in sorted(planned.items())]
    stations, results = [], []
    with one_pool(context.jobs):
        alone = context.spread(_alone, work, seconds=job.seconds)
        for (_, data), found in zip(
            work, context.progress(alone, len(work), "Inverting"), strict=True
        ):
            if isinstance(found, str):
                results.append((failed_rows(data.rfs.station, job.count(data), found), None))
            else:
                stations.append((found[0], found[1], data))
        own = [(product.value, sounding) for product, sounding, _ in stations]
        finished = []
        for (product, _, data), joint in zip(
            stations, joint_posteriors(own, job.settings.seed), strict=True
        ):
            text = paper_text([paragraph(_paragraph, job, [summary_row(joint)])])
            finished.append(
                (_Finished(replace(product, value=replace(joint, _methods=text))), data)
            )
        task = functools.partial(
            invert_station, units=units_of(METHOD), output=context.output, keep=context.for_python
        )
        results += context.progress(context.spread(task, finished), len(finished), "Summing up")
    return gathered(METHOD, job, results, rejected)


def _job(given: Options) -> LabJob:
    if given.get("constraint"):
        raise SettingsError("a constraint holds at one station alone; give it to invert_lab")
    return _SurveyJob(**vars(lab.METHOD.settings(given)))


def _paragraph(account: Account) -> str:
    joined = [row for row in account.rows if not has_flag(row, "not-joined")]
    together = account.at(
        joined,
        "the depth was inferred jointly with those of the other stations, under a Markov prior on "
        "their shortest connecting tree, whose correlation length and rate of breaks were "
        "inferred; most of the error of the mantle's speeds was common to all",
    )
    return " ".join([lab.paragraph(account), *together])


METHOD = Method(
    name="lab-array",
    title="LAB across the survey",
    function=invert_lab_array,
    takes=Takes.TRACES,
    settings=_job,
    run=_run,
    result=StationPosteriors,
    from_python=functools.partial(invert_stations, phase="S"),
    columns={**lab.METHOD.columns, "own_lab_depth": Column("Alone", "km", 0)},
    stage=Stage(
        paragraph=_paragraph,
        station_table=lambda _: "summary",
        station_columns=("status", "lab_depth", "vs_drop"),
    ),
)
