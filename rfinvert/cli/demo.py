"""rfinvert demo"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfinvert.cli import options


@click.command(short_help="Invert a few made-up stations, and show truth beside estimate.")
@options.option(
    "--out", "Folder for the results.", default="rfinvert-demo", type=Path, metavar="DIR"
)
@options.seed
@options.running
def demo(**given: Any) -> None:
    """Make a few stations whose crust is known, invert them, and compare. Needs no network."""
    from rfinvert.cli import display
    from rfinvert.study.demo import run_demo

    output = options.output(given)
    run, truth = run_demo(output, given["seed"], display.progress)
    found = {result.summary["station"]: result.summary for result in run.stations}
    display.show_table(
        ["station", "status", "true H", "H (km)", "true Vp/Vs", "Vp/Vs"],
        (
            [
                known["station"],
                found[known["station"]]["status"],
                display.number(known["H"], 1) or "none",
                display.interval(found[known["station"]], "H", 1),
                display.number(known["kappa"], 2) or "none",
                display.interval(found[known["station"]], "kappa", 2),
            ]
            for known in truth
        ),
    )
    display.say("Medians with 90 % intervals, so about one in ten should miss the truth.")
    display.say()
    for known in truth:
        display.say(f"{known['station']}: {known['about']}")
    display.say()
    display.say(f"Input files and results are in {output.folder}")
