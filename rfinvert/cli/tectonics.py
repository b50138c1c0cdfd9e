"""rfinvert stretch, flexure and age"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from rfinvert.cli import options
from rfinvert.cli.options import numbers, option
from rfinvert.tectonics.settings import AgeSettings, FlexureSettings, StretchSettings
from rfinvert.workflows.framework.options import settings_from

_common = options.combined(options.keep_unresolved, options.seed, options.running)


def _run(
    command: str, table: Path, kind: Any, given: dict[str, Any], shown: dict[str, int]
) -> None:
    import numpy as np

    from rfinvert.cli import display
    from rfinvert.workflows import tectonics

    output = options.output(given)
    run = getattr(tectonics, f"run_{command}")(table, settings_from(kind, given), output)
    for name, digits in shown.items():
        if len(run.summary) > 1:
            median = np.median([row[name] for row in run.summary])
            display.say(f"{name}: median {median:.{digits}f} over {len(run.summary)} points")
        elif name in run.summary[0]:
            display.say(f"{name}: {display.interval(run.summary[0], name, digits)}")
    display.say()
    display.show_table(
        ["model", "log10 Bayes factor", "narrow priors", "wide priors", "leave-one-out score"],
        [
            [row["model"], display.with_error(row, "log10_bayes_factor", 1)]
            + [display.number(row[f"log10_bayes_factor_{x}"], 1) for x in ("narrow", "wide")]
            + [display.with_error(row, "elpd_loo", 1)]
            for row in run.models
        ],
    )
    display.show_verdict(run, output.folder)


@click.command(short_help="Stretching factors, and which kind of stretching the depths favour.")
@click.argument("table", type=Path)
@options.out
@option("--crust-thickness", "Unstretched, in km.", default=StretchSettings.crust_thickness)
@option("--crust-thickness-sd", "Its sd.", default=StretchSettings.crust_thickness_sd)
@option(
    "--mantle-thickness", "Of the mantle lithosphere.", default=StretchSettings.mantle_thickness
)
@option("--mantle-thickness-sd", "Its sd.", default=StretchSettings.mantle_thickness_sd)
@option("--extra-sediment", "For β: 0.75 adds 75 % to the basement's depth.", default=0.0)
@option("--rift-age", "Add the thermal subsidence of this many Myr.", default=0.0)
@option("--basement", "A table of basement_depth, if TABLE has none.", type=Path, metavar="FILE")
@_common
def stretch(table: Path, **given: Any) -> None:
    """Crustal stretching β and mantle stretching δ at each point, and a test of their relation.

    TABLE has longitude, latitude, moho_depth, lab_depth and basement_depth in km below sea level,
    or is an output folder of lab, layers or ccp.
    """
    _run("stretch", table, StretchSettings, given, {"beta": 2, "delta": 2})


@click.command(short_help="Elastic thickness, and what holds up the topography.")
@click.argument("moho", type=Path)
@options.out
@option("--topography", "A table of elevation_m.", type=Path, metavar="TOPO", required=True)
@option("--rift-x", "A rift lifts the Moho beyond this x, in km.", type=float)
@numbers("--rift-line", "On a map, it does so to the right of this line.", "LON LAT LON LAT")
@option("--rift-uplift", "The prior's mean of that lift, in km.  [default: 10]", type=float)
@option("--rift-uplift-sd", "Its sd.  [default: 10; with a mean given, 3]", type=float)
@option("--te", "The prior's median of the elastic thickness, in km.", default=FlexureSettings.te)
@option("--te-change", "Let Te differ beyond this x, in km.", type=float)
@option(
    "--reference-depth", "Of the unloaded Moho, in km.", default=FlexureSettings.reference_depth
)
@option("--density-contrast", "At the Moho, in kg/m³.", default=FlexureSettings.density_contrast)
@option("--bathymetry", "Count the sea as missing rock.", is_flag=True)
@_common
def flexure(moho: Path, **given: Any) -> None:
    """Compare Airy isostasy, flexure and a mantle anomaly, along a profile or on a map.

    MOHO has moho_depth in km below sea level, or is an output folder of hk or ccp. Both tables
    have x in km, or longitude and latitude.
    """
    shown = {"Te": 1, "Te_beyond": 1, "reference_depth": 1, "density_contrast": 0, "rift_uplift": 1}
    _run("flexure", moho, FlexureSettings, given, shown)


@click.command(short_help="Whether the LAB deepens with the age of the sea floor.")
@click.argument("table", type=Path)
@options.out
@option("--ages", "A table of station and age, if TABLE has none.", type=Path, metavar="FILE")
@option("--common-sd", "An error that all depths share, in km.", default=AgeSettings.common_sd)
@option(
    "--isotherm", "The prior's mean of the LAB's temperature, in °C.", default=AgeSettings.isotherm
)
@_common
def age(table: Path, **given: Any) -> None:
    """Compare a constant depth with half-space and plate cooling.

    TABLE has age in Myr and lab_depth in km below the sea floor, or is an output folder of lab.
    """
    _run("age", table, AgeSettings, given, {"depth": 1, "isotherm": 0})
