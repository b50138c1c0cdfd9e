"""Synthetic seismograms and receiver functions of one station over flat layers."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import Layers
from rfinvert.core.errors import SettingsError
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.station import Station
from rfinvert.io.tables.models import load_model
from rfinvert.io.traces.sac_writer import ray_headers, write_sac
from rfinvert.io.traces.survey import Progress, no_progress
from rfinvert.physics.reference import REFERENCE_MODELS
from rfinvert.physics.settings import SynthSettings
from rfinvert.physics.synthetics import Synthesiser
from rfinvert.processing import rotate
from rfinvert.processing.deconvolve import Deconvolver
from rfinvert.processing.filters import cosine_window
from rfinvert.processing.select import Ray
from rfinvert.processing.settings import RFSettings
from rfinvert.stats.random import named_generator
from rfinvert.synthetics.seismograms import (
    DELTA,
    KEPT,
    SIZE,
    TIME,
    layered_response,
    random_ray,
    random_source,
    seismogram,
    write_record,
)
from rfinvert.workflows.framework.results import Output

LAGS = DELTA * np.arange(-400, 1601)  # s
# A plane wave is no model of what lies deeper than this, in km.
_REFERENCE_BOTTOM = 150.0


def _seismogram(
    layers: Layers, ray: Ray, settings: SynthSettings, rng: np.random.Generator
) -> Floats:
    response = layered_response(layers, ray.slowness, settings.phase)
    return seismogram(
        response, random_source(settings.phase, rng), settings.phase, settings.snr, rng
    )


def processing_of(settings: SynthSettings) -> RFSettings:
    names = "phase", "distance", "gaussian", "rotation"
    return RFSettings(rate=1 / DELTA, **{name: getattr(settings, name) for name in names})


def deconvolved(
    zrt: Floats, surface: Sequence[float], slowness: float, processing: RFSettings, gaussian: float
) -> Floats:
    """At LAGS, by water level. `surface` is Vs and Vp in km/s."""
    phase, rotation = processing.phase, processing.value("rotation")
    rows = rotate.separate(zrt, phase, rotation, (surface[0], surface[1]), slowness)
    sign = 1 if phase == "P" else -1
    rows *= cosine_window(sign * TIME, -40, 100, 5)
    engine = Deconvolver(KEPT, DELTA, gaussian, sign * np.rint(LAGS / DELTA).astype(int))
    return sign * engine.water_level(rows[0], rows[1:2], 0.003)[0]


def block_of(
    traces: Sequence[Floats], rays: Sequence[Ray], station: Station, processing: RFSettings
) -> ReceiverFunctions:
    return ReceiverFunctions(
        np.array(traces),
        delta=DELTA,
        start=float(LAGS[0]),
        slowness=np.array([ray.slowness for ray in rays]),
        back_azimuth=np.array([ray.back_azimuth for ray in rays]),
        distance=np.array([ray.distance for ray in rays]),
        event_time=np.array([ray.event.time for ray in rays]),
        gaussian=processing.value("gaussian", station.elevation),
        station=station,
        phase=processing.phase,
        component=rotate.DAUGHTERS[processing.phase][processing.value("rotation")],
    )


def _receiver_function(
    layers: Layers, ray: Ray, settings: SynthSettings, rng: np.random.Generator
) -> Floats:
    """Exact without noise, and else from a noisy record."""
    processing = processing_of(settings)
    gaussian = processing.value("gaussian", -layers.water)
    if math.isinf(settings.snr):
        maker, rotation = Synthesiser(SIZE, DELTA, LAGS[0], gaussian), processing.value("rotation")
        return maker.trace(layers, ray.slowness, settings.phase, rotation)[: LAGS.size]
    zrt, surface = _seismogram(layers, ray, settings, rng), (layers.vs[0], layers.vp[0])
    return deconvolved(zrt, surface, ray.slowness, processing, gaussian)


def _plan(station: Station, settings: SynthSettings) -> tuple[list[Ray], np.random.Generator]:
    rng = named_generator(settings.seed, station.code, "synth", settings.phase)
    distances = processing_of(settings).value("distance", station.elevation)
    rays = [random_ray(i, station, settings.phase, distances, rng) for i in range(settings.events)]
    return rays, rng


def _station(settings: SynthSettings, layers: Layers) -> Station:
    return Station(settings.station, *settings.location, -layers.water)


def synthetic_rfs(
    layers: Layers, settings: SynthSettings, progress: Progress = no_progress
) -> ReceiverFunctions:
    station = _station(settings, layers)
    rays, rng = _plan(station, settings)
    work = progress(rays, len(rays), "Modelling")
    traces = [_receiver_function(layers, ray, settings, rng) for ray in work]
    return block_of(traces, rays, station, processing_of(settings))


def run_synth(
    model_name: str, settings: SynthSettings, output: Output, progress: Progress = no_progress
) -> int:
    """Write SAC files, and return how many."""
    if settings.array or settings.grid_spacing or settings.time_step:
        raise SettingsError("array, grid-spacing and time-step are for two-dimensional models")
    model = load_model(model_name)
    layers = model.layers(0.5, _REFERENCE_BOTTOM if model_name in REFERENCE_MODELS else math.inf)
    station = _station(settings, layers)
    rays, rng = _plan(station, settings)
    output.prepare()
    if settings.kind == "rf":
        rfs = synthetic_rfs(layers, settings, progress)
        write_sac(rfs, output.folder, extras=[ray_headers(ray) for ray in rays])
        return len(rays)
    for ray in progress(rays, len(rays), "Modelling"):
        zrt = _seismogram(layers, ray, settings, rng)
        write_record(zrt, ray, station, settings.phase, output.folder)
    return 3 * len(rays)
