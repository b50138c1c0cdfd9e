"""rfinvert synth"""

from __future__ import annotations

from typing import Any

import click

from rfinvert.cli import options
from rfinvert.cli.options import choice, option, pair
from rfinvert.physics.settings import SYNTHETIC_KINDS, SynthSettings
from rfinvert.processing.settings import PHASES, ROTATIONS
from rfinvert.workflows.framework.options import settings_from


@click.command(short_help="Synthetic receiver functions or seismograms from a velocity model.")
@click.argument("model")
@options.out
@choice("--kind", "Receiver functions, or three-component records.", SYNTHETIC_KINDS, "rf")
@choice("--phase", "The incident wave.", PHASES, "P")
@option("--events", "How many earthquakes.", default=SynthSettings.events)
@pair("--distance", "In degrees.  [default: as for rf]", None)
@option("--snr", "Typical signal-to-noise ratio; inf for no noise.", default=SynthSettings.snr)
@option("--gaussian", "The pulse's a, in 1/s.  [default: as for rf]", type=float)
@choice("--rotation", "[default: P zrt; S psv]", ROTATIONS)
@option("--station", "Its name.", default=SynthSettings.station, metavar="NET.STA")
@option(
    "--location",
    "In degrees.",
    default=SynthSettings.location,
    nargs=2,
    type=float,
    metavar="LAT LON",
)
@options.numbers(
    "--array", "Stations over a 2-D model, by x in km.  [default: 13]", "FIRST LAST COUNT"
)
@options.wave_grid
@options.seed
@options.threads
def synth(model: str, **given: Any) -> None:
    """Write SAC files for plane waves under one station, or under a line of them.

    MODEL is ak135, iasp91, or a file of depth, Vp, Vs and optionally density, Qp and Qs. In two
    dimensions it is dip, step, notch, rift or a TOML file.
    """
    from rfinvert.cli import display
    from rfinvert.io.tables.section_models import is_section_model, load_section_model
    from rfinvert.synthetics.flat_layers import synthetic_station
    from rfinvert.synthetics.sections import synthetic_line
    from rfinvert.workflows.framework.results import Output

    settings, output = (
        settings_from(SynthSettings, given),
        Output(given["out"], None, given["jobs"]),
    )
    if is_section_model(model):
        section = load_section_model(model)
        line = synthetic_line(
            section, settings, output.threads, display.progress, before_run=output.prepare
        )
        count = sum(x.write(output.folder) for x in display.progress(line, len(line), "Writing"))
    else:
        made = synthetic_station(model, settings, progress=display.progress)
        output.prepare()
        count = made.write(output.folder)
    display.say(f"{count} files are in {given['out']}")
