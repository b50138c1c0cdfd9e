"""Downloading events, stations and waveform windows, in a way that can be resumed."""

from __future__ import annotations

import hashlib
import io
import itertools
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from rfinvert.core.errors import InputError, SettingsError
from rfinvert.core.event import Event
from rfinvert.core.files import atomic_path
from rfinvert.core.rejections import Rejection
from rfinvert.core.station import Station
from rfinvert.io.paths import PathLike, plain_stem
from rfinvert.io.records.credentials import SERVICE_VARIABLE, find_credentials
from rfinvert.io.records.fdsn import ClosedError, DataCentre, RefusedError, Request, ServiceError
from rfinvert.io.records.fdsn_events import fetch_events
from rfinvert.io.records.fdsn_windows import WindowFetcher
from rfinvert.io.records.metadata import Metadata
from rfinvert.io.results.tables import Table
from rfinvert.physics.reference import first_arrival
from rfinvert.processing.select import select
from rfinvert.processing.settings import PHASES, SITES, Selection
from rfinvert.workflows.framework.keywords import (
    Range,
    Text,
    named,
    one_of,
)
from rfinvert.workflows.framework.method import Method, Takes
from rfinvert.workflows.framework.options import settings_from
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Product, RunFailedError
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import Result
from rfinvert.workflows.seismograms.options import SELECTION_HELP

# Seconds of record before the first direct wave and after the last.
_BEFORE, _AFTER = 60, 130
# After this many windows in a row have failed, the centre is taken to be down.
_MOST_FAILURES = 5

# The last is the file of credentials. What it holds is never part of any settings.
_Settings = tuple[Request, Selection, PathLike | None]


@runs_method(SELECTION_HELP)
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
    waves: Annotated[str, named("P,PP,PKP")] | None = None,
    site: Annotated[str, one_of(SITES)] = Selection.site,
    distance: Range | None = None,
    max_depth: float | None = None,
    min_magnitude: float = Selection.min_magnitude,
    retries: int = Request.retries,
    timeout: float = Request.timeout,
    credentials: Annotated[PathLike, Text(str, "FILE", private=True)] | None = None,
) -> Result:
    """Download what rf needs: events, stations, and a window for each pair that suits.

    It asks an FDSN data centre, through ObsPy. Run it again to resume: channels that are there
    already are not asked for twice. It ends in an error if any window failed or was refused.

    Args:
        out: The folder that receives the files.
        service: A name that ObsPy knows, such as GEOFON, or a URL.
        network: Network codes, with commas or wildcards.
        start: The first origin time, such as 2020-01-01.
        end: The last origin time.
        event_service: Another centre for the events, such as ISC. By default it is the same one,
            or USGS if that serves no events.
        station: Station codes, with commas or wildcards.
        location: Location codes, likewise.
        channels: Channel codes, likewise.
        retries: Further tries of a request that fails.
        timeout: How long to wait for a reply, in s.
        credentials: For restricted data, a file that names its centre on the first line, and then
            holds USER:PASSWORD or an EIDA token. By default the variables RFINVERT_FDSN_SERVICE,
            RFINVERT_FDSN_USER and RFINVERT_FDSN_PASSWORD are used, if set.

    Returns:
        A `Result` whose summary counts the windows by their outcome.

    Example:
        The options are checked before the centre is asked for anything.

        >>> period = {"start": "2021-01-01", "end": "2020-01-01"}
        >>> ri.fetch_records("records", service="GEOFON", network="GE", **period)
        Traceback (most recent call last):
        rfinvert.core.errors.SettingsError: end 2020-01-01 is not after start 2021-01-01
    """


def _save(path: Path, content: bytes) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def _fetch_metadata(
    centre: DataCentre, request: Request, selection: Selection, folder: Path, product: Product
) -> tuple[Metadata, Any]:
    """The events and stations, which are also saved, and ObsPy's inventory of the latter."""
    from obspy import Catalog

    if not (stations := centre.stations()):
        raise InputError(f"{request.service} has no station that matches, in that period")
    found = fetch_events(request, selection.min_magnitude)
    if found.service != (request.event_service or request.service):
        product.notes.append(f"{request.service} serves no events, so they are {found.service}'s")
    # Named after the question, so that a later, different one into this folder adds to it.
    asked = request.network, request.station, request.location, request.channels
    question = repr((*asked, request.start, request.end, selection.min_magnitude))
    tag = hashlib.sha256(question.encode(errors="replace")).hexdigest()[:8]
    _save(folder / f"stations-{tag}.xml", stations.content)
    catalog, quakeml = Catalog(found.events), io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of ids that are not quite QuakeML's
        catalog.write(quakeml, "QUAKEML")
    _save(folder / f"events-{tag}.xml", quakeml.getvalue())
    metadata = Metadata()
    metadata.add_inventory(stations.parsed)
    metadata.add_catalog(catalog, found.service)
    metadata.add_events([], found.withdrawn, found.service)
    return metadata, stations.parsed


def _fetch_window(
    fetcher: WindowFetcher, event: Event, station: Station, selection: Selection, folder: Path
) -> str:
    """Returns what happened. Raises InputError with the reason where there is nothing to get."""
    ray, stem = select(event, station, selection), plain_stem(station.code)
    path = folder / "waveforms" / stem / f"{stem}.{event.name}.{ray.wave}.mseed"
    start = ray.arrival - _BEFORE
    if selection.phase == "S":  # back to P, which orients the sensor and gives the surface's Vs
        p_time = event.time + first_arrival("P", ray.distance, max(0, event.depth)).time
        start = min(ray.arrival - 140, p_time) - _BEFORE
    gained = fetcher.fetch(station.code, ray.arrival, start, ray.arrival + _AFTER, path)
    return "downloaded" if gained else "already there"


def _run(_: None, settings: _Settings, context: Context) -> Product:
    (request, selection, credentials), folder, product = settings, context.folder, Product()
    if folder is None:
        raise SettingsError("fetch needs out, a folder for the files")
    login = find_credentials(credentials)
    centre = DataCentre(request.service, request)
    metadata, inventory = _fetch_metadata(centre, request, selection, folder, product)
    if login and not login.is_for(request.service):
        login = None
        where = SERVICE_VARIABLE if credentials is None else "the first line of its file"
        product.notes.append(f"the login was not used, as {where} does not name {request.service}")
    fetcher = WindowFetcher(centre, request, inventory, login)
    counts = dict.fromkeys(("downloaded", "already there", "failed", "refused"), 0)
    failure = ""
    in_a_row, pairs = 0, itertools.product(metadata.events, metadata.sites.items())
    with product.rejection_log(context) as log:
        log.extend(metadata.rejected)
        for event, (code, site) in context.progress(
            pairs, len(metadata.events) * len(metadata.sites), "Fetching"
        ):
            try:
                outcome = _fetch_window(fetcher, event, site.station, selection, folder)
            except (InputError, ServiceError) as error:
                log.extend([Rejection(f"{code} {event.name}", str(error), code, event.name)])
                if isinstance(error, RefusedError):
                    counts["refused"] += 1
                elif isinstance(error, ServiceError):
                    counts["failed"] += 1
                    in_a_row += 1
                    if in_a_row >= _MOST_FAILURES or isinstance(error, ClosedError):
                        failure = f"{error}; giving up, so run again to resume"
                        break
                continue
            counts[outcome] += 1
            if outcome == "downloaded":
                in_a_row = 0
    if not any(counts.values()):
        raise log.nothing_usable("windows")
    product.tables["summary"] = Table({"outcome": list(counts), "windows": list(counts.values())})
    product.digest = [", ".join(f"{count} {outcome}" for outcome, count in counts.items())]
    if failure := failure or _losses(counts["failed"], counts["refused"]):
        raise RunFailedError(failure, product)
    return product


def _losses(failed: int, refused: int) -> str:
    said = [f"{failed} windows failed; run again to resume"] if failed else []
    if refused:
        said.append(f"{refused} windows were refused; rejected.csv says why")
    return "; ".join(said)


def _settings(given: Mapping[str, Any]) -> _Settings:
    return settings_from(Request, given), settings_from(Selection, given), given.get("credentials")


METHOD = Method(
    name="fetch",
    title="Download",
    function=fetch_records,
    takes=Takes.ARGUMENT,
    settings=_settings,
    run=_run,
    in_place=True,
)
