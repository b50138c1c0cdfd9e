"""Descriptions of the public surface, which the release and today's package give alike."""

import dataclasses
import inspect
import json
from pathlib import Path

import click

from rfinvert.cli.main import commands

PINNED = Path(__file__).parent / "pinned"


def pinned(name):
    return json.loads((PINNED / f"{name}.json").read_text("utf-8"))


def parameters(function):
    """Those with a name, by name."""
    everything = inspect.signature(function).parameters.values()
    return {x.name: x for x in everything if x.kind not in (x.VAR_KEYWORD, x.VAR_POSITIONAL)}


def positional(function):
    return [name for name, x in parameters(function).items() if x.kind != x.KEYWORD_ONLY]


def takes_any_keyword(function):
    return any(x.kind == x.VAR_KEYWORD for x in inspect.signature(function).parameters.values())


def members(kind):
    """A class's public fields, properties and methods."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {name for name in (*dir(kind), *(x.name for x in fields)) if not name.startswith("_")}


def command_names():
    return commands.list_commands(click.Context(commands))


def _describe_parameter(parameter):
    info = parameter.to_info_dict()
    default = parameter.default if info["default"] is not None else None
    described = {key: info.get(key) for key in ("nargs", "multiple", "required", "is_flag")}
    described |= {"default": default, "choices": info["type"].get("choices")}
    return json.loads(json.dumps(described, default=str))


def describe_command(name):
    """Its arguments in order, and its options by flag."""
    command = commands.get_command(click.Context(commands), name)
    return {
        "arguments": [
            _describe_parameter(x) for x in command.params if isinstance(x, click.Argument)
        ],
        "options": {
            flag: _describe_parameter(x)
            for x in command.params
            if isinstance(x, click.Option)
            for flag in (*x.opts, *x.secondary_opts)
        },
    }
