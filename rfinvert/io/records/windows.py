"""Cutting three-component windows from an archive, and turning them to up, north and east."""

from __future__ import annotations

import fnmatch
import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.station import split_code
from rfinvert.io.records.archive import Entry, Holding
from rfinvert.io.records.metadata import Sensor
from rfinvert.io.records.waveforms import Piece, as_floats, read_pieces
from rfinvert.io.traces.formats import unreadable
from rfinvert.io.traces.sac import number
from rfinvert.processing.filters import condition
from rfinvert.processing.pick import SEARCH
from rfinvert.processing.rotate import unit_vectors
from rfinvert.processing.select import Ray
from rfinvert.processing.settings import RFSettings

# Extra record on each side, in s, in which the filter settles.
_MARGIN = 20.0
_BAND_ORDER = "BHSEML"
# A run of equal samples this long, in s, is a gap that was filled.
_FLAT = 5.0
# No live channel is this many times weaker than another.
_LOPSIDED = 300


class Window(NamedTuple):
    """Up, north and east on `window_axis`, zero outside `span`.

    `instrument` is LOC.CH. Where `oriented` is false, north is along its first horizontal.
    """

    data: Floats
    span: tuple[float, float]
    instrument: str
    oriented: bool


class _Channel(NamedTuple):
    name: str
    start: float  # s after the predicted arrival
    delta: float
    data: Floats
    sensor: Sensor


def window_axis(settings: RFSettings) -> Floats:
    """Times in s from the predicted arrival, with room for the pick to move the window."""
    start, end = settings.value("window")
    reach = 0 if settings.picker == "none" else SEARCH[settings.phase]
    first, last = (round(time * settings.rate) for time in (start - reach, end + reach))
    return np.arange(first, last + 1) / settings.rate


def _instruments(entries: list[Entry]) -> list[tuple[str, list[Entry]]]:
    """The entries by location and band, broadband first."""
    nameless = any(entry.channel.partition(".")[2] in tuple("ZNERT12") for entry in entries)
    groups = defaultdict(list)
    for entry in entries:
        location, _, code = entry.channel.partition(".")
        groups[location, "" if nameless else code[:2]].append(entry)

    def rank(key: tuple[str, str]) -> tuple[bool, int, str]:
        return key[1][1:] != "H", (_BAND_ORDER + key[1]).index(key[1][:1]), key[0]

    return [(".".join(key), groups[key]) for key in sorted(groups, key=rank)]


def _check_copies(pieces: list[Piece], arrival: float) -> None:
    """Pieces of one channel that all hold the arrival must be the same record."""
    copies = [_join([p], arrival - 5, arrival + 15)[2] for p in pieces if p.start < arrival < p.end]
    for other in (copy for copy in copies[1:] if copy.size == copies[0].size):
        shared = np.isfinite(copies[0] + other)
        if shared.sum() > 9 and np.std((copies[0] - other)[shared]) > 0.1 * np.std(other[shared]):
            raise InputError(f"overlapping records disagree: {pieces[0].channel}")


def _join(pieces: list[Piece], start: float, end: float) -> tuple[float, float, Floats]:
    """One channel between two times, with NaN in its gaps."""
    delta = pieces[0].delta
    first = pieces[0].start + math.ceil((start - pieces[0].start) / delta) * delta
    data = np.full(max(int((end - first) / delta) + 1, 0), np.nan)
    for piece in reversed(pieces):  # so that the first prevails
        if piece.data is not None and abs(piece.delta / delta - 1) < 1e-4:
            offset = round((piece.start - first) / delta)
            part = piece.data[max(-offset, 0) : max(data.size - offset, 0)]
            data[max(offset, 0) :][: part.size] = as_floats(part)
    return first, delta, data


def _gapless(name: str, time: Floats, data: Floats, least: tuple[float, float]) -> slice:
    """The run of good samples that covers `least`. Single missing samples are filled in place."""
    bad = ~np.isfinite(data)
    lone = np.flatnonzero(bad[1:-1] & ~bad[:-2] & ~bad[2:]) + 1
    data[lone], bad[lone] = (data[lone - 1] + data[lone + 1]) / 2, False
    needed = (time >= least[0]) & (time <= least[1])
    if not needed.any() or bad[needed].all():
        raise InputError(f"no data at the arrival: {name}")
    if np.ptp(data[needed & ~bad]) == 0:
        raise InputError(f"dead channel: {name}")
    for rail in (np.nanmin(data), np.nanmax(data)):
        if np.sum((data[1:] == rail) & (data[:-1] == rail)) >= 4 and np.unique(data).size > 100:
            raise InputError(f"clipped: {name}")
    changes = np.flatnonzero(np.diff(data, prepend=np.nan, append=np.nan) != 0)
    # A noise-free synthetic is flat before its first arrival, which is no gap.
    for run in np.flatnonzero(np.diff(changes) * (time[1] - time[0]) > _FLAT):
        if np.ptp(data[: changes[run] + 1][~bad[: changes[run] + 1]]) > 0:
            bad[changes[run] : changes[run + 1]] = True
    first, last = np.flatnonzero(needed)[[0, -1]]
    if bad[needed].any():
        cause = "gap" if not (bad[: first + 1].all() or bad[last:].all()) else "record too short"
        raise InputError(f"{cause}: {name} does not cover {least[0]:g} to {least[1]:g} s")
    holes = np.concatenate([[-1], np.flatnonzero(bad), [data.size]])
    return slice(holes[holes < first].max() + 1, holes[holes > last].min())


def _sensor(holding: Holding, piece: Piece, ray: Ray) -> Sensor:
    own = Sensor(azimuth=number(piece.header, "cmpaz"), dip=number(piece.header, "cmpinc") - 90)
    return holding.site.sensor(piece.channel, ray.arrival) or own


def _pieces_of(entries: list[Entry], span: Floats) -> Iterator[Piece]:
    """Those in memory, and then whatever the entries' files hold within `span`."""
    yield from (entry.piece for entry in entries if entry.piece is not None)
    for path, form in sorted({(e.path, e.form) for e in entries if e.piece is None}):
        try:
            pieces = read_pieces(Path(path), form, span[0], span[1])
        except Exception as error:
            raise InputError(f"{unreadable(error)}, in {path}") from error
        yield from pieces


def _read_channels(
    holding: Holding, entries: list[Entry], ray: Ray, span: Floats, least: tuple[float, float]
) -> list[_Channel]:
    names = sorted({entry.channel for entry in entries})
    # Rotated copies and pressure gauges often lie beside the three channels.
    for letters in ("ZNE", "Z12", "123", "UVW", "ZRT"):
        if len(trio := [name for name in names if name[-1] in letters]) == 3:
            names = trio
            break
    if len(names) != 3:
        fault = "missing channel: only" if len(names) < 3 else "no set of three channels: among"
        raise InputError(f"{fault} {', '.join(names)}")
    found: dict[str, list[Piece]] = {name: [] for name in names}
    own_names = "", split_code(holding.site.station.code)[1]
    for piece in _pieces_of([entry for entry in entries if entry.channel in names], span):
        is_ours = split_code(piece.station)[1] in own_names and piece.channel in found
        if is_ours and piece.start < span[1] and piece.end > span[0]:
            found[piece.channel].append(piece)
    channels = []
    for name, pieces in found.items():
        if not pieces:
            raise InputError(f"no data at the arrival: {name}")
        pieces.sort(key=lambda piece: not piece.start <= ray.arrival <= piece.end)
        if len(pieces) > 1:
            _check_copies(pieces, ray.arrival)
        first, delta, data = _join(pieces, span[0], span[1])
        if delta > 1.01:
            raise InputError(f"sampled too slowly: {name}, every {delta:g} s")
        time = first - ray.arrival + delta * np.arange(data.size)
        run = _gapless(name, time, data, least)
        sensor = _sensor(holding, pieces[0], ray)
        channels.append(_Channel(name, time[run][0], delta, data[run], sensor))
    return channels


def _directions(channels: list[_Channel], ray: Ray, stated: float) -> tuple[Floats, bool]:
    """Each channel's unit vector, and whether north is true north."""
    letters = [channel.name[-1] for channel in channels]
    azimuth, dip = np.array([(c.sensor.azimuth, c.sensor.dip) for c in channels]).T
    vertical = np.array([letter == "Z" for letter in letters])
    dip = np.where(np.isnan(dip), np.where(vertical, -90.0, 0.0), dip)
    if math.isnan(stated):
        vectors = unit_vectors(np.where(np.abs(dip) == 90, 0, azimuth), dip)
        # Headers that are unset, or all left at zero, do not give three directions.
        if np.isfinite(vectors).all() and abs(np.linalg.det(vectors)) > 0.5:
            return vectors, True
        horizontals = [
            (letter, angle)
            for letter, angle in zip(letters, azimuth, strict=True)
            if letter in "N1E2" and not math.isnan(angle)
        ]
        if len(horizontals) == 1:  # the other is then taken to be at right angles
            letter, angle = horizontals[0]
            stated = angle - 90 if letter in "E2" else angle
    north = 0 if math.isnan(stated) else stated
    by_letter = {"N": north, "1": north, "E": north + 90, "2": north + 90, "Z": 0}
    by_letter |= {"R": ray.back_azimuth + 180, "T": ray.back_azimuth + 270}
    if not by_letter.keys() >= set(letters) or vertical.sum() != 1:
        raise InputError(f"unknown orientation: of {', '.join(c.name for c in channels)}")
    azimuth = np.array([by_letter[letter] for letter in letters])
    dip = np.where(vertical, np.where(dip == 90, 90, -90), 0)
    return unit_vectors(azimuth, dip), "1" not in letters or not math.isnan(stated)


def cut_window(holding: Holding, ray: Ray, settings: RFSettings) -> Window:
    """The first instrument that has the whole window. Raises InputError with the reason if none."""
    time, least = window_axis(settings), settings.least_window
    span = ray.arrival + time[[0, -1]] + [-_MARGIN, _MARGIN]
    patterns = ["*" + x.strip(" -") for x in settings.channels.upper().split(",")]
    near = [entry for entry in holding.entries if entry.start < span[1] and entry.end > span[0]]
    entries = [e for e in near if any(fnmatch.fnmatchcase(e.channel, x) for x in patterns)]
    if near and not entries:
        raise InputError(f"no channel matches --channels: there is {near[0].channel}")
    band = settings.value("band", holding.site.station.elevation)
    faults = []
    for instrument, group in _instruments(entries):
        try:
            channels = _read_channels(holding, group, ray, span, least)
            vectors, oriented = _directions(channels, ray, holding.site.azimuth)
        except InputError as error:
            faults.append(error)
            continue
        start = max(channel.start for channel in channels)
        end = min(c.start + (c.data.size - 1) * c.delta for c in channels)
        rows = []
        for channel in channels:
            # The same stretch of every channel, so that the tapers and filter treat them alike.
            first, last = (round((x - channel.start) / channel.delta) for x in (start, end))
            begin = channel.start + first * channel.delta
            rows.append(condition(channel.data[first : last + 1], begin, channel.delta, band, time))
        gains = np.array([channel.sensor.gain for channel in channels])
        gains = gains if np.all(np.abs(gains) > 0) else np.ones(3)
        data = np.array(rows) / gains[:, None]
        if (level := data.std(axis=1)).min() < level.max() / _LOPSIDED:
            faults.append(InputError(f"dead channel: {channels[level.argmin()].name}, or its gain"))
            continue
        data = np.linalg.solve(vectors, data)
        return Window(data / np.abs(data).max(), (start, end), instrument, oriented)
    raise faults[0] if faults else InputError("no data at the arrival")
