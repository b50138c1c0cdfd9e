"""Files and tables that list events or stations: which kind each is, and reading it."""

from __future__ import annotations

import glob
import math
import warnings
from pathlib import Path

from rfinvert.core.errors import InputError
from rfinvert.core.event import Event, depth_in_km
from rfinvert.core.station import Station, station_code
from rfinvert.io.records.metadata import Metadata, Sensor, Site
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
