"""A whole study, from its file to its report."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from rfinvert.core.errors import InputError, RFInvertError
from rfinvert.core.files import OutputError, atomic_path
from rfinvert.core.fingerprint import fingerprint
from rfinvert.io.results.tables import read_own_table
from rfinvert.io.traces.survey import Progress, no_progress
from rfinvert.study.holdings import relative
from rfinvert.study.ledger import CACHE
from rfinvert.study.readings import StudyReadings
from rfinvert.study.report.page import write_report
from rfinvert.study.stages import REPORT, Stages, folder_of, owned_names
from rfinvert.study.study_file import Study, read_study
from rfinvert.study.tables import READ
from rfinvert.workflows.executors.dask import dask_workers
from rfinvert.workflows.executors.local import WorkerError, local_workers, sharing
from rfinvert.workflows.framework.output import Context


class Outcome(NamedTuple):
    """The report and its headlines, why each stage failed, and doubts about the study file."""

    report: Path
    headlines: list[str]
    failures: dict[str, str]
    notes: list[str]

    def check(self) -> None:
        if self.failures:
            stage, cause = next(iter(self.failures.items()))
            raise InputError(f"[{stage}] failed: {cause}")


def write_template(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists already, and was left as it is")
    with atomic_path(path) as scratch:
        scratch.write_bytes(resources.files(__package__).joinpath("study.toml").read_bytes())


def _check_inputs(study: Study) -> None:
    owned = [study.output.folder / name for name in owned_names(study)]
    for stage, options in study.options.items():
        for name, value in options.items():
            for path in value if isinstance(value, tuple) else [value]:
                if isinstance(path, Path) and any(map(path.resolve().is_relative_to, owned)):
                    raise InputError(f"[{stage}] {name}: {path} is among this study's own results")


def _run_stages(
    stages: Stages, readings: StudyReadings, say: Callable[[str], None]
) -> dict[str, str]:
    """A stage that fails stops only those that need it."""
    study, failures = stages.study, {}
    has_traces = any("inputs" in options for options in study.options.values())
    for stage in (x for x in study.order if x in study.options or (x == READ and has_traces)):
        try:
            with readings.of_stage(stage):
                say(f"{stage}: {stages.run(stage)}")
        except (OutputError, WorkerError):
            raise
        except RFInvertError as error:
            failures[stage] = relative(str(error), study.path.parent)
            say(f"{stage}: failed: {error}")
    return failures


def _unmatched(stages: Stages, done: Mapping[str, Path]) -> list[str]:
    """The stations that the study file names in vain."""
    study = stages.study
    named = study.skipped.union(*study.overrides.values()) - stages.holdings.keys.keys()
    named -= {x.reason.partition(": ")[2] for x in stages.holdings.rejected}
    for stage in done if named & study.skipped else ():
        if study.tables[stage].makes_traces:
            rows = read_own_table(done[stage] / "rejected.csv")
            named -= {row["station"] for row in rows} & study.skipped
    return sorted(named)


def run_study(
    path: Path,
    given: Mapping[str, Any],
    scheduler: str | None = None,
    progress: Progress = no_progress,
    say: Callable[[str], None] = lambda _: None,
) -> Outcome:
    """`given` replaces the file's top-level keys, and `say` is told of each stage."""
    study = read_study(path, given)
    _check_inputs(study)
    study.output.prepare()
    context = Context(study.output, study.jobs, progress)
    stages, folder = Stages(study, context), study.output.folder
    with contextlib.ExitStack() as stack:
        stack.enter_context(stages.ledger.locked(owned_names(study)))
        in_place = [name for name, table in study.tables.items() if table.inverts_stations]
        sweep = functools.partial(stages.ledger.sweep, in_place)
        sweep()
        stack.callback(sweep)
        pool = local_workers(study.jobs)
        workers = dask_workers(scheduler, folder / CACHE, say) if scheduler else pool
        stack.enter_context(sharing(stack.enter_context(workers)))
        readings = StudyReadings(stages, say)
        failures = _run_stages(stages, readings, say)
        done = {stage: folder / folder_of(stage) for stage in stages.keys if stage != READ}
        notes = [
            f'the study file has settings for "{code}", but no such station has traces'
            for code in _unmatched(stages, done)
        ]
        notes += readings.doubts
        said = failures, notes, readings.lines
        key = fingerprint(stages.keys, *said, study.text, study.title, study.reference)
        if (headlines := stages.ledger.recall("stages", "report", key)) is None:
            headlines = write_report(study, done, *said, folder / REPORT)
            stages.ledger.keep("stages", "report", key, headlines, [folder / REPORT])
    return Outcome(folder / REPORT, headlines, failures, notes)
