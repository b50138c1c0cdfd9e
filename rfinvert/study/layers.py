"""Vs against depth for one station, and for a folder of them."""

from __future__ import annotations

import functools
import time
import zipfile
from collections.abc import Mapping
from dataclasses import replace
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
from rfinvert.inversion.settings import LayerSettings
from rfinvert.io.dispersion import read_dispersion
from rfinvert.io.options import ReadOptions
from rfinvert.io.output import write_columns
from rfinvert.io.survey import Progress, no_progress, read_survey
from rfinvert.stats.posterior import Posterior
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


def _run_station(
    work: tuple[Data, list[str]], settings: LayerSettings, output: Output
) -> StationResult:
    data, doubts = work
    blocks = [block for block in data[:2] if block]
    code = blocks[0].station.code

    def invert() -> tuple[Posterior, Mapping[str, Any]]:
        posterior = invert_layers_station(data, settings, output.path("checkpoints", code, "npz"))
        write_columns(output.path("profiles", code, "csv"), profile_columns(posterior))
        return posterior, {}

    return record_station(blocks[0].station, sum(map(len, blocks)), output, invert, doubts)


def curves_for(code: str, curves: Mapping[str, Dispersion]) -> Dispersion | None:
    """A table may name a station with or without its network."""
    return curves.get(code) or curves.get(code.partition(".")[2]) or curves.get("")


def run_layers(
    inputs: Any,
    reading: ReadOptions,
    settings: LayerSettings,
    dispersion: Path | None,
    output: Output,
    progress: Progress = no_progress,
) -> Run:
    """Invert every station that has Ps or Sp in `inputs`."""
    curves = read_dispersion(dispersion) if dispersion else {}
    output.prepare()
    survey = read_survey(inputs, reading, output.folder, progress)
    sp = survey.fullest("S")
    ps, rejected = survey.converted("P", sp.values())
    if not (codes := sorted(ps.keys() | sp.keys())):
        raise refuse_empty(rejected, "receiver functions", output)
    if "" in curves and len(codes) > 1:
        raise InputError(f"{dispersion}: {len(codes)} stations need a column that names them")
    own = {code: curves_for(code, curves) for code in codes}
    rejected += [
        Rejection(str(dispersion), f"dispersion without receiver functions: {name}")
        for name, curve in curves.items()
        if not any(curve is used for used in own.values())
    ]
    missing = ["--dispersion has no rows for it"] * bool(curves)
    work = [
        ((ps.get(code), sp.get(code), own[code]), survey.warnings[code] + missing * (not own[code]))
        for code in codes
    ]
    task = functools.partial(_run_station, settings=settings, output=output)
    run = Run(list(progress(output.spread(task, work), len(work), "Inverting")), rejected)
    write_run(run, PARAMETERS, output, _FINDINGS)
    return run
