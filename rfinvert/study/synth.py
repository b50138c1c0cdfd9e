"""Synthetic seismograms and receiver functions from a velocity model."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import Layers
from rfinvert.core.event import Event
from rfinvert.core.geodesy import destination
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.station import Station
from rfinvert.io.models import load_model
from rfinvert.io.paths import file_stem
from rfinvert.io.sac_writer import ray_headers, station_headers, write_sac, write_sac_file
from rfinvert.io.survey import Progress, no_progress
from rfinvert.physics.propagator import surface_spectra
from rfinvert.physics.reference import REFERENCE_MODELS, first_arrival
from rfinvert.physics.settings import SynthSettings
from rfinvert.physics.synthetics import Synthesiser
from rfinvert.processing import rotate
from rfinvert.processing.deconvolve import Deconvolver
from rfinvert.processing.filters import cosine_window
from rfinvert.processing.select import Ray
from rfinvert.processing.settings import RFSettings
from rfinvert.stats.random import named_generator
from rfinvert.study.results import Output
from rfinvert.study.synthetic import microseism

# The records are periodic in _SIZE samples, and _KEPT of them start _LEAD s before the direct wave.
_DELTA, _SIZE, _KEPT, _LEAD = 0.05, 16_384, 5600, 140.0
_OMEGA = 2 * np.pi * fft.rfftfreq(_SIZE, _DELTA)
_TIME = _DELTA * np.arange(_KEPT) - _LEAD
_FIRST_ORIGIN = 1_577_836_800.0  # 2020-01-01
_SCATTERING = 0.004
# A plane wave is no model of what lies deeper than this, in km.
_REFERENCE_BOTTOM = 150.0


def _random_ray(
    index: int, station: Station, processing: RFSettings, rng: np.random.Generator
) -> Ray:
    distance = rng.uniform(*processing.value("distance", station.elevation))
    back_azimuth, depth = rng.uniform(0, 360), rng.uniform(10, 100)
    place = destination(station.latitude, station.longitude, distance, back_azimuth)
    event = Event(_FIRST_ORIGIN + 86_400 * index, *place, depth, 6.5)
    time, slowness = first_arrival(processing.phase, distance, depth)
    return Ray(event, distance, back_azimuth, slowness, event.time + time)


def _seismogram(
    layers: Layers, ray: Ray, settings: SynthSettings, rng: np.random.Generator
) -> Floats:
    """Up, radial and transverse, from a random rupture, with scattering and ambient noise."""
    corner = rng.uniform(2, 6) if settings.phase == "P" else rng.uniform(0.7, 1.6)
    age = _DELTA * np.arange(_SIZE)
    rupture = fft.rfft(rng.normal(size=_SIZE) * np.exp(-age / rng.uniform(1, 4)))
    band = np.exp(-((_OMEGA / 20) ** 4))
    source = rupture * band / (1 + 1j * _OMEGA / corner) ** 2 * np.exp(-1j * _OMEGA * _LEAD)
    count = int(np.sum(band > 1e-6))
    motion = np.zeros((3, _OMEGA.size), complex)
    motion[1, :count], motion[0, :count] = surface_spectra(
        layers, ray.slowness, settings.phase, _OMEGA[1], count
    )
    parent = motion[int(settings.phase == "S")].copy()
    if settings.phase == "S":
        motion[2] = rng.choice([-1, 1]) * rng.uniform(0.5, 1.5) * np.abs(parent[0])  # SH
    if math.isfinite(settings.snr):
        coda = rng.normal(0, _SCATTERING, (3, _SIZE)) * np.exp(-age / 15)
        motion += parent * fft.rfft(coda)
    peak = np.abs(fft.irfft(parent * source)).max()
    level = peak / (2 * settings.snr * rng.lognormal(0, 0.4))
    noise = [microseism(_OMEGA, 1 / (1 + (_OMEGA / 4) ** 2), rng) for _ in range(3)]
    return fft.irfft(motion * source + level * np.array(noise))[:, :_KEPT] / peak


def _write_record(zrt: Floats, ray: Ray, station: Station, phase: str, output: Output) -> None:
    event, stem = ray.event, file_stem(station.code)
    header = station_headers(station) | {"delta": _DELTA, "o": 0.0, "ka": phase}
    header |= ray_headers(ray) | {"b": ray.arrival - event.time - _LEAD}
    header |= {"baz": ray.back_azimuth, "gcarc": ray.distance}
    zne = rotate.to_zrt(np.eye(3), ray.back_azimuth).T @ zrt
    for data, letter, azimuth, tilt in zip(zne, "ZNE", (0, 0, 90), (0, 90, 90), strict=True):
        path = output.folder / stem / f"{stem}.{event.name}.{phase}.BH{letter}.sac"
        channel = {"kcmpnm": "BH" + letter, "cmpaz": azimuth, "cmpinc": tilt}
        write_sac_file(path, data, event.time, header | channel)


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
        maker = Synthesiser(_SIZE, _DELTA, lags[0] * _DELTA, gaussian)
        return maker.trace(layers, ray.slowness, phase, rotation)[: lags.size]
    surface = float(layers.vs[0]), float(layers.vp[0])
    rows = rotate.separate(
        _seismogram(layers, ray, settings, rng), phase, rotation, surface, ray.slowness
    )
    sign = 1 if phase == "P" else -1
    rows *= cosine_window(sign * _TIME, -40, 100, 5)
    engine = Deconvolver(_KEPT, _DELTA, gaussian, sign * lags)
    return sign * engine.water_level(rows[0], rows[1:2], 0.003)[0]


def _plan(
    station: Station, settings: SynthSettings
) -> tuple[RFSettings, list[Ray], np.random.Generator]:
    names = "phase", "distance", "gaussian", "rotation"
    processing = RFSettings(rate=1 / _DELTA, **{name: getattr(settings, name) for name in names})
    rng = named_generator(settings.seed, station.code, "synth", settings.phase)
    return (
        processing,
        [_random_ray(i, station, processing, rng) for i in range(settings.events)],
        rng,
    )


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
        delta=_DELTA,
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
        _write_record(_seismogram(layers, ray, settings, rng), ray, station, settings.phase, output)
    return 3 * len(rays)
