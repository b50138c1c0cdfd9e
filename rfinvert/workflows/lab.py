"""The LAB for one station, and for a folder of them."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rfinvert.core.earth_model import EarthModel
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.imaging.lab_pick import DROPS, LabStack, pick_lab
from rfinvert.inversion.lab.posterior import lab_posterior
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.io.results.tables import write_columns
from rfinvert.io.tables.models import load_model
from rfinvert.io.traces.survey import Survey
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.random import named_generator
from rfinvert.workflows.framework.jobs import Job
from rfinvert.workflows.framework.options import settings_from
from rfinvert.workflows.framework.results import (
    Output,
    Run,
    StationResult,
    record_station,
    stored_posterior,
    write_run,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PARAMETERS = ("lab_depth", "vs_drop", "lab_width", "lab_below_sea_level", "H")


def plot_lab(posterior: Posterior, stack: LabStack | None = None) -> Figure:
    from rfinvert.plotting.lab import lab_figure

    return lab_figure(posterior, stack)


def invert_lab_station(
    rfs: ReceiverFunctions, settings: LabSettings, mantle: EarthModel, crust: Posterior | None
) -> tuple[Posterior, LabStack]:
    posterior, rfs, model = lab_posterior(rfs, settings, mantle, crust)
    rng = named_generator(settings.seed, rfs.station.code, "bootstrap")
    stack = pick_lab(rfs, model, settings.depth_range, rng)
    return replace(posterior, _plotter=functools.partial(plot_lab, stack=stack)), stack


def _write_stack(stack: LabStack, path: Path) -> None:
    columns = {"depth": stack.depth, "mean": stack.mean, "sd": stack.sd}
    columns |= {
        f"drop_{100 * x:.0f}_percent": y for x, y in zip(DROPS, stack.synthetics, strict=True)
    }
    write_columns(path, columns)


@dataclass(frozen=True)
class LabJob(Job):
    """`crusts` is the output folder of `hk`."""

    settings: LabSettings
    mantle: EarthModel
    crusts: Path | None
    wanted = "Sp receiver functions"

    def plan(self, survey: Survey) -> tuple[dict[str, Any], list[Rejection]]:
        stations, rejected = survey.converted("S")
        return {code: (rfs, survey.warnings[code]) for code, rfs in stations.items()}, rejected

    def invert(self, work: tuple[ReceiverFunctions, list[str]], output: Output) -> StationResult:
        (rfs, doubts), crusts = work, self.crusts
        if crusts and not Output(crusts).posterior_path(rfs.station.code).exists():
            doubts = [*doubts, "--crust has no draws for it, so the Sp Moho was used"]

        def invert() -> tuple[Posterior, Mapping[str, Any]]:
            crust = stored_posterior(crusts, rfs.station.code, "hk") if crusts else None
            posterior, stack = invert_lab_station(rfs, self.settings, self.mantle, crust)
            _write_stack(stack, output.path("stacks", rfs.station.code, "csv"))
            return posterior, stack.summary

        return record_station(rfs.station, len(rfs), output, invert, doubts)

    def write(self, run: Run, output: Output) -> None:
        write_run(run, PARAMETERS, output)


def lab_job(given: Mapping[str, Any]) -> LabJob:
    settings = settings_from(LabSettings, given)
    return LabJob(settings, load_model(settings.model), given.get("crust"))
