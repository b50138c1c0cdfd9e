"""The flags that many commands have."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import click

from rfinvert.core.figure_options import FIGURE_FORMATS, FigureOptions, figure_options

JOBS_HELP = "Worker processes; 0 uses the allowed cores, once there is enough work."


def figure_flags(default: str | None = "png") -> list[click.Option]:
    """Without a `default`, flags that are not given are None."""
    unset = {} if default else {"default": None}
    return [
        click.Option(["--no-plots"], is_flag=True, help="Make no figures.", **unset),  # type: ignore[arg-type]
        click.Option(
            ["--figure-format"],
            type=click.Choice(FIGURE_FORMATS, case_sensitive=False),
            default=default,
            show_default=True,
            help="The format of the figures.",
        ),
        click.Option(
            ["--figure-width"], type=float, metavar="MM", help="Such as 85 for a journal's column."
        ),
        click.Option(["--font-size"], type=float, metavar="POINTS", help="By default 8."),
        click.Option(
            ["--main-panel"], is_flag=True, default=None, help="Draw only each figure's main panel."
        ),
    ]


def figures_in(written: Mapping[str, Any]) -> FigureOptions | None:
    return figure_options(written.get("figure_format"), written)
