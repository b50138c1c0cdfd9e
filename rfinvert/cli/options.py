"""Options that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rfinvert.core.units import SLOWNESS_UNITS
from rfinvert.io.options import COMPONENTS, PRODUCERS, ReadOptions

if TYPE_CHECKING:
    from rfinvert.study.results import Output

Decorator = Callable[[Any], Any]


def combined(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def option(name: str, text: str, **settings: Any) -> Decorator:
    return click.option(name, help=text, show_default=not settings.get("is_flag"), **settings)


def pair(name: str, text: str, default: tuple[float, float] | None) -> Decorator:
    return option(name, text, default=default, nargs=2, type=float, metavar="LO HI")


def choice(name: str, text: str, choices: Any, default: str | None = None) -> Decorator:
    return option(name, text, default=default, type=click.Choice(choices, case_sensitive=False))


def _header_or_seconds(value: str) -> str | float:
    try:
        return float(value)
    except ValueError:
        return value.lower()


inputs = click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
out = option("--out", "Folder for the results.", required=True, type=Path, metavar="DIR")
seed = option("--seed", "Seed of the random draws.", default=0)
running = combined(
    option("--jobs", "Worker processes; 0 is one for each core.", default=1),
    option("--no-plots", "Make no figures.", is_flag=True),
    choice("--figure-format", "Format of the figures.", ("png", "pdf", "svg"), "png"),
)
reading = combined(
    choice("--producer", "Read SAC headers as this program writes them.", PRODUCERS),
    option("--slowness-header", "SAC header of the slowness.", type=str.lower, metavar="NAME"),
    option("--slowness", "One slowness for every trace.", type=float),
    choice("--slowness-unit", "Unit of the slowness read or given.", SLOWNESS_UNITS),
    option(
        "--onset",
        "SAC header of the direct wave, or its time in s after the first sample.",
        type=_header_or_seconds,
        metavar="NAME|SECONDS",
    ),
    option("--gaussian", "The a of the traces' pulse exp(-a²t²), in 1/s.", type=float),
    choice("--phase", "Take every trace for this incident wave.", ("P", "S")),
    choice("--component", "Take every trace for this component.", COMPONENTS),
    option("--flip-polarity", "Negate every trace.", is_flag=True),
    option("--allow-pickle", "Load RfPy's pickles, which can run any code.", is_flag=True),
)


def read_options(given: dict[str, Any]) -> ReadOptions:
    return ReadOptions(**{field.name: given[field.name] for field in fields(ReadOptions)})


def output(given: dict[str, Any]) -> Output:
    from rfinvert.study.results import Output

    return Output(
        given["out"], None if given["no_plots"] else given["figure_format"], given["jobs"]
    )
