"""rfinvert ccp and rfinvert map"""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

import click

from rfinvert.cli import options
from rfinvert.cli.options import choice, numbers, option, pair
from rfinvert.imaging.map_settings import KINDS, RESAMPLING, CCPSettings, MapSettings
from rfinvert.io.traces.options import ReadOptions
from rfinvert.workflows.framework.options import settings_from

view = options.combined(
    numbers("--region", "In degrees.  [default: round the data]", "WEST EAST SOUTH NORTH"),
    numbers(
        "--section",
        "The ends of a section; may be repeated.  [default: along the data]",
        "LON LAT LON LAT",
        multiple=True,
    ),
)
imaging = options.combined(
    option("--spacing", "Of the grid, in degrees.", default=CCPSettings.spacing),
    option("--max-depth", "In km.  [default: Ps 80; Sp 150]", type=float),
    option("--depth-step", "In km.", default=CCPSettings.depth_step),
    option("--period", "Sets the Fresnel zone, in s.  [default: Ps 4; Sp 11]", type=float),
    option(
        "--bootstrap", "Replicates; 0 gives picks but no posterior.", default=CCPSettings.bootstrap
    ),
    choice("--resample", "What the bootstrap draws whole.", RESAMPLING, CCPSettings.resample),
    option(
        "--exact-velocities", "Leave the velocities' errors out of the replicates.", is_flag=True
    ),
    option("--min-hits", "Traces that a node needs.", default=CCPSettings.min_hits),
    pair("--lab-range", "Where to seek the LAB, in km below sea level.", CCPSettings.lab_range),
    pair("--moho-range", "Likewise for the Moho.", CCPSettings.moho_range),
)


@click.command(short_help="Common-conversion-point image, with maps of the LAB and Moho.")
@options.inputs
@options.out
@choice("--kind", "Which traces to stack.  [default: Sp, if there are any]", KINDS)
@options.crust
@option("--model", "ak135, iasp91, a model file, or a 3-D npz.", default=CCPSettings.model)
@option("--compare-model", "Stack through this too, without --crust.", metavar="MODEL")
@view
@imaging
@option("--topography", "A table of elevations, for the sections.", type=Path, metavar="FILE")
@option("--thin", "Lithosphere is thin down to this LAB depth, in km.", default=CCPSettings.thin)
@numbers("--leave-out", "Pick this column without each station in turn.", "LON LAT")
@options.seed
@options.threads
@options.figures
@options.reading
def ccp(**given: Any) -> None:
    """Migrate and stack many stations, and give the LAB's and Moho's posterior in each column.

    INPUT is Sp or Ps receiver functions: files, folders or globs.
    """
    import numpy as np

    from rfinvert.cli import display
    from rfinvert.core.rejections import Tally
    from rfinvert.workflows.ccp import run_ccp

    settings, output = settings_from(CCPSettings, given), options.output(given)
    reading = settings_from(ReadOptions, given)
    run = run_ccp(given["inputs"], reading, settings, output, display.progress)
    count = sum(row["n_traces"] for row in run.stations)
    shape = " × ".join(str(run.volume.sizes[x]) for x in ("longitude", "latitude", "depth"))
    display.say(f"{count:,} traces of {len(run.stations)} stations, on {shape} nodes")
    for name, found in run.maps.items():
        counts = Counter(found.table["status"].tolist() if settings.bootstrap else [])
        counts["picked"] = int(np.isfinite(found.table[f"{name}_pick"]).sum())
        display.say(f"{name}_map.csv: " + ", ".join(f"{n} {x}" for x, n in counts.items()))
        if np.mean(np.char.find(found.table["pick_rejected"], "fewer") >= 0) > 0.97:
            display.say("  Few columns have enough traces; see --min-hits and --period.")
        moved = found.table.get(f"{name}_pick_difference", np.zeros(0))
        if (moved := moved[np.isfinite(moved)]).size:
            within = np.mean(np.abs(moved - moved.mean()) <= 5)
            display.say(
                f"  The other model moves picks by {moved.mean():+.1f} km on average, and "
                f"{100 * within:.0f} % lie within 5 km of that."
            )
    for n, section in enumerate(run.sections, 1):
        if section.width:
            width = display.interval(section.width, "thin_width", 0)
            more = " or more" * section.width["lower_bound"]
            display.say(f"Section {n}: the LAB is above {settings.thin:g} km for {width} km{more}")
    display.show_ending(run.stations, Tally(run.rejected), output.folder)


@click.command("map", short_help="Map with errors, from a summary or a table of points.")
@click.argument("table", type=Path)
@options.out
@option("--value", "The column to map.  [default: lab_depth, moho_depth or H]", metavar="NAME")
@options.keep_unresolved
@view
@option("--spacing", "Of the grid, in degrees.", default=MapSettings.spacing)
@option("--radius", "Of the inverse-distance map, in km.", default=MapSettings.radius)
@option("--model", "For Ps delays: the crust's layers.", default=MapSettings.model)
@option("--vp-error", "For Ps delays: the sd of Vp, as a share.", default=MapSettings.vp_error)
@option("--kappa-error", "Likewise of Vp/Vs.", default=MapSettings.kappa_error)
@option("--dip-error", "Likewise of the Moho's dip, in degrees.", default=MapSettings.dip_error)
@options.seed
@options.figures
def map_command(table: Path, **given: Any) -> None:
    """Map points by a Gaussian process, and by inverse distance.

    TABLE has longitude, latitude and a value with its error, or is an output folder. With the
    columns ps_delay, slowness and back_azimuth, the Moho is first placed at each conversion point.
    """
    from rfinvert.cli import display
    from rfinvert.core.rejections import Tally
    from rfinvert.workflows.maps import run_map

    output = options.output(given)
    run = run_map(table, settings_from(MapSettings, given), output)
    display.say(
        "{value} at {n_points} points. With each station left out in turn, its points are missed "
        "by {left_out_rms:.3g} rms, and the 90 % intervals hold {left_out_coverage:.2f} of them."
        .format(**run.grid.attrs)
    )  # fmt: skip
    for warning in run.warnings:
        display.say(f"Note: {warning}")
    display.show_ending([], Tally(run.rejected), output.folder)
