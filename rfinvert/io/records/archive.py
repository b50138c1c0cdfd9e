"""An index of seismograms, which holds where they are but none of their samples."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from rfinvert.core.errors import InputError
from rfinvert.core.event import Event, depth_in_km
from rfinvert.core.geodesy import distance_and_back_azimuth
from rfinvert.core.rejections import Rejection
from rfinvert.core.station import Station, plausible
from rfinvert.io.paths import PathLike, find_files
from rfinvert.io.records.metadata import Metadata, Site, metadata_kind, read_metadata
from rfinvert.io.records.waveforms import Piece, index_file
from rfinvert.io.traces.formats import opening_bytes, unreadable
from rfinvert.io.traces.sac import number, text
from rfinvert.io.traces.survey import Progress
from rfinvert.physics.reference import first_arrival

# Places this many degrees apart are not one.
_MOVED = 0.01


class Entry(NamedTuple):
    """Where one channel's samples between two POSIX times are."""

    start: float
    end: float
    channel: str
    path: str
    form: str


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


class _Indexer:
    def __init__(self) -> None:
        self.listed, self.in_headers = Metadata(), Metadata()
        self.holdings: dict[str, Holding] = {}
        self._events: dict[str, dict[float, Event]] = defaultdict(dict)
        self._eventless: dict[str, str] = {}
        self._places: dict[str, dict[str, Station]] = defaultdict(dict)

    def add_piece(self, piece: Piece, path: Path, form: str) -> None:
        code = piece.station or path.absolute().parent.name
        holding = self.holdings.setdefault(code, Holding(Site(Station(code))))
        if math.isfinite((place := _header_station(code, piece.header)).latitude):
            holding.site.station = next(iter(self._places[code].values()), place)
            self._places[code].setdefault(repr(place), place)
        holding.entries.append(Entry(piece.start, piece.end, piece.channel, str(path), form))
        if event := _header_event(piece.header, holding):
            event = self.in_headers.add_event(event)
            self._events[code][event.time] = event
        else:
            self._eventless[str(path)] = code

    def add_file(self, path: Path, kind: str | None = None) -> None:
        """A catalogue or station list that cannot be read stops the run. Other files do not."""
        try:
            head = opening_bytes(path)
            if not (kind := kind or metadata_kind(head)):
                form, pieces = index_file(path, head)
                for piece in pieces:
                    self.add_piece(piece, path, form)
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
            counts = [
                sum(start < entry.end and entry.start < end for entry in holding.entries)
                for start, end, _ in site.places
            ]
            places = [
                place for count, (_, _, place) in zip(counts, site.places, strict=True) if count
            ]
            chosen = site.places[counts.index(max(counts))][2]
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


def index_archive(
    inputs: Iterable[PathLike],
    events: Iterable[PathLike],
    stations: Iterable[PathLike],
    skip: Path | None,
    progress: Progress,
) -> tuple[list[Holding], list[Rejection]]:
    """Sort files into waveforms, events and stations by their content.

    Listed events and stations take the place of those in the waveforms' headers.
    """
    indexer = _Indexer()
    named = set()
    for kind, names in (("events", events), ("stations", stations)):
        for path in find_files(names, indexer.listed.rejected):
            indexer.add_file(path, kind)
            named.add(path.resolve())
    paths = find_files(inputs, indexer.listed.rejected, skip)
    for path in progress(paths, len(paths), "Indexing"):
        if not named or path.resolve() not in named:
            indexer.add_file(path)
    return indexer.finish()
