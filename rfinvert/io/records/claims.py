"""From what the waveforms' headers claim, to the records that are worth trying."""

from __future__ import annotations

import bisect
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rfinvert.core.errors import InputError
from rfinvert.core.event import Event, depth_in_km
from rfinvert.core.flags import Flag
from rfinvert.core.geodesy import distance_and_back_azimuth
from rfinvert.core.rejections import Rejection
from rfinvert.core.station import Station, plausible
from rfinvert.core.units import KM_PER_DEGREE
from rfinvert.io.paths import plain_stem
from rfinvert.io.records.holding import Candidate, Entry, Holding
from rfinvert.io.records.metadata import Metadata, Sensor, under_water
from rfinvert.io.records.slowness import Slowness, overrules_distance, slowness_in
from rfinvert.io.traces.sac import number, text
from rfinvert.physics.reference import first_arrival
from rfinvert.processing.select import ASSUMED_DEPTH, Stated, is_dated
from rfinvert.processing.settings import BY_DISTANCE, PICK_HEADERS, RFSettings, Selection

# The channels of one record start within this many seconds of each other.
_SAME_START = 2.0
# A pick and a prediction are of one wave if they are this close, in s.
_SAME_WAVE = 20.0
# With less record than this before a pick, in s, the window cannot afford to move.
_ROOM_TO_PICK = 15.0


class _Onset(NamedTuple):
    """In POSIX seconds. `phase` is "" if nothing names it, and `source` if the user gave it."""

    time: float
    phase: str
    source: str


class Claim(NamedTuple):
    """One entry's headers. Times are POSIX seconds; `event.time` is NaN without header o."""

    entry: Entry
    place: Station
    event: Event
    reference: float
    onsets: tuple[_Onset, ...]
    distance: float
    back_azimuth: float
    slowness: Slowness

    @property
    def geometry(self) -> str:
        """The same for the channels of one record."""
        numbers = self.event.latitude, self.event.longitude, self.distance, self.back_azimuth
        return " ".join(f"{x:.4f}" for x in (*numbers, self.slowness.value))


def _onsets(entry: Entry, header: Mapping[str, Any], settings: RFSettings) -> Iterator[_Onset]:
    """The one that the user names, or else each pick that may be of a direct wave."""
    reference, given = number(header, "reference"), settings.onset
    if given is not None:
        time = reference + number(header, given) if isinstance(given, str) else entry.start + given
        if math.isfinite(time):
            yield _Onset(time, settings.phase, "")
        return
    for key in (key for key in PICK_HEADERS if key in header):
        time, label = reference + number(header, key), text(header, f"k{key}")
        # Analysts' labels may add the onset's sharpness and sense, as in IPU0.
        wave = label.upper().lstrip("IE").rstrip("01234+-_ ").removesuffix("U").removesuffix("D")
        wave = "PKP" if wave in ("PKIKP", "PKPDF") else wave
        phase = wave if wave in ("P", "S", *settings.ranges()) else ""
        if abs(time) < 1e11 and (phase or not label or key == "a"):
            yield _Onset(time, phase, key)


def claim_of(entry: Entry, code: str, header: Mapping[str, Any], settings: RFSettings) -> Claim:
    latitude, longitude = number(header, "evla"), number(header, "evlo")
    if not (abs(latitude) <= 90 and abs(longitude) <= 360):
        latitude = longitude = math.nan
    reference, distance = number(header, "reference"), number(header, "gcarc")
    origin = reference + number(header, "o")
    place = Station(
        code,
        plausible("latitude", number(header, "stla")),
        plausible("longitude", number(header, "stlo")),
        plausible("elevation", number(header, "stel") / 1000),
    )
    return Claim(
        entry,
        under_water(place, Sensor(depth=number(header, "stdp") / 1000))[0],
        Event(
            origin if abs(origin) < 1e11 else math.nan,
            *(latitude, longitude, depth_in_km(number(header, "evdp")), number(header, "mag")),
        ),
        reference,
        tuple(_onsets(entry, header, settings)),
        number(header, "dist") / KM_PER_DEGREE if math.isnan(distance) else distance,
        number(header, "baz") % 360 if abs(number(header, "baz")) <= 720 else math.nan,
        slowness_in(header, settings),
    )


def starting_together(claims: Sequence[Claim]) -> list[list[Claim]]:
    groups: list[list[Claim]] = []
    for claim in sorted(claims, key=lambda claim: claim.entry.start):
        if not groups or claim.entry.start - groups[-1][0].entry.start > _SAME_START:
            groups.append([])
        groups[-1].append(claim)
    return groups


def _paired_in_order(claims: list[Claim]) -> list[list[Claim]]:
    """Each channel's first file with the others' first, and so on, if they have as many."""
    by_channel = defaultdict(list)
    for claim in claims:
        by_channel[claim.entry.channel].append(claim)
    if len(set(map(len, by_channel.values()))) > 1:
        return [claims]
    return list(map(list, zip(*by_channel.values(), strict=True)))


def _records(claims: Sequence[Claim]) -> Iterator[tuple[list[Claim], bool]]:
    """The claims of each record, and whether its times are another record's too."""
    undated = [claim for claim in claims if not is_dated(claim.entry.start)]
    dated = [claim for claim in claims if is_dated(claim.entry.start)]
    for group in filter(None, [undated, *starting_together(dated)]):
        if max(Counter(claim.entry.channel for claim in group).values()) == 1:
            yield group, group is undated
            continue
        by_geometry = defaultdict(list)
        for claim in group:
            by_geometry[claim.geometry].append(claim)
        for alike in by_geometry.values():
            for record in _paired_in_order(alike) if group is undated else [alike]:
                yield record, group is undated or len(by_geometry) > 1


def _first_known(values: Iterator[float]) -> float:
    return next((value for value in values if not math.isnan(value)), math.nan)


def _merged(claims: list[Claim]) -> Claim:
    """Often only the vertical has the pick, or the event."""
    claims = sorted(claims, key=lambda claim: claim.entry.channel[-1:] not in ("Z", "L"))
    located = next((x for x in claims if math.isfinite(x.event.latitude)), claims[0])
    with_slowness = next((x for x in claims if math.isfinite(x.slowness.value)), claims[0])
    return with_slowness._replace(
        entry=claims[0].entry,
        reference=located.reference,
        event=replace(
            located.event,
            time=_first_known(x.event.time for x in (located, *claims)),
            magnitude=_first_known(x.event.magnitude for x in (located, *claims)),
        ),
        onsets=next((x.onsets for x in claims if x.onsets), ()),
        distance=_first_known(x.distance for x in claims),
        back_azimuth=_first_known(x.back_azimuth for x in claims),
    )


class _Timing:
    """Finds one record's origin time and direct wave, from whatever its headers have."""

    def __init__(self, claim: Claim, station: Station, wanted: Selection, flags: set[Flag]) -> None:
        self.claim, self.flags = claim, flags
        event = claim.event
        distance, _ = distance_and_back_azimuth(
            station.latitude, station.longitude, event.latitude, event.longitude
        )
        self.is_located = math.isfinite(distance)
        self.distance = distance if self.is_located else claim.distance
        self.phase = wanted.wave_at(self.distance, station)

    def travel(self, phase: str) -> float:
        depth = self.claim.event.depth
        return first_arrival(
            phase, self.distance, ASSUMED_DEPTH if math.isnan(depth) else depth
        ).time

    def holds(self, time: float) -> bool:
        return self.claim.entry.start <= time <= self.claim.entry.end

    def _pick(self) -> _Onset | None:
        """A pick of the wave wanted, or else of the other wave, or else one without a label."""
        onsets = self.claim.onsets
        for phase in (self.phase, "P", "S"):
            if labelled := [onset for onset in onsets if onset.phase == phase]:
                return next((x for x in labelled if self.holds(x.time)), labelled[0])
        bare = [x for x in onsets if x.source == "a"] or [x for x in onsets if self.holds(x.time)]
        if not bare or bare[-1].time - bare[0].time > _SAME_WAVE:
            return None
        is_p = self.holds(bare[0].time - self.travel("P") + self.travel("S"))
        return bare[0]._replace(phase="P" if is_p else self.phase)

    def _reference_is_origin(self, pick: _Onset) -> bool:
        """It predicts the pick, or was set apart from the first sample and predicts a wave."""
        reference = self.claim.reference
        arrivals = [reference + self.travel(phase) for phase in ("P", "S", self.phase)]
        if any(abs(pick.time - arrival) < _SAME_WAVE for arrival in arrivals):
            return True
        return self.claim.entry.start - reference > 1 and any(map(self.holds, arrivals))

    def origin_and_onset(self) -> tuple[float, float]:
        """The onset is NaN where the origin time is to predict it. Raises InputError."""
        claim, origin = self.claim, self.claim.event.time
        given = next((x._replace(phase=self.phase) for x in claim.onsets if not x.source), None)
        if not given and self.holds(origin + self.travel(self.phase)):
            return origin, math.nan
        pick = given or self._pick()
        if not given and math.isfinite(origin + self.distance):
            other_wave = any(self.holds(origin + self.travel(phase)) for phase in "PS")
            if other_wave or not (pick and self.holds(pick.time)):
                return origin, math.nan
        usable_reference = math.isnan(origin) and math.isfinite(claim.reference + self.distance)
        is_t_header = pick is not None and pick.source.startswith("t")
        if usable_reference and (not pick or (is_t_header and self._reference_is_origin(pick))):
            self.flags.add(
                Flag("origin-from-reference", "SAC's reference time was taken for the origin time")
            )
            return claim.reference, math.nan
        if not pick:
            raise InputError("no onset: its headers give no origin time or pick; see --onset")
        return self._from_pick(pick)

    def _from_pick(self, pick: _Onset) -> tuple[float, float]:
        origin, worked_back = self.claim.event.time, pick.time - self.travel(pick.phase)
        source = f"header {pick.source}" if pick.source else "--onset"
        if math.isnan(worked_back):
            if pick.phase != self.phase:
                raise InputError(f"no onset: {source} is a pick of {pick.phase}; see --onset")
            if pick.source:
                self.flags.add(Flag("onset-from-header", f"{source} was taken for {pick.phase}"))
            return pick.time if math.isnan(origin) else origin, pick.time
        if abs(origin - worked_back) > _SAME_WAVE:
            self.flags.add(
                Flag(
                    "origin-ignored",
                    f"header o does not fit the {pick.phase} of {source}, and was not used",
                )
            )
        if not abs(origin - worked_back) <= _SAME_WAVE:
            origin = worked_back
            if pick.source:
                self.flags.add(
                    Flag(
                        "origin-from-onset",
                        f"origin times were worked back from {source}, as {pick.phase}",
                    )
                )
        # Stations share an event's origin time, against which each is then picked afresh.
        has_room = pick.time - self.claim.entry.start >= _ROOM_TO_PICK
        afresh = pick.phase != self.phase or (pick.source and self.is_located and has_room)
        return origin, math.nan if afresh else pick.time


def _candidate(claim: Claim, station: Station, settings: RFSettings, flags: set[Flag]) -> Candidate:
    """Raises InputError if the headers say too little."""
    timing = _Timing(claim, station, settings, flags)
    slowness, source, kind = claim.slowness
    if source and (math.isfinite(timing.distance) or kind == "unusual"):
        slowness = math.nan
    elif source:
        flags.add(Flag("slowness-from-header", f"header {source} was taken for the slowness"))
    if settings.slowness_header not in (None, BY_DISTANCE) and math.isnan(slowness):
        raise InputError(f"no slowness: header {settings.slowness_header} is unset")
    if math.isnan(timing.distance) and math.isnan(slowness):
        if math.isfinite(claim.event.latitude):
            raise InputError("no coordinates for the station; see --stations")
        raise InputError(
            "no event: no epicentre, distance or slowness in its headers, and no catalogue; "
            "see --events, or --slowness-header and --onset"
        )
    if settings.onset is not None and not claim.onsets:
        raise InputError(f"no onset: header {settings.onset} is unset")
    origin, onset = timing.origin_and_onset()
    stated = Stated(settings.phase, onset, claim.distance, claim.back_azimuth, slowness)
    return Candidate(replace(claim.event, time=origin), stated)


def _channel_events(
    claims: list[Claim], station: Station, settings: RFSettings
) -> list[tuple[str, Event]]:
    """Each channel's event, if they are not all one."""
    located = [claim for claim in claims if math.isfinite(claim.event.latitude)]
    if len({(f"{x.event.time:.0f}", x.event.latitude, x.event.longitude) for x in located}) < 2:
        return []
    distinct, events = Metadata(), []
    for claim in located:
        try:
            event = _candidate(claim, station, settings, set()).event
        except InputError:
            continue
        events.append((claim.entry.channel.lstrip("."), distinct.add_event(event)))
    return events if len(distinct.events) > 1 else []


def _listed_event(
    claim: Claim, station: Station, wanted: Selection, listed: Metadata
) -> Event | None:
    """The catalogue's event whose wave arrives at the onset that the user gives."""
    for onset in claim.onsets:
        first, last = (
            bisect.bisect(listed.events, onset.time - lead, key=lambda event: event.time)
            for lead in (1800, 0)
        )
        misses = []
        for event in listed.events[first:last]:
            timing = _Timing(claim._replace(event=event), station, wanted, set())
            travel = timing.travel(timing.phase)
            misses.append((abs(event.time + travel - onset.time), event))
        if near := [(miss, event) for miss, event in misses if miss < _SAME_WAVE]:
            return min(near)[1]
    return None


def _label(claim: Claim, number: int) -> str:
    """A name for a record that has no date to be named by."""
    name = f"-{plain_stem(Path(claim.entry.path).stem)}" if claim.entry.form == "SAC" else ""
    return f"{number:04d}{name}"


def _with_slowness_settled(
    claims: Sequence[Claim], holding: Holding, wanted: Selection
) -> list[Claim]:
    """A header that overrules the distance counts as if the user had named it."""
    if not any(claim.slowness.source for claim in claims):
        return list(claims)
    merged = (_merged(group) for group, _ in _records(claims))
    timings = (_Timing(claim, holding.site.station, wanted, set()) for claim in merged)
    records = [
        (x.claim.slowness, x.distance, x.claim.event.depth)
        for x in timings
        if x.phase == wanted.phase
    ]
    if overrules_distance(records, wanted.phase, holding.flags):
        return [claim._replace(slowness=Slowness(claim.slowness.value)) for claim in claims]
    return list(claims)


def header_candidates(
    claims: Sequence[Claim],
    holding: Holding,
    settings: RFSettings,
    known: Metadata,
    listed: Metadata,
) -> tuple[list[Candidate], list[Rejection]]:
    """One candidate for each record, and the files whose headers say too little.

    `known` gathers every station's events, so that one earthquake has one origin time. `listed`
    is the catalogue, which gives records their events where the user gives their onsets.
    """
    station, found, rejected = holding.site.station, dict[object, Candidate](), []
    try:
        claims = _with_slowness_settled(claims, holding, settings)
    except InputError as error:
        paths = dict.fromkeys(claim.entry.path for claim in claims)
        return [], [Rejection(path, str(error), station.code) for path in paths]
    for index, (group, shares_times) in enumerate(_records(claims)):
        claim = _merged(group)
        event = None
        if settings.onset is not None:
            event = _listed_event(claim, station, settings, listed)
        try:
            candidate = _candidate(
                claim._replace(event=event or claim.event), station, settings, holding.flags
            )
        except InputError as error:
            paths = dict.fromkeys(x.entry.path for x in group)
            rejected += [Rejection(path, str(error), station.code) for path in paths]
            continue
        if shares_times:
            candidate = candidate._replace(entries=[x.entry for x in group])
        key: object = index
        if not is_dated(claim.entry.start):
            holding.flags.add(
                Flag(
                    "undated-records",
                    "records without a date were paired by their headers and names",
                )
            )
            stated = candidate.stated._replace(label=_label(claim, index))
            candidate = candidate._replace(stated=stated)
        elif not event and (events := _channel_events(group, station, settings)):
            candidate = candidate._replace(channel_events=events)
        elif math.isfinite(candidate.event.latitude):
            candidate = candidate._replace(event=known.add_event(candidate.event))
            key = id(candidate.event)
        elif not shares_times:
            key = round(candidate.event.time), claim.geometry
        found.setdefault(key, candidate)
    return sorted(found.values(), key=lambda candidate: candidate.event.time), rejected
