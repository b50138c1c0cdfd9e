"""rfinvert resolution, geometry and refraction: the commands for two-dimensional structure."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfinvert.cli import options
from rfinvert.cli.maps import imaging
from rfinvert.cli.options import choice, numbers, option
from rfinvert.imaging.map_settings import KINDS, CCPSettings
from rfinvert.inversion.section_settings import (
    GeometrySettings,
    ProfileSettings,
    RefractionSettings,
    ResolutionSettings,
)
from rfinvert.io.traces.options import ReadOptions
from rfinvert.workflows.framework.options import settings_from

_profile = options.combined(
    numbers("--section", "Its middle is x = 0.  [default: along the data]", "LON LAT LON LAT"),
    option("--max-offset", "Of a station from it, in km.", default=ProfileSettings.max_offset),
    options.wave_grid,
)


@click.command(short_help="What a CCP image of your array would make of a known 2-D Earth.")
@click.argument("structure", metavar="MODEL")
@options.inputs
@options.out
@choice("--kind", "Which traces to imitate.  [default: Sp, if there are any]", KINDS)
@option("--no-noise", "Leave out the noise of your own traces.", is_flag=True)
@_profile
@option("--model", "To migrate through.  [default: the mean of MODEL]", default="")
@imaging
@options.seed
@options.threads
@options.figures
@options.reading
def resolution(structure: str, **given: Any) -> None:
    """Image synthetics for your own stations and slownesses, and compare with the truth.

    MODEL is dip, step, notch, rift or a TOML file. INPUT is your receiver functions.
    """
    from rfinvert.cli import display
    from rfinvert.core.rejections import Tally
    from rfinvert.workflows.resolution import run_resolution

    reading, output = settings_from(ReadOptions, given), options.output(given)
    settings = (
        settings_from(ResolutionSettings, given),
        settings_from(CCPSettings, given | {"section": ()}),
    )
    run = run_resolution(structure, given["inputs"], reading, *settings, output, display.progress)
    shown = {"pick_share": 2, "pick_median_error": 1, "pick_largest_error": 1}
    shown |= {"posterior_share": 2, "coverage": 2}
    display.show_table(
        ["", "share picked", "median error (km)", "largest (km)", "share resolved", "90 % holds"],
        [
            [row["interface"], *(display.number(row[x], n) for x, n in shown.items())]
            for row in run.summary
        ],
    )
    if not any(row["pick_share"] for row in run.summary):
        display.say("No column has enough traces; see --min-hits and --period.")
    display.show_ending(run.stations, Tally(run.rejected), output.folder)


@click.command(short_help="Whether the Moho is flat, or has a step or a notch.")
@options.inputs
@options.out
@numbers("--depths", "Of the Moho on each side of the edges, in km.", "LEFT MIDDLE RIGHT")
@numbers("--edges", "In km from the section's middle.", "X1 X2")
@option("--vp", "Of the crust, in km/s.", default=GeometrySettings.vp)
@option("--kappa", "Its Vp/Vs.", default=GeometrySettings.kappa)
@option("--candidate", "A model of your own; may be repeated.", multiple=True, metavar="FILE")
@option("--shift-sd", "Of a candidate's position, in km.", default=GeometrySettings.shift_sd)
@option(
    "--max-obliquity",
    "Of a ray to the section, in degrees.",
    default=GeometrySettings.max_obliquity,
)
@_profile
@options.threads
@options.figures
@options.reading
def geometry(**given: Any) -> None:
    """Rank a flat Moho, a dip, a step, two notches and your own models by their evidence.

    INPUT is Ps receiver functions of the stations over the structure.
    """
    from rfinvert.cli import display
    from rfinvert.workflows.geometry import run_geometry

    settings, output = settings_from(GeometrySettings, given), options.output(given)
    run = run_geometry(
        given["inputs"], settings_from(ReadOptions, given), settings, output, display.progress
    )
    shown = {"probability": 2, "log10_bayes_factor": 1, "misfit": 2, "shift": 1, "depth_factor": 2}
    display.show_table(
        ["model", "probability", "log10 Bayes factor", "misfit", "shift (km)", "depth factor"],
        [
            [row["model"], *(display.number(row[x], n) for x, n in shown.items())]
            for row in run.summary
        ],
    )
    display.show_verdict(run, output.folder)


@click.command(short_help="Layers and faults, from the first arrivals of a refraction line.")
@click.argument("picks", type=Path)
@options.out
@option("--faults", "How many.  [default: by the evidence]", type=int)
@option(
    "--max-faults", "The most that the evidence may choose.", default=RefractionSettings.max_faults
)
@option("--layers", "The half-space counts as one.", default=RefractionSettings.layers)
@options.seed
@options.figures
def refraction(picks: Path, **given: Any) -> None:
    """The posterior of layer velocities and thicknesses, and of each fault's position and dip.

    PICKS has source_x and receiver_x in km and time in s, and may have source_elevation and
    receiver_elevation in m, and time_sd.
    """
    from rfinvert.cli import display
    from rfinvert.core.rejections import Tally
    from rfinvert.workflows.refraction import run_refraction

    output = options.output(given)
    display.say("Searching and sampling, which takes up to a few minutes.")
    run = run_refraction(picks, settings_from(RefractionSettings, given), output)
    display.say(
        "Faults: " + ", ".join("P({n_faults}) = {probability:.2f}".format(**x) for x in run.models)
    )
    digits = 3 if run.layers[0]["thickness"] > 0.1 else 5
    if run.faults:
        shown = {"fault_x": digits, "fault_dip": 0, "throw": digits}
        display.show_table(
            ["fault", "status", "dropped side", "x (km)", "dip (°)", "throw (km)"],
            [
                [
                    row["fault"],
                    row["status"],
                    row["dropped_side"],
                    *(display.interval(row, *x) for x in shown.items()),
                ]
                for row in run.faults
            ],
        )
    display.say()
    display.show_table(
        ["layer", "block", "velocity (km/s)", "thickness (km)"],
        [
            [
                row["layer"],
                row["block"],
                display.interval(row, "velocity", 3),
                display.interval(row, "thickness", digits),
            ]
            for row in run.layers
        ],
    )
    display.say("Medians with 90 % intervals." + " A dip over 90° is a thrust." * bool(run.faults))
    for warning in run.posterior.warnings:
        display.say(f"Note: {warning}")
    display.show_ending([], Tally(run.rejected), output.folder)
