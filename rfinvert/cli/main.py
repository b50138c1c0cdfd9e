"""The entry point, and the one place where errors become exit statuses."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from rfinvert.cli.cluster import cluster
from rfinvert.cli.demo import demo
from rfinvert.cli.hk import hk
from rfinvert.cli.info import info
from rfinvert.cli.lab import lab
from rfinvert.cli.layers import layers
from rfinvert.cli.maps import ccp, map_command
from rfinvert.cli.profiles import geometry, refraction, resolution
from rfinvert.cli.records import delays, fetch, rf
from rfinvert.cli.run import run
from rfinvert.cli.synth import synth
from rfinvert.cli.tectonics import age, flexure, stretch
from rfinvert.core.errors import RFInvertError
from rfinvert.core.text import printable
from rfinvert.core.version import __version__


@click.group(
    commands=[
        demo,
        run,
        info,
        hk,
        lab,
        layers,
        ccp,
        map_command,
        cluster,
        stretch,
        flexure,
        age,
        resolution,
        geometry,
        refraction,
        rf,
        fetch,
        delays,
        synth,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="rfinvert")
def commands() -> None:
    """Calibrated posterior distributions from seismic receiver functions."""


def _fail(message: str, status: int = 2) -> NoReturn:
    click.echo(f"rfinvert: error: {printable(' '.join(message.splitlines()))}", err=True)
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit status 2 means that the options or the input were unusable."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal that is not UTF-8 must not stop a run
            stream.reconfigure(errors="replace")
    try:
        commands.main(arguments, prog_name="rfinvert", standalone_mode=False)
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
