"""Vs against depth for one station, and for a folder of them."""

from __future__ import annotations

import functools
import time
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rfinvert.core.dispersion import Dispersion
from rfinvert.core.errors import InputError
from rfinvert.core.files import atomic_path
from rfinvert.core.fingerprint import fingerprint
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.inversion.layered.chain import Sampler
from rfinvert.inversion.layered.posterior import Fit, layered_posterior, run_to_end
from rfinvert.inversion.layered.profile import profile_columns
from rfinvert.inversion.layered.settings import LayerSettings
from rfinvert.io.results.tables import write_columns
from rfinvert.io.tables.dispersion import read_dispersion
from rfinvert.io.traces.survey import Survey
from rfinvert.stats.posterior import Posterior
from rfinvert.workflows.framework.jobs import Job
from rfinvert.workflows.framework.options import settings_from
from rfinvert.workflows.framework.results import (
    Output,
    Run,
    StationResult,
    record_station,
    write_run,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PARAMETERS = (
    "H",
    "moho_depth",
    "basement_kappa",
    "basement_vp",
    "n_layers",
    "lab_depth",
    "vs_drop",
)
_FINDINGS = ("lab_status", "lab_log10_bayes_factor", "p_lab")
_CHECKPOINT_SECONDS = 20.0

Data = tuple[ReceiverFunctions | None, ReceiverFunctions | None, Dispersion | None]


def plot_layers(posterior: Posterior, fits: list[Fit] | None = None) -> Figure:
    from rfinvert.plotting.layers import layers_figure

    return layers_figure(posterior, fits or [])


def _run_with_checkpoints(sampler: Sampler, path: Path, key: str) -> None:
    """A checkpoint of other data or settings, or a damaged one, is replaced."""
    try:
        with np.load(path) as saved:
            if saved["key"] == key:
                sampler.restore(dict(saved))
    except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile):
        pass
    while sampler.done < sampler.blocks:
        due = time.monotonic() + _CHECKPOINT_SECONDS
        sampler.step()
        while sampler.done < sampler.blocks and time.monotonic() < due:
            sampler.step()
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, key=key, **sampler.state())


def invert_layers_station(
    data: Data, settings: LayerSettings, checkpoint: Path | None
) -> Posterior:
    run: Any = run_to_end
    if checkpoint:
        key = fingerprint(data, settings)
        run = functools.partial(_run_with_checkpoints, path=checkpoint, key=key)
    posterior, fits = layered_posterior(*data, settings, run)
    return replace(posterior, _plotter=functools.partial(plot_layers, fits=fits))


def curves_for(code: str, curves: Mapping[str, Dispersion]) -> Dispersion | None:
    """A table may name a station with or without its network."""
    return curves.get(code) or curves.get(code.partition(".")[2]) or curves.get("")


@dataclass(frozen=True)
class LayersJob(Job):
    """For every station that has Ps or Sp. `curves` are from the table `dispersion`."""

    settings: LayerSettings
    curves: Mapping[str, Dispersion]
    dispersion: Path | None
    wanted = "receiver functions"

    def plan(self, survey: Survey) -> tuple[dict[str, Any], list[Rejection]]:
        sp, work = survey.fullest("S"), {}
        ps, rejected = survey.converted("P", sp.values())
        for code in sorted(ps.keys() | sp.keys()):
            own = curves_for(code, self.curves)
            missing = ["--dispersion has no rows for it"] * bool(self.curves and not own)
            work[code] = (ps.get(code), sp.get(code), own), survey.warnings[code] + missing
        return work, rejected

    def check(self, codes: Sequence[str]) -> list[Rejection]:
        table = self.dispersion
        if "" in self.curves and len(codes) > 1:
            raise InputError(f"{table}: {len(codes)} stations need a column that names them")
        used = {id(curves_for(code, self.curves)) for code in codes}
        return [
            Rejection(str(table), f"dispersion without receiver functions: {name}")
            for name, curve in self.curves.items()
            if id(curve) not in used
        ]

    def invert(self, work: tuple[Data, list[str]], output: Output) -> StationResult:
        data, doubts = work
        blocks = [block for block in data[:2] if block]
        code = blocks[0].station.code

        def invert() -> tuple[Posterior, Mapping[str, Any]]:
            checkpoint = output.path("checkpoints", code, "npz")
            posterior = invert_layers_station(data, self.settings, checkpoint)
            write_columns(output.path("profiles", code, "csv"), profile_columns(posterior))
            return posterior, {}

        return record_station(blocks[0].station, sum(map(len, blocks)), output, invert, doubts)

    def write(self, run: Run, output: Output) -> None:
        write_run(run, PARAMETERS, output, _FINDINGS)


def layers_job(given: Mapping[str, Any]) -> LayersJob:
    settings, table = settings_from(LayerSettings, given), given.get("dispersion")
    return LayersJob(settings, read_dispersion(table) if table else {}, table)
