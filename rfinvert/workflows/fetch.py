"""Downloading events, stations and waveform windows, in a way that can be resumed."""

from __future__ import annotations

import hashlib
import itertools
from pathlib import Path
from typing import Annotated

from rfinvert.core.errors import InputError, SettingsError
from rfinvert.core.event import Event
from rfinvert.core.files import atomic_path
from rfinvert.core.rejections import Rejection
from rfinvert.core.station import split_code
from rfinvert.io.paths import PathLike, file_stem
from rfinvert.io.records.fdsn import DataCentre, Request, ServiceError
from rfinvert.io.records.metadata import Metadata, Site
from rfinvert.io.results.tables import Table
from rfinvert.physics.reference import first_arrival
from rfinvert.processing.select import select
from rfinvert.processing.settings import PHASES, SITES, Selection
from rfinvert.workflows.framework.keywords import (
    Range,
    named,
    one_of,
)
from rfinvert.workflows.framework.method import Method, Takes, call
from rfinvert.workflows.framework.options import settings_from
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Product
from rfinvert.workflows.framework.public import public
from rfinvert.workflows.framework.result import Result
from rfinvert.workflows.steps.record_options import SELECTION_HELP

# Seconds of record before the first direct wave and after the last.
_BEFORE, _AFTER = 60, 130
# After this many windows in a row have failed, the centre is taken to be down.
_MOST_FAILURES = 5


@public(SELECTION_HELP)
def fetch_records(
    out: PathLike,
    *,
    service: str,
    network: str,
    start: Annotated[str, named("TIME")],
    end: Annotated[str, named("TIME")],
    event_service: str | None = None,
    station: str = Request.station,
    location: str = Request.location,
    channels: str = Request.channels,
    phase: Annotated[str, one_of(PHASES)] = Selection.phase,
    site: Annotated[str, one_of(SITES)] = Selection.site,
    distance: Range | None = None,
    max_depth: float | None = None,
    min_magnitude: float = Selection.min_magnitude,
    retries: int = Request.retries,
    timeout: float = Request.timeout,
) -> Result:
    """Download what rf needs: events, stations, and a window for each pair that suits.

    It asks an FDSN data centre, through ObsPy. Run it again to resume: windows that are there
    already are not asked for twice.

    Args:
        out: The folder that receives the files.
        service: A name that ObsPy knows, such as GEOFON, or a URL.
        network: Network codes, with commas or wildcards.
        start: The first origin time, such as 2020-01-01.
        end: The last origin time.
        event_service: Another centre for the events, such as USGS.
        station: Station codes, with commas or wildcards.
        location: Location codes, likewise.
        channels: Channel codes, likewise.
        retries: Further tries of a request that fails.
        timeout: How long to wait for a reply, in s.

    Returns:
        A `Result` whose summary counts the windows by their outcome.

    Example:
        The options are checked before the centre is asked for anything.

        >>> period = {"start": "2021-01-01", "end": "2020-01-01"}
        >>> ri.fetch_records("records", service="GEOFON", network="GE", **period)
        Traceback (most recent call last):
        rfinvert.core.errors.SettingsError: end 2020-01-01 is not after start 2021-01-01
    """
    return call(METHOD, locals())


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


def _run(_: None, settings: tuple[Request, Selection], context: Context) -> Product:
    (request, selection), folder, product = settings, context.folder, Product()
    if folder is None:
        raise SettingsError("fetch needs out, a folder for the files")
    context.prepare()
    centre = DataCentre(request.service, request)
    metadata = _fetch_metadata(request, selection, folder)
    counts, in_a_row = {"downloaded": 0, "already there": 0, "failed": 0}, 0
    pairs = itertools.product(metadata.events, metadata.sites.items())
    with product.rejection_log(context) as log:
        log.extend(metadata.rejected)
        for event, (code, site) in context.progress(
            pairs, len(metadata.events) * len(metadata.sites), "Fetching"
        ):
            stem = file_stem(code)
            path = folder / "waveforms" / stem / f"{stem}.{event.name}.{selection.phase}.mseed"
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
            if outcome == "downloaded":
                in_a_row = 0
    if not any(counts.values()):
        raise log.nothing_usable("windows")
    product.value = Table({"outcome": list(counts), "windows": list(counts.values())})
    product.digest = [", ".join(f"{count} {outcome}" for outcome, count in counts.items())]
    if counts["failed"]:
        product.failure = f"{counts['failed']} windows failed; run again to resume"
    return product


METHOD = Method(
    name="fetch",
    title="Download",
    function=fetch_records,
    takes=Takes.ARGUMENT,
    settings=lambda given: (settings_from(Request, given), settings_from(Selection, given)),
    run=_run,
)
