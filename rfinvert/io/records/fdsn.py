"""An FDSN data centre, through ObsPy's client, with a limit on retries."""

from __future__ import annotations

import io
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rfinvert.core.checks import check_integer, check_number
from rfinvert.core.errors import RFInvertError, SettingsError

# The wait in s before the first retry. It doubles with each, up to a minute.
FIRST_WAIT = 1.0


class ServiceError(RFInvertError):
    """A request was refused, or failed every time."""


@dataclass(frozen=True)
class Request:
    """Each field is an option of `rfinvert fetch`."""

    service: str
    network: str
    start: str
    end: str
    event_service: str | None = None
    station: str = "*"
    location: str = "*"
    channels: str = "BH?,HH?"
    retries: int = 3
    timeout: float = 60.0

    def __post_init__(self) -> None:
        check_integer("retries", self.retries, 0, 20)
        check_number("timeout", self.timeout, 0.1, 3600, "s")
        if self.period["endtime"] <= self.period["starttime"]:
            raise SettingsError(f"end {self.end} is not after start {self.start}")

    @property
    def period(self) -> dict[str, Any]:
        from obspy import UTCDateTime

        try:
            return {"starttime": UTCDateTime(self.start), "endtime": UTCDateTime(self.end)}
        except (TypeError, ValueError) as error:
            raise SettingsError(
                f"start and end must be times like 2020-01-31, not {self.start} and {self.end}"
            ) from error


class DataCentre:
    """Each method returns the reply as it came and as ObsPy reads it, or None for no data."""

    def __init__(self, service: str, request: Request) -> None:
        from obspy.clients.fdsn import Client

        self._name, self._request = service, request
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                # Discovery would send requests of its own, outside the retries.
                self._client = Client(service, timeout=request.timeout, _discover_services=False)
        except ValueError as error:
            raise SettingsError(f"service {service} is neither a known name nor a URL") from error

    def _ask(
        self, what: str, parse: Callable[[io.BytesIO], Any], **query: Any
    ) -> tuple[bytes, Any] | None:
        from obspy.clients.fdsn import header as fdsn

        refusals = (
            fdsn.FDSNBadRequestException,
            fdsn.FDSNUnauthorizedException,
            fdsn.FDSNForbiddenException,
            fdsn.FDSNRequestTooLargeException,
        )
        tries = 0
        while True:
            reply, tries = io.BytesIO(), tries + 1
            try:
                getattr(self._client, f"get_{what}")(filename=reply, **query)
                if not (content := reply.getvalue()):
                    return None
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    return content, parse(io.BytesIO(content))
            except fdsn.FDSNNoDataException:
                return None
            except Exception as error:  # the network and a garbled reply raise every kind
                cause = " ".join(str(error).split())[:200] or type(error).__name__
                if what == "waveforms" and "Unknown HTTP code: 404" in cause:
                    return None  # the specification's other way to say "no data"
                if isinstance(error, refusals) or "HTTP code: 4" in cause:
                    raise ServiceError(f"refused: {what} from {self._name}: {cause}") from error
                if tries > self._request.retries:
                    message = f"download failed: {what} from {self._name}, {tries} tries: {cause}"
                    raise ServiceError(message) from error
            time.sleep(min(FIRST_WAIT * 2 ** (tries - 1), 60))

    def events(self, min_magnitude: float) -> tuple[bytes, Any] | None:
        import obspy

        return self._ask(
            "events",
            lambda file: obspy.read_events(file, "QUAKEML"),
            minmagnitude=min_magnitude,
            **self._request.period,
        )

    def stations(self) -> tuple[bytes, Any] | None:
        import obspy

        asked = self._request
        return self._ask(
            "stations",
            lambda file: obspy.read_inventory(file, "STATIONXML"),
            network=asked.network,
            station=asked.station,
            location=asked.location,
            channel=asked.channels,
            level="channel",
            **asked.period,
        )

    def waveforms(
        self, network: str, station: str, start: float, end: float
    ) -> tuple[bytes, Any] | None:
        import obspy

        return self._ask(
            "waveforms",
            lambda file: obspy.read(file, "MSEED"),
            network=network,
            station=station,
            location=self._request.location,
            channel=self._request.channels,
            starttime=obspy.UTCDateTime(start),
            endtime=obspy.UTCDateTime(end),
        )
