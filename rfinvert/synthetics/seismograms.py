"""Synthetic earthquakes, and their noisy records at stations whose response is known."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from scipy import fft

from rfinvert.core.arrays import Complexes, Floats
from rfinvert.core.earth_model import Layers
from rfinvert.core.event import Event
from rfinvert.core.geodesy import destination, distance_and_back_azimuth
from rfinvert.core.station import Station
from rfinvert.io.paths import file_stem
from rfinvert.io.traces.sac_writer import ray_headers, station_headers, write_sac_file
from rfinvert.physics.propagator import surface_spectra
from rfinvert.physics.reference import first_arrival
from rfinvert.processing import rotate
from rfinvert.processing.select import Ray
from rfinvert.synthetics.random_crusts import microseism

# The records are periodic in SIZE samples, and KEPT of them start _LEAD s before the direct wave.
DELTA, SIZE, KEPT, _LEAD = 0.05, 16_384, 5600, 140.0
OMEGA = 2 * np.pi * fft.rfftfreq(SIZE, DELTA)
TIME = DELTA * np.arange(KEPT) - _LEAD

_BAND = np.exp(-((OMEGA / 20) ** 4))
_AGE = DELTA * np.arange(SIZE)
FIRST_ORIGIN = 1_577_836_800.0  # 2020-01-01
_SCATTERING = 0.004


def random_ray(
    index: int,
    station: Station,
    phase: str,
    distances: tuple[float, float],
    rng: np.random.Generator,
) -> Ray:
    """From an event on the day `index`."""
    distance = rng.uniform(*distances)
    back_azimuth, depth = rng.uniform(0, 360), rng.uniform(10, 100)
    place = destination(station.latitude, station.longitude, distance, back_azimuth)
    event = Event(FIRST_ORIGIN + 86_400 * index, *place, depth, 6.5)
    time, slowness = first_arrival(phase, distance, depth)
    return Ray(event, distance, back_azimuth, slowness, event.time + time)


def ray_to(station: Station, event: Event, phase: str) -> Ray:
    distance, back_azimuth = distance_and_back_azimuth(
        station.latitude, station.longitude, event.latitude, event.longitude
    )
    time, slowness = first_arrival(phase, distance, event.depth)
    return Ray(event, distance, back_azimuth, slowness, event.time + time)


def layered_response(layers: Layers, slowness: float, phase: str) -> Complexes:
    """Up and radial, at OMEGA."""
    count, motion = int(np.sum(_BAND > 1e-6)), np.zeros((2, OMEGA.size), complex)
    motion[::-1, :count] = surface_spectra(layers, slowness, phase, OMEGA[1], count)
    return motion


def random_source(phase: str, rng: np.random.Generator) -> Complexes:
    """A rupture's spectrum, as the wave `phase` and as SH."""
    corner = rng.uniform(2, 6) if phase == "P" else rng.uniform(0.7, 1.6)
    rupture = fft.rfft(rng.normal(size=SIZE) * np.exp(-_AGE / rng.uniform(1, 4)))
    source = rupture * _BAND / (1 + 1j * OMEGA / corner) ** 2 * np.exp(-1j * OMEGA * _LEAD)
    return np.outer([1, rng.choice([-1, 1]) * rng.uniform(0.5, 1.5) if phase == "S" else 0], source)


def seismogram(
    response: Complexes, source: Complexes, phase: str, snr: float, rng: np.random.Generator
) -> Floats:
    """Up, radial and transverse at TIME, with scattering and ambient noise."""
    parent = response[int(phase == "S")]
    motion = np.vstack([response * source[0], np.abs(parent[0]) * source[1]])
    if math.isfinite(snr):
        coda = rng.normal(0, _SCATTERING, (3, SIZE)) * np.exp(-_AGE / 15)
        motion += parent * source[0] * fft.rfft(coda)
    peak = np.abs(fft.irfft(parent * source[0])).max()
    level = peak / (2 * snr * rng.lognormal(0, 0.4))
    noise = [microseism(OMEGA, 1 / (1 + (OMEGA / 4) ** 2), rng) for _ in range(3)]
    return fft.irfft(motion + level * np.array(noise))[:, :KEPT] / peak


def write_record(zrt: Floats, ray: Ray, station: Station, phase: str, folder: Path) -> None:
    event, stem = ray.event, file_stem(station.code)
    header = station_headers(station) | {"delta": DELTA, "o": 0.0, "ka": phase}
    header |= ray_headers(ray) | {"b": ray.arrival - event.time - _LEAD}
    header |= {"baz": ray.back_azimuth, "gcarc": ray.distance}
    zne = rotate.to_zrt(np.eye(3), ray.back_azimuth).T @ zrt
    for data, letter, azimuth, tilt in zip(zne, "ZNE", (0, 0, 90), (0, 90, 90), strict=True):
        path = folder / stem / f"{stem}.{event.name}.{phase}.BH{letter}.sac"
        channel = {"kcmpnm": "BH" + letter, "cmpaz": azimuth, "cmpinc": tilt}
        write_sac_file(path, data, event.time, header | channel)
