"""rfinvert lab"""

from __future__ import annotations

from typing import Any

import click

from rfinvert.cli import options
from rfinvert.cli.options import option, pair
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.io.traces.options import ReadOptions
from rfinvert.workflows.framework.options import settings_from


@click.command(short_help="Posterior of the LAB's depth, drop in Vs and width.")
@options.inputs
@options.out
@options.crust
@options.crust_vp
@pair(
    "--depth-range", "Uniform prior on the LAB, in km below the station.", LabSettings.depth_range
)
@pair("--drop-range", "Uniform prior on the drop, as a share of Vs.", LabSettings.drop_range)
@pair("--width-range", "Uniform prior on the width of the drop, in km.", LabSettings.width_range)
@option("--model", "The mantle: ak135, iasp91 or a model file.", default=LabSettings.model)
@options.sampler
@options.seed
@options.running
@options.reading
def lab(**given: Any) -> None:
    """The posterior of the lithosphere's base under each station, and the odds that there is one.

    INPUT is Sp receiver functions: files, folders or globs, of any number of stations.
    """
    from rfinvert.cli import display
    from rfinvert.workflows.framework.results import check_results_folder
    from rfinvert.workflows.lab import lab_job

    job, output = lab_job(given), options.output(given)
    if job.crusts:
        check_results_folder(job.crusts, "hk", output)
    run = job.run(given["inputs"], settings_from(ReadOptions, given), output, display.progress)
    display.show_run(
        run, {"lab_depth": ("LAB (km)", 0), "vs_drop": ("drop in Vs", 3)}, output.folder
    )
