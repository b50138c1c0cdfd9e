"""The record that declares a method. Its command, study stage and report follow from it."""

from __future__ import annotations

import enum
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from rfinvert.core.figure_options import figure_options
from rfinvert.io.readings import gathering_readings
from rfinvert.io.results.origin import Origin, paths_in
from rfinvert.io.results.tables import write_text
from rfinvert.io.roots import Roots, naming_from
from rfinvert.io.traces.options import ReadOptions
from rfinvert.stats.posterior import Posterior
from rfinvert.workflows.framework.account import selection_sentences
from rfinvert.workflows.framework.digest import MOST_ROWS, Column
from rfinvert.workflows.framework.methods_text import Wording, methods_text, paragraph
from rfinvert.workflows.framework.options import (
    REQUIRED,
    RUNNING,
    Option,
    Options,
    from_written,
    options_of,
    settings_from,
    written_forms,
)
from rfinvert.workflows.framework.output import Context, Output, as_path
from rfinvert.workflows.framework.product import Drawing, Product
from rfinvert.workflows.framework.references import bibtex
from rfinvert.workflows.framework.result import MethodsFile, Result
from rfinvert.workflows.framework.saving import Saver, described_input, run_record
from rfinvert.workflows.framework.sources import GivenTraces, check_crust_folder


class Takes(enum.Enum):
    """What a method's `run` is given as its source."""

    TRACES = "a TraceSource"
    RECORDS = "the Sources of seismograms"
    ARGUMENT = "its function's last positional argument, if it has one"


class Findings(NamedTuple):
    """A sentence for the head of a report, and rows for a table under it."""

    lead: str
    rows: Sequence[Mapping[str, str]] = ()


@dataclass(frozen=True, kw_only=True)
class Stage:
    """A method's part in a study and its report.

    Attributes:
        paragraph: For a paper's methods section. In a text, {name} stands for the setting of that
            name. A function is given an `Account` of the run, and can say what happened in it.
        account_table: The table whose rows that `Account` holds.
        upstream: For a method that takes a table, the stages that can give it, the default first.
        station_table: Given the settings, the name of its table with a row for each station, or "".
        station_columns: Those of that table that the report's table of stations shows.
        tables: The report shows these tables of the stage, each with these columns.
        captions: For its figures, by name.
        findings: Given the stage's folder, what its tables and verdict do not say by themselves.
    """

    paragraph: Wording
    account_table: str = "summary"
    upstream: Sequence[str] = ()
    station_table: Callable[[Any], str] = lambda _: ""
    station_columns: Sequence[str] = ()
    tables: Mapping[str, Sequence[str]] = field(default_factory=dict)
    captions: Mapping[str, str] = field(default_factory=dict)
    findings: Callable[[Path], Findings] | None = None


@dataclass(frozen=True, kw_only=True)
class Method:
    """Everything that is particular to one method.

    Attributes:
        name: Of its command, and of its table in a study file.
        title: For reports and notebooks.
        function: Its public function, whose keywords and docstring declare its options.
        takes: What it needs.
        settings: From all the options by name, to settings that have been checked.
        run: From its source, its settings and a `Context`, to its `Product`.
        result: The class of what `call` returns.
        warns: Whether `call` raises its doubts as warnings, which it need not if it is for showing
            them.
        from_python: From this record and its function's arguments, to what that returns.
        columns: The label, unit and decimals of its columns.
        stage: Its part in a study, or None if it has none.
        paragraph: As a `Stage`'s, for a method that has none.
        figure: For a method that gives posteriors: draws one that was loaded without its data.
        check_folder: Given the source and an output folder, refuses one that holds the input.
        label: Given the options, the run that this one replaces, where a folder may hold several.
        in_place: It adds to its folder as it goes, and replaces nothing.
        early_names: Files that a long run will write, which must not be anyone else's.
    """

    name: str
    title: str
    function: Callable[..., Any]
    takes: Takes
    settings: Callable[[Options], Any]
    run: Callable[[Any, Any, Context], Product]
    result: type[Result] = Result
    warns: bool = True
    from_python: Callable[[Method, Options], Any] = lambda method, given: method.call(given)
    columns: Mapping[str, Column] = field(default_factory=dict)
    stage: Stage | None = None
    paragraph: Wording = ""
    figure: Drawing | None = None
    check_folder: Callable[[Any, Path], None] | None = None
    label: Callable[[Options], str] = lambda _: ""
    in_place: bool = False
    early_names: tuple[str, ...] = ()

    @functools.cached_property
    def options(self) -> list[Option]:
        return options_of(self.function)

    @property
    def written_options(self) -> list[Option]:
        """As a command or a study file has them."""
        return [form for option in self.options for form in written_forms(option)]

    def arguments_from(self, written: Mapping[str, Any]) -> Options:
        """The function's arguments, from the options of a command or a study file."""
        found = {option.name: from_written(option, written) for option in self.options}
        return {name: None if value is REQUIRED else value for name, value in found.items()}

    def converted(self, arguments: Mapping[str, Any]) -> Options:
        """With each table and crust in the one form that the code expects, or refused."""
        given = dict(arguments)
        for option in (option for option in self.options if option.name in given):
            value = given[option.name]
            if option.text.convert and (value is not None or option.is_positional):
                given[option.name] = option.text.convert(value, option.name)
        return given

    def source_in(self, given: Options) -> Any:
        positional = [given[option.name] for option in self.options if option.is_positional]
        if self.takes is Takes.TRACES and not isinstance(positional[-1], GivenTraces):
            return GivenTraces(positional[-1], settings_from(ReadOptions, given))
        if self.takes is Takes.RECORDS:
            from rfinvert.workflows.seismograms.cutting import Sources

            return settings_from(Sources, given)
        return positional[-1] if positional else None

    def execute(self, arguments: Mapping[str, Any], context: Context) -> Result:
        """Check the arguments, run, and write the files if the context has a folder."""
        named = [_unwrapped(value) for name, value in arguments.items() if name not in RUNNING]
        roots = Roots(Path.cwd(), paths_in(named))
        with gathering_readings() as readings, naming_from(roots):
            given = self.converted(arguments)
            settings, source = self.settings(given), self.source_in(given)
            check_crust_folder(given.get("crust"), None)
            saver = self._saver(given, source, roots)
            make = functools.partial(self._run_and_describe, given, source, settings)
            product = (
                saver.run_into(context.output, make, context) if context.output else make(context)
            )
        product.digest += [f"Read {line}" for line in readings.lines()[:MOST_ROWS]]
        product.notes += readings.doubts()
        return self.result(self.title, product, saver, readings.lines())

    def call(self, arguments: Options) -> Any:
        """Run for a caller in Python, who gets a `result` whether or not files are written."""
        output = None
        if arguments.get("out") is not None:
            figures = figure_options(arguments.get("figure_format"))
            output = Output(as_path(arguments["out"], "out"), figures)
        result = self.execute(arguments, Context(output, arguments.get("jobs", 1), for_python=True))
        if self.warns:
            result._product.warn()
        return result

    def _run_and_describe(
        self, given: Options, source: Any, settings: Any, context: Context
    ) -> Product:
        """With the paragraph for a paper, if the method has one."""
        product = self.run(source, settings, context)
        stage = self.stage or Stage(paragraph=self.paragraph)
        if not stage.paragraph:
            return product
        selection = source.reading.selection if isinstance(source, GivenTraces) else None
        sentences = selection_sentences(selection, product.rows("rejected"))
        rows = product.rows(stage.account_table)
        sentences.append(paragraph(stage.paragraph, settings, rows))
        text = methods_text(sentences, self.options, given)
        # Runs with different labels share a folder, so each needs a file of its own.
        name = f"methods-{label}" if (label := self.label(given)) else "methods"
        product.files[f"{name}.txt"] = MethodsFile(text)
        product.files[f"{name}.bib"] = functools.partial(write_text, bibtex(sentences))
        product.value = _with_methods(product.value, text)
        return product

    def _saver(self, given: Options, source: Any, roots: Roots) -> Saver:
        settings, inputs = {}, {}
        for option in (option for option in self.options if option.name not in RUNNING):
            value = given.get(option.name, option.default)
            if option.is_input or (isinstance(value, os.PathLike) and option.text.convert):
                inputs[option.name] = described_input(_unwrapped(value))
            if not (option.is_input or option.text.private):
                settings[option.name] = value
        positional = [_unwrapped(given[x.name]) for x in self.options if x.is_input]
        return Saver(
            self.name,
            run_record(self.label(given), settings, inputs),
            Origin.of(positional, roots, raw=self.takes is Takes.RECORDS),
            functools.partial(_check_folder, self.check_folder, source, given.get("crust")),
            self.in_place,
            self.early_names,
        )


def _unwrapped(value: Any) -> Any:
    return value.inputs if isinstance(value, GivenTraces) else value


def _with_methods(value: Any, text: str) -> Any:
    if isinstance(value, dict):
        return {code: _with_methods(one, text) for code, one in value.items()}
    return replace(value, _methods=text) if isinstance(value, Posterior) else value


def _check_folder(
    own_check: Callable[[Any, Path], None] | None, source: Any, crust: Any, folder: Path
) -> None:
    check_crust_folder(crust, folder)
    if own_check:
        own_check(source, folder)
