"""A resolution test: what a CCP image of the user's own array would make of a known Earth."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.geodesy import GreatCircle
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.core.section_model import SectionModel
from rfinvert.core.station import Station
from rfinvert.imaging.ccp_picks import lab_picks
from rfinvert.imaging.map_settings import CCPSettings
from rfinvert.inversion.section_settings import ResolutionSettings
from rfinvert.io.results.tables import write_columns, write_rejected, write_rows
from rfinvert.io.tables.section_models import load_section_model
from rfinvert.io.traces.options import ReadOptions
from rfinvert.io.traces.survey import Progress, no_progress, read_survey
from rfinvert.physics.waves.grid import make_grid
from rfinvert.physics.waves.solver import solve
from rfinvert.processing.moveout import blended_lags
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.processing.resample import sample
from rfinvert.processing.rotate import ROTATION_OF
from rfinvert.stats.random import named_generator
from rfinvert.workflows.ccp import image_stations
from rfinvert.workflows.framework.results import Output, Row, refuse_empty
from rfinvert.workflows.steps.profiles import OnProfile, on_profile, waves_of

_SHARPEST = {"P": 2.5, "S": 1.5}


class ResolutionRun(NamedTuple):
    """The columns of recovery.csv, and the rows of summary.csv and stations.csv."""

    recovery: dict[str, Floats]
    summary: list[Row]
    stations: list[Row]
    rejected: list[Rejection]


def _own_noise(rfs: ReceiverFunctions, time: Floats, rng: np.random.Generator) -> Floats:
    """Each trace less the station's stack, with a random sign to scramble any signal left."""
    slowness = np.minimum(rfs.slowness, 0.12)
    lags = blended_lags(time, slowness, float(np.median(slowness)), rfs.phase)
    traces, recorded = sample(rfs, lags)
    residuals = (traces - traces.sum(axis=0) / np.maximum(recorded.sum(axis=0), 1)) * recorded
    return (
        residuals * rng.choice([-1, 1], (len(rfs), 1)) * math.sqrt(len(rfs) / max(len(rfs) - 1, 1))
    )


def synthetic_array(
    model: SectionModel,
    line: GreatCircle,
    stations: Sequence[OnProfile],
    settings: ResolutionSettings,
    threads: int,
    progress: Progress,
) -> list[ReceiverFunctions]:
    """The stations moved onto the line, with each ray turned into its plane."""
    first, positions = stations[0].rfs, np.array([station.x for station in stations])
    gaussian = min(first.gaussian or 1, _SHARPEST[first.phase])
    grid = make_grid(model, positions, gaussian, settings.grid_spacing, settings.time_step)
    time, waves = np.arange(-10, 45, 0.2 / gaussian), waves_of(stations)
    rotations = {ROTATION_OF[station.rfs.component] for station in stations}
    made: dict[tuple[float, str], Floats] = {}
    for motion in progress(solve(grid, waves, positions, 40, threads), len(waves), "Modelling"):
        made |= {(motion.wave.slowness, x): motion.receiver_functions(x, time) for x in rotations}
    blocks = []
    for i, station in enumerate(stations):
        rfs, nodes = with_pulse_at_most(station.rfs, gaussian)[0], station.slowness
        data = np.array([made[p, ROTATION_OF[rfs.component]][i] for p in nodes.tolist()])
        if not settings.no_noise:
            data += _own_noise(rfs, time, named_generator(settings.seed, rfs.station.code, "noise"))
        north, east = line.at(np.array([station.x + line.length / 2]))
        blocks.append(
            replace(
                rfs,
                data=data,
                delta=time[1] - time[0],
                start=time[0],
                gaussian=gaussian,
                slowness=np.abs(nodes),
                back_azimuth=(station.heading + 180 * (nodes > 0)) % 360,
                station=Station(rfs.station.code, float(north[0]), float(east[0]), 0.0),
            )
        )
    return blocks


def _scores(recovery: dict[str, Floats], name: str) -> Row:
    truth, row = recovery[f"{name}_true"], dict[str, Any](interface=name)
    with np.errstate(invalid="ignore"):
        for kind, column in (("pick", "pick"), ("posterior", "depth")):
            errors = np.abs(recovery[f"{name}_{column}"] - truth)
            found = errors[np.isfinite(errors)]
            row[f"{kind}_share"] = found.size / errors.size
            row[f"{kind}_median_error"] = float(np.median(found)) if found.size else math.nan
            row[f"{kind}_largest_error"] = float(found.max()) if found.size else math.nan
        low, high = (recovery[f"{name}_depth_{end}"] for end in ("q05", "q95"))
        held = ((low <= truth) & (truth <= high))[np.isfinite(low)]
    return row | {"coverage": float(held.mean()) if held.size else math.nan}


def run_resolution(
    model_name: str,
    inputs: Any,
    reading: ReadOptions,
    settings: ResolutionSettings,
    imaging: CCPSettings,
    output: Output,
    progress: Progress = no_progress,
) -> ResolutionRun:
    """`imaging` with no model migrates through the mean of the 2-D one under the stations."""
    model = load_section_model(model_name)
    if "moho" not in model.boundaries:
        raise InputError(f"{model_name}: it has no Moho, which is a layer with a Vp of 7.5 or more")
    output.prepare()
    survey = read_survey(inputs, reading, output.folder, progress)
    kind = settings.kind or ("Sp" if survey.fullest("S") else "Ps")
    chosen, rejected = survey.converted(kind[0])
    line, stations = on_profile(chosen.values(), settings, rejected)
    if not (line and stations):
        raise refuse_empty(rejected, f"{kind} receiver functions", output)
    blocks = synthetic_array(model, line, stations, settings, output.threads, progress)
    positions = np.array([station.x for station in stations])
    if not imaging.model:
        mean, path = model.profile(positions), output.folder / "migration_model.csv"
        write_columns(path, {x: getattr(mean, x) for x in ("depth", "vp", "vs", "density")})
        imaging = replace(imaging, model=str(path))
    imaging = replace(imaging, section=[line.ends])  # type: ignore[list-item]
    run = image_stations(blocks, imaging, replace(output, figures=None), survey.warnings, progress)

    section = run.sections[0]
    x = section.table["distance"] - line.length / 2
    under = (x >= positions.min() - 5) & (x <= positions.max() + 5)
    recovery = {"x": x} | section.table
    if "lab" in run.maps:  # as in the paper's own test, this is picked however weak it is
        troughs = lab_picks(section.depth, section.amplitude.T, imaging.lab_range)
        recovery["lab_trough"] = np.where(troughs["amplitude"] < 0, troughs["pick"], np.nan)
    recovery |= {f"{name}_true": model.depths(x)[i] for name, i in model.boundaries.items()}
    recovery = {name: values[under] for name, values in recovery.items()}
    summary = [_scores(recovery, name) for name in model.boundaries if name in run.maps]
    write_columns(output.folder / "recovery.csv", recovery)
    write_rows(output.folder / "stations.csv", run.stations)
    write_rejected(output.folder, rejected)
    write_rows(output.folder / "summary.csv", summary)
    output.clear("figures/resolution.*")
    if output.figures:
        from rfinvert.plotting.profiles import resolution_figure

        output.save(resolution_figure(section, model, positions, kind), "resolution")
    return ResolutionRun(recovery, summary, run.stations, rejected)
