"""Downloading events, stations and waveform windows, in a way that can be resumed."""

from __future__ import annotations

import hashlib
import itertools
from pathlib import Path

from rfinvert.core.errors import InputError
from rfinvert.core.event import Event
from rfinvert.core.files import atomic_path
from rfinvert.core.rejections import Rejection, Tally
from rfinvert.core.station import split_code
from rfinvert.io.paths import file_stem
from rfinvert.io.records.fdsn import DataCentre, Request, ServiceError
from rfinvert.io.records.metadata import Metadata, Site
from rfinvert.io.results.tables import rejection_log
from rfinvert.io.traces.survey import Progress, no_progress
from rfinvert.physics.reference import first_arrival
from rfinvert.processing.select import select
from rfinvert.processing.settings import Selection
from rfinvert.workflows.framework.results import Output

# Seconds of record before the first direct wave and after the last.
_BEFORE, _AFTER = 60, 130
# After this many windows in a row have failed, the centre is taken to be down.
_MOST_FAILURES = 5


def _save(path: Path, content: bytes) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def _fetch_metadata(request: Request, selection: Selection, folder: Path) -> Metadata:
    metadata = Metadata()
    if not (stations := DataCentre(request.service, request).stations()):
        raise InputError(f"{request.service} has no station that matches, in that period")
    service = request.event_service or request.service
    try:
        events = DataCentre(service, request).events(selection.min_magnitude)
    except ServiceError as error:
        raise ServiceError(f"{error}; see --event-service") from error
    if not events:
        raise InputError(f"{service} has no event of that magnitude in that period")
    # Named after the question, so that a later, different one into this folder adds to it.
    asked = request.network, request.station, request.location, request.channels
    question = repr((*asked, request.start, request.end, selection.min_magnitude))
    tag = hashlib.sha256(question.encode(errors="replace")).hexdigest()[:8]
    _save(folder / f"stations-{tag}.xml", stations[0])
    _save(folder / f"events-{tag}.xml", events[0])
    metadata.add_inventory(stations[1])
    metadata.add_catalog(events[1], service)
    return metadata


def _fetch_window(
    centre: DataCentre, event: Event, site: Site, selection: Selection, path: Path
) -> str:
    """Returns what happened. Raises InputError with the reason where there is nothing to get."""
    ray = select(event, site.station, selection)
    epochs = list(itertools.chain(*site.sensors.values()))
    if epochs and not any(epoch.start <= ray.arrival <= epoch.end for epoch in epochs):
        raise InputError("the station was not running")
    if path.exists():
        return "already there"
    # An S window reaches back to P, which orients the sensor and gives the surface's Vs.
    p_time = event.time + first_arrival("P", ray.distance, max(0, event.depth)).time
    start = min(ray.arrival - 140 * (selection.phase == "S"), p_time) - _BEFORE
    reply = centre.waveforms(*split_code(site.station.code), start, ray.arrival + _AFTER)
    if not reply:
        raise InputError("no data at the centre")
    _save(path, reply[0])
    return "downloaded"


def run_fetch(
    request: Request, selection: Selection, output: Output, progress: Progress = no_progress
) -> tuple[dict[str, int], Tally]:
    """Fill the output folder. Returns how many windows had each outcome, and what was left out."""
    output.prepare()
    centre = DataCentre(request.service, request)
    metadata = _fetch_metadata(request, selection, output.folder)
    counts, in_a_row = {"downloaded": 0, "already there": 0, "failed": 0}, 0
    pairs = itertools.product(metadata.events, metadata.sites.items())
    with rejection_log(output.folder) as log:
        log.extend(metadata.rejected)
        for event, (code, site) in progress(
            pairs, len(metadata.events) * len(metadata.sites), "Fetching"
        ):
            stem = file_stem(code)
            path = (
                output.folder / "waveforms" / stem / f"{stem}.{event.name}.{selection.phase}.mseed"
            )
            try:
                outcome = _fetch_window(centre, event, site, selection, path)
            except (InputError, ServiceError) as error:
                log.extend([Rejection(f"{code} {event.name}", str(error), code, event.name)])
                if str(error).startswith("download failed"):
                    counts["failed"] += 1
                    if (in_a_row := in_a_row + 1) >= _MOST_FAILURES:
                        raise ServiceError(f"{error}; giving up, so run again later") from error
                continue
            counts[outcome] += 1
            in_a_row *= outcome != "downloaded"
    if not any(counts.values()):
        raise log.nothing_usable("windows")
    return counts, log
