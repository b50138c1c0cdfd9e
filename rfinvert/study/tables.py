"""The tables that a study file may have, and their keys. Both follow from the methods' records."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from rfinvert.processing.settings import PHASES
from rfinvert.workflows.framework.keywords import CrustFolder
from rfinvert.workflows.framework.method import Method, Stage, Takes
from rfinvert.workflows.framework.options import RUNNING
from rfinvert.workflows.framework.stations import StationMethod
from rfinvert.workflows.registry import all_methods, method_named

# The table that names receiver functions that exist already, and says how to read them.
READ = "read"


class StudyTable(NamedTuple):
    """`keys` gives each key's type. `fixed` are the options that the table's name implies."""

    method: Method
    stage: Stage
    keys: dict[str, Any]
    fixed: Mapping[str, Any] = {}

    @property
    def makes_traces(self) -> bool:
        return self.method.takes is Takes.RECORDS

    @property
    def inverts_stations(self) -> bool:
        return isinstance(self.method, StationMethod)

    def settings(self, given: Mapping[str, Any]) -> Any:
        method = self.method
        arguments = method.arguments_from({**given, **self.fixed})
        keywords = {x.name: arguments[x.name] for x in method.options if not x.is_positional}
        return method.settings(method.converted(keywords))


def _keys(method: Method) -> dict[str, Any]:
    """Reading options belong under [read], and the seed and the like above the first table."""
    keys: dict[str, Any] = {}
    for option in method.written_options:
        if not (option.is_positional or option.is_reading or option.name in (*RUNNING, "seed")):
            keys[option.name] = bool if option.text.kind is CrustFolder else option.text.kind
    return keys


def reading_keys() -> dict[str, Any]:
    options = method_named("info").options
    return {option.name: option.text.kind for option in options}


def study_tables() -> dict[str, StudyTable]:
    """By name, in the order in which they run. [read] is apart, since it is no method."""
    tables = {}
    for method in all_methods():
        if not (stage := method.stage):
            continue
        keys = _keys(method)
        if method.takes is Takes.RECORDS:
            keys = {"inputs": Sequence[Path]} | {x: y for x, y in keys.items() if x != "phase"}
            for phase in PHASES:
                tables[f"{method.name}.{phase}"] = StudyTable(method, stage, keys, {"phase": phase})
        else:
            source = {"input": str} if stage.upstream else {}
            tables[method.name] = StudyTable(method, stage, source | keys)
    return tables
