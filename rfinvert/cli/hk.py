"""rfinvert hk"""

from __future__ import annotations

from typing import Any

import click

from rfinvert.cli import options
from rfinvert.cli.options import choice, option, pair
from rfinvert.imaging.settings import STACK_METHODS, StackSettings
from rfinvert.inversion.crust.settings import SEDIMENT_CHOICES, HKSettings
from rfinvert.io.traces.options import ReadOptions
from rfinvert.workflows.framework.options import hk_settings, settings_from


@click.command(short_help="Posterior of crustal thickness and Vp/Vs.")
@options.inputs
@options.out
@options.crust_vp
@pair(
    "--h-range",
    "Uniform prior on H, in km below the station.  [default: 10 70; at sea 3 40 or 3 20]",
    None,
)
@pair("--kappa-range", "Uniform prior on Vp/Vs.", HKSettings.kappa_range)
@choice("--sediment", "Model sediment; auto follows the evidence.", SEDIMENT_CHOICES, "auto")
@options.water_depth
@option("--mid-crust", "Also seek an interface within the crust.", is_flag=True)
@option("--by-back-azimuth", "Also seek a Moho step, a dip and anisotropy.", is_flag=True)
@options.sampler
@choice("--stack", "The classical stack; pws is phase-weighted.", STACK_METHODS, "sum")
@option(
    "--weights",
    "Of the three phases in the classical stack.",
    default=StackSettings.weights,
    nargs=3,
    type=float,
    metavar="W1 W2 W3",
)
@option("--bootstrap", "Resamples of the classical stack.", default=StackSettings.bootstrap)
@option("--qc", "Leave out traces that fail the four limits below.", is_flag=True)
@options.screening
@options.seed
@options.running
@options.reading
def hk(**given: Any) -> None:
    """The posterior of crustal thickness H, Vp/Vs and Vp under each station.

    INPUT is Ps receiver functions: files, folders or globs, of any number of stations. A
    station's Sp receiver functions are used too.
    """
    from rfinvert.cli import display
    from rfinvert.workflows.hk import HKJob

    job, output = HKJob(*hk_settings(given)), options.output(given)
    run = job.run(given["inputs"], settings_from(ReadOptions, given), output, display.progress)
    shown = {"H": ("H (km)", 1), "kappa": ("Vp/Vs", 3)}
    for name, title in (("sediment_thickness", "sediment (km)"), ("mid_depth", "mid-crust (km)")):
        if any(result.summary.get(name) for result in run.stations):
            shown[name] = title, 1
    plain = {"p_moho_step": "P(step)", "dip_direction": "dips to (°)", "fast_axis": "fast axis (°)"}
    if job.settings.by_back_azimuth:
        shown |= {name: (title, 2 * (name[0] == "p")) for name, title in plain.items()}
    display.show_run(run, shown, output.folder)
