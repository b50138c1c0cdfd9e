"""Synthetic seismograms and receiver functions from a velocity model."""

from __future__ import annotations

import math

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import Layers
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.station import Station
from rfinvert.io.models import load_model
from rfinvert.io.sac_writer import ray_headers, write_sac
from rfinvert.io.survey import Progress, no_progress
from rfinvert.physics.reference import REFERENCE_MODELS
from rfinvert.physics.settings import SynthSettings
from rfinvert.physics.synthetics import Synthesiser
from rfinvert.processing import rotate
from rfinvert.processing.deconvolve import Deconvolver
from rfinvert.processing.filters import cosine_window
from rfinvert.processing.select import Ray
from rfinvert.processing.settings import RFSettings
from rfinvert.stats.random import named_generator
from rfinvert.study.results import Output
from rfinvert.study.seismograms import (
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

# A plane wave is no model of what lies deeper than this, in km.
_REFERENCE_BOTTOM = 150.0


def _seismogram(
    layers: Layers, ray: Ray, settings: SynthSettings, rng: np.random.Generator
) -> Floats:
    response = layered_response(layers, ray.slowness, settings.phase)
    return seismogram(
        response, random_source(settings.phase, rng), settings.phase, settings.snr, rng
    )


def _receiver_function(
    layers: Layers,
    ray: Ray,
    settings: SynthSettings,
    processing: RFSettings,
    rng: np.random.Generator,
) -> Floats:
    """From -20 to 80 s: exact without noise, and else by water level from a noisy record."""
    phase, rotation = settings.phase, processing.value("rotation")
    gaussian, lags = processing.value("gaussian", -layers.water), np.arange(-400, 1601)
    if math.isinf(settings.snr):
        maker = Synthesiser(SIZE, DELTA, lags[0] * DELTA, gaussian)
        return maker.trace(layers, ray.slowness, phase, rotation)[: lags.size]
    surface = float(layers.vs[0]), float(layers.vp[0])
    rows = rotate.separate(
        _seismogram(layers, ray, settings, rng), phase, rotation, surface, ray.slowness
    )
    sign = 1 if phase == "P" else -1
    rows *= cosine_window(sign * TIME, -40, 100, 5)
    engine = Deconvolver(KEPT, DELTA, gaussian, sign * lags)
    return sign * engine.water_level(rows[0], rows[1:2], 0.003)[0]


def _plan(
    station: Station, settings: SynthSettings
) -> tuple[RFSettings, list[Ray], np.random.Generator]:
    names = "phase", "distance", "gaussian", "rotation"
    processing = RFSettings(rate=1 / DELTA, **{name: getattr(settings, name) for name in names})
    rng = named_generator(settings.seed, station.code, "synth", settings.phase)
    distances = processing.value("distance", station.elevation)
    rays = [random_ray(i, station, settings.phase, distances, rng) for i in range(settings.events)]
    return processing, rays, rng


def _station(settings: SynthSettings, layers: Layers) -> Station:
    return Station(settings.station, *settings.location, -layers.water)


def synthetic_rfs(
    layers: Layers, settings: SynthSettings, progress: Progress = no_progress
) -> ReceiverFunctions:
    station = _station(settings, layers)
    processing, rays, rng = _plan(station, settings)
    work = progress(rays, len(rays), "Modelling")
    return ReceiverFunctions(
        np.array([_receiver_function(layers, ray, settings, processing, rng) for ray in work]),
        delta=DELTA,
        start=-20,
        slowness=np.array([ray.slowness for ray in rays]),
        back_azimuth=np.array([ray.back_azimuth for ray in rays]),
        distance=np.array([ray.distance for ray in rays]),
        event_time=np.array([ray.event.time for ray in rays]),
        gaussian=processing.value("gaussian", station.elevation),
        station=station,
        phase=settings.phase,
        component=rotate.DAUGHTERS[settings.phase][processing.value("rotation")],
    )


def run_synth(
    model_name: str, settings: SynthSettings, output: Output, progress: Progress = no_progress
) -> int:
    """Write SAC files, and return how many."""
    model = load_model(model_name)
    layers = model.layers(0.5, _REFERENCE_BOTTOM if model_name in REFERENCE_MODELS else math.inf)
    station = _station(settings, layers)
    _, rays, rng = _plan(station, settings)
    output.prepare()
    if settings.kind == "rf":
        rfs = synthetic_rfs(layers, settings, progress)
        write_sac(rfs, output.folder, extras=[ray_headers(ray) for ray in rays])
        return len(rays)
    for ray in progress(rays, len(rays), "Modelling"):
        zrt = _seismogram(layers, ray, settings, rng)
        write_record(zrt, ray, station, settings.phase, output.folder)
    return 3 * len(rays)
