"""H-κ for one station, and for a folder of them."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.imaging.hk_pick import HKStack, pick_hk
from rfinvert.imaging.sediment_stack import sediment_picks
from rfinvert.imaging.settings import StackSettings
from rfinvert.inversion.crust.posterior import moho_posterior
from rfinvert.inversion.crust.result import CrustResult
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.io.results.tables import write_table
from rfinvert.io.traces.survey import Survey
from rfinvert.processing.settings import QualitySettings
from rfinvert.stats.posterior import STATISTICS, Posterior
from rfinvert.workflows.framework.jobs import Job
from rfinvert.workflows.framework.results import (
    Output,
    Run,
    StationResult,
    record_station,
    write_run,
)
from rfinvert.workflows.steps import azimuth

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


@dataclass(frozen=True)
class HKJob(Job):
    """For every station that has Ps, with any Sp."""

    settings: HKSettings
    stacking: StackSettings
    quality: QualitySettings | None = None
    wanted = "Ps receiver functions"

    def plan(self, survey: Survey) -> tuple[dict[str, Any], list[Rejection]]:
        if self.quality:
            survey.screen(self.quality)
        with_ps = survey.fullest("P")
        sp = {code: block for code, block in survey.fullest("S").items() if code in with_ps}
        transverse = {
            block.station.code: block
            for block in survey.blocks
            if self.settings.by_back_azimuth and (block.phase, block.component) == ("P", "T")
        }
        stations, rejected = survey.converted("P", [*sp.values(), *transverse.values()])
        work = {
            code: (rfs, sp.get(code), transverse.get(code), survey.warnings[code])
            for code, rfs in stations.items()
        }
        return work, rejected

    def invert(
        self, work: tuple[ReceiverFunctions, Partner, Partner, list[str]], output: Output
    ) -> StationResult:
        (rfs, sp, transverse, doubts), settings = work, self.settings
        groups: list[dict[str, Any]] = []

        def invert() -> tuple[Posterior, Mapping[str, Any]]:
            here = replace(self.stacking, h_range=settings.at(rfs.station).h_range)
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
            bare = {"sediment_thickness" + end: 0.0 for end in STATISTICS}
            result.summary = bare | result.summary
        return result

    def write(self, run: Run, output: Output) -> None:
        # In a study, a station may have asked for more than the rest.
        found = {column for result in run.stations for column in result.summary}
        mid = self.settings.mid_crust or "mid_status" in found
        by_azimuth = self.settings.by_back_azimuth or "dip_direction_status" in found
        output.clear("back_azimuth.csv")
        if by_azimuth:
            groups = [row for result in run.stations for row in result.groups]
            write_table(output.folder / "back_azimuth.csv", azimuth.GROUP_COLUMNS, groups)
        findings = _FINDINGS + _MID_FINDINGS * mid + azimuth.FINDINGS * by_azimuth
        write_run(run, PARAMETERS + _MID_PARAMETERS * mid, output, findings)
