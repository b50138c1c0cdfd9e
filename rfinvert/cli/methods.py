"""The command of a method, made from its record."""

from __future__ import annotations

import typing
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from rfinvert.cli.flags import figure_flags, figures_in
from rfinvert.cli.progress import progress
from rfinvert.workflows.framework.keywords import CrustFolder, ModelName
from rfinvert.workflows.framework.method import Method
from rfinvert.workflows.framework.options import REQUIRED, Option, without_python
from rfinvert.workflows.framework.output import Context, Output
from rfinvert.workflows.framework.product import RunFailedError
from rfinvert.workflows.framework.public import Docstring

_WRITTEN_AS: dict[Any, Any] = {CrustFolder: Path, ModelName: str}


def _number_or_word(value: str) -> str | float:
    try:
        return float(value)
    except ValueError:
        return value.lower()


def _value_settings(option: Option) -> dict[str, Any]:
    """How click is to read the option's value."""
    kind, found = option.text.kind, dict[str, Any]()
    if typing.get_origin(kind) is Sequence:
        (kind,), found["multiple"] = typing.get_args(kind), True
        # Several files may be globs, and Path("") would mean this folder.
        kind = str if kind is Path else kind
    if choices := option.text.choices:
        kind = click.Choice(choices, case_sensitive=False)
        found["metavar"] = f"[{'|'.join(choices)}]"
    elif typing.get_origin(kind) is tuple:
        kind, found["nargs"] = float, len(typing.get_args(kind))
    elif kind == str | float:
        kind = _number_or_word
    return {"type": _WRITTEN_AS.get(kind, kind), "metavar": option.text.metavar or None} | found


def _argument(option: Option) -> click.Argument:
    settings = _value_settings(option)
    if settings.get("multiple"):
        return click.Argument([option.name], nargs=-1, required=True, metavar=option.text.metavar)
    return click.Argument([option.name], type=settings["type"], metavar=option.name.upper())


def _flag(option: Option) -> click.Option:
    names = ["--" + (option.text.flag or option.name).replace("_", "-"), option.name]
    if option.text.kind is bool:
        names[0] += f"/--no-{names[0][2:]}" * bool(option.default)
        return click.Option(names, is_flag=True, default=bool(option.default), help=option.help)
    settings = _value_settings(option)
    if option.name == "jobs":  # a function starts no process unasked, but a command does
        settings |= {"default": 0, "show_default": True}
    elif option.default is REQUIRED or option.text.required:
        settings["required"] = True
    elif option.default not in (None, ()):
        settings |= {"default": option.default, "show_default": option.default != ""}
    return click.Option(names, help=option.help, **settings)


def _parameters(method: Method) -> Iterator[click.Parameter]:
    for option in sorted(method.written_options, key=lambda option: option.name != "out"):
        if option.is_positional:
            yield _argument(option)
        elif option.name == "out":
            yield click.Option(["--out"], help=option.help, required=True, type=Path, metavar="DIR")
        elif option.name == "figure_format":
            yield from figure_flags()
        else:
            yield _flag(option)


def _help(method: Method, parameters: Sequence[click.Parameter]) -> str:
    """The docstring's opening, and a paragraph on each argument."""
    described = {option.name: option.help for option in method.options}
    paragraphs = list(map(without_python, Docstring.of(method.function).before.split("\n\n")))
    for argument in (x for x in parameters if isinstance(x, click.Argument)):
        text = f"{argument.human_readable_name.rstrip('.')}: {described[argument.name or '']}"
        paragraphs.append(text + (" Give files, folders or globs." if argument.nargs < 0 else ""))
    return "\n\n".join(filter(str.strip, paragraphs))


def command_for(method: Method, short_help: str) -> click.Command:
    def run(**written: Any) -> None:
        from rfinvert.cli import display

        output = Output(written["out"], figures_in(written)) if "out" in written else None
        context = Context(output, written.get("jobs", 1), progress, tell=display.note)
        try:
            result = method.execute(method.arguments_from(written), context)
        except RunFailedError as error:
            display.show(error.product, None)
            raise
        display.show(result._product, context.home)

    parameters = list(_parameters(method))
    return click.Command(
        method.name,
        params=parameters,
        callback=run,
        help=_help(method, parameters),
        short_help=short_help,
    )
