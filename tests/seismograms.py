"""Raw records of a 35 km crust, made from closed forms and TauP alone."""

import functools

import numpy as np
from obspy import Catalog, Inventory, Stream, Trace, UTCDateTime
from obspy.core import event as quakeml
from obspy.core import inventory as stationxml
from obspy.geodetics import gps2dist_azimuth, locations2degrees
from obspy.taup import TauPyModel

from tests.helpers import delays

START = UTCDateTime(2020, 3, 1, 23, 50, 30)  # so that the first P window crosses midnight
# Origin time, latitude, longitude and depth in km. All are 60-75° from the stations.
EVENTS = [
    (START + 7200 * i, latitude, longitude, 20.0 + 30 * i)
    for i, (latitude, longitude) in enumerate(
        [(63, 5), (10, 68), (-66, 10), (-8, -71), (45, 58), (-45, -58)]
    )
]
STATIONS = {"A": (0.0, 0.0), "B": (0.3, 0.2), "C": (-0.2, 0.4)}


@functools.cache
def ray(event, name, phase):
    """Arrival time, slowness in s/km and back azimuth."""
    origin, latitude, longitude, depth = EVENTS[event]
    distance = locations2degrees(*STATIONS[name], latitude, longitude)
    arrival = TauPyModel("iasp91").get_travel_times(depth, distance, [phase])[0]
    back_azimuth = gps2dist_azimuth(*STATIONS[name], latitude, longitude)[1]
    return origin + arrival.time, arrival.ray_param / 6371, back_azimuth


def source(time, seed, speed=1.0):
    rng = np.random.default_rng(seed)
    lags, sizes = np.r_[0, rng.uniform(0.5, 6, 5)], np.r_[1, rng.normal(0, 0.4, 5)]
    age = np.maximum(speed * time[:, None] - lags, 0)
    return (age * np.exp(-2.5 * age) * np.cos(2 * age)) @ sizes


def motion(time, event, p, phase, vs=3.6, vp=6.3):
    """Up, radial and transverse, from the free surface's response to P and SV."""
    qp, qs, bend = np.sqrt(vp**-2 - p * p), np.sqrt(vs**-2 - p * p), 0.5 - (vs * p) ** 2
    lags = delays(35, vp / vs, vp, p)
    if phase == "P":
        up = source(time, event)
        sizes = (np.tan(2 * np.arcsin(vs * p)), 0.13, 0.12, -0.1)
        return (
            up,
            sum(s * source(time - t, event) for s, t in zip(sizes, (0, *lags), strict=True)),
            0 * up,
        )
    sv, converted = source(time, event, 0.4), -0.1 * source(time + lags[0], event, 0.4)
    to_waves = [[bend / (vp * qp), p * vs * vs / vp], [-p * vs, bend / (vs * qs)]]
    return *np.linalg.solve(to_waves, [converted, sv]), sv


def record(event, name="A", phase="P", rate=20, north=0.0, codes="ZNE", delay=0.0, noise=0.001):
    """Three traces. The first horizontal points `north` degrees east of north."""
    arrival, p, back_azimuth = ray(event, name, phase)
    time = np.arange(-150 * rate, 130 * rate) / rate
    up, radial, transverse = motion(time - delay, event, p, phase)
    away = np.radians(back_azimuth + 180 - north)
    first = radial * np.cos(away) - transverse * np.sin(away)
    second = radial * np.sin(away) + transverse * np.cos(away)
    rng = np.random.default_rng([event, ord(name), rate])
    header = {"network": "XX", "station": name, "sampling_rate": rate, "starttime": arrival - 150}
    return Stream([
        Trace((x + rng.normal(0, noise, x.size)).astype("f4"), header | {"channel": "BH" + code})
        for x, code in zip((up, first, second), codes, strict=True)
    ])  # fmt: skip


def catalog():
    return Catalog([
        quakeml.Event(
            origins=[quakeml.Origin(time=time, latitude=lat, longitude=lon, depth=1000 * depth)],
            magnitudes=[quakeml.Magnitude(mag=6.5)],
        )
        for time, lat, lon, depth in EVENTS
    ])  # fmt: skip


def inventory(channels=(("BHZ", 0, -90, 1), ("BHN", 0, 0, 1), ("BHE", 90, 0, 1))):
    def channel(place, code, azimuth, dip, gain):
        sensitivity = stationxml.InstrumentSensitivity(gain, 1, "M/S", "COUNTS")
        response = stationxml.Response(instrument_sensitivity=sensitivity)
        return stationxml.Channel(code, "", *place, 0, 0, azimuth, dip, response=response)

    stations = [
        stationxml.Station(name, *place, 0, channels=[channel(place, *c) for c in channels])
        for name, place in STATIONS.items()
    ]
    return Inventory([stationxml.Network("XX", stations)])


def write_tables(folder):
    folder.mkdir(parents=True, exist_ok=True)
    events = "".join(f"{time},{lat},{lon},{depth},6.5\n" for time, lat, lon, depth in EVENTS)
    (folder / "quakes.csv").write_text("time,latitude,longitude,depth,magnitude\n" + events)
    stations = "".join(f"XX,{name},{lat},{lon},0\n" for name, (lat, lon) in STATIONS.items())
    (folder / "sites.csv").write_text("network,station,latitude,longitude,elevation\n" + stations)
