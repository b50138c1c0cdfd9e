"""The parts of a report, from the tables and figures that the stages wrote."""

from __future__ import annotations

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from rfinvert.core.flags import sentences_in
from rfinvert.core.rejections import Rejection, Tally
from rfinvert.core.text import printable
from rfinvert.io.paths import file_stem, stored_name
from rfinvert.io.results.manifest import has_result
from rfinvert.io.results.tables import read_own_table
from rfinvert.plotting.report.page import Cell, Picture
from rfinvert.study.report.cells import Row, Table, cell, column, heading, number, table_of
from rfinvert.study.study_file import Study
from rfinvert.workflows.framework.account import listed
from rfinvert.workflows.framework.method import Takes
from rfinvert.workflows.framework.result import StationPosteriors

# A joint stage, and the stage of single stations whose place it takes wherever one is spoken of.
_JOINS = {"array": "hk", "lab-array": "lab"}
_CONCERN = {"failed": 3, "unresolved": 2, "multimodal": 2}


@dataclass
class Part:
    name: str
    title: str
    lead: str = ""
    notes: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)


class Results:
    """`folders` are those of the stages that ran. `stations` has each one's rows, by stage."""

    def __init__(self, study: Study, folders: Mapping[str, Path]) -> None:
        self.study, self.folders = study, folders
        self.inversions = [x for x in folders if study.tables[x].method.result is StationPosteriors]
        self.replaced = {alone for joint, alone in _JOINS.items() if {joint, alone} <= {*folders}}
        self.rf_stages = [stage for stage in folders if study.tables[stage].makes_traces]
        self.readers = [x for x in folders if study.tables[x].method.takes is Takes.TRACES]
        self._modes: dict[tuple[str, str], list[Row]] = defaultdict(list)
        for stage in self.inversions:
            for row in read_own_table(folders[stage] / "modes.csv"):
                self._modes[stage, row["station"]].append(row)
        found: dict[str, dict[str, Row]] = defaultdict(dict)
        for stage, folder in folders.items():
            name = study.tables[stage].stage.station_table(study.settings[stage])
            # The points of a table or of an image are not this study's stations.
            source = study.options[stage].get("input")
            if name and (source is None or source in self.inversions):
                for row in read_own_table(folder / f"{name}.csv"):
                    found[row["station"]][stage] = row
        self.stations = dict(sorted(found.items()))
        said = Counter(
            text
            for rows in found.values()
            for text in {x for row in rows.values() for x in sentences_in(row.get("warnings", ""))}
        )
        # Said of most of an array, a warning singles out no station.
        self._common = {x: n for x, n in said.items() if x and n > max(len(found) / 2, 5)}
        self.anchors = {code: f"s{i}" for i, code in enumerate(self.stations)}

    def title(self, stage: str) -> str:
        table = self.study.tables[stage]
        if table.makes_traces:
            return f"{'Ps' if table.fixed['phase'] == 'P' else 'Sp'} traces"
        return table.method.title + " alone" * (stage in self.replaced)

    def _station_columns(self, stage: str) -> Sequence[str]:
        return self.study.tables[stage].stage.station_columns

    def _name(self, code: str) -> Cell:
        return Cell(printable(code), link="#" + self.anchors[code])

    def _link(self, path: Path) -> str:
        return quote(os.fsencode(path.relative_to(self.study.output.folder).as_posix()))

    def _pictures(self, paths: Iterable[Path], caption: str) -> list[Picture]:
        """Of those files that belong to a stage's run."""
        own = (
            path
            for path in paths
            for folder in self.folders.values()
            if path.is_relative_to(folder)
            and has_result(folder, path.relative_to(folder).as_posix())
        )
        return [Picture(path, caption, self._link(path)) for path in own]

    def _why_not_resolved(self, stage: str, code: str) -> list[str]:
        """What lies behind a status that is not `resolved`: weak evidence, and rival modes."""
        reasons, row = [], self.stations[code][stage]
        if (evidence := number(row, "log10_bayes_factor")) < 1:
            shown = math.floor(10 * evidence) / 10 if evidence > 0.9 else evidence
            reasons.append(
                f"the evidence is weak (log10 Bayes factor {shown:z.1f}, and 1.0 needed)"
            )
        modes = self._modes.get((stage, code), [])
        if len(modes) > 1:
            name, about = next(iter(self.study.tables[stage].method.columns.items()))
            places = [
                f"{number(x, name):.{about.decimals}f} {about.unit}".rstrip()
                + f" ({100 * number(x, 'probability'):.0f} %)"
                for x in modes
            ]
            reasons.append(f"{about.label} has modes at {listed(places)}")
        return reasons

    def _concerns(self, code: str) -> tuple[int, list[str]]:
        """How much the station needs a look, and why."""
        concern, reasons, told = 0, list[str](), set[str]()
        for stage, row in self.stations[code].items():
            if stage in self.replaced:
                continue
            status = row.get("status", "failed" if row.get("n_traces") == "0" else "")
            warnings = sentences_in(row.get("warnings", ""))
            if "wrong phase" in warnings[0]:  # which is all that is left of the station
                warnings = ["it has no traces of this phase"]
            said = [status] * (status in _CONCERN) + [x for x in warnings if x not in self._common]
            # A stage repeats the flags of those before it.
            if new := [x for x in said if x and (x == status or x not in told)]:
                if status in ("unresolved", "multimodal"):
                    new[1:1] = self._why_not_resolved(stage, code)
                reasons.append(f"{self.title(stage)}: {'; '.join(new)}.")
            told.update(said)
            concern += _CONCERN.get(status, int(any(said)))
        return concern, [printable(text) for text in reasons]

    def needing_attention(self) -> list[str]:
        """The stations that need attention, the worst first."""
        concerns = {code: self._concerns(code)[0] for code in self.stations}
        return sorted(filter(concerns.get, concerns), key=lambda code: -concerns[code])

    def counts(self) -> list[str]:
        lines = []
        for stage in self.rf_stages:
            made = sum(int(x[stage]["n_traces"]) for x in self.stations.values() if stage in x)
            lines.append(f"{self.title(stage)}: {made:,} made.")
            if kinds := (tally := self._tally(stage)).kinds():
                cause = printable(kinds[0][1].reason.partition(":")[0])
                lines[-1] += f" Left out: {tally.total:,}, most often for {cause}."
        for stage in (x for x in self.inversions if x not in self.replaced):
            lines.append(f"{self.title(stage)}: {self._statuses(stage)}.")
            if (alone := _JOINS.get(stage, "")) in self.replaced:
                lines[-1] += f" Each by itself, they are {self._statuses(alone)}."
        return lines

    def _statuses(self, stage: str) -> str:
        """Counts of the stage's first column, which is its status or its verdict."""
        rows, name = (
            (x[stage] for x in self.stations.values() if stage in x),
            self._station_columns(stage)[0],
        )
        found = Counter(row.get(name) or row["status"] for row in rows)
        return ", ".join(f"{n:,} {status}" for status, n in found.most_common())

    def attention(self) -> Part:
        rows = [
            [self._name(x), Cell(" ".join(self._concerns(x)[1]))] for x in self.needing_attention()
        ]
        note = f"{len(rows):,} of {len(self.stations):,} stations, the worst first."
        notes = [note if rows else "No station stands out."]
        notes += [f"At {n:,} stations: {printable(text)}." for text, n in self._common.items()]
        return Part("attention", "Needs attention", "", notes, [Table(["Station", "Why"], rows)])

    def _cell(self, code: str, stage: str, name: str) -> Cell:
        found = cell(self.stations[code].get(stage, {}), name)
        is_status = name in ("status", "verdict") and stage not in self.replaced
        return found._replace(kind="status") if is_status else found

    def _in_order(self, stages: Iterable[str]) -> list[str]:
        return sorted(stages, key=self.replaced.__contains__)

    def overview(self) -> Part:
        present = {stage for rows in self.stations.values() for stage in rows}
        stages = self._in_order(x for x in self.folders if x in present)
        columns = [(x, name) for x in stages for name in self._station_columns(x)]
        repeats = Counter(name for _, name in columns)
        headings = [
            self.title(x)
            if name == "status"
            else f"{self.title(x)}: " * (repeats[name] > 1) + heading(name)
            for x, name in columns
        ]
        rows = [
            [self._name(code), *(self._cell(code, *x) for x in columns)] for code in self.stations
        ]
        return Part("stations", "Stations", tables=[Table(["Station", *headings], rows)])

    def station(self, code: str) -> Part:
        own, part = self.stations[code], Part(self.anchors[code], printable(code))
        figures = self.study.output.figures
        part.notes, form = self._concerns(code)[1], figures and figures.format
        if self.replaced & own.keys():
            part.notes.append('The map has the joint result. "Alone" is from its own traces only.')
        names = ["stage", "status", "log10_bayes_factor", "n_traces"]
        names += [name for stage in own for name in self._station_columns(stage)]
        stages = self._in_order(x for x in own if x not in self.rf_stages) or self.rf_stages
        rows = ({**own[x], "stage": self.title(x)} for x in stages if x in own)
        part.tables = [table_of(rows, list(dict.fromkeys(names)))]
        for stage in (
            x for x in (*self._in_order(self.inversions), *self.rf_stages) if form and x in own
        ):
            label = ".".join([code, *self.study.tables[stage].fixed.values()])
            name, main = f"{file_stem(label)}.{form}", self.folders[stage] / "figures"
            folders = [main, *sorted(main.glob("*/"))]
            paths = [folder / stored_name(folder, name) for folder in folders]
            for path in paths:
                about = "" if path.parent == main else f", {path.parent.name.replace('_', ' ')}"
                caption = f"{printable(code)}: {self.title(stage)}{about}"
                part.pictures += self._pictures([path], caption)
        return part

    def known(self, code: str) -> Mapping[str, tuple[float, float]]:
        """The station's values and their sd in the study's reference table."""
        return self.study.reference.get(code) or self.study.reference.get(
            code.partition(".")[2], {}
        )

    def beside_reference(self) -> Part:
        known, rows = self.study.reference, []
        names = list(next(iter(known.values())))
        held = []
        for code, own in self.stations.items():
            if not (values := self.known(code)):
                continue
            cells = [self._name(code)]
            for name, (value, sd) in values.items():
                row = next((own[x] for x in self._in_order(own) if own[x].get(name)), {})
                given = cell({name: str(value)} if value == value else {}, name)
                shown = column(name)
                error = f" ± {sd:.{shown.decimals}f}" if shown and sd > 0 else ""
                cells += [given._replace(text=given.text + error), cell(row, name)]
                if row and value == value:
                    median, *ends = (number(row, name + x) for x in ("", "_q05", "_q95"))
                    reach = math.hypot(ends[value > median] - median, 1.645 * sd if sd > 0 else 0)
                    held.append(abs(value - median) <= reach)
            rows.append(cells)
        headings = [text for x in names for text in (f"{heading(x)}, known", "Estimate")]
        notes = [f"With both errors, {sum(held)} of {len(held)} values agree at the 90 % level."]
        notes += [f"{len(known) - len(rows)} known stations have no results."] * (
            len(known) > len(rows)
        )
        return Part("reference", "Known values", "", notes, [Table(["Station", *headings], rows)])

    def stage(self, stage: str) -> Part:
        """For one that is about all stations together."""
        folder, part = self.folders[stage], Part(stage, self.title(stage))
        if (verdict := folder / "verdict.txt").exists():
            part.lead, *part.notes = verdict.read_text("utf-8").splitlines()
        declared = self.study.tables[stage].stage
        if declared.findings:
            part.lead, rows = declared.findings(folder)
            if rows:
                part.tables.append(table_of(rows, list(rows[0])))
        for name, columns in declared.tables.items():
            part.tables.append(table_of(read_own_table(folder / f"{name}.csv"), columns))
        for path in sorted((folder / "figures").glob("*.*")):
            about = declared.captions.get(path.stem, path.stem.replace("_", " "))
            part.pictures += self._pictures([path], f"{self.title(stage)}: {about}")
        return part

    def _rejections(self, stage: str) -> Iterator[Rejection]:
        return (Rejection(**x) for x in read_own_table(self.folders[stage] / "rejected.csv"))

    def _tally(self, stage: str) -> Tally:
        return Tally(self._rejections(stage))

    def _losses(self) -> dict[tuple[str, ...], Tally]:
        """By the stages that suffered them.

        The stages that take traces all get the same ones. So a fault that several report is one
        loss, and a trace of the wrong phase is none if another stage could use it.
        """
        readers = self.readers
        reporters: dict[tuple[Rejection, int], list[str]] = defaultdict(list)
        for stage in readers:
            repeats = Counter[Rejection]()  # traces in one file may share their source's name
            for case in self._rejections(stage):
                repeats[case] += 1
                reporters[case, repeats[case]].append(stage)
        unused_by = defaultdict(set)
        for (case, _), stages in reporters.items():
            unused_by[case.source].update(stages)
        losses: dict[tuple[str, ...], Tally] = defaultdict(Tally)
        for (case, _), stages in reporters.items():
            if not case.reason.startswith("wrong phase") or unused_by[case.source] == set(readers):
                losses[tuple(stages)].extend([case])
        losses |= {(x,): self._tally(x) for x in self.folders if x not in readers}
        return dict(sorted(losses.items(), key=lambda x: list(self.folders).index(x[0][0])))

    def rejected(self) -> Part:
        rows = []
        for stages, tally in self._losses().items():
            whole_list = self._link(self.folders[stages[0]] / "rejected.csv")
            where = Cell(", ".join(map(self.title, stages)), link=whole_list)
            for count, case in tally.kinds():
                kind, _, detail = case.reason.partition(":")
                texts = kind, f"{case.source} ({detail.strip()})" if detail else case.source
                rows.append(
                    [where, Cell(f"{count:,}", str(count)), *(Cell(printable(x)) for x in texts)]
                )
        note = "A row for each kind of reason. A stage's link leads to its whole list."
        table = Table(["Stage", "Count", "Reason", "For example"], rows)
        return Part("rejected", "Left out", "", [note if rows else "Nothing."], [table])
