"""The parts of a report, from the tables and figures that the stages wrote."""

from __future__ import annotations

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from rfinvert.core.rejections import Rejection, Tally
from rfinvert.core.text import printable
from rfinvert.io.paths import file_stem
from rfinvert.io.results.tables import read_own_table
from rfinvert.plotting.report.page import Cell, Picture
from rfinvert.study.holdings import relative
from rfinvert.study.study_file import Study

Row = Mapping[str, str]

TITLES = {
    "rf.P": "Ps traces",
    "rf.S": "Sp traces",
    "hk": "H-κ",
    "lab": "LAB",
    "layers": "Layers",
    "cluster": "Clusters",
    "ccp": "Sections",
    "map": "Map",
    "stretch": "Stretching",
    "flexure": "Flexure",
    "age": "LAB and age",
}
# Each column's heading, and its decimals.
COLUMNS = {
    "H": ("H (km)", 1),
    "kappa": ("Vp/Vs", 3),
    "lab_depth": ("LAB (km)", 0),
    "vs_drop": ("Drop in Vs", 3),
    "beta": ("β", 2),
    "delta": ("δ", 2),
    "n_traces": ("Traces", 0),
    "n_stations": ("Stations", 0),
    "log10_bayes_factor": ("log10 Bayes factor", 1),
    "log10_bayes_factor_narrow": ("With narrow priors", 1),
    "log10_bayes_factor_wide": ("With wide priors", 1),
    "probability": ("Probability", 2),
    "mean_H": ("Mean H (km)", 1),
    "spread_H": ("Spread (km)", 1),
    "mean_kappa": ("Mean Vp/Vs", 3),
    "length": ("Length (km)", 0),
    "thin_width": ("Thin lithosphere (km)", 0),
    "lower_bound": ("That is a lower bound", 0),
    "Te": ("Te (km)", 1),
    "reference_depth": ("Reference depth (km)", 1),
    "depth": ("Constant depth (km)", 0),
}
# For each stage with a row for each station, its columns in the table of stations.
_BY_STATION = {
    "hk": ("status", "n_traces", "H", "kappa"),
    "lab": ("status", "lab_depth", "vs_drop"),
    "layers": ("status", "H"),
    "cluster": ("cluster",),
    "stretch": ("beta", "delta"),
}
_MODELS = ("model", "probability", *(x for x in COLUMNS if x.startswith("log10")))
_TABLES: dict[str, dict[str, Sequence[str]]] = {
    "cluster": {"groups": ("group", "n_stations", "mean_H", "spread_H", "mean_kappa", "converged")},
    "ccp": {"sections": ("section", "length", "thin_width", "lower_bound")},
    "stretch": {"models": _MODELS},
    "flexure": {"summary": ("Te", "reference_depth"), "models": _MODELS},
    "age": {"summary": ("depth",), "models": _MODELS},
}
_CAPTIONS = {
    "predictive": "the data, beside what each model predicts",
    "densities": "densities and initial thickness, over the misfit of uniform subsidence",
    "stretching": "mantle against crust at each point",
    "co_assignment": "the probability that two items share a cluster",
}
_CONCERN = {"failed": 3, "unresolved": 2, "multimodal": 2}
INVERSIONS = ("hk", "lab", "layers")


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[Cell]]


@dataclass
class Part:
    name: str
    title: str
    lead: str = ""
    notes: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)


def number(row: Row, name: str) -> float:
    try:
        return float(row.get(name, ""))
    except ValueError:
        return math.nan


def heading(name: str) -> str:
    return COLUMNS.get(name, (name.capitalize(),))[0]


def cell(row: Row, name: str) -> Cell:
    if name not in COLUMNS or math.isnan(number(row, name)):
        return Cell(printable(row.get(name, "")))
    median, low, high = (
        f"{number(row, name + x):z.{COLUMNS[name][1]}f}" for x in ("", "_q05", "_q95")
    )
    return Cell(median + f" [{low}, {high}]" * (low != "nan"), row[name])


def _table(rows: Iterable[Row], names: Sequence[str]) -> Table:
    rows = list(rows)
    names = [name for name in names if any(row.get(name) for row in rows)]
    return Table(list(map(heading, names)), [[cell(row, x) for x in names] for row in rows])


class Results:
    """`folders` are those of the stages that ran. `stations` has each one's rows, by stage."""

    def __init__(self, study: Study, folders: Mapping[str, Path]) -> None:
        self.study, self.folders = study, folders
        found: dict[str, dict[str, Row]] = defaultdict(dict)
        for stage, folder in folders.items():
            source = study.options[stage].get("input")
            if stage in ("map", "flexure", "age") or (source and source not in INVERSIONS):
                continue
            if study.options[stage].get("items") in ("traces", "back-azimuths"):
                continue
            name = {"cluster": "clusters", "ccp": "stations"}.get(stage, "summary")
            for row in read_own_table(folder / f"{name}.csv"):
                found[row["station"]][stage] = row
        self.stations = dict(sorted(found.items()))
        said = Counter(
            text
            for rows in found.values()
            for text in {x for row in rows.values() for x in row.get("warnings", "").split(" | ")}
        )
        # Said of most of an array, a warning singles out no station.
        self._common = {x: n for x, n in said.items() if x and n > max(len(found) / 2, 5)}
        self.anchors = {code: f"s{i}" for i, code in enumerate(self.stations)}

    def _name(self, code: str) -> Cell:
        return Cell(printable(code), link="#" + self.anchors[code])

    def _link(self, path: Path) -> str:
        return quote(os.fsencode(path.relative_to(self.study.output.folder).as_posix()))

    def _pictures(self, paths: Iterable[Path], caption: str) -> list[Picture]:
        return [Picture(path, caption, self._link(path)) for path in paths if path.exists()]

    def _doubts(self, code: str) -> tuple[int, list[str]]:
        """How much the station needs a look, and why."""
        concern, reasons = 0, dict[object, str]()
        for stage, row in self.stations[code].items():
            status = row.get("status", "failed" if row.get("n_traces") == "0" else "")
            warnings = row.get("warnings", "").split(" | ")
            if "wrong phase" in warnings[0]:  # which is all that is left of the station
                warnings = ["it has no traces of this phase"]
            said = [status] * (status in _CONCERN) + [x for x in warnings if x not in self._common]
            for text in filter(None, said):
                key = (stage, text) if text == status else text  # stages repeat the reader's doubts
                reasons.setdefault(
                    key, f"{TITLES[stage]}: {relative(text, self.study.path.parent)}"
                )
            concern += _CONCERN.get(status, int(any(said)))
        return concern, list(map(printable, reasons.values()))

    def needy(self) -> list[str]:
        """The stations that need attention, the worst first."""
        concerns = {code: self._doubts(code)[0] for code in self.stations}
        return sorted(filter(concerns.get, concerns), key=lambda code: -concerns[code])

    def counts(self) -> list[str]:
        lines = []
        for stage in (x for x in self.folders if x.startswith("rf")):
            made = sum(int(x[stage]["n_traces"]) for x in self.stations.values() if stage in x)
            lines.append(f"{TITLES[stage]}: {made:,} made.")
            if kinds := (tally := self._tally(stage)).kinds():
                cause = printable(kinds[0][1].reason.partition(":")[0])
                lines[-1] += f" Left out: {tally.total:,}, most often for {cause}."
        for stage in (x for x in INVERSIONS if x in self.folders):
            found = Counter(x[stage]["status"] for x in self.stations.values() if stage in x)
            parts = ", ".join(f"{n:,} {status}" for status, n in found.most_common())
            lines.append(f"{TITLES[stage]}: {parts}.")
        return lines

    def attention(self) -> Part:
        rows = [[self._name(x), Cell(". ".join(self._doubts(x)[1]))] for x in self.needy()]
        note = f"{len(rows):,} of {len(self.stations):,} stations, the worst first."
        notes = [note if rows else "No station stands out."]
        notes += [f"At {n:,} stations: {printable(text)}." for text, n in self._common.items()]
        return Part("attention", "Needs attention", "", notes, [Table(["Station", "Why"], rows)])

    def overview(self) -> Part:
        present = {stage for rows in self.stations.values() for stage in rows}
        columns = [(x, name) for x, names in _BY_STATION.items() if x in present for name in names]
        headings = [TITLES[x] if name == "status" else heading(name) for x, name in columns]
        rows = [
            [self._name(code), *(cell(own.get(stage, {}), name) for stage, name in columns)]
            for code, own in self.stations.items()
        ]
        return Part("stations", "Stations", tables=[Table(["Station", *headings], rows)])

    def station(self, code: str) -> Part:
        own, part = self.stations[code], Part(self.anchors[code], printable(code))
        part.notes, form = self._doubts(code)[1], self.study.output.figures
        names = "stage", "status", "log10_bayes_factor", "n_traces", "H", "kappa", "lab_depth"
        part.tables = [
            _table(({**own[x], "stage": TITLES[x]} for x in INVERSIONS if x in own), names)
        ]
        for stage in (x for x in (*INVERSIONS, "rf.P", "rf.S") if form and x in own):
            name = f"{file_stem(code + stage[2:] * stage.startswith('rf'))}.{form}"
            paths = (
                self.folders[stage] / kind / name for kind in ("figures", "figures/back_azimuth")
            )
            part.pictures += self._pictures(paths, f"{printable(code)}: {TITLES[stage]}")
        return part

    def beside_reference(self) -> Part:
        known, rows = self.study.reference, []
        names = list(next(iter(known.values())))
        held = []
        for code, own in self.stations.items():
            if not (values := known.get(code) or known.get(code.partition(".")[2])):
                continue
            cells = [self._name(code)]
            for name, (value, sd) in values.items():
                row = next((own[x] for x in _BY_STATION if own.get(x, {}).get(name)), {})
                given = cell({name: str(value)} if value == value else {}, name)
                error = f" ± {sd:.{COLUMNS[name][1]}f}" * (sd > 0)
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
        folder, part = self.folders[stage], Part(stage, TITLES[stage])
        if (verdict := folder / "verdict.txt").exists():
            part.lead, *part.notes = verdict.read_text("utf-8").splitlines()
        for name, title in (("moho", "Moho"), ("lab", "LAB")) if stage == "ccp" else ():
            if found := Counter(x["status"] for x in read_own_table(folder / f"{name}_map.csv")):
                share = f"{found['resolved']:,} of {found.total():,}"
                part.lead += f"The {title} is resolved in {share} columns. "
        if stage == "cluster":
            members = defaultdict(list)
            for row in read_own_table(folder / "clusters.csv"):
                members[int(row["cluster"])].append(row["item"])
            part.lead = f"{len(members)} cluster{'s' * (len(members) > 1)}."
            rows = (
                {
                    "cluster": str(n),
                    "size": str(len(x)),
                    "members": ", ".join(x[:12] + ["…"] * (len(x) > 12)),
                }
                for n, x in sorted(members.items())
            )
            part.tables.append(_table(rows, ("cluster", "size", "members")))
        for name, columns in _TABLES.get(stage, {}).items():
            part.tables.append(_table(read_own_table(folder / f"{name}.csv"), columns))
        for path in sorted((folder / "figures").glob("*.*")):
            about = _CAPTIONS.get(path.stem, path.stem.replace("_", " "))
            part.pictures += self._pictures([path], f"{TITLES[stage]}: {about}")
        return part

    def _tally(self, stage: str) -> Tally:
        return Tally(Rejection(**x) for x in read_own_table(self.folders[stage] / "rejected.csv"))

    def rejected(self) -> Part:
        rows = []
        for stage, folder in self.folders.items():
            listed = folder / "rejected.csv"
            for count, case in self._tally(stage).kinds():
                if case.reason.startswith("wrong phase") and stage != "hk" and "hk" in self.folders:
                    continue  # hk takes both phases, so they were used
                texts = (relative(x, self.study.path.parent) for x in (case.reason, case.source))
                first = Cell(TITLES[stage], link=self._link(listed)), Cell(f"{count:,}", str(count))
                rows.append([*first, *(Cell(printable(text)) for text in texts)])
        note = "A row for each kind of reason. A stage's link leads to its whole list."
        table = Table(["Stage", "Count", "Reason", "For example"], rows)
        return Part("rejected", "Left out", "", [note if rows else "Nothing."], [table])
