"""Events and stations, from QuakeML, StationXML and plain tables."""

from __future__ import annotations

import bisect
import glob
import math
import warnings
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from rfinvert.core.errors import InputError
from rfinvert.core.event import Event, depth_in_km
from rfinvert.core.rejections import Rejection
from rfinvert.core.station import Station, plausible, station_code
from rfinvert.io import tables
from rfinvert.io.text import decode, split_rows

_EVENT_HEADINGS = {
    "time": ("time", "origintime", "datetime", "eventtime", "origin"),
    "date": ("date",),
    "latitude": (*tables.LATITUDE, "evla"),
    "longitude": (*tables.LONGITUDE, "evlo"),
    "depth": ("depth", "dep", "evdp"),
    "magnitude": ("magnitude", "mag", "mw"),
}
_STATION_HEADINGS = {
    "network": ("network", "net"),
    "station": ("station", "sta", "code", "name"),
    "latitude": (*tables.LATITUDE, "stla"),
    "longitude": (*tables.LONGITUDE, "stlo"),
    "elevation": ("elevation", "elev", "stel"),
    "azimuth": ("sensorazimuth", "orientation"),
}
_EVENT_NEEDS, _STATION_NEEDS = (
    ("time", "latitude", "longitude"),
    ("station", "latitude", "longitude"),
)


class Sensor(NamedTuple):
    """A channel over a span of POSIX seconds: SEED's angles in degrees, and its gain."""

    start: float = -math.inf
    end: float = math.inf
    azimuth: float = math.nan
    dip: float = math.nan
    gain: float = math.nan


@dataclass
class Site:
    """A station, its channels by LOC.CHA, and any stated azimuth of its first horizontal."""

    station: Station
    sensors: dict[str, list[Sensor]] = field(default_factory=lambda: defaultdict(list))
    azimuth: float = math.nan


@dataclass
class Metadata:
    """`events` stay sorted by time."""

    events: list[Event] = field(default_factory=list)
    sites: dict[str, Site] = field(default_factory=dict)
    rejected: list[Rejection] = field(default_factory=list)

    def add_event(self, event: Event, tolerance: float = 1.0) -> Event:
        """Returns the known event that is within `tolerance` s and a degree, or else this one."""
        first = bisect.bisect_left(self.events, event.time - tolerance, key=lambda e: e.time)
        for known in self.events[first : first + 20]:
            east = abs((known.longitude - event.longitude + 180) % 360 - 180)
            near = max(abs(known.latitude - event.latitude), east) < 1
            if abs(known.time - event.time) <= tolerance and near:
                return known
        bisect.insort(self.events, event, key=lambda e: e.time)
        return event

    def add_catalog(self, catalog: Any, source: str) -> None:
        for quake in catalog:
            origin = quake.preferred_origin() or next(iter(quake.origins), None)
            size = quake.preferred_magnitude() or next(iter(quake.magnitudes), None)
            if origin is None or any(origin[k] is None for k in ("time", "latitude", "longitude")):
                self.rejected.append(
                    Rejection(source, f"event without an origin: {quake.resource_id}")
                )
                continue
            place = float(origin.latitude), float(origin.longitude), _number(origin.depth) / 1000
            self.add_event(Event(origin.time.timestamp, *place, _number(size and size.mag)))

    def add_inventory(self, inventory: Any) -> None:
        for network in inventory:
            for entry in network:
                code = station_code(network.code, entry.code)
                place = (
                    float(entry.latitude),
                    float(entry.longitude),
                    plausible("elevation", entry.elevation / 1000),
                )
                site = self.sites.setdefault(code, Site(Station(code, *place)))
                for channel in entry:
                    sensitivity = channel.response and channel.response.instrument_sensitivity
                    site.sensors[f"{channel.location_code}.{channel.code}"].append(
                        Sensor(
                            _number(channel.start_date, -math.inf),
                            _number(channel.end_date, math.inf),
                            _number(channel.azimuth),
                            _number(channel.dip),
                            _number(sensitivity and sensitivity.value),
                        )
                    )

    def site_of(self, code: str) -> Site | None:
        """A table without networks matches by the station's name."""
        site = self.sites.get(code) or self.sites.get(code.partition(".")[2])
        return site and replace(site, station=replace(site.station, code=code))


def _number(value: Any, missing: float = math.nan) -> float:
    return missing if value is None else float(value)


def metadata_kind(head: bytes) -> str | None:
    """ "events" or "stations", from the opening of a file."""
    text = decode(head) or ""
    if text.lstrip().startswith("<"):
        return "stations" if "FDSNStationXML" in text else "events" if "quakeml" in text else None
    rows = split_rows(text, comments=True)
    if tables.has_columns(rows, _EVENT_HEADINGS, _EVENT_NEEDS):
        return "events"
    return "stations" if tables.has_columns(rows, _STATION_HEADINGS, _STATION_NEEDS) else None


def _position(record: tables.Record) -> tuple[float, float]:
    return (
        record.number("latitude", -90, 90, needed=True),
        record.number("longitude", -360, 360, needed=True),
    )


def _read_event_table(path: Path, metadata: Metadata) -> None:
    records = tables.read_table(path, _EVENT_HEADINGS, _EVENT_NEEDS)
    depths = [record.number("depth", -10_000, 800_000) for record in records]
    in_metres = any(depth_in_km(depth) < depth for depth in depths)
    for record, depth in zip(records, depths, strict=True):
        if in_metres or record.units.get("depth") == "m":
            depth /= 1000
        size = record.number("magnitude", -3, 10)
        metadata.add_event(Event(record.time("time"), *_position(record), depth, size))


def _read_station_table(path: Path, metadata: Metadata) -> None:
    for record in tables.read_table(path, _STATION_HEADINGS, _STATION_NEEDS):
        if not record.text("station"):
            raise record.fault("station", "is empty")
        code = station_code(record.text("network"), record.text("station"))
        scale = 1 if record.units.get("elevation") == "km" else 1000
        elevation = record.number("elevation", -12 * scale, 9 * scale) / scale
        site = metadata.sites.setdefault(code, Site(Station(code, *_position(record), elevation)))
        site.azimuth = record.number("azimuth", -360, 360)


def read_metadata(path: Path, kind: str, head: bytes, metadata: Metadata) -> None:
    """Add a file of "events" or "stations". Raises InputError, which names the file."""
    import obspy

    try:
        if not (decode(head) or "").lstrip().startswith("<"):
            (_read_event_table if kind == "events" else _read_station_table)(path, metadata)
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            name = glob.escape(str(path.absolute()))
            if kind == "events":
                metadata.add_catalog(obspy.read_events(name), str(path))
            else:
                metadata.add_inventory(obspy.read_inventory(name))
    except Exception as error:
        raise InputError(f"{path}: cannot read its {kind}: {error}") from error
