"""rfinvert demo"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfinvert.cli.flags import JOBS_HELP, figure_flags, figures_in
from rfinvert.cli.progress import progress


@click.command(short_help="Study a made-up rift, and show truth beside estimate.")
@click.option(
    "--out",
    help="A folder for the results.",
    default="rfinvert-demo",
    show_default=True,
    type=Path,
    metavar="DIR",
)
@click.option("--seed", help="The seed of the random draws.", default=0, show_default=True)
@click.option("--jobs", help=JOBS_HELP, default=0, show_default=True)
def demo(out: Path, seed: int, jobs: int, **figures: Any) -> None:
    """Take a synthetic rift from raw records to a test of its stretching. Needs no network."""
    from rfinvert.cli import display
    from rfinvert.study.demo import run_demo, truth_beside_estimates
    from rfinvert.workflows.framework.output import Context, Output

    context = Context(Output(out, figures_in(figures)), jobs, progress, tell=display.note)
    display.say(
        "Nine stations over a synthetic rift. A first run also compiles, for a minute or so."
    )
    report = run_demo(seed, context, display.say)
    display.show_digest(["", *truth_beside_estimates(out), ""])
    display.say(f"Open {out / report.name}. The study file is {out / 'study.toml'}")


demo.params += figure_flags()
