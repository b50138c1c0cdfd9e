"""rfinvert demo"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfinvert.cli.flags import figure_flags, figure_format_in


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
@click.option(
    "--jobs", help="Worker processes; 0 is one for each core. By default up to 4.", type=int
)
def demo(out: Path, seed: int, jobs: int | None, **figures: Any) -> None:
    """Take a synthetic rift from raw records to a test of its stretching. Needs no network."""
    import os

    from rfinvert.cli import display
    from rfinvert.study.demo import run_demo, truth_beside_estimates
    from rfinvert.workflows.framework.output import Context, Output

    jobs = min(os.cpu_count() or 1, 4) if jobs is None else jobs
    context = Context(Output(out, figure_format_in(figures)), jobs, display.progress)
    display.say(
        "Nine stations over a synthetic rift. A first run also compiles, for a minute or so."
    )
    report = run_demo(seed, context, display.say)
    display.show_digest(["", *truth_beside_estimates(out), ""])
    display.say(f"Open {out / report.name}. The study file is {out / 'study.toml'}")


demo.params += figure_flags()
