"""The stages of a study. Each does only the work for which it has no receipt."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

from rfinvert.core.errors import InputError
from rfinvert.core.figure_options import FIGURE_FORMATS
from rfinvert.core.files import digest, files_under
from rfinvert.core.fingerprint import fingerprint
from rfinvert.core.rejections import Rejection
from rfinvert.io.inputs import FileList, find_files
from rfinvert.io.results.ledger import CACHE, Ledger, StationReceipts
from rfinvert.io.results.manifest import MANIFEST, read_manifest
from rfinvert.io.results.origin import Origin
from rfinvert.io.traces.survey import with_selection
from rfinvert.study.study_file import Study
from rfinvert.study.tables import READ
from rfinvert.study.traces import StudyTraces, gather, index_files, load_survey
from rfinvert.workflows.framework.method import Takes
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Product, nothing_usable
from rfinvert.workflows.framework.saving import Saver, run_record
from rfinvert.workflows.framework.stations import (
    StationWork,
    collected,
    invert_or_recall,
    portable,
    station_key,
    units_of,
)
from rfinvert.workflows.seismograms.cutting import Sources

REPORT = "report.html"
# The figure that the report opens with, by its format.
OVERVIEWS = {form: f"report_overview.{form}" for form in FIGURE_FORMATS}
METHODS_TEXT, METHODS_BIB = "methods.txt", "methods.bib"
# All that is written with the report.
REPORT_FILES = (REPORT, METHODS_TEXT, METHODS_BIB, *OVERVIEWS.values())


def folder_of(stage: str) -> str:
    """Within the study's output folder."""
    return stage.replace(".", "/")


def owned_names(study: Study) -> list[str]:
    """What a study may replace in its output folder."""
    folders = (table.method.name for table in study.tables.values())
    return sorted({CACHE, *REPORT_FILES, *folders})


class Stages:
    """`keys` has a digest of all that each finished stage rests on.

    Each method that runs a stage returns what it did, in words.
    """

    def __init__(self, study: Study, context: Context) -> None:
        self.study, self._context = study, context
        self.ledger = Ledger(study.output.folder)
        self.keys: dict[str, str] = {}
        self.traces = StudyTraces({}, {}, [], self.ledger)

    def run(self, stage: str) -> str:
        if stage == READ:
            return self._read()
        table = self.study.tables[stage]
        if table.makes_traces:
            return self._from_records(stage)
        if table.inverts_stations:
            return self._by_station(stage)
        if table.method.takes is Takes.TRACES:
            return self._from_all_traces(stage)
        return self._from_a_table(stage)

    def _needs(self, stage: str) -> str:
        if stage not in self.keys:
            raise InputError(f"it needs {stage}, which failed")
        return self.keys[stage]

    def _files(
        self, inputs: Iterable[Path], rejected: list[Rejection], *, raw: bool = False
    ) -> list[Path]:
        """Without the study's own results, which a folder or a glob may take in."""
        own = tuple(str(self.ledger.folder / name / "x")[:-1] for name in owned_names(self.study))
        names = {self.study.path, *(self.ledger.folder / x for x in REPORT_FILES)}
        found = find_files(inputs, rejected, self.ledger.folder, raw=raw)
        return [path for path in found if not str(path).startswith(own) and path not in names]

    def _all_at_once(self, stage: str, source: Any, basis: Any) -> str:
        """For a stage that is done all at once. `basis` stands for its source in its key."""
        given = self.study.options[stage].items()
        named = [Path(x) for name, x in given if isinstance(x, Path) or name.endswith("model")]
        files = [file for path in named for file in files_under(path) or [path] if file.is_file()]
        settings, output = self.study.settings[stage], self.study.output
        key = fingerprint(portable(settings), output.figures, basis, list(map(digest, files)))
        if is_done := self.ledger.recall("stages", stage, key):
            self.keys[stage] = key
        else:
            run = self.study.tables[stage].method.run
            self._commit(stage, key, functools.partial(run, source, settings))
        return "up to date" if is_done else "done"

    def _makers(self, stage: str) -> list[str]:
        """The stages that make the traces which this one takes."""
        study, settings = self.study, self.study.settings[stage]
        wanted = getattr(settings, "phase", None) or getattr(settings, "kind", None) or "PS"
        tables = ((x, study.tables[x]) for x in sorted(study.options.keys() & study.tables.keys()))
        return [name for name, x in tables if x.makes_traces and x.fixed["phase"] in wanted]

    def _origin(self, stage: str) -> Origin:
        """What the study file gives the stage, be it through the stages that make its traces."""
        options, table = self.study.options, self.study.tables[stage]
        if table.method.takes is Takes.ARGUMENT:
            paths = [x for x in [options[stage]["input"]] if isinstance(x, Path)]
        else:
            names = [stage] if table.makes_traces else [READ, *self._makers(stage)]
            paths = [x for name in names for x in options.get(name, {}).get("inputs", ())]
        return Origin.of(paths, self.study.roots, raw=table.makes_traces)

    def saver(self, stage: str, key: str = "") -> Saver:
        study, table = self.study, self.study.tables[stage]
        given = {**study.options[stage], **table.fixed, "seed": study.seed}
        record = run_record(table.method.label(given), given, {"study_key": key})
        return Saver(table.method.name, record, self._origin(stage))

    def _commit(self, stage: str, key: str, make: Callable[[Context], Product]) -> None:
        """Put what `make` makes in the place of the stage's earlier results."""
        study, table = self.study, self.study.tables[stage]
        output = replace(study.output, folder=study.output.folder / folder_of(stage))
        context = replace(
            self._context, receipts=StationReceipts(self.ledger, stage, output.folder)
        )
        self.saver(stage, key).run_into(output, make, context)
        # Each station's own receipt vouches for its files.
        names = [x for x in self._results_of(stage) if not (table.inverts_stations and "/" in x)]
        self.ledger.keep("stages", stage, key, 1, [output.folder / x for x in (MANIFEST, *names)])
        self.keys[stage] = key

    def _results_of(self, stage: str) -> list[str]:
        manifest = read_manifest(self.ledger.folder / folder_of(stage))
        return sorted(manifest.files) if manifest else []

    def _needs_traces(self, stage: str) -> str:
        """A stage must not run on what is left when the making of its traces has failed."""
        settings = self.study.settings[stage]
        for name in self._makers(stage):
            self._needs(name)
        if getattr(settings, "crust", None):
            self._needs(Path(settings.crust).name)
        return self._needs(READ)

    def _from_records(self, stage: str) -> str:
        study, rejected = self.study, list[Rejection]()
        given, own = study.options[stage], study.overrides.get(stage, {})
        lists = [
            self._files(given.get(x, ()), rejected, raw=True)
            for x in ("inputs", "events", "stations")
        ]
        if rejected:
            raise InputError(f"{rejected[0].source}: {rejected[0].reason}")
        paths = (path for paths in lists for path in paths)
        contents = [
            x.content for x in index_files(stage, paths, None, self.ledger, self._context).values()
        ]
        basis = contents, list(map(len, lists)), own, sorted(study.skipped)
        waveforms, events, stations = lists
        return self._all_at_once(
            stage, Sources(waveforms, events, stations, study.skipped, own), basis
        )

    def _read(self) -> str:
        study, rejected = self.study, list[Rejection]()
        inputs = list(study.options.get(READ, {}).get("inputs", ()))
        paths = self._files(inputs, rejected)
        for stage in (stage for stage in self.keys if study.tables[stage].makes_traces):
            made = (name for name in self._results_of(stage) if name.startswith("traces/"))
            paths += [self.ledger.folder / folder_of(stage) / name for name in made]
            inputs.append(self.ledger.folder / folder_of(stage))
        paths = list(with_selection(FileList(list(map(str, paths))), inputs, study.settings[READ]))

        def reading(code: str) -> Any:
            return None if code in study.skipped else study.at(READ, code)

        self.traces = found = gather(paths, reading, study.roots, self.ledger, self._context)
        found.rejected.extend(rejected)
        if not any(found.phases.values()):
            raise nothing_usable(found.survey(self._context).rejected, "receiver functions")
        self.keys[READ] = fingerprint(found.keys, list(map(astuple, found.rejected)))
        return f"{len(found.keys)} stations"

    def _by_station(self, stage: str) -> str:
        study, ledger, figures = self.study, self.ledger, self.study.output.figures
        job, method = study.settings[stage], study.tables[stage].method
        basis, codes = self._needs_traces(stage), list(self.traces.keys)
        rejected = self.traces.rejected + job.check(codes)
        receipts, every = StationReceipts(ledger, stage, ledger.folder / stage), []
        for code, traces in self.traces.keys.items():
            own, part = (
                study.at(stage, code).at(code),
                functools.partial(load_survey, ledger, [code]),
            )
            every.append(StationWork(code, own, part, station_key(own, code, figures, traces)))
        done = {x.code: kept for x in every if (kept := receipts.recall(x.code, x.key))}
        work = [x for x in every if x.code not in done]
        key = fingerprint([x.key for x in every], basis, list(map(astuple, rejected)))
        is_in_place = not work and all(kept.root == receipts.home for kept in done.values())
        if is_in_place and ledger.recall("stages", stage, key):
            self.keys[stage] = key
            return "up to date"

        def make(context: Context) -> Product:
            task = functools.partial(
                invert_or_recall, units=units_of(method), figures=figures, receipts=receipts
            )
            results = context.progress(
                context.spread(task, work, seconds=job.seconds), len(work), f"Inverting ({stage})"
            )
            done.update(zip((x.code for x in work), results, strict=True))
            return collected(method, job, map(done.__getitem__, codes), rejected, context)

        self._commit(stage, key, make)
        ledger.forget_others(stage, codes)
        return f"{len(work)} of {len(codes)} stations done"

    def _from_all_traces(self, stage: str) -> str:
        basis, crust = self._needs_traces(stage), getattr(self.study.settings[stage], "crust", None)
        return self._all_at_once(
            stage, self.traces, (basis, crust and self._content_of(crust.name))
        )

    def _content_of(self, stage: str) -> str:
        """A digest of a finished stage's results. Its key would miss a station tried again."""
        self._needs(stage)
        return digest(self.ledger.folder / folder_of(stage) / MANIFEST)

    def _from_a_table(self, stage: str) -> str:
        source, basis = self.study.options[stage]["input"], ""
        if isinstance(source, str):
            basis, source = self._content_of(source), self.ledger.folder / source
            if crust := getattr(self.study.settings[stage], "crust", None):
                basis += self._content_of(crust.name)
        return self._all_at_once(stage, source, basis)
