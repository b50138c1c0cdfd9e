"""The stages of a study. Each does only the work for which it has no receipt."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import asdict, astuple, is_dataclass, replace
from pathlib import Path
from typing import Any

from rfinvert.core.errors import InputError
from rfinvert.core.fingerprint import fingerprint
from rfinvert.core.rejections import Rejection, Tally
from rfinvert.io.paths import find_files
from rfinvert.study.holdings import Holdings, gather, index_files, load_survey
from rfinvert.study.ledger import CACHE, Ledger, digest, files_under
from rfinvert.study.study_file import Study
from rfinvert.study.tables import READ
from rfinvert.workflows.framework.method import Takes
from rfinvert.workflows.framework.output import Context, Output
from rfinvert.workflows.framework.station_tables import StationRows
from rfinvert.workflows.framework.stations import (
    INTERNAL_ERROR,
    StationJob,
    gathered,
    invert_station,
    units_of,
)
from rfinvert.workflows.steps.records import Sources

REPORT = "report.html"


def folder_of(stage: str) -> str:
    """Within the study's output folder."""
    return stage.replace(".", "/")


def owned_names(study: Study) -> list[str]:
    """What a study may replace in its output folder."""
    return sorted({CACHE, REPORT, *(table.method.name for table in study.tables.values())})


def _portable(settings: Any) -> Any:
    """Files count by their content, so that a study can move."""
    if not is_dataclass(settings):
        return settings
    return {
        name: bool(value) if isinstance(value, Path) else _portable(value)
        for name, value in vars(settings).items()
    }


def _invert(
    work: tuple[str, str, StationJob],
    stage: str,
    units: dict[str, str],
    ledger: Ledger,
    output: Output,
) -> Any:
    """A station's rows and what it left out, as its receipt holds them."""
    code, key, job = work
    planned, rejected = job.plan(load_survey(ledger, [code]))
    rows = invert_station((job, planned[code]), units, output)[0] if planned else None
    value = [rows and asdict(rows), list(map(astuple, rejected))]
    if not rows:
        output.clear(job.files_of(code))
    elif rows.summary["warnings"].startswith(INTERNAL_ERROR):
        return value  # it may have been a passing lack of memory
    return ledger.keep(stage, code, key, value, [output.folder / x for x in job.files_of(code)])


class Stages:
    """`keys` has a digest of all that each finished stage rests on.

    Each method that runs a stage returns what it did, in words.
    """

    def __init__(self, study: Study, context: Context) -> None:
        self.study, self._context = study, context
        self.ledger = Ledger(study.output.folder)
        self.keys: dict[str, str] = {}
        self.holdings = Holdings({}, {}, [], self.ledger)
        # For each stage that inverts stations, the digest of each station's result.
        self._station_keys: dict[str, dict[str, str]] = {}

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

    def _files(self, inputs: Iterable[Path], rejected: list[Rejection]) -> list[Path]:
        """Without the study's own results, which a folder or a glob may take in."""
        own = tuple(str(self.ledger.folder / name / "x")[:-1] for name in owned_names(self.study))
        names = self.ledger.folder / REPORT, self.study.path
        found = find_files(inputs, rejected, self.ledger.folder)
        return [path for path in found if not str(path).startswith(own) and path not in names]

    def _whole(self, stage: str, source: Any, basis: Any) -> str:
        """For a stage that is done all at once. `basis` stands for its source in its key."""
        given = self.study.options[stage].items()
        named = [Path(x) for name, x in given if isinstance(x, Path) or name.endswith("model")]
        files = [file for path in named for file in files_under(path) or [path] if file.is_file()]
        settings, output = self.study.settings[stage], self.study.output
        key = fingerprint(_portable(settings), output.figures, basis, list(map(digest, files)))
        kept = self.ledger.recall("stages", stage, key)
        if not kept:
            with self.ledger.replacing(folder_of(stage)) as folder:
                scratch, method = replace(output, folder=folder), self.study.tables[stage].method
                product = method.run(source, settings, replace(self._context, output=scratch))
                product.write(scratch)
                product.check()
            written = files_under(output.folder / folder_of(stage))
            self.ledger.keep("stages", stage, key, 1, written)
        self.keys[stage] = key
        return "up to date" if kept else "done"

    def _from_records(self, stage: str) -> str:
        study, rejected = self.study, list[Rejection]()
        given, own = study.options[stage], study.overrides.get(stage, {})
        lists = [self._files(given.get(x, ()), rejected) for x in ("inputs", "events", "stations")]
        if rejected:
            raise InputError(f"{rejected[0].source}: {rejected[0].reason}")
        paths = (path for paths in lists for path in paths)
        contents = [
            x.content for x in index_files(stage, paths, None, self.ledger, self._context).values()
        ]
        basis = contents, list(map(len, lists)), own, sorted(study.skipped)
        waveforms, events, stations = lists
        return self._whole(stage, Sources(waveforms, events, stations, study.skipped, own), basis)

    def _read(self) -> str:
        study, rejected = self.study, list[Rejection]()
        paths = self._files(study.options.get(READ, {}).get("inputs", ()), rejected)
        for stage in (stage for stage in self.keys if study.tables[stage].makes_traces):
            paths += files_under(self.ledger.folder / folder_of(stage) / "traces")

        def reading(code: str) -> Any:
            return None if code in study.skipped else study.at(READ, code)

        self.holdings = found = gather(
            paths, reading, study.path.parent, self.ledger, self._context
        )
        found.rejected.extend(rejected)
        if not any(found.phases.values()):
            raise Tally(found.survey(self._context).rejected).nothing_usable("receiver functions")
        self.keys[READ] = fingerprint(found.keys, list(map(astuple, found.rejected)))
        return f"{len(found.keys)} stations"

    def _station_key(self, job: StationJob, code: str) -> str:
        crust = ""
        if getattr(job, "crust", None):
            self._needs("hk")
            crust = self._station_keys["hk"][code]
        figures, traces = self.study.output.figures, self.holdings.keys[code]
        return fingerprint(_portable(job), figures, traces, crust)

    def _by_station(self, stage: str) -> str:
        study, ledger, context = self.study, self.ledger, self._context
        job, method = study.settings[stage], study.tables[stage].method
        output, basis = replace(study.output, folder=ledger.folder / stage), self._needs(READ)
        rejected = self.holdings.rejected + job.check(list(self.holdings.keys))
        jobs = {code: study.at(stage, code).at(code) for code in self.holdings.keys}
        keys = {code: self._station_key(own, code) for code, own in jobs.items()}
        values = {code: ledger.recall(stage, code, key) for code, key in keys.items()}
        work = [(code, keys[code], jobs[code]) for code in keys if not values[code]]
        task = functools.partial(
            _invert, stage=stage, units=units_of(method), ledger=ledger, output=output
        )
        results = context.progress(context.spread(task, work), len(work), f"Inverting ({stage})")
        values |= {code: value for (code, *_), value in zip(work, results, strict=True)}
        ledger.forget_others(stage, keys)

        rejected += [Rejection(*row) for _, left_out in values.values() for row in left_out]
        if not (stations := [StationRows(**rows) for rows, _ in values.values() if rows]):
            raise Tally(rejected).nothing_usable(job.wanted)
        status = {rows.summary["station"]: rows.summary["status"] for rows in stations}
        keys = {code: key + status.get(code, "") for code, key in keys.items()}
        key, product = fingerprint(keys, basis), gathered(method, job, stations, rejected, output)
        if not ledger.recall("stages", stage, key):
            product.write(output)
            ledger.keep("stages", stage, key, 1, output.folder.glob("*.csv"))
        product.check()
        self.keys[stage], self._station_keys[stage] = key, keys
        return f"{len(work)} of {len(keys)} stations done" if work else "up to date"

    def _from_all_traces(self, stage: str) -> str:
        has_crust = getattr(self.study.settings[stage], "crust", None)
        basis = self._needs(READ), self._needs("hk") if has_crust else None
        return self._whole(stage, self.holdings, basis)

    def _from_a_table(self, stage: str) -> str:
        source, basis = self.study.options[stage]["input"], ""
        if isinstance(source, str):
            basis, source = self._needs(source), self.ledger.folder / source
        return self._whole(stage, source, basis)
