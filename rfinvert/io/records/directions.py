"""Which way a record's channels point and how much they amplify, and what had to be assumed."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.event import iso_time
from rfinvert.core.flags import EVERY_DEPTH, Flag
from rfinvert.core.station import Station, water_over
from rfinvert.io.records.metadata import BOREHOLE, Sensor, Site, under_water
from rfinvert.io.traces.sac import number
from rfinvert.processing.orientation.polarisation import wrapped
from rfinvert.processing.rotate import unit_vectors
from rfinvert.processing.select import Ray
from rfinvert.processing.windows import Mounting

# The azimuths that letters stand for, in degrees.
_USUAL = {"N": 0, "1": 0, "E": 90, "2": 90}
# SAC's idep for displacement, velocity and acceleration.
_GROUND_MOTION = (6, 7, 8)
# A digitiser gives more counts than this for each unit of motion, and for any earthquake.
_LEAST_GAIN, _FEWEST_COUNTS = 1000, 10
_THIN_WATER = 0.1  # km
_DEEP_BOREHOLE = 0.15  # km; under more slow ground than this, echoes from above can mislead


class Channel(NamedTuple):
    """The samples of LOC.CHA, from `start` s after the predicted arrival."""

    name: str
    start: float
    delta: float
    data: Floats
    header: Mapping[str, Any]


class Directions(NamedTuple):
    """Each channel's gain, and its unit vector as up, north and east; and the assumptions made."""

    vectors: Floats
    gains: Floats
    mounting: Mounting
    flags: list[Flag]


def _in_header(header: Mapping[str, Any], station: Station) -> Sensor:
    azimuth, tilt, depth = (number(header, key) for key in ("cmpaz", "cmpinc", "stdp"))
    sensor = Sensor(azimuth=azimuth, dip=tilt - 90, depth=depth / 1000)
    place, on_floor = under_water(station, sensor)
    return on_floor if abs(place.elevation - station.elevation) < BOREHOLE else sensor


def _is_plain(letters: str, sensors: Sequence[Sensor]) -> bool:
    """Whether the channels have one gain and a vertical that points up, as far as is stated."""
    gains = np.array([sensor.gain for sensor in sensors])
    dips = np.array([sensor.dip for sensor in sensors]) + [90 * (x == "Z") for x in letters]
    return not (np.any(np.abs(gains - gains[0]) > 0.1 * abs(gains[0])) or np.any(np.abs(dips) > 5))


def _outside_epochs(
    names: list[str], nearest: list[Sensor], own: list[Sensor], ray: Ray, flags: list[Flag]
) -> tuple[list[Sensor], bool]:
    """The sensors to go by where no epoch holds the record, and whether letters can be trusted."""
    letters, instrument = "".join(name[-1] for name in names), names[0][:-1].lstrip(".")
    if not _is_plain(letters, nearest):
        raise InputError(
            f"outside every epoch of the metadata: {instrument} on {iso_time(ray.arrival)[:10]}, "
            "and at other dates its gains or dips are not the usual ones; extend the epochs"
        )
    usual = not any(
        abs(wrapped(sensor.azimuth - _USUAL[letter])) > 5
        for letter, sensor in zip(letters, nearest, strict=True)
        if letter in _USUAL
    )
    source = "their headers or letters" if usual else "their headers or from P"
    flags.append(
        Flag(
            "outside-epochs",
            f"records of {instrument} lie outside every epoch of the metadata; their gains were "
            f"taken to be equal, and their directions from {source}",
        )
    )
    return own, usual


def _sensors(
    names: list[str], own: list[Sensor], site: Site, ray: Ray, flags: list[Flag]
) -> tuple[list[Sensor], bool]:
    """The listed sensors, or else the headers' `own`; and whether letters can be trusted."""
    keys = [site.listed_as(name) for name in names]
    location = names[0].partition(".")[0]
    if site.sensors and None in keys:
        missing = ", ".join(x.lstrip(".") for x, key in zip(names, keys, strict=True) if not key)
        flags.append(
            Flag(
                "unlisted-channels",
                f"the metadata do not list {missing}, so headers, letters or P were used",
            )
        )
    for other in {key.partition(".")[0] for key in keys if key} - {location}:
        flags.append(
            Flag("other-location", f"location '{location}' was taken for the metadata's '{other}'")
        )
    nearest = [site.nearest(k, ray.arrival) if k else x for k, x in zip(keys, own, strict=True)]
    if all(sensor.start <= ray.arrival <= sensor.end for sensor in nearest):
        return nearest, True
    return _outside_epochs(names, nearest, own, ray, flags)


def _sensor_vectors(letters: str, sensors: list[Sensor], stated: float) -> tuple[Floats, float]:
    """Unit vectors, and the azimuth that is stated for the first horizontal, or NaN."""
    azimuth, dip = np.array([(sensor.azimuth, sensor.dip) for sensor in sensors]).T
    vertical = np.array([letter == "Z" for letter in letters])
    dip = np.where(np.isnan(dip), np.where(vertical, -90.0, 0.0), dip)
    if math.isnan(stated):
        vectors = unit_vectors(np.where(np.abs(dip) == 90, 0, azimuth), dip)
        # Headers that are unset, or all left at zero, do not give three directions.
        if np.isfinite(vectors).all() and abs(np.linalg.det(vectors)) > 0.5:
            first = next((i for i, x in enumerate(letters) if x in "N1"), np.abs(dip).argmin())
            return vectors, azimuth[first] % 360
        known = [
            angle - _USUAL[letter]
            for letter, angle in zip(letters, azimuth, strict=True)
            if letter in _USUAL and not math.isnan(angle)
        ]
        if len(known) == 1:  # the other is then taken to be at right angles
            stated = known[0]
    if not set(letters) <= {"Z", *_USUAL} or vertical.sum() != 1:
        raise InputError(
            f"unknown orientation: of the channels {', '.join(letters)}; give --stations a "
            "StationXML file, or a table with the columns channel, azimuth and dip; or in SAC, "
            "set cmpaz and cmpinc"
        )
    azimuth = np.nan_to_num(stated) + np.array([_USUAL.get(letter, 0) for letter in letters])
    dip = np.where(vertical, np.where(dip == 90, 90, -90), 0)
    return unit_vectors(azimuth, dip), stated % 360


def _rotated_vectors(letters: str, sensors: list[Sensor], ray: Ray) -> tuple[Floats, str]:
    """Unit vectors and the frame. L and Q stand in for Z and R, unless their tilts are stated."""
    azimuth, dip = np.array([(sensor.azimuth, sensor.dip) for sensor in sensors]).T
    if "L" in letters and 1 < abs(dip[letters.index("L")]) < 89 and ray.back_azimuth >= 0:
        vectors = unit_vectors(azimuth, dip)
        if np.allclose(vectors @ vectors.T, np.eye(len(letters)), atol=0.02):
            return vectors, "ZRT"
    vertical = np.array([letter in "ZL" for letter in letters])
    usual = ray.frame_azimuth + np.array([270 if letter == "T" else 180 for letter in letters])
    # Most programs leave cmpaz as it was, so it counts only if it says exactly the opposite.
    opposite = (np.abs(wrapped(azimuth - usual + 180)) < 0.5) & (azimuth % 90 != 0)
    downward = (dip == 90) & ("Z" in letters)
    dip = np.where(vertical, np.where(downward, 90, -90), 0)
    vectors = unit_vectors(usual + 180 * (opposite & ("Z" in letters)), dip)
    return vectors, "LQT" if "L" in letters else "ZRT"


def _is_in_counts(channel: Channel, gain: float) -> bool:
    """Whether its gain has yet to be divided out. Whole numbers are counts, whatever idep says."""
    if np.all(channel.data % 1 == 0):
        return True
    is_small = abs(gain) > _LEAST_GAIN and np.ptp(channel.data) < _FEWEST_COUNTS
    return not (is_small or number(channel.header, "idep") in _GROUND_MOTION)


def _gains(channels: Sequence[Channel], sensors: list[Sensor], flags: list[Flag]) -> Floats:
    listed = np.array([sensor.gain for sensor in sensors])
    in_counts = np.array(list(map(_is_in_counts, channels, listed)))
    name = channels[0].name[:-1].lstrip(".")
    if np.all(np.abs(listed) > 0):
        if not in_counts.all():
            sentence = f"records of {name} are ground motion already, and keep their gains"
            flags.append(Flag("gains-applied", sentence))
        return listed if in_counts.all() else np.ones(listed.size)
    if np.any(np.abs(listed) > 0):
        # Delays do not depend on the gains, but the size of a conversion does.
        sentence = f"only some gains of {name} are listed; none was used"
        flags.append(Flag("partial-gains", sentence, ("vs_drop",)))
    return np.ones(listed.size)


def directions(instrument: str, channels: Sequence[Channel], site: Site, ray: Ray) -> Directions:
    """For two or three channels. Raises InputError."""
    names = [channel.name for channel in channels]
    own = [_in_header(channel.header, site.station) for channel in channels]
    letters, flags = "".join(name[-1] for name in names), list[Flag]()
    gains: Floats = np.ones(len(names))
    if set(letters) <= set("ZRT") or set(letters) <= set("LQT"):
        sensors = own
        vectors, frame = _rotated_vectors(letters, own, ray)
        mounting = Mounting(instrument, frame, has_transverse=len(names) == 3)
    else:
        if math.isnan(ray.back_azimuth):
            raise InputError("no back azimuth: these channels have yet to be rotated; set baz")
        sensors, letters_hold = _sensors(names, own, site, ray, flags)
        vectors, azimuth = _sensor_vectors(letters, sensors, site.azimuth_at(ray.arrival))
        if math.isnan(azimuth) and "1" not in letters and letters_hold:
            azimuth = 0.0
        mounting = Mounting(instrument, "ZNE", azimuth, epoch=max(x.start for x in sensors))
        gains = _gains(channels, sensors, flags)
    depths = [sensor.depth for sensor in (*sensors, *own) if sensor.depth >= BOREHOLE]
    if depths:
        mounting = mounting._replace(depth=depths[0])
        flags.append(
            Flag(
                "borehole",
                f"the sensor is {1000 * depths[0]:.0f} m deep, and only hk and array model the "
                "reflections from above it",
                ("H", "kappa") if depths[0] >= _DEEP_BOREHOLE else (),
            )
        )
    level = sensors[0].water_level
    unmodelled = max(level - site.station.elevation, 0) - water_over(site.station)
    if abs(level) > _THIN_WATER and abs(unmodelled) > _THIN_WATER:
        sentence = (
            f"its water's surface is at {1000 * level:.0f} m, and only a sea is allowed for; leave "
            "out WaterLevel, and give --site and --water-depth"
        )
        flags.append(Flag("under-lake", sentence, EVERY_DEPTH))
    return Directions(vectors, gains, mounting, flags)
