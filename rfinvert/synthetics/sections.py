"""Synthetic records and receiver functions of a line of stations over a two-dimensional Earth."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.event import Event
from rfinvert.core.geodesy import GreatCircle, destination
from rfinvert.core.section_model import SectionModel
from rfinvert.core.station import Station, split_code, station_code
from rfinvert.core.units import KM_PER_DEGREE
from rfinvert.io.traces.sac_writer import ray_headers, write_sac
from rfinvert.io.traces.survey import Progress
from rfinvert.physics.settings import SynthSettings
from rfinvert.physics.waves.grid import make_grid
from rfinvert.physics.waves.incident import Wave
from rfinvert.physics.waves.solver import solve
from rfinvert.stats.random import named_generator
from rfinvert.synthetics import flat_layers as synth
from rfinvert.synthetics import seismograms
from rfinvert.workflows.framework.results import Output

# Events repeat this many distances on each side, since each needs a run of its own.
_DISTANCES = 8


def _positions(model: SectionModel, settings: SynthSettings) -> Floats:
    if settings.array:
        return np.linspace(*settings.array[:2], int(settings.array[2]))
    first, last = model.extent or (0, 0)
    margin = 1.3 * model.bottom if "lab" in model.boundaries else 0.5 * model.bottom
    return np.linspace(first - margin, last + margin, 13)


def run_section_synth(
    model: SectionModel, settings: SynthSettings, output: Output, progress: Progress
) -> int:
    """The line runs east through `location`, and the events lie on it. Returns the files' count."""
    processing, phase = synth.processing_of(settings), settings.phase
    positions, (network, name) = _positions(model, settings), split_code(settings.station)
    centre = Station("", *settings.location)
    line = GreatCircle([*settings.location[::-1], *destination(*settings.location, 1, 90)[::-1]])
    digits = len(str(positions.size))
    stations = [
        Station(station_code(network, f"{name[: 8 - digits]}{i:0{digits}}"), north, east, 0.0)
        for i, (north, east) in enumerate(np.transpose(line.at(positions)).tolist(), 1)
    ]
    count = min(math.ceil(settings.events / 2), _DISTANCES)
    near, far = processing.value("distance")
    distances = np.outer(near + (far - near) * (np.arange(count) + 0.5) / count, [-1, 1]).ravel()
    places = np.transpose(line.at(KM_PER_DEGREE * distances)).tolist()
    events = [
        Event(seismograms.FIRST_ORIGIN + 86_400 * day, north, east, 30, 6.5)
        for day, (north, east) in zip(range(settings.events), itertools.cycle(places))
    ]
    slownesses = [
        seismograms.ray_to(centre, event, phase).slowness for event in events[: len(places)]
    ]
    waves = [Wave(phase, math.copysign(p, -x)) for p, x in zip(slownesses, distances, strict=False)]
    gaussian = processing.value("gaussian")
    grid = make_grid(model, positions, gaussian, settings.grid_spacing, settings.time_step)
    length = max(30, 0.62 * model.bottom + 15) if phase == "P" else 35
    runs = solve(grid, waves, positions, length, output.threads)
    output.prepare()
    motions = list(progress(runs, len(waves), "Modelling"))
    exact = [x.receiver_functions(processing.value("rotation"), synth.LAGS) for x in motions]

    for i, station in enumerate(progress(stations, len(stations), "Writing")):
        responses = [motion.spectra(i, seismograms.OMEGA) for motion in motions]
        noise, rays, traces = named_generator(settings.seed, station.code, "synth", phase), [], []
        for day, event in enumerate(events):
            n = day % len(waves)
            rays.append(replace(seismograms.ray_to(station, event, phase), slowness=slownesses[n]))
            source = seismograms.random_source(
                phase, named_generator(settings.seed, str(day), phase)
            )
            zrt = seismograms.seismogram(responses[n], source, phase, settings.snr, noise)
            if settings.kind == "records":
                seismograms.write_record(zrt, rays[-1], station, phase, output.folder)
            elif math.isinf(settings.snr):
                traces.append(exact[n][i])
            else:
                surface = motions[n].surface[i].tolist()
                traces.append(synth.deconvolved(zrt, surface, slownesses[n], processing, gaussian))
        if traces:
            rfs = synth.block_of(traces, rays, station, processing)
            write_sac(rfs, output.folder, extras=[ray_headers(ray) for ray in rays])
    return len(stations) * len(events) * (3 if settings.kind == "records" else 1)
