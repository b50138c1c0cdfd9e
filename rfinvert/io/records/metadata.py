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
from rfinvert.core.station import Station, plausible, split_code, station_code
from rfinvert.io.tables.reader import (
    LATITUDE,
    LONGITUDE,
    MemoryTable,
    Record,
    TableSource,
    has_columns,
    possible_headers,
    read_table,
)
from rfinvert.io.text import Row, decode, split_rows

_EVENT_HEADINGS = {
    "time": ("time", "origintime", "datetime", "eventtime", "origin"),
    "date": ("date",),
    "latitude": (*LATITUDE, "evla"),
    "longitude": (*LONGITUDE, "evlo"),
    "depth": ("depth", "dep", "evdp"),
    "magnitude": ("magnitude", "mag", "mw"),
}
_STATION_HEADINGS = {
    "network": ("network", "net"),
    "station": ("station", "sta", "code", "name"),
    "latitude": (*LATITUDE, "stla"),
    "longitude": (*LONGITUDE, "stlo"),
    "elevation": ("elevation", "elev", "stel"),
    "orientation": ("orientation", "sensorazimuth"),
    # The rest are those of FDSN's text format.
    "location": ("location",),
    "channel": ("channel",),
    "azimuth": ("azimuth",),
    "dip": ("dip",),
    "gain": ("scale",),
    "start": ("starttime",),
    "end": ("endtime",),
}
_EVENT_NEEDS = ("time", "latitude", "longitude")
_STATION_NEEDS = ("station", "latitude", "longitude")

# Origin times of one earthquake differ by less than this, in s.
_SAME_EVENT = 10.0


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
    # Each place that the station has had, between two POSIX times.
    places: list[tuple[float, float, Station]] = field(default_factory=list)

    def sensor(self, channel: str, time: float) -> Sensor | None:
        """Location codes often differ between data and metadata, so a lone match does without."""
        namesakes = [key for key in self.sensors if key.endswith("." + channel.partition(".")[2])]
        key = namesakes[0] if len(namesakes) == 1 else channel
        return next((s for s in self.sensors.get(key, ()) if s.start <= time <= s.end), None)


@dataclass
class Metadata:
    """`events` stay sorted by time."""

    events: list[Event] = field(default_factory=list)
    sites: dict[str, Site] = field(default_factory=dict)
    rejected: list[Rejection] = field(default_factory=list)

    def find_event(self, event: Event) -> Event | None:
        """The known event that is the same earthquake, as another agency might give it."""
        first = bisect.bisect_left(self.events, event.time - _SAME_EVENT, key=lambda e: e.time)
        for known in self.events[first : first + 20]:
            east = abs((known.longitude - event.longitude + 180) % 360 - 180)
            near = max(abs(known.latitude - event.latitude), east) < 1.5
            if abs(known.time - event.time) <= _SAME_EVENT and near:
                return known
        return None

    def add_event(self, event: Event, source: str = "") -> Event:
        """Returns the event that stands for it. A repeat from a catalogue `source` is listed."""
        if (known := self.find_event(event)) is None:
            bisect.insort(self.events, event, key=lambda e: e.time)
        elif source and repr(known) != repr(event):
            reason = f"duplicate event: taken for {known.name}, which was listed first"
            self.rejected.append(Rejection(source, reason, event=event.name))
        return known or event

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
            self.add_event(Event(origin.time.timestamp, *place, _number(size and size.mag)), source)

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
                span = _number(entry.start_date, -math.inf), _number(entry.end_date, math.inf)
                site.places.append((*span, Station(code, *place)))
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

    def matching(self, code: str) -> list[str]:
        """The listed codes for a station, of which either may lack the network."""
        name = split_code(code)[1]
        if name != code:
            return [key for key in (code, name) if key in self.sites]
        found = [key for key in self.sites if split_code(key)[1] == name]
        if len(found) == 1:
            return found
        return [name] if name in found else []

    def site_of(self, code: str) -> Site | None:
        sites = [self.sites[key] for key in self.matching(code)]
        if not sites:
            return None
        azimuth = next((s.azimuth for s in sites if math.isfinite(s.azimuth)), math.nan)
        return replace(sites[0], station=replace(sites[0].station, code=code), azimuth=azimuth)


def _number(value: Any, missing: float = math.nan) -> float:
    return missing if value is None else float(value)


def metadata_kind(head: bytes) -> str | None:
    """ "events" or "stations", from the opening of a file."""
    text = decode(head) or ""
    if text.lstrip().startswith("<"):
        if "FDSNStationXML" in text or "<Inventory" in text:
            return "stations"
        return "events" if "quakeml" in text or "<EventParameters" in text else None
    return _kind_by_headings(split_rows(text, comments=True))


def table_kind(table: MemoryTable) -> str | None:
    """ "events" or "stations", from the headings."""
    return _kind_by_headings(possible_headers(table))


def _kind_by_headings(rows: list[Row]) -> str | None:
    """Events have names and codes too, so those headings mean a station only as a last resort."""
    if has_columns(rows, _STATION_HEADINGS | {"station": ("station", "sta")}, _STATION_NEEDS):
        return "stations"
    if has_columns(rows, _EVENT_HEADINGS, _EVENT_NEEDS):
        return "events"
    return "stations" if has_columns(rows, _STATION_HEADINGS, _STATION_NEEDS) else None


def _position(record: Record) -> tuple[float, float]:
    return (
        record.number("latitude", -90, 90, needed=True),
        record.number("longitude", -360, 360, needed=True),
    )


def _read_event_table(source: TableSource, metadata: Metadata) -> None:
    records = read_table(source, _EVENT_HEADINGS, _EVENT_NEEDS)
    depths = [record.number("depth") for record in records]
    too_deep = sum(depth_in_km(depth) < depth for depth in depths)
    in_metres = records[0].units.get("depth") == "m" or 2 * too_deep > len(depths)
    scale = 1000 if in_metres else 1
    for record in records:
        depth = record.number("depth", -10 * scale, 800 * scale) / scale
        size = record.number("magnitude", -3, 10)
        metadata.add_event(Event(record.time("time"), *_position(record), depth, size), str(source))


def _read_station_table(source: TableSource, metadata: Metadata) -> None:
    for record in read_table(source, _STATION_HEADINGS, _STATION_NEEDS):
        code = station_code(record.text("network"), record.name("station"))
        scale = 1 if record.units.get("elevation") == "km" else 1000
        elevation = record.number("elevation", -12 * scale, 9 * scale) / scale
        station = Station(code, *_position(record), elevation)
        site = metadata.sites.setdefault(code, Site(station))
        start, end = (
            record.time(k) if "T" in record.text(k) else math.nan for k in ("start", "end")
        )
        span = -math.inf if math.isnan(start) else start, math.inf if math.isnan(end) else end
        site.places.append((*span, station))
        site.azimuth = record.number("orientation", -360, 360)
        if record.text("channel"):
            angles = record.number("azimuth", -360, 360), record.number("dip", -90, 90)
            channel = f"{record.text('location').strip('-')}.{record.text('channel')}"
            site.sensors[channel].append(Sensor(*span, *angles, record.number("gain")))


def read_metadata_table(source: TableSource, kind: str, metadata: Metadata) -> None:
    """Add a table of "events" or "stations". Raises InputError, which does not name the table."""
    if kind == "events":
        _read_event_table(source, metadata)
    else:
        _read_station_table(source, metadata)


def read_metadata(path: Path, kind: str, head: bytes, metadata: Metadata) -> None:
    """Add a file of "events" or "stations". Raises InputError, which names the file."""
    import obspy

    try:
        if not (decode(head) or "").lstrip().startswith("<"):
            read_metadata_table(path, kind, metadata)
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
