"""rfinvert demo"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfinvert.cli import options

_SHOWN = (("hk", "H"), ("hk", "kappa"), ("lab", "lab_depth"))


@click.command(short_help="Study a made-up rift, and show truth beside estimate.")
@options.option(
    "--out", "Folder for the results.", default="rfinvert-demo", type=Path, metavar="DIR"
)
@options.seed
@options.option("--jobs", "Worker processes; 0 is one for each core.  [default: up to 4]", type=int)
@options.figures
def demo(**given: Any) -> None:
    """Take a synthetic rift from raw records to a test of its stretching. Needs no network."""
    import os

    from rfinvert.cli import display
    from rfinvert.io.results.tables import read_own_table
    from rfinvert.study.report.parts import cell, heading
    from rfinvert.study.run import run_study
    from rfinvert.synthetics.demo import THINNING_RATIO, write_demo

    given["jobs"] = min(os.cpu_count() or 1, 4) if given["jobs"] is None else given["jobs"]
    output = options.output(given)
    display.say(
        "Nine stations over a synthetic rift. A first run also compiles, for a minute or so."
    )
    output.prepare()
    study = write_demo(output.folder, given["seed"], display.progress)
    outcome = run_study(study, given, None, display.progress, display.say)
    outcome.check()
    found = {
        stage: {
            row["station"]: row for row in read_own_table(output.folder / stage / "summary.csv")
        }
        for stage, _ in _SHOWN
    }
    display.say()
    display.show_table(
        ["station", *(text for _, name in _SHOWN for text in ("true", heading(name)))],
        (
            [truth["station"]]
            + [
                cell(row, name).text
                for stage, name in _SHOWN
                for row in (truth, found[stage].get(truth["station"], {}))
            ]
            for truth in read_own_table(output.folder / "truth.csv")
        ),
    )
    display.say("Medians with 90 % intervals, so about one in ten should miss the truth.")
    display.say()
    display.say(f"In truth the mantle has thinned {THINNING_RATIO:g} times as much as the crust.")
    display.say((output.folder / "stretch" / "verdict.txt").read_text("utf-8").splitlines()[0])
    display.say()
    display.say(f"Open {output.folder / outcome.report.name}. The study file is {study}")
