"""One miniSEED file for each station and event, which gains the channels that it lacks."""

from __future__ import annotations

import io
import math
import warnings
from collections import defaultdict
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, NamedTuple

from rfinvert.core.errors import InputError
from rfinvert.core.files import atomic_path
from rfinvert.core.station import split_code, station_code
from rfinvert.io.records.fdsn import DataCentre, Request

_NO_LOCATION = "--"


class Channel(NamedTuple):
    location: str
    code: str


def _channels_in(stream: Any) -> set[Channel]:
    return {Channel(trace.stats.location or _NO_LOCATION, trace.stats.channel) for trace in stream}


def _already_held(path: Path) -> tuple[bytes, set[Channel]]:
    """A damaged file holds nothing, and so is downloaded again."""
    import obspy

    if not path.exists():
        return b"", set()
    content = path.read_bytes()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return content, _channels_in(obspy.read(io.BytesIO(content), "MSEED", headonly=True))
    except Exception:  # the reader raises every kind
        return b"", set()


def _matches(code: str, patterns: str) -> bool:
    return any(
        fnmatch(code.upper(), x.strip().upper() or _NO_LOCATION) for x in patterns.split(",")
    )


class WindowFetcher:
    """Downloads the channels that `request` names, given the centre's inventory of them."""

    def __init__(self, centre: DataCentre, request: Request, inventory: Any) -> None:
        self._centre, self._request = centre, request
        self._epochs: dict[str, list[tuple[float, float, Channel]]] = defaultdict(list)
        for network in inventory:
            for station in network:
                self._epochs[station_code(network.code, station.code)] += [
                    (
                        entry.start_date.timestamp if entry.start_date else -math.inf,
                        entry.end_date.timestamp if entry.end_date else math.inf,
                        Channel(entry.location_code or _NO_LOCATION, entry.code),
                    )
                    for entry in station
                ]

    def _wanted(self, channels: set[Channel]) -> set[Channel]:
        asked = self._request
        return {
            channel
            for channel in channels
            if _matches(channel.location, asked.location) and _matches(channel.code, asked.channels)
        }

    def _questions(self, running: set[Channel], held: set[Channel]) -> list[tuple[str, str]]:
        """Locations and channels to ask for, in such a way that none comes twice."""
        if not self._wanted(held):
            return [(self._request.location, self._request.channels)]
        missing = defaultdict(list)
        for channel in sorted(self._wanted(running) - held):
            missing[channel.location].append(channel.code)
        return [(location, ",".join(codes)) for location, codes in missing.items()]

    def fetch(self, code: str, arrival: float, start: float, end: float, path: Path) -> bool:
        """Whether the file gained anything. Times are in POSIX seconds.

        Raises InputError with the reason where there is nothing to get.
        """
        epochs = self._epochs[code]
        running = {channel for first, last, channel in epochs if first <= arrival <= last}
        if epochs and not running:
            raise InputError("the station was not running")
        content, held = _already_held(path)
        gained = False
        for location, channels in self._questions(running, held):
            reply = self._centre.waveforms(*split_code(code), location, channels, start, end)
            if reply and (new := _channels_in(reply.parsed) - held):
                content, held, gained = content + reply.content, held | new, True
                with atomic_path(path) as scratch:
                    scratch.write_bytes(content)
        if not (gained or self._wanted(held)):
            # A centre that takes no logins has nothing at the address for them.
            how = ": it was asked with credentials" if self._centre.is_logged_in else ""
            raise InputError(f"no data at the centre{how}")
        return gained
