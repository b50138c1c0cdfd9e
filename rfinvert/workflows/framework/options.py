"""A method's options, read from its function, and the settings that are made from them."""

from __future__ import annotations

import functools
import inspect
import operator
import os
import re
import types
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, TypeVar

from rfinvert.core.checks import check_number
from rfinvert.stats.priors import Normal
from rfinvert.workflows.framework.keywords import Reading, Text
from rfinvert.workflows.framework.public import Docstring
from rfinvert.workflows.framework.saving import IN_MEMORY

Settings = TypeVar("Settings")
Options = dict[str, Any]

REQUIRED = inspect.Parameter.empty
# These say where the results go and how fast, and change none of them.
RUNNING = ("out", "figure_format", "jobs")


@dataclass(frozen=True)
class Option:
    """One parameter of a public function.

    `text.kind` is its type as written in a command or study file, and `help` is for those too.
    `is_reading` marks the overrides of how headers are read.
    """

    name: str
    text: Text
    default: Any
    help: str
    is_positional: bool = False
    is_reading: bool = False

    @property
    def is_input(self) -> bool:
        return self.is_positional and not self.text.choices


def _text_of(annotation: Any) -> Text:
    """From the type in Python. None is written by leaving the option out."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        # Marks that are added later, further out, replace the fields that they set.
        marks = {name: value for mark in parts[1:] for name, value in vars(mark).items() if value}
        return replace(Text(parts[0]), **marks)
    if origin in (typing.Union, types.UnionType) and type(None) in parts:
        others = (part for part in parts if part is not type(None))
        return _text_of(functools.reduce(operator.or_, others))
    return Text(annotation)


def without_python(text: str) -> str:
    """A docstring's entry or paragraph, less its last sentences if they begin "In Python"."""
    return re.sub(r"\s*In Python\b.*", "", text, flags=re.DOTALL).replace("`", "")


def options_of(function: Callable[..., Any]) -> list[Option]:
    """For a function under the decorator `public`."""
    own = typing.get_type_hints(function, include_extras=True)
    reading = typing.get_type_hints(Reading, include_extras=True)
    described = Docstring.of(function).arguments
    return [
        Option(
            name,
            _text_of((reading | own)[name]),
            parameter.default,
            without_python(described.get(name, "")),
            is_positional=parameter.kind is not parameter.KEYWORD_ONLY and name != "out",
            is_reading=name not in own,
        )
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def written_forms(option: Option) -> list[Option]:
    """As a command or a study file has it: a prior is two numbers, and an object is nothing."""
    if option.text.python_only:
        return []
    if option.text.kind is not Normal:
        return [option]
    prior, spread = option.default, "That prior's standard deviation; 0 fixes the value."
    return [
        Option(option.name, Text(float), prior.mean, option.help),
        Option(f"{option.name}_sd", Text(float), prior.sd, spread),
    ]


def from_written(option: Option, written: Mapping[str, Any]) -> Any:
    """The option's value for Python, from its `written_forms`, any of which may be absent."""
    if option.text.kind is not Normal:
        return written.get(option.name, option.default)
    mean = written.get(option.name, option.default.mean)
    check_number(option.name, mean, 0, 1000)
    sd = written.get(f"{option.name}_sd", option.default.sd)
    is_default = (mean, sd) == (option.default.mean, option.default.sd)
    return option.default if is_default else Normal(mean, sd)


def settings_from(kind: type[Settings], given: Mapping[str, Any], /, **replaced: Any) -> Settings:
    """A settings object, from the options that share its fields' names."""
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: given[name] for name in names if name in given} | replaced)


def stored_form(settings: Any) -> dict[str, Any]:
    """Settings as a file of results records them. A table or a model is given by its name."""
    plain = (type(None), bool, int, float, tuple, list)
    return {name: x if isinstance(x, plain) else name_of(x) for name, x in vars(settings).items()}


def name_of(value: Any) -> str:
    """A path as text, but of an absolute one only the name. For an object, words that say so."""
    if not isinstance(value, str | os.PathLike):
        return IN_MEMORY
    return Path(value).name if Path(value).is_absolute() else os.fspath(value)
