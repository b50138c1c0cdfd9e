"""The stages of a study. Each does only the work for which it has no receipt."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import Any

from rfinvert.core.errors import InputError
from rfinvert.core.fingerprint import fingerprint
from rfinvert.core.rejections import Rejection, Tally
from rfinvert.io.paths import find_files
from rfinvert.io.traces.survey import Progress
from rfinvert.study.holdings import Holdings, gather, index_files, load_survey
from rfinvert.study.ledger import CACHE, Ledger, digest, files_under
from rfinvert.study.study_file import TABLES, Study
from rfinvert.workflows import tectonics
from rfinvert.workflows.ccp import ccp_survey
from rfinvert.workflows.cluster import cluster_parts
from rfinvert.workflows.framework.jobs import Job
from rfinvert.workflows.framework.results import INTERNAL_ERROR, Output, Run, StationResult
from rfinvert.workflows.maps import run_map
from rfinvert.workflows.rf import run_rf
from rfinvert.workflows.steps.records import Sources

FOLDERS = {stage: stage.replace(".", "/") for stage in TABLES if stage != "read"}
REPORT = "report.html"
OWNED = sorted({CACHE, REPORT, *(stage.partition(".")[0] for stage in FOLDERS)})

_PART = 25  # stations
_FROM_A_TABLE: dict[str, Callable[[Path, Any, Output], Any]] = {
    "map": run_map,
    "stretch": tectonics.run_stretch,
    "flexure": tectonics.run_flexure,
    "age": tectonics.run_age,
}


def _invert(work: tuple[str, str, Job], stage: str, ledger: Ledger, output: Output) -> Any:
    code, key, job = work
    planned, rejected = job.plan(load_survey(ledger, [code]))
    result = job.invert(planned[code], output) if planned else None
    value = [result and asdict(result), list(map(astuple, rejected))]
    if not result:
        output.discard(code)
    elif result.summary["warnings"].startswith(INTERNAL_ERROR):
        return value  # it may have been a passing lack of memory
    return ledger.keep(stage, code, key, value, output.station_files(code))


class Stages:
    """`keys` has a digest of all that each finished stage rests on.

    Each method that runs a stage returns what it did, in words.
    """

    def __init__(self, study: Study, progress: Progress) -> None:
        self.study, self._progress = study, progress
        self.ledger = Ledger(study.output.folder)
        self.keys: dict[str, str] = {}
        self.holdings = Holdings({}, {}, [], self.ledger)
        self._crusts: dict[str, str] = {}

    def run(self, stage: str) -> str:
        if stage.startswith("rf."):
            return self._rf(stage)
        if stage == "read":
            return self._read()
        if stage in _FROM_A_TABLE:
            return self._from_a_table(stage)
        if isinstance(self.study.settings[stage], Job):
            return self._by_station(stage)
        return self._from_all_traces(stage)

    def _needs(self, stage: str) -> str:
        if stage not in self.keys:
            raise InputError(f"it needs {stage}, which failed")
        return self.keys[stage]

    def _files(self, inputs: Iterable[Path], rejected: list[Rejection]) -> list[Path]:
        """Without the study's own results, which a folder or a glob may take in."""
        own = tuple(str(self.ledger.folder / name / "x")[:-1] for name in OWNED)
        names = self.ledger.folder / REPORT, self.study.path
        found = find_files(inputs, rejected, self.ledger.folder)
        return [path for path in found if not str(path).startswith(own) and path not in names]

    def _whole(self, stage: str, basis: Any, work: Callable[[Output], Any]) -> str:
        """For a stage that is done all at once."""
        given = self.study.options[stage].items()
        named = [Path(x) for name, x in given if isinstance(x, Path) or name.endswith("model")]
        files = [file for path in named for file in files_under(path) or [path] if file.is_file()]
        settings, output = self.study.settings[stage], self.study.output
        key = fingerprint(self._portable(settings), output.figures, basis, list(map(digest, files)))
        kept = self.ledger.recall("stages", stage, key)
        if not kept:
            with self.ledger.replacing(FOLDERS[stage]) as scratch:
                work(replace(output, folder=scratch))
            self.ledger.keep("stages", stage, key, 1, files_under(output.folder / FOLDERS[stage]))
        self.keys[stage] = key
        return "up to date" if kept else "done"

    def _portable(self, settings: Any) -> Any:
        """Files count by their content, so that a study can move."""
        if not hasattr(settings, "__dataclass_fields__"):
            return settings
        return {
            name: bool(x) if isinstance(x, Path) else self._portable(x)
            for name, x in vars(settings).items()
        }

    def _rf(self, stage: str) -> str:
        study, rejected = self.study, list[Rejection]()
        given, own = study.options[stage], study.overrides.get(stage, {})
        lists = [self._files(given.get(x, ()), rejected) for x in ("inputs", "events", "stations")]
        if rejected:
            raise InputError(f"{rejected[0].source}: {rejected[0].reason}")
        index = index_files(
            stage, (x for xs in lists for x in xs), None, study.output, self._progress
        )
        basis = (
            [x.content for x in index.values()],
            list(map(len, lists)),
            own,
            sorted(study.skipped),
        )
        work = functools.partial(
            run_rf,
            Sources(lists[0], lists[1], lists[2], study.skipped),
            study.settings[stage],
            progress=self._progress,
            overrides=own,
        )
        return self._whole(stage, basis, work)

    def _read(self) -> str:
        study, rejected = self.study, list[Rejection]()
        made = [self.ledger.folder / FOLDERS[x] / "traces" for x in self.keys if x.startswith("rf")]
        paths = self._files(study.options.get("read", {}).get("inputs", ()), rejected)
        paths += [path for folder in made for path in files_under(folder)]

        def reading(code: str) -> Any:
            return None if code in study.skipped else study.at("read", code)

        self.holdings = found = gather(
            paths, reading, study.path.parent, study.output, self._progress
        )
        found.rejected.extend(rejected)
        if not any(found.phases.values()):
            tally = Tally(found.rejected + found.survey(found.keys).rejected)
            raise tally.nothing_usable("receiver functions")
        self.keys["read"] = fingerprint(found.keys, list(map(astuple, found.rejected)))
        return f"{len(found.keys)} stations"

    def _by_station(self, stage: str) -> str:
        study, ledger, job = self.study, self.ledger, self.study.settings[stage]
        output, keys = replace(study.output, folder=ledger.folder / stage), {}
        basis = self._needs("read")
        rejected = self.holdings.rejected + job.check(list(self.holdings.keys))
        for code, traces in self.holdings.keys.items():
            own = study.at(stage, code)
            crust = self._needs("hk") and self._crusts[code] if getattr(own, "crusts", None) else ""
            keys[code] = fingerprint(self._portable(own), output.figures, traces, crust)
        values = {code: ledger.recall(stage, code, key) for code, key in keys.items()}
        work = [(code, keys[code], study.at(stage, code)) for code in keys if not values[code]]
        task = functools.partial(_invert, stage=stage, ledger=ledger, output=output)
        results = self._progress(output.spread(task, work), len(work), f"Inverting ({stage})")
        values |= {code: value for (code, *_), value in zip(work, results, strict=True)}
        ledger.forget_others(stage, keys)

        rejected += [Rejection(*row) for _, rows in values.values() for row in rows]
        run = Run([StationResult(**result) for result, _ in values.values() if result], rejected)
        if not run.stations:
            raise Tally(rejected).nothing_usable(job.wanted)
        rows = {x.summary["station"]: x.summary["status"] for x in run.stations}
        keys = {code: key + rows.get(code, "") for code, key in keys.items()}
        key = fingerprint(keys, basis)
        if not ledger.recall("stages", stage, key):
            job.write(run, output)
            ledger.keep("stages", stage, key, 1, output.folder.glob("*.csv"))
        if all(result.summary["status"] == "failed" for result in run.stations):
            raise InputError(f"every station failed, like {run.stations[0].summary['warnings']}")
        self.keys[stage] = key
        if stage == "hk":
            self._crusts = keys
        return f"{len(work)} of {len(keys)} stations done" if work else "up to date"

    def _from_all_traces(self, stage: str) -> str:
        settings, held = self.study.settings[stage], self.holdings
        basis = self._needs("read"), settings.crust and self._needs("hk")

        def work(output: Output) -> None:
            if stage == "ccp":
                survey = held.survey(held.keys)
                survey.rejected += held.rejected
                ccp_survey(survey, settings, output, self._progress)
                return
            kind, codes = "Ps" if "P" in "".join(held.phases.values()) else "Sp", list(held.keys)
            parts = [
                functools.partial(load_survey, self.ledger, codes[i : i + _PART])
                for i in range(0, len(codes), _PART)
            ]
            cluster_parts(
                parts, replace(settings, kind=settings.kind or kind), output, held.rejected[:]
            )

        return self._whole(stage, basis, work)

    def _from_a_table(self, stage: str) -> str:
        source, basis = self.study.options[stage]["input"], ""
        if isinstance(source, str):
            basis, source = self._needs(source), self.ledger.folder / source
        work = functools.partial(_FROM_A_TABLE[stage], source, self.study.settings[stage])
        return self._whole(stage, basis, work)
