"""H-κ for one station, and for a folder of them."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.imaging.hk_pick import HKStack, pick_hk
from rfinvert.imaging.sediment_stack import sediment_picks
from rfinvert.imaging.settings import StackSettings
from rfinvert.inversion.crust import CrustResult
from rfinvert.inversion.moho import moho_posterior
from rfinvert.inversion.settings import HKSettings
from rfinvert.io.options import ReadOptions
from rfinvert.io.output import write_table
from rfinvert.io.survey import Progress, no_progress, read_survey
from rfinvert.processing.settings import QualitySettings
from rfinvert.stats.posterior import STATISTICS, Posterior
from rfinvert.study import azimuth
from rfinvert.study.results import (
    Output,
    Run,
    StationResult,
    record_station,
    refuse_empty,
    write_run,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PARAMETERS: tuple[str, ...] = ("H", "kappa", "vp", "poisson", "moho_depth", "sediment_thickness")
PARAMETERS += ("sediment_vs", "sediment_vp", "basement_kappa", "basement_vp")
_FINDINGS = ("water_depth", "sediment_log10_bayes_factor", "waveform_fit")
_MID_PARAMETERS = ("mid_depth", "mid_kappa")
_MID_FINDINGS = ("mid_status", "mid_log10_bayes_factor", "p_mid_increase")

Partner = ReceiverFunctions | None


def plot_hk(
    posterior: Posterior,
    rfs: ReceiverFunctions | None = None,
    sp: ReceiverFunctions | None = None,
    stack: HKStack | None = None,
    crust: CrustResult | None = None,
) -> Figure:
    from rfinvert.plotting.hk import hk_figure

    if rfs and not stack:
        given = posterior.settings
        settings = StackSettings(given["vp"]["mean"], given["h_range"], given["kappa_range"])
        stack = pick_hk(rfs, replace(settings, bootstrap=0), sp)
    return hk_figure(posterior, stack, sp, crust)


def invert_station(
    rfs: ReceiverFunctions,
    settings: HKSettings,
    sp: ReceiverFunctions | None = None,
    stack: HKStack | None = None,
) -> Posterior:
    posterior, crust = moho_posterior(rfs, settings, sp)
    plotter = functools.partial(plot_hk, rfs=rfs, sp=sp, stack=stack, crust=crust)
    return replace(posterior, _plotter=plotter)


def _run_station(
    station: tuple[ReceiverFunctions, Partner, Partner, list[str]],
    settings: HKSettings,
    stacking: StackSettings,
    output: Output,
) -> StationResult:
    rfs, sp, transverse, doubts = station
    groups: list[dict[str, Any]] = []

    def invert() -> tuple[Posterior, Mapping[str, Any]]:
        here = replace(stacking, h_range=settings.at(rfs.station).h_range)
        stack = pick_hk(rfs, here, sp)
        posterior = invert_station(rfs, settings, sp, stack)
        if settings.by_back_azimuth:
            posterior, groups[:] = azimuth.study_azimuths(
                posterior, rfs, transverse, settings, output
            )
        covered = "sediment_thickness" in posterior.draws
        return posterior, {**stack.summary, **(sediment_picks(rfs, here) if covered else {})}

    result = record_station(rfs.station, len(rfs), output, invert, doubts)
    if result.classical:
        result.groups = groups
        result.summary = {"sediment_thickness" + end: 0.0 for end in STATISTICS} | result.summary
    return result


def run_hk(
    inputs: Any,
    reading: ReadOptions,
    settings: HKSettings,
    stacking: StackSettings,
    output: Output,
    progress: Progress = no_progress,
    quality: QualitySettings | None = None,
) -> Run:
    """Invert every station that has Ps in `inputs`, with any Sp, and fill the output folder."""
    output.prepare()
    survey = read_survey(inputs, reading, output.folder, progress)
    if quality:
        survey.screen(quality)
    with_ps = survey.fullest("P")
    sp = {code: block for code, block in survey.fullest("S").items() if code in with_ps}
    transverse = {
        block.station.code: block
        for block in survey.blocks
        if settings.by_back_azimuth and (block.phase, block.component) == ("P", "T")
    }
    stations, rejected = survey.converted("P", [*sp.values(), *transverse.values()])
    if not stations:
        raise refuse_empty(rejected, "Ps receiver functions", output)
    task = functools.partial(_run_station, settings=settings, stacking=stacking, output=output)
    work = [
        (rfs, sp.get(code), transverse.get(code), survey.warnings[code])
        for code, rfs in stations.items()
    ]
    run = Run(list(progress(output.spread(task, work), len(work), "Inverting")), rejected)
    mid = settings.mid_crust
    findings = _FINDINGS + _MID_FINDINGS * mid + azimuth.FINDINGS * settings.by_back_azimuth
    output.clear("back_azimuth.csv")
    if settings.by_back_azimuth:
        groups = [row for result in run.stations for row in result.groups]
        write_table(output.folder / "back_azimuth.csv", azimuth.GROUP_COLUMNS, groups)
    write_run(run, PARAMETERS + _MID_PARAMETERS * mid, output, findings)
    return run
