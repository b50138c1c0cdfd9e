"""An index of seismograms, which holds where they are, and reads no samples."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from rfinvert.core.errors import InputError
from rfinvert.core.event import Event, depth_in_km
from rfinvert.core.geodesy import distance_and_back_azimuth
from rfinvert.core.rejections import Rejection
from rfinvert.core.station import Station, plausible
from rfinvert.io.objects import (
    is_collection,
    is_data_frame,
    is_instance,
    is_path,
    is_plain_mapping,
    wrong_type,
)
from rfinvert.io.paths import PathLike, find_files
from rfinvert.io.records.listings import (
    metadata_kind,
    read_metadata,
    read_metadata_table,
    table_kind,
)
from rfinvert.io.records.metadata import Metadata, Site
from rfinvert.io.records.waveforms import Piece, index_file, piece_in_memory
from rfinvert.io.tables.reader import MemoryTable, as_table
from rfinvert.io.traces.formats import opening_bytes, unreadable
from rfinvert.io.traces.sac import number, text
from rfinvert.io.traces.survey import Progress, no_progress
from rfinvert.physics.reference import first_arrival

# Places this many degrees apart are not one.
_MOVED = 0.01
_ACCEPTED = {
    "inputs": "paths, or ObsPy Streams or Traces",
    "events": "paths, an ObsPy Catalog or a DataFrame",
    "stations": "paths, an ObsPy Inventory or a DataFrame",
}


class Entry(NamedTuple):
    """Where one channel's samples between two POSIX times are: in a file, or in `piece`."""

    start: float
    end: float
    channel: str
    path: str
    form: str
    piece: Piece | None = None


@dataclass
class Holding:
    """Everything known about one station. `events` are those to try."""

    site: Site
    entries: list[Entry] = field(default_factory=list)
    events: Sequence[Event] = ()
    notes: set[str] = field(default_factory=set)


def _header_station(code: str, header: Mapping[str, Any]) -> Station:
    return Station(
        code,
        plausible("latitude", number(header, "stla")),
        plausible("longitude", number(header, "stlo")),
        plausible("elevation", number(header, "stel") / 1000),
    )


def _header_event(header: Mapping[str, Any], holding: Holding) -> Event | None:
    latitude, longitude = number(header, "evla"), number(header, "evlo")
    depth, origin = depth_in_km(number(header, "evdp")), number(header, "o")
    if math.isnan(origin) and "a" in header:
        station = holding.site.station
        distance, _ = distance_and_back_azimuth(
            station.latitude, station.longitude, latitude, longitude
        )
        phase = "S" if text(header, "ka") == "S" else "P"
        origin = (
            header["a"] - first_arrival(phase, distance, 0 if math.isnan(depth) else depth).time
        )
        holding.notes.add("origin times were worked back from header a")
    if math.isnan(origin) and math.isfinite(latitude):
        origin = 0
        holding.notes.add("SAC's reference time was taken for the origin time")
    time = number(header, "reference") + origin
    if not (abs(time) < 1e11 and abs(latitude) <= 90 and abs(longitude) <= 360):
        return None
    return Event(time, latitude, longitude, depth, number(header, "mag"))


def _entries_between(holding: Holding, start: float, end: float) -> int:
    return sum(start < entry.end and entry.start < end for entry in holding.entries)


class _Indexer:
    def __init__(self) -> None:
        self.listed, self.in_headers = Metadata(), Metadata()
        self.holdings: dict[str, Holding] = {}
        self._events: dict[str, dict[float, Event]] = defaultdict(dict)
        self._eventless: dict[str, str] = {}
        self._places: dict[str, dict[str, Station]] = defaultdict(dict)

    def _add_piece(self, piece: Piece, code: str, source: str, form: str) -> None:
        holding = self.holdings.setdefault(code, Holding(Site(Station(code))))
        if math.isfinite((place := _header_station(code, piece.header)).latitude):
            holding.site.station = next(iter(self._places[code].values()), place)
            self._places[code].setdefault(repr(place), place)
        in_memory = None if piece.data is None else piece
        holding.entries.append(
            Entry(piece.start, piece.end, piece.channel, source, form, in_memory)
        )
        if event := _header_event(piece.header, holding):
            event = self.in_headers.add_event(event)
            self._events[code][event.time] = event
        else:
            self._eventless[source] = code

    def _add_trace(self, trace: Any) -> None:
        source = f"trace {trace.id} at {trace.stats.starttime}"
        try:
            piece = piece_in_memory(trace)
        except InputError as error:
            self.listed.rejected.append(Rejection(source, str(error)))
        else:
            self._add_piece(piece, piece.station or "unnamed", source, "memory")

    def _add_table(self, value: object, argument: str) -> None:
        table = as_table(value, argument)
        assert isinstance(table, MemoryTable)
        kind = table_kind(table) if argument == "inputs" else argument
        if kind is None:
            raise wrong_type(argument, value, _ACCEPTED[argument])
        try:
            read_metadata_table(table, kind, self.listed)
        except InputError as error:
            raise InputError(f"{table}: cannot read its {kind}: {error}") from error

    def add_object(self, value: Any, argument: str) -> None:
        """Add what was given as "inputs", "events" or "stations". Inputs may hold the other two."""
        may_be_events, may_be_stations = argument != "stations", argument != "events"
        if argument == "inputs" and is_instance(value, "obspy", "Stream"):
            for trace in value:
                self._add_trace(trace)
        elif argument == "inputs" and is_instance(value, "obspy", "Trace"):
            self._add_trace(value)
        elif may_be_events and is_instance(value, "obspy", "Catalog"):
            self.listed.add_catalog(value, argument)
        elif may_be_events and is_instance(value, "obspy.core.event", "Event"):
            self.listed.add_catalog([value], argument)
        elif may_be_stations and is_instance(value, "obspy", "Inventory"):
            self.listed.add_inventory(value)
        elif may_be_stations and is_instance(value, "obspy.core.inventory", "Network"):
            self.listed.add_inventory([value])
        elif isinstance(value, MemoryTable) or is_data_frame(value) or is_plain_mapping(value):
            self._add_table(value, argument)
        else:
            raise wrong_type(argument, value, _ACCEPTED[argument])

    def add_file(self, path: Path, kind: str | None = None) -> None:
        """A catalogue or station list that cannot be read stops the run. Other files do not."""
        try:
            head = opening_bytes(path)
            if not (kind := kind or metadata_kind(head, path)):
                form, pieces = index_file(path, head)
                for piece in pieces:
                    code = piece.station or path.absolute().parent.name
                    self._add_piece(piece, code, str(path), form)
                return
        except Exception as error:
            if kind:
                raise InputError(f"{path}: {unreadable(error)}") from error
            self.listed.rejected.append(Rejection(str(path), str(unreadable(error))))
            return
        read_metadata(path, kind, head, self.listed)

    def _settle_place(self, code: str, holding: Holding) -> None:
        """The listed place that most of the data fall in, or else the headers' first."""
        places = list(self._places[code].values())
        if site := self.listed.site_of(code):
            counts = [_entries_between(holding, start, end) for start, end, _ in site.places]
            listed = [place for _, _, place in site.places]
            places = [place for place, count in zip(listed, counts, strict=True) if count]
            chosen = listed[counts.index(max(counts))]
            holding.site = replace(site, station=replace(chosen, code=code))
        used = holding.site.station
        if any(
            abs(p.latitude - used.latitude) + abs(p.longitude - used.longitude) > _MOVED
            for p in places
        ):
            holding.notes.add(
                f"it has several places; {used.latitude:g}, {used.longitude:g} is used"
            )

    def finish(self) -> tuple[list[Holding], list[Rejection]]:
        listed, rejected = self.listed, self.listed.rejected
        for code, holding in self.holdings.items():
            own = sorted(self._events[code].values())
            holding.events = listed.events or own
            if listed.events:
                holding.notes.clear()
                for event in (event for event in own if not listed.find_event(event)):
                    reason = "its event is in the headers but not in the catalogue"
                    rejected.append(Rejection(f"{code} {event.name}", reason, code, event.name))
            self._settle_place(code, holding)
        if not listed.events:
            reason = "no event: none in its headers, and no catalogue; see --events"
            rejected += [Rejection(path, reason, code) for path, code in self._eventless.items()]
        matched = {key for code in self.holdings for key in listed.matching(code)}
        for code in sorted(listed.sites.keys() - matched):
            rejected.append(Rejection(code, "no waveforms for this listed station", code))
        return [self.holdings[code] for code in sorted(self.holdings)], rejected


def _members(value: Any, argument: str) -> Iterator[Any]:
    """The paths and objects in any nesting of lists. A dict of events or stations is a table."""
    if is_plain_mapping(value) and argument != "inputs":
        yield value
    elif is_collection(value):
        for member in value.values() if is_plain_mapping(value) else value:
            yield from _members(member, argument)
    elif value is not None:
        yield value


def _add_objects(indexer: _Indexer, value: object, argument: str) -> list[PathLike]:
    """Index the objects in `value`, and return its paths."""
    paths = []
    for member in _members(value, argument):
        if is_path(member):
            paths.append(member)
        else:
            indexer.add_object(member, argument)
    return paths


def index_archive(
    inputs: object,
    events: object = None,
    stations: object = None,
    skip: Path | None = None,
    progress: Progress = no_progress,
) -> tuple[list[Holding], list[Rejection]]:
    """Sort files and objects into waveforms, events and stations by their content.

    Beside paths, `inputs` takes Streams and Traces, `events` a Catalog or DataFrame, and
    `stations` an Inventory or DataFrame, alone or in lists. None of them is changed. Listed
    events and stations take the place of those in the waveforms' headers. The folder `skip` is
    not searched.
    """
    indexer = _Indexer()
    rejected = indexer.listed.rejected
    named = set()
    for kind, given in (("events", events), ("stations", stations)):
        for path in find_files(_add_objects(indexer, given, kind), rejected):
            indexer.add_file(path, kind)
            named.add(path.resolve())
    paths = find_files(_add_objects(indexer, inputs, "inputs"), rejected, skip)
    for path in progress(paths, len(paths), "Indexing"):
        if not named or path.resolve() not in named:
            indexer.add_file(path)
    return indexer.finish()
