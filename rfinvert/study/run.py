"""A whole study, from its file to its report."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from rfinvert.core.checks import check_number
from rfinvert.core.errors import InputError, RFInvertError
from rfinvert.core.figure_options import FigureOptions
from rfinvert.core.files import OutputError, atomic_path, digest
from rfinvert.core.fingerprint import fingerprint
from rfinvert.io.results.kept import EDITED, Tell, edited, keep
from rfinvert.io.results.ledger import CACHE
from rfinvert.io.results.manifest import Manifest, read_manifest
from rfinvert.io.results.tables import read_own_table
from rfinvert.io.results.transaction import check_has_manifest, check_owner, locked, make_folder
from rfinvert.io.roots import naming_from
from rfinvert.io.traces.survey import Progress, no_progress
from rfinvert.study.readings import StudyReadings
from rfinvert.study.report.page import write_report
from rfinvert.study.stages import OVERVIEWS, REPORT, REPORT_FILES, Stages, folder_of, owned_names
from rfinvert.study.study_file import Study, read_study
from rfinvert.study.tables import READ
from rfinvert.workflows.executors.dask import PATIENCE, dask_workers
from rfinvert.workflows.executors.local import WorkerError, one_pool, sharing
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import warn
from rfinvert.workflows.framework.saving import run_record
from rfinvert.workflows.registry import METHODS

_COMMAND = "run"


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


def check_study_folder(folder: Path) -> None:
    """Refuse it before any work, if it or the folder of a stage cannot be written to again."""
    check_owner(folder, _COMMAND)
    for name in METHODS:
        for of_stage in (folder / name, *folder.glob(f"{name}/[PS]")):
            check_has_manifest(of_stage)


@contextlib.contextmanager
def claimed(folder: Path, owned: Iterable[str]) -> Iterator[None]:
    """Hold a study's folder against other runs. `owned` names what a study may replace in it."""
    check_study_folder(folder)
    if not (folder / CACHE).is_dir():
        for path in (folder / name for name in owned):
            if path.exists():
                raise InputError(f"{path} is not from a study, and would be replaced; move it")
    make_folder(folder, CACHE)
    with locked(folder / CACHE / "lock", folder):
        yield


def _report_files(folder: Path) -> list[Path]:
    return [folder / x for x in REPORT_FILES if (folder / x).exists()]


def _record(study: Study, stages: Iterable[str]) -> None:
    """The folder's own manifest. Each stage's folder has one too."""
    folder = study.output.folder
    inputs = {"study": study.path.name, "text": study.roots.removed_from(study.text)}
    run = run_record("", {"seed": study.seed, "stages": list(stages)}, inputs)
    run.files.update({path.name: digest(path) for path in _report_files(folder)})
    if (manifest := Manifest(_COMMAND, [run])) != read_manifest(folder):
        manifest.write(folder)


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
            failures[stage] = study.roots.removed_from(str(error))
            say(f"{stage}: failed: {error}")
    return failures


def _unmatched(stages: Stages, done: Mapping[str, Path]) -> list[str]:
    """The stations that the study file names in vain."""
    study = stages.study
    named = study.skipped.union(*study.overrides.values()) - stages.traces.keys.keys()
    named -= {x.reason.partition(": ")[2] for x in stages.traces.rejected}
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
    worker_timeout: float = PATIENCE,
    tell: Tell = warn,
) -> Outcome:
    """`given` replaces the file's top-level keys, and `say` is told of each stage.

    `tell` is told of the copies that are kept of files before they are replaced.
    """
    check_number("worker-timeout", worker_timeout, 0.1, math.inf, "s")
    study = read_study(path, given)
    _check_inputs(study)
    context = Context(study.output, study.jobs, progress, tell=tell)
    stages, folder = Stages(study, context), study.output.folder
    with contextlib.ExitStack() as stack:
        stack.enter_context(claimed(folder, owned_names(study)))
        stack.enter_context(naming_from(study.roots))
        for stage in (x for x in study.options if x != READ):
            stages.saver(stage).check_input(folder / folder_of(stage))
        stages.ledger.sweep()
        stack.callback(stages.ledger.sweep)
        if scheduler:
            workers = dask_workers(scheduler, folder / CACHE, say, worker_timeout)
            stack.enter_context(sharing(stack.enter_context(workers)))
        stack.enter_context(one_pool(study.jobs))
        readings = StudyReadings(stages, say)
        failures = _run_stages(stages, readings, say)
        done = {stage: folder / folder_of(stage) for stage in stages.keys if stage != READ}
        notes = [
            f'the study file has settings for "{code}", but no such station has traces'
            for code in _unmatched(stages, done)
        ]
        notes += readings.doubts
        said = failures, notes, readings.lines
        key = fingerprint(
            stages.keys, *said, study.text, study.title, study.reference, study.output.figures
        )
        if (headlines := stages.ledger.recall("stages", "report", key)) is None:
            changed = edited(folder, REPORT_FILES, read_manifest(folder))
            keep(folder, changed, EDITED, tell)
            for name in OVERVIEWS.values():
                (folder / name).unlink(missing_ok=True)
            figure = folder / OVERVIEWS[drawn.format] if (drawn := study.output.figures) else None
            with (drawn or FigureOptions()).applied():
                headlines = write_report(study, done, *said, folder / REPORT, figure)
            stages.ledger.keep("stages", "report", key, headlines, _report_files(folder))
        _record(study, done)
    return Outcome(folder / REPORT, headlines, failures, notes)
