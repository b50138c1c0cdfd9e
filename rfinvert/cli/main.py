"""The entry point, and the one place where errors become exit statuses."""

from __future__ import annotations

import difflib
import gc
import importlib.util
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from rfinvert.cli.demo import demo
from rfinvert.cli.run import run
from rfinvert.core.errors import RFInvertError
from rfinvert.core.text import printable
from rfinvert.core.version import __version__
from rfinvert.workflows.registry import METHODS, method_named

_HELP_FLAGS = ["-h", "--help"]
_SCIPY_PARTS = ("fft", "interpolate", "linalg", "ndimage", "spatial", "special", "stats")


class _Commands(click.Group):
    """Makes a method's command only when it is asked for, since that imports the method."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*self.commands, *METHODS]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in METHODS:
            return self.commands.get(cmd_name)
        from rfinvert.cli.methods import command_for

        return command_for(method_named(cmd_name), METHODS[cmd_name].short_help)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        names = self.list_commands(ctx)
        if args[0] not in names and (close := difflib.get_close_matches(args[0], names, 1)):
            ctx.fail(f"No such command {args[0]!r}. Did you mean {close[0]!r}?")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        own = {name: command.short_help or "" for name, command in self.commands.items()}
        methods = {name: entry.short_help for name, entry in METHODS.items()}
        with formatter.section("Commands"):
            formatter.write_dl((own | methods).items())


@click.group(
    cls=_Commands,
    commands=[demo, run],
    context_settings={"help_option_names": _HELP_FLAGS, "max_content_width": 100},
)
@click.version_option(__version__, prog_name="rfinvert")
def commands() -> None:
    """Calibrated posterior distributions from seismic receiver functions."""


def _fail(message: str, status: int = 2) -> NoReturn:
    click.echo(f"rfinvert: error: {printable(' '.join(message.splitlines()))}", err=True)
    sys.exit(status)


def _put_off_scipy() -> None:
    """A method's help needs its module, but nothing of the SciPy that takes half the import."""
    import scipy

    for name in _SCIPY_PARTS:
        if f"scipy.{name}" not in sys.modules:
            spec: Any = importlib.util.find_spec(f"scipy.{name}")
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(scipy, name, module)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit status 2 means that the options or the input were unusable."""
    # Without `arguments`, the process is the command's own.
    if arguments is None:
        gc.set_threshold(10_000)  # each full collection goes through all that was imported
    if arguments is None and not set(_HELP_FLAGS).isdisjoint(sys.argv[2:]):
        _put_off_scipy()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal that is not UTF-8 must not stop a run
            stream.reconfigure(errors="replace")
    try:
        # Readers expand their own globs, and a * in --station is for the data centre.
        commands.main(
            arguments, prog_name="rfinvert", standalone_mode=False, windows_expand_args=False
        )
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.ClickException as error:
        _fail(error.format_message())
    except RFInvertError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename or 'system'}: {error.strerror or error}")
    except MemoryError:
        _fail("out of memory; give fewer stations at a time")
    except click.Abort:
        _fail("interrupted", 130)
