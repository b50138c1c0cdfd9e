"""One Moho under many stations: the joint posterior of H and κ across an array."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.flags import Flag
from rfinvert.inversion.array.invert import STEP_COLUMNS, JoinedArray, join_stations
from rfinvert.inversion.array.layout import find_arrays, within_limit
from rfinvert.inversion.array.posterior import Share
from rfinvert.inversion.array.station import STACK_TIME
from rfinvert.io.results.tables import Table, read_own_table
from rfinvert.stats.posterior import STATISTICS, summary_row, with_flags
from rfinvert.stats.status import STRONG_EVIDENCE
from rfinvert.workflows import hk
from rfinvert.workflows.array.stations import (
    ArrayJob,
    MemberJob,
    invert_alone,
    joint_posterior,
    with_wider_ranges,
)
from rfinvert.workflows.executors.local import one_pool, one_thread
from rfinvert.workflows.framework.account import Account, has_flag
from rfinvert.workflows.framework.digest import Column, Row, interval
from rfinvert.workflows.framework.method import Findings, Method, Stage, Takes
from rfinvert.workflows.framework.methods_text import paper_text
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import OVERVIEW, Drawing, Product, drawing, refuse_empty
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import StationPosteriors
from rfinvert.workflows.framework.sources import TraceSource
from rfinvert.workflows.framework.station_tables import failed_rows
from rfinvert.workflows.framework.stations import (
    StationData,
    gathered,
    invert_station,
    invert_stations,
    units_of,
)
from rfinvert.workflows.hk.paragraph import prior_sentences

_SCALES = ("length", "H_size", "kappa_size", "H_scatter", "kappa_scatter")
_ARRAY_COLUMNS = (
    *("array", "n_stations", "log10_bayes_factor", "shared_noise"),
    *(name + end for name in _SCALES for end in STATISTICS),
    *("p_step", *("throw" + end for end in STATISTICS)),
    *("step_latitude", "step_longitude", "deepens_to"),
)
# A step is claimed from this probability on, and called possible from the second.
_CLAIMED, _POSSIBLE = 0.9, 0.3


@runs_method(options_of=hk.invert_hk)
def invert_array(*arguments: Any, **keywords: Any) -> Any:
    """The joint posterior of crustal thickness H and Vp/Vs under all stations of an array.

    Each station's likelihood is that of hk, whose options this takes. Smooth fields of inferred
    length and size join them, with room for one step in the Moho and for stations that are unlike
    their neighbours. What the stations share does not average out.

    Returns:
        `StationPosteriors` like those of `invert_hk`, in which draw i of every station is from the
        same joint draw. `summary()` also has each station's `own_H`, `own_kappa` and `p_unlike`.
        The table "arrays" has the evidence for a Moho and for a step, and "steps" its place. A
        single station gives its own `Posterior`.

    Example:
        >>> model = ri.EarthModel.from_layers(thickness=[35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
        >>> from dataclasses import replace
        >>> line = [
        ...     replace(
        ...         ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 6), snr=8, seed=i),
        ...         station=ri.Station(f"XX.N{i}", latitude=34.0, longitude=-116 + 0.1 * i),
        ...     )
        ...     for i in range(4)
        ... ]
        >>> mohos = ri.invert_array(line, vp=ri.Normal(6.3, 0.05), sampler="grid")
        >>> mohos.summary()["H"].round().tolist()
        [35.0, 35.0, 35.0, 35.0]
    """


def _verdict(row: Mapping[str, Any]) -> str:
    """On one array, from its row."""
    evidence, chance = row["log10_bayes_factor"], row["p_step"]
    text = f"{row['n_stations']:.0f} stations were joined"
    if evidence < STRONG_EVIDENCE:
        return f"{text}, but together they show no Moho (log10 Bayes factor {evidence:.1f})."
    text += f", and show a Moho (log10 Bayes factor {evidence:.1f})."
    if chance < _POSSIBLE:
        return f"{text} They show no step in it (probability {chance:.2f})."
    return (
        f"{text} It {'steps' if chance >= _CLAIMED else 'may step'} (probability {chance:.2f}) by "
        f"{interval(row, 'throw', 1)} km near {row['step_latitude']:z.2f}°N "
        f"{row['step_longitude']:z.2f}°E, and is deeper towards {row['deepens_to']:.0f}°."
    )


def _conclusion(rows: Sequence[Mapping[str, Any]]) -> str:
    if len(rows) == 1:
        return _verdict(rows[0])
    verdicts = [f"Array {row['array']:.0f}: {_verdict(row)}" for row in rows]
    return " ".join(verdicts) or "No stations could be joined, so each keeps its own posterior."


def _figure(array: JoinedArray, jobs: Mapping[str, MemberJob], summary: Sequence[Row]) -> Drawing:
    found = array.findings
    rows = [row for row in summary if row.get("array") == found["array"]]
    stacks = np.array([jobs[row["station"]].member.likelihood.stack for row in rows])
    towards = found["deepens_to"] if found["p_step"] >= _CLAIMED else None
    return drawing("array.array_figure", rows, STACK_TIME, stacks, array.crossings, towards)


def _join(jobs: dict[str, MemberJob], seed: int, context: Context) -> list[JoinedArray]:
    """Give each station's job its joint posterior, or the reason why it keeps its own."""
    codes, members = list(jobs), [job.member for job in jobs.values()]
    groups, alone = find_arrays([member.own.station for member in members])
    for i, cause in alone.items():
        flag = Flag("not-joined", f"it keeps its own posterior, as {cause}")
        jobs[codes[i]] = replace(jobs[codes[i]], flags=[flag])
    arrays, shares = [], dict[int, Share]()
    for number, group in enumerate(context.progress(groups, len(groups), "Joining"), 1):
        with one_thread():
            arrays.append(join_stations(number, [members[i] for i in group], seed, context.spread))
        shares |= zip(group, arrays[-1].shares, strict=True)
    work = [(member, shares.get(i)) for i, member in enumerate(members)]
    for code, posterior in zip(codes, context.spread(joint_posterior, work), strict=True):
        jobs[code] = replace(jobs[code], posterior=posterior)
    return arrays


def _widen(
    job: ArrayJob, jobs: dict[str, MemberJob], planned: Mapping[str, StationData], context: Context
) -> bool:
    """Invert again the stations whose joint posteriors a default range cuts. Say if any are."""
    cut = {code: x for code in jobs if (x := with_wider_ranges(job.at(code), jobs[code]))}
    work = [(wider, planned[code]) for code, (wider, _) in cut.items()]
    found = dict(zip(cut, context.spread(invert_alone, work), strict=True))
    done = {code: x for code, x in found.items() if isinstance(x, MemberJob)}
    for code, again in done.items():
        from_hk = jobs[code].from_hk if job.crust else again.from_hk
        jobs[code] = replace(again, from_hk=from_hk, flags=[*jobs[code].flags, *cut[code][1]])
    return bool(done)


def _run(traces: TraceSource, job: ArrayJob, context: Context) -> Product:
    planned, rejected = job.plan(traces.survey(context))
    if not planned:
        raise refuse_empty(rejected, job.wanted, context)
    within_limit(len(planned))
    rejected += job.check(list(planned))
    jobs, results = {}, []
    with one_pool(context.jobs):
        work = [(job.at(code), data) for code, data in sorted(planned.items())]
        alone = context.progress(context.spread(invert_alone, work), len(work), "Inverting")
        for (_, data), found in zip(work, alone, strict=True):
            if isinstance(found, MemberJob):
                jobs[data.rfs.station.code] = found
            else:
                results.append((failed_rows(data.rfs.station, job.count(data), found), None))
        arrays = _join(jobs, job.settings.seed, context)
        while _widen(job, jobs, planned, context):
            arrays = _join(jobs, job.settings.seed, context)

        posteriors = {code: each.posterior or each.member.own for code, each in jobs.items()}
        rows = [summary_row(with_flags(x, jobs[code].flags)) for code, x in posteriors.items()]
        text = paper_text([_paragraph(Account(job, rows))] if rows else [])
        for code, posterior in posteriors.items():
            jobs[code] = replace(jobs[code], posterior=replace(posterior, _methods=text))

        output = context.output
        if output and not any(each.from_hk.figures for each in jobs.values()):
            output = replace(output, figures=None)  # the array's takes the place of the stations'
        task = functools.partial(
            invert_station, units=units_of(METHOD), output=output, keep=context.for_python
        )
        finished = context.spread(task, [(jobs[code], planned[code]) for code in jobs])
        results += context.progress(finished, len(jobs), "Summing up")

    product = gathered(METHOD, job, results, rejected)
    product.tables["arrays"] = Table.of_rows([x.findings for x in arrays], _ARRAY_COLUMNS)
    product.tables["steps"] = Table.of_rows([y for x in arrays for y in x.crossings], STEP_COLUMNS)
    product.conclusion = _conclusion([array.findings for array in arrays])
    for number, array in enumerate(arrays, 1):
        name = "array" if number == 1 else f"array_{number}"
        product.figures[name] = _figure(array, jobs, list(product.rows("summary")))
        product.figures.pop(OVERVIEW, None)
    if context.for_python:
        product.doubts |= {code: list(map(str, x.flags)) for code, x in jobs.items() if x.flags}
    return product


def _findings(folder: Path) -> Findings:
    rows = read_own_table(folder / "arrays.csv")
    return Findings(_conclusion([{x: float(row[x] or "nan") for x in row} for row in rows]))


def _paragraph(account: Account) -> str:
    rows = account.rows
    alone = [row for row in rows if has_flag(row, "not-joined")]
    sentences = [
        f"Crustal thickness and Vp/Vs were inferred at {account.place}, from each one's likelihood "
        "of the Ps, PpPs and PpSs+PsPs phases of Zhu and Kanamori (2000).",
        *account.at(alone, "the posterior was the station's own, as it joined no array"),
    ]
    if joined := len(rows) - len(alone):
        sentences.append(
            f"{joined:,} stations were inverted jointly. The prior was a Matérn 3/2 field for each "
            "parameter, of inferred length and size, with one possible step and an inferred share "
            "of stations unlike their neighbours. The error of the common level allows for the "
            "measured correlation of neighbouring stacks, and for a shared Vp."
        )
    return " ".join([*sentences, *prior_sentences(account)])


METHOD = Method(
    name="array",
    title="Array",
    function=invert_array,
    takes=Takes.TRACES,
    settings=lambda given: ArrayJob(**vars(hk.METHOD.settings(given))),
    run=_run,
    result=StationPosteriors,
    from_python=invert_stations,
    early_names=(*hk.METHOD.early_names, "arrays.csv", "steps.csv"),
    columns={
        **hk.METHOD.columns,
        "own_H": Column("H alone", "km"),
        "p_unlike": Column("P(unlike)", decimals=2),
    },
    stage=Stage(
        paragraph=_paragraph,
        station_table=lambda _: "summary",
        station_columns=("status", "H", "kappa", "p_unlike"),
        captions={"array": "the Moho's depth and uncertainty, and the stacks with its phases"},
        findings=_findings,
    ),
)
