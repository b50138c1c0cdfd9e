"""Options that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rfinvert.core.units import SLOWNESS_UNITS
from rfinvert.inversion.settings import SAMPLERS, VP_PRIOR
from rfinvert.io.traces.options import COMPONENTS, PRODUCERS
from rfinvert.processing.settings import ORIENTING, PHASES, PICKERS, SITES, QualitySettings

if TYPE_CHECKING:
    from rfinvert.workflows.framework.results import Output

Decorator = Callable[[Any], Any]


def combined(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def option(name: str, text: str, **settings: Any) -> Decorator:
    return click.option(name, help=text, show_default=not settings.get("is_flag"), **settings)


def pair(name: str, text: str, default: tuple[float, float] | None) -> Decorator:
    return option(name, text, default=default, nargs=2, type=float, metavar="LO HI")


def numbers(name: str, text: str, names: str, **settings: Any) -> Decorator:
    return option(name, text, nargs=len(names.split()), type=float, metavar=names, **settings)


def choice(name: str, text: str, choices: Any, default: str | None = None) -> Decorator:
    return option(
        name,
        text,
        default=default,
        type=click.Choice(choices, case_sensitive=False),
        metavar=f"[{'|'.join(choices)}]",
    )


def _header_or_seconds(value: str) -> str | float:
    try:
        return float(value)
    except ValueError:
        return value.lower()


inputs = click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
out = option("--out", "Folder for the results.", required=True, type=Path, metavar="DIR")
seed = option("--seed", "Seed of the random draws.", default=0)
jobs = option("--jobs", "Worker processes; 0 is one for each core.", default=1)
threads = option("--jobs", "Threads; 0 is one for each core.", default=0)
wave_grid = combined(
    option("--grid-spacing", "Of the 2-D waves, in km.  [default: from the pulse]", type=float),
    option("--time-step", "Likewise, in s.", type=float),
)
figures = combined(
    option("--no-plots", "Make no figures.", is_flag=True),
    choice("--figure-format", "Format of the figures.", ("png", "pdf", "svg"), "png"),
)
running = combined(jobs, figures)
crust = option(
    "--crust", "An output folder of hk, for each station's crust.", type=Path, metavar="DIR"
)
keep_unresolved = option("--keep-unresolved", "Use rows of any status.", is_flag=True)
reading = combined(
    choice("--producer", "Read SAC headers as this program writes them.", PRODUCERS),
    option("--slowness-header", "SAC header of the slowness.", type=str.lower, metavar="NAME"),
    option("--slowness", "One slowness for every trace.", type=float),
    choice("--slowness-unit", "Unit of the slowness read or given.", SLOWNESS_UNITS),
    option(
        "--onset",
        "SAC header of the direct wave, or its time in s after the first sample.",
        type=_header_or_seconds,
        metavar="NAME|SECONDS",
    ),
    option("--gaussian", "The a of the traces' pulse exp(-a²t²), in 1/s.", type=float),
    choice("--phase", "Take every trace for this incident wave.", ("P", "S")),
    choice("--component", "Take every trace for this component.", COMPONENTS),
    option("--in-depth", "The traces are Sp against depth in km, not time.", is_flag=True),
    option("--flip-polarity", "Negate every trace.", is_flag=True),
    option("--allow-pickle", "Load RfPy's pickles, which can run any code.", is_flag=True),
)


crust_vp = combined(
    option("--vp", "Mean of the prior on the crust's Vp, in km/s.", default=VP_PRIOR.mean),
    option("--vp-sd", "Its standard deviation; 0 fixes Vp.", default=VP_PRIOR.sd),
)
water_depth = option(
    "--water-depth", "In km; 0 for land.  [default: from an elevation below -100 m]", type=float
)
sampler = choice("--sampler", "grid is faster, and draws from the same density.", SAMPLERS, "emcee")
selecting = combined(
    choice("--phase", "The incident wave: P for Ps, S for Sp.", PHASES, "P"),
    choice("--site", "auto takes stations below -100 m for ocean-bottom ones.", SITES, "auto"),
    pair("--distance", "In degrees.  [default: P 30 90; S 60 75, at sea 55 85]", None),
    option("--max-depth", "In km.  [default: S 300]", type=float),
    option("--min-magnitude", "Events without a magnitude are kept.", default=5.8),
)
cutting = combined(
    option("--events", "QuakeML or a table, if not among INPUT.", multiple=True, metavar="FILE"),
    option("--stations", "StationXML or a table, likewise.", multiple=True, metavar="FILE"),
    option("--channels", "A pattern such as BH? or 10.HH?.", default="*"),
    pair("--band", "In Hz.  [default: P 0.03 2; S 0.03 0.25; at sea 0.03 0.12]", None),
    choice("--picker", "How to find the direct wave.", PICKERS, "array"),
    choice("--orient", "auto orients from P where azimuths are unknown.", ORIENTING, "auto"),
)
screening = combined(
    option("--min-snr", "Least signal-to-noise ratio.", default=QualitySettings.min_snr),
    option("--min-fit", "Least share of energy explained.  [default: P 0.5]", type=float),
    option("--max-transverse", "Largest rms of T over that of R.  [default: P 1.5]", type=float),
    option("--min-correlation", "With the station's stack.  [default: P 0.3]", type=float),
)


def output(given: dict[str, Any]) -> Output:
    from rfinvert.workflows.framework.results import Output

    return Output(
        given["out"], None if given["no_plots"] else given["figure_format"], given.get("jobs", 1)
    )
