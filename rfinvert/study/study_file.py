"""The study file: its tables, their keys, and the settings that they make."""

from __future__ import annotations

import difflib
import functools
import glob
import os
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from rfinvert.core.errors import InputError, RFInvertError, SettingsError
from rfinvert.imaging.cluster_settings import ClusterSettings
from rfinvert.imaging.map_settings import CCPSettings, MapSettings
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.inversion.layered.settings import LayerSettings
from rfinvert.io.tables.points import read_reference
from rfinvert.io.toml import read_toml
from rfinvert.io.traces.options import ReadOptions
from rfinvert.physics.reference import REFERENCE_MODELS
from rfinvert.processing.settings import QualitySettings, RFSettings
from rfinvert.tectonics.settings import AgeSettings, FlexureSettings, StretchSettings
from rfinvert.workflows.framework.options import hk_settings, rf_settings, settings_from
from rfinvert.workflows.framework.results import Output
from rfinvert.workflows.hk import HKJob
from rfinvert.workflows.lab import lab_job
from rfinvert.workflows.layers import layers_job
from rfinvert.workflows.steps.ccp_sources import load_earth

Options = dict[str, Any]


class _Table(NamedTuple):
    """The type of each key, and what makes the stage's settings from them."""

    keys: dict[str, Any]
    build: Callable[[Options], Any]


def _keys(*kinds: Any, **more: Any) -> dict[str, Any]:
    keys = {name: x for kind in kinds for name, x in typing.get_type_hints(kind).items()} | more
    return {name: x for name, x in keys.items() if name not in ("seed", "quality") and x}


def _plain(kind: Any, **more: Any) -> _Table:
    return _Table(_keys(kind, **more), functools.partial(settings_from, kind))


_FILES = Sequence[Path]
_VP = {"vp": float, "vp_sd": float}
_STACK = {"stack": str, "weights": tuple[float, float, float], "bootstrap": int, "qc": bool}
_RF = _Table(
    _keys(
        RFSettings, QualitySettings, inputs=_FILES, events=_FILES, stations=_FILES, no_qc=bool,
        phase=None,
    ),
    rf_settings,
)  # fmt: skip
# In the order in which they run.
TABLES = {
    "rf.P": _RF,
    "rf.S": _RF,
    "read": _plain(ReadOptions, inputs=_FILES),
    "hk": _Table(
        _keys(HKSettings, QualitySettings, **_VP, **_STACK), lambda x: HKJob(*hk_settings(x))
    ),
    "lab": _Table(_keys(LabSettings, **_VP, crust=bool), lab_job),
    "layers": _Table(_keys(LayerSettings, **_VP, dispersion=Path), layers_job),
    "cluster": _plain(ClusterSettings, crust=bool),
    "ccp": _plain(CCPSettings, crust=bool),
    "map": _plain(MapSettings, input=str),
    "stretch": _plain(StretchSettings, input=str),
    "flexure": _plain(FlexureSettings, input=str),
    "age": _plain(AgeSettings, input=str),
}
# The stages whose results each of these can take, the default first.
_UPSTREAM = {
    "map": ("hk", "lab", "layers", "ccp"),
    "stretch": ("lab", "ccp", "layers"),
    "flexure": ("hk", "ccp", "layers", "lab"),
    "age": ("lab", "layers"),
}
_BY_STATION = ("rf.P", "rf.S", "read", "hk", "lab", "layers")
# These are the same for every station.
_COMMON = ("inputs", "events", "stations", "rate", "window", "picker", "allow_pickle")
_TOP = {"title": str, "out": str, "seed": int, "jobs": int, "figure_format": str, "no_plots": bool}
_TOP |= {"reference": Path}
_NOUNS = {float: "a number", int: "a whole number", bool: "true or false", str: "text in quotes"}


@dataclass
class Study:
    """`options` are as written, with whole paths. `settings` are made from them, by stage."""

    path: Path
    text: str
    title: str
    output: Output
    seed: int
    reference: dict[str, dict[str, tuple[float, float]]]
    options: dict[str, Options] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    overrides: dict[str, dict[str, Any]] = field(default_factory=dict)
    skipped: set[str] = field(default_factory=set)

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
        if not isinstance(value, list) or [type(x) in (int, float) for x in value] != [1] * len(
            parts
        ):
            raise TypeError(f"a list of {len(parts)} numbers")
        return tuple(map(float, value))
    if origin:  # a list, of which one item may stand alone
        many = isinstance(value, list) and not (value and type(value[0]) in (int, float))
        return tuple(_converted(x, parts[0], root) for x in (value if many else [value]))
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
                    if name in TABLES["read"].keys and name not in _TOP:
                        hint = " here; it belongs under [read]" + ", or use kind" * ("kind" in keys)
                    raise InputError(_unknown(written, [] if hint else list(keys), "key") + hint)
                if name in found:
                    raise InputError(f"{name} is given twice")
                found[name] = _converted(value, keys[name], self.root)
                if name.endswith("model") and value not in REFERENCE_MODELS:
                    found[name] = str(_converted(value, Path, self.root))
                    load_earth(found[name])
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
        given = given | {"seed": study.seed} | ({"phase": stage[-1]} if "." in stage else {})
        if "crust" in TABLES[stage].keys:
            wanted = given.get("crust", "hk" in study.options)
            given["crust"] = study.output.folder / "hk" if wanted else None
        try:
            if given.get("crust") and "hk" not in study.options:
                raise SettingsError("crust needs an [hk] table")
            return TABLES[stage].build(given)
        except RFInvertError as error:
            self.faults.append(f"{label}{error}")
            return None

    def link(self, stage: str, label: str, study: Study) -> None:
        """Check what the stage takes in."""
        given, present = study.options[stage], study.options
        if stage in _UPSTREAM:
            choices = [name for name in _UPSTREAM[stage] if name in present]
            name = given.setdefault("input", [*choices, ""][0])
            if (name in TABLES and name not in choices) or not name:
                listed = " or ".join(f"[{x}]" for x in _UPSTREAM[stage])
                self.faults.append(
                    f"{label}input must be a file, or a stage of this study: {listed}"
                )
            elif name not in choices:
                given |= self.options(label, {"input": name}, {"input": Path})
        elif "inputs" in TABLES[stage].keys:
            if not given.get("inputs") and not any(x.startswith(label) for x in self.faults):
                self.faults.append(f"{label}needs inputs")
        elif not present.keys() & {"read", "rf.P", "rf.S"}:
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
        for stage, label, table in self.tables(nested, _BY_STATION, prefix):
            own = self.options(label, table, TABLES[stage].keys)
            self.faults += [f"{label}{x} cannot differ by station" for x in own if x in _COMMON]
            if stage not in study.settings:
                self.faults.append(f"{label}needs a [{stage}] table too")
            elif study.settings[stage]:
                given = study.options.get(stage, {}) | own
                study.overrides.setdefault(stage, {})[code] = self.build(stage, label, given, study)


def read_study(path: Path, given: Mapping[str, Any]) -> Study:
    """`given` replaces the file's top-level keys. Every fault is named before any work starts."""
    if not path.exists():
        raise InputError(f"{path}: no such study file; `rfinvert run --init` writes one")
    text, content = read_toml(path)
    reader = _Reader(root := path.resolve().parent)
    stations = content.pop("station", {})
    top = {name: content.pop(name) for name in list(content) if not isinstance(content[name], dict)}
    top = reader.options("", top, _TOP) | dict(given)
    folder = Path(given.get("out") or root / Path(top.get("out", "results")).expanduser()).resolve()
    output, reference = Output(folder), {}
    try:
        figures = None if top.get("no_plots") else top.get("figure_format", "png")
        output = Output(folder, figures, top.get("jobs", 0))
        reference = read_reference(top["reference"]) if "reference" in top else {}
    except RFInvertError as error:
        reader.faults.append(str(error))
    title = top.get("title", path.stem)
    study = Study(root / path.name, text, title, output, top.get("seed", 0), reference)
    tables = reader.tables(content, list(TABLES))
    study.options = {
        stage: reader.options(x, table, TABLES[stage].keys) for stage, x, table in tables
    }
    study.settings["read"] = ReadOptions()
    for stage, label, _ in tables:
        reader.link(stage, label, study)
        study.settings[stage] = reader.build(stage, label, study.options[stage], study)
    for code, table in stations.items() if isinstance(stations, dict) else [("", None)]:
        reader.station(code, table, study)
    if not reader.faults and not study.options.keys() - {"read"}:
        reader.faults.append("it asks for no stage; add a table such as [hk]")
    if reader.faults:
        raise SettingsError(f"{path}: " + "; ".join(dict.fromkeys(reader.faults)))
    return study
