"""The study file: its values are checked, and become each stage's settings."""

from __future__ import annotations

import difflib
import functools
import glob
import os
import types
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from rfinvert.core.checks import check_integer
from rfinvert.core.errors import InputError, RFInvertError, SettingsError
from rfinvert.core.figure_options import figure_options
from rfinvert.io.earth import load_earth
from rfinvert.io.readings import Readings, gathering_readings
from rfinvert.io.results.origin import paths_in
from rfinvert.io.roots import Roots
from rfinvert.io.tables.points import read_reference
from rfinvert.io.toml import read_toml
from rfinvert.io.traces.options import ReadOptions
from rfinvert.physics.reference import REFERENCE_MODELS
from rfinvert.study.tables import READ, StudyTable, reading_keys, study_tables
from rfinvert.workflows.framework.keywords import ModelName
from rfinvert.workflows.framework.options import Options, settings_from
from rfinvert.workflows.framework.output import Output

# These are the same for every station.
_COMMON = {"inputs", "events", "stations", "rate", "window", "picker"}
_COMMON |= {"allow_pickle", "slowness_table", "selection"}
_TOP = {"title": str, "out": str, "seed": int, "jobs": int, "figure_format": str, "no_plots": bool}
_TOP |= {"figure_width": float, "font_size": float, "main_panel": bool, "reference": Path}
_NOUNS = {float: "a number", int: "a whole number", bool: "true or false", str: "text in quotes"}


@dataclass
class Study:
    """`options` are as written, with whole paths. `settings` are made from them, by stage.

    `tables` are all those that a study may have. `own_options` are as written too, by station and
    stage, and `overrides` are the settings that they give. `paths` are all that the file names.
    """

    path: Path
    text: str
    title: str
    output: Output
    jobs: int
    seed: int
    reference: dict[str, dict[str, tuple[float, float]]]
    tables: dict[str, StudyTable]
    options: dict[str, Options] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    overrides: dict[str, dict[str, Any]] = field(default_factory=dict)
    own_options: dict[tuple[str, str], Options] = field(default_factory=dict)
    skipped: set[str] = field(default_factory=set)
    readings: Readings = field(default_factory=Readings)
    paths: list[Path] = field(default_factory=list)

    @property
    def order(self) -> list[str]:
        """The names of all tables, as they run. Traces are read once they have been made."""
        makers = [name for name, table in self.tables.items() if table.makes_traces]
        return [*makers, READ, *(name for name in self.tables if name not in makers)]

    @property
    def by_station(self) -> list[str]:
        """The tables that a station may have of its own."""
        return [
            name
            for name in self.order
            if name == READ or self.tables[name].makes_traces or self.tables[name].inverts_stations
        ]

    @functools.cached_property
    def roots(self) -> Roots:
        """Its results name files from the study's own folder, so that it can move."""
        return Roots(self.path.parent, [self.output.folder, *self.paths])

    def keys_of(self, stage: str) -> dict[str, Any]:
        return reading_keys() if stage == READ else self.tables[stage].keys

    def at(self, stage: str, code: str) -> Any:
        """A station's settings."""
        return self.overrides.get(stage, {}).get(code, self.settings[stage])


def _converted(value: Any, kind: Any, root: Path) -> Any:
    """Raises TypeError with what was wanted."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        wanted = []
        for part in (x for x in parts if x is not type(None)):
            try:
                return _converted(value, part, root)
            except TypeError as error:
                wanted.append(str(error))
        raise TypeError(" or ".join(dict.fromkeys(wanted)))
    if origin is tuple:
        is_numbers = isinstance(value, list) and all(type(x) in (int, float) for x in value)
        if not is_numbers or len(value) != len(parts):
            raise TypeError(f"a list of {len(parts)} numbers")
        return tuple(map(float, value))
    if origin:  # a list, of which one item may stand alone
        many = isinstance(value, list) and not (value and type(value[0]) in (int, float))
        return tuple(_converted(x, parts[0], root) for x in (value if many else [value]))
    if kind is ModelName:
        if _converted(value, str, root) in REFERENCE_MODELS:
            return value
        load_earth(path := str(_converted(value, Path, root)))
        return path
    if kind is Path:
        name = os.path.expanduser(_converted(value, str, root))  # noqa: PTH111
        if name and (root / name).exists():
            return root / name
        if not (name and glob.glob(name, root_dir=root, recursive=True)):  # noqa: PTH207
            raise InputError(f"no such file or folder: {root / name}")
        return Path(glob.escape(str(root)), name)
    if value != value or (type(value) is not kind and (kind, type(value)) != (float, int)):
        raise TypeError(_NOUNS[kind])
    return kind(value)


def _unknown(name: str, known: Sequence[str], what: str) -> str:
    close = difflib.get_close_matches(name.lower(), known, 1)
    return f"unknown {what} {name!r}" + (f" (is it {close[0]}?)" if close else "")


def _settings(stage: str, given: Options, study: Study) -> Any:
    """[array] starts from the keys of [hk]. If it changes none, it uses the work of that stage."""
    table = study.tables[stage]
    if stage == "hk":
        return replace(table.settings(given), keeps_likelihood=True)
    if stage != "array" or not study.settings.get("hk"):
        return table.settings(given)
    inherited = study.options["hk"] | {"seed": study.seed}
    job = table.settings(inherited | given)
    return (
        replace(job, crust=study.output.folder / "hk") if job == table.settings(inherited) else job
    )


class _Reader:
    """Collects every fault, so that they can all be mended at once."""

    def __init__(self, root: Path) -> None:
        self.root, self.faults = root, list[str]()

    def options(self, label: str, table: Mapping[str, Any], keys: Mapping[str, Any]) -> Options:
        found: Options = {}
        for written, value in table.items():
            name = written.replace("-", "_")
            try:
                if name not in keys:
                    hint = " here; it belongs above the first table" * (name in _TOP)
                    if name in reading_keys() and name not in _TOP:
                        hint = " here; it belongs under [read]" + ", or use kind" * ("kind" in keys)
                    raise InputError(_unknown(written, [] if hint else list(keys), "key") + hint)
                if name in found:
                    raise InputError(f"{name} is given twice")
                found[name] = _converted(value, keys[name], self.root)
            except TypeError as error:
                self.faults.append(f"{label}{written} must be {error}, not {value!r}")
            except InputError as error:
                self.faults.append(f"{label}{f'{written}: ' * (name in keys)}{error}")
        return found

    def tables(self, content: Mapping[str, Any], known: Sequence[str], prefix: str = "") -> Any:
        """By stage, each with its label for messages."""
        flat = dict(content)
        if isinstance(flat.get("rf"), dict):
            flat |= {f"rf.{phase}": table for phase, table in flat.pop("rf").items()}
        for name, table in flat.items():
            if name not in known or not isinstance(table, dict):
                hint = "; use [rf.P] or [rf.S]" * name.startswith("rf")
                hint = hint or '; write [station."NET.STA".hk]' * bool(prefix)
                self.faults.append(_unknown(prefix + name, [] if hint else known, "table") + hint)
        return [(x, f"[{prefix}{x}] ", flat[x]) for x in known if isinstance(flat.get(x), dict)]

    def build(self, stage: str, label: str, given: Options, study: Study) -> Any:
        given = given | {"seed": study.seed}
        crust = "array" if "array" in study.options else "hk"
        if "crust" in study.keys_of(stage):
            wanted = given.get("crust", crust in study.options)
            given["crust"] = study.output.folder / crust if wanted else None
        try:
            if given.get("crust") and crust not in study.options:
                raise SettingsError("crust needs an [hk] table, or [array]")
            if stage == READ:
                return settings_from(ReadOptions, given)
            return _settings(stage, given, study)
        except RFInvertError as error:
            self.faults.append(f"{label}{error}")
            return None

    def link(self, stage: str, label: str, study: Study) -> None:
        """Check what the stage takes in."""
        given, present = study.options[stage], study.options
        if stage != READ and (upstream := study.tables[stage].stage.upstream):
            choices = [name for name in upstream if name in present]
            name = given.setdefault("input", [*choices, ""][0])
            if (name in study.order and name not in choices) or not name:
                listed = " or ".join(f"[{x}]" for x in upstream)
                self.faults.append(
                    f"{label}input must be a file, or a stage of this study: {listed}"
                )
            elif name not in choices:
                given |= self.options(label, {"input": name}, {"input": Path})
        elif "inputs" in study.keys_of(stage):
            # Beside [rf.P] or [rf.S], [read] may hold a selection and nothing else.
            is_made = any(x != READ and study.tables[x].makes_traces for x in present)
            has_traces = given.get("inputs") or (is_made and given.keys() == {"selection"})
            if not has_traces and not any(x.startswith(label) for x in self.faults):
                self.faults.append(f"{label}needs inputs")
        elif not any("inputs" in study.keys_of(name) for name in present):
            self.faults.append(f"{label}needs traces, from [read], [rf.P] or [rf.S]")

    def station(self, code: str, content: Any, study: Study) -> None:
        prefix = f'station."{code}".'
        if not isinstance(content, dict):
            self.faults.append(f'station.{code} must be a table, such as [station."NET.STA".hk]')
            return
        plain = {name: x for name, x in content.items() if not isinstance(x, dict)}
        if self.options(f"[{prefix[:-1]}] ", plain, {"skip": bool}).get("skip"):
            study.skipped.add(code)
        nested = {name: x for name, x in content.items() if name not in plain}
        for stage, label, table in self.tables(nested, study.by_station, prefix):
            own = self.options(label, table, study.keys_of(stage))
            self.faults += [f"{label}{x} cannot differ by station" for x in own if x in _COMMON]
            if stage not in study.settings:
                self.faults.append(f"{label}needs a [{stage}] table too")
            elif study.settings[stage]:
                study.own_options[code, stage] = own
                given = study.options.get(stage, {}) | own
                study.overrides.setdefault(stage, {})[code] = self.build(stage, label, given, study)


def read_study(path: Path, given: Mapping[str, Any]) -> Study:
    """`given` replaces the file's top-level keys. Every fault is named before any work starts."""
    with gathering_readings() as readings:
        study = _read_study(path, given)
    study.readings = readings
    return study


def _read_study(path: Path, given: Mapping[str, Any]) -> Study:
    if not path.exists():
        raise InputError(f"{path}: no such study file; `rfinvert run --init` writes one")
    text, content = read_toml(path)
    reader = _Reader(root := path.resolve().parent)
    named = [root / os.path.expanduser(text) for text in paths_in(content)]  # noqa: PTH111
    stations = content.pop("station", {})
    top = {name: content.pop(name) for name in list(content) if not isinstance(content[name], dict)}
    top = reader.options("", top, _TOP) | dict(given)
    folder = Path(given.get("out") or root / Path(top.get("out", "results")).expanduser()).resolve()
    output, reference = Output(folder), {}
    try:
        output = Output(folder, figure_options(top.get("figure_format", "png"), top))
        check_integer("jobs", top.get("jobs", 0), 0, 1024)
        reference = read_reference(top["reference"]) if "reference" in top else {}
    except RFInvertError as error:
        reader.faults.append(str(error))
    title = top.get("title", path.stem)
    jobs, seed = top.get("jobs", 0), top.get("seed", 0)
    study = Study(root / path.name, text, title, output, jobs, seed, reference, study_tables())
    study.paths = named
    tables = reader.tables(content, study.order)
    study.options = {
        stage: reader.options(x, table, study.keys_of(stage)) for stage, x, table in tables
    }
    study.settings[READ] = ReadOptions()
    for stage, label, _ in tables:
        reader.link(stage, label, study)
        study.settings[stage] = reader.build(stage, label, study.options[stage], study)
    for code, table in stations.items() if isinstance(stations, dict) else [("", None)]:
        reader.station(code, table, study)
    if not reader.faults and not study.options.keys() - {READ}:
        reader.faults.append("it asks for no stage; add a table such as [hk]")
    if reader.faults:
        raise SettingsError(f"{path}: " + "; ".join(dict.fromkeys(reader.faults)))
    return study
