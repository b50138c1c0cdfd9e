"""rfinvert layers"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfinvert.cli import options
from rfinvert.cli.options import option, pair
from rfinvert.inversion.layered.settings import LayerSettings
from rfinvert.io.traces.options import ReadOptions
from rfinvert.workflows.framework.options import settings_from


@click.command(short_help="Posterior of Vs against depth, with the number of layers unknown.")
@options.inputs
@options.out
@option("--dispersion", "A table of surface-wave speeds to fit too.", type=Path, metavar="FILE")
@options.crust_vp
@option(
    "--max-depth", "Of the last interface, in km.  [default: 70; at sea 40; Sp 150]", type=float
)
@option("--max-layers", "The half-space counts as one.", default=LayerSettings.max_layers)
@pair("--kappa-range", "Uniform prior on the crust's Vp/Vs.", LayerSettings.kappa_range)
@options.water_depth
@option("--steps", "Of each chain; the first 40 % are discarded.", default=LayerSettings.steps)
@option("--runs", "Independent runs, which must agree.", default=LayerSettings.runs)
@option("--temperatures", "Tempered chains in each run.", default=LayerSettings.temperatures)
@options.seed
@options.running
@options.reading
def layers(**given: Any) -> None:
    """The posterior of Vs against depth under each station, with its Moho and LAB.

    INPUT is Ps or Sp receiver functions, or both. The same command resumes a stopped run.
    """
    from rfinvert.cli import display
    from rfinvert.workflows.layers import layers_job

    job, output = layers_job(given), options.output(given)
    run = job.run(given["inputs"], settings_from(ReadOptions, given), output, display.progress)
    shown = {"H": ("Moho (km)", 1), "n_layers": ("layers", 0)}
    if any("lab_depth" in result.summary for result in run.stations):
        shown["lab_depth"] = "LAB (km)", 0
    display.show_run(run, shown, output.folder)
