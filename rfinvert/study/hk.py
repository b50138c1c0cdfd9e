"""H-κ for one station, and for a folder of them."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Tally
from rfinvert.imaging.hk_pick import HKStack, pick_hk
from rfinvert.imaging.settings import StackSettings
from rfinvert.inversion.moho import moho_posterior
from rfinvert.inversion.settings import HKSettings
from rfinvert.io.options import ReadOptions
from rfinvert.io.output import write_rejected
from rfinvert.io.survey import Progress, no_progress, read_survey
from rfinvert.processing.settings import QualitySettings
from rfinvert.stats.posterior import Posterior
from rfinvert.study.executor import ordered_map
from rfinvert.study.results import Output, Run, StationResult, record_station, write_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PARAMETERS = ("H", "kappa", "vp", "poisson", "moho_depth")


def plot_hk(
    posterior: Posterior, rfs: ReceiverFunctions | None = None, stack: HKStack | None = None
) -> Figure:
    from rfinvert.plotting.hk import hk_figure

    if rfs and not stack:
        given = posterior.settings
        settings = StackSettings(given["vp"]["mean"], given["h_range"], given["kappa_range"])
        stack = pick_hk(rfs, replace(settings, bootstrap=0))
    return hk_figure(posterior, rfs, stack)


def invert_station(
    rfs: ReceiverFunctions, settings: HKSettings, stack: HKStack | None = None
) -> Posterior:
    plotter = functools.partial(plot_hk, rfs=rfs, stack=stack)
    return replace(moho_posterior(rfs, settings), _plotter=plotter)


def _run_station(
    station: tuple[ReceiverFunctions, list[str]],
    settings: HKSettings,
    stacking: StackSettings,
    output: Output,
) -> StationResult:
    rfs, doubts = station

    def invert() -> tuple[Posterior, Mapping[str, Any]]:
        stack = pick_hk(rfs, stacking)
        posterior = invert_station(rfs, settings, stack)
        return replace(posterior, warnings=(*doubts, *posterior.warnings)), stack.summary

    return record_station(rfs.station, len(rfs), output, invert)


def run_hk(
    inputs: Any,
    reading: ReadOptions,
    settings: HKSettings,
    stacking: StackSettings,
    output: Output,
    progress: Progress = no_progress,
    quality: QualitySettings | None = None,
) -> Run:
    """Invert every station in `inputs`, and fill the output folder."""
    output.prepare()
    survey = read_survey(inputs, reading, output.folder, progress)
    if quality:
        survey.screen(quality)
    stations, rejected = survey.converted("P")
    if not stations:
        if not (output.folder / "summary.csv").exists():  # else it belongs to an earlier run
            write_rejected(output.folder, rejected)
        raise Tally(rejected).nothing_usable("Ps receiver functions")
    task = functools.partial(_run_station, settings=settings, stacking=stacking, output=output)
    results = ordered_map(
        task, [(rfs, survey.warnings[code]) for code, rfs in stations.items()], output.jobs
    )
    run = Run(list(progress(results, len(stations), "Inverting")), rejected)
    write_run(run, PARAMETERS, output)
    return run
