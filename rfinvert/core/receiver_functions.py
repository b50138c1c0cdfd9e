"""One station's receiver functions, as an immutable block of arrays."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfinvert.core.arrays import Floats, frozen
from rfinvert.core.errors import InputError
from rfinvert.core.station import Station, split_code
from rfinvert.core.units import KM_PER_DEGREE, SLOWNESS_LIMITS

if TYPE_CHECKING:
    from obspy import Stream

# The components that carry each phase's conversions, the preferred one first.
CONVERTED_COMPONENTS = {"P": ("R", "Q"), "S": ("L", "Z")}
MAX_TRACES = 50_000

_PER_TRACE_DEFAULTS = {
    "slowness": math.nan,
    "back_azimuth": math.nan,
    "distance": math.nan,
    "event_time": math.nan,
    "fit": math.nan,
    "source": "",
}


@dataclass(frozen=True, eq=False, repr=False)
class ReceiverFunctions:
    """Receiver functions of one station, phase, component and pulse width.

    The direct wave is at lag 0, a spike is the pulse exp(-a²t²) at unit peak, and a velocity
    increase with depth is positive at positive lag, for Ps and Sp alike. Per-trace arguments
    take one value for each trace, or one for all.

    Attributes:
        data: Amplitudes, trace × time. Zero outside each trace's `span`.
        delta: Sampling interval in s.
        start: Lag of the first sample in s; negative when it precedes the direct wave.
        slowness: Horizontal slowness in s/km.
        gaussian: The pulse's a in 1/s. None has it measured when it is needed.
        station: A `Station`.
        phase: The incident wave: "P" for Ps, "S" for Sp.
        component: "R", "Q" or "T" for Ps; "L" or "Z" for Sp. By default the first.
        back_azimuth: Degrees from north, or NaN.
        distance: Epicentral distance in degrees, or NaN.
        event_time: Origin time in POSIX seconds, or NaN.
        fit: The share of the seismogram's energy that the deconvolution explains, or NaN.
        source: The file that each trace came from.
        span: First and last recorded lag of each trace in s, trace × 2. By default the whole axis.
        moveout: Whether the traces were stretched to a common slowness.
    """

    data: Floats
    _: KW_ONLY
    delta: float
    start: float
    slowness: Floats
    gaussian: float | None = None
    station: Station = field(default_factory=lambda: Station("unnamed"))
    phase: str = "P"
    component: str = ""
    back_azimuth: Floats = field(default_factory=lambda: np.array(math.nan))
    distance: Floats = field(default_factory=lambda: np.array(math.nan))
    event_time: Floats = field(default_factory=lambda: np.array(math.nan))
    fit: Floats = field(default_factory=lambda: np.array(math.nan))
    source: NDArray[np.str_] = field(default_factory=lambda: np.array(""))
    span: Floats = field(default_factory=lambda: np.array([-math.inf, math.inf]))
    moveout: bool = False

    def __post_init__(self) -> None:
        try:
            data = frozen(np.atleast_2d(np.ma.filled(np.ma.asarray(self.data, float), math.nan)))
        except (TypeError, ValueError) as error:
            raise InputError("data must be numbers, in traces of one length") from error
        if len(data) == 0:
            raise InputError("there are no traces")
        if data.ndim != 2 or data.shape[1] < 8:
            raise InputError(f"data must be traces × time, with 8 samples or more: {data.shape}")
        if len(data) > MAX_TRACES:
            raise InputError(f"{len(data):,} traces at one station; the limit is {MAX_TRACES:,}")
        object.__setattr__(self, "data", data)
        if not isinstance(self.station, Station):
            object.__setattr__(self, "station", Station(self.station))
        if not self.component and self.phase in CONVERTED_COMPONENTS:
            object.__setattr__(self, "component", CONVERTED_COMPONENTS[self.phase][0])
        for name, default in _PER_TRACE_DEFAULTS.items():
            self._set_per_trace(name, (len(data),), type(default))
        self._set_per_trace("span", (len(data), 2), float)
        self._check_axis()
        object.__setattr__(self, "span", frozen(np.clip(self.span, self.start, self.time[-1])))
        self._check_traces()

    def _set_per_trace(self, name: str, shape: tuple[int, ...], kind: type) -> None:
        try:
            values = frozen(np.broadcast_to(getattr(self, name), shape), kind)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} needs one value for each of {shape[0]} traces") from error
        object.__setattr__(self, name, values)

    def _check_axis(self) -> None:
        if not all(isinstance(x, Real) for x in (self.delta, self.start, self.gaussian or 1)):
            raise InputError("delta, start and gaussian must be numbers")
        if not 0 < self.delta < math.inf:
            raise InputError(f"delta must be a positive number of seconds, not {self.delta}")
        if not (self.start <= self.delta / 2 and self.time[-1] > 0):
            raise InputError(
                f"the lags {self.start:g} to {self.time[-1]:g} s must hold the direct wave at 0"
            )
        if self.gaussian is not None and not 0 < self.gaussian < math.inf:
            raise InputError(f"gaussian must be positive, not {self.gaussian}")
        if self.phase not in CONVERTED_COMPONENTS:
            raise InputError(f"phase must be 'P' or 'S', not {self.phase!r}")
        if self.component not in (allowed := (*CONVERTED_COMPONENTS[self.phase], "T")):
            raise InputError(
                f"component must be one of {', '.join(allowed)} for phase {self.phase}, "
                f"not {self.component!r}"
            )

    def _check_traces(self) -> None:
        low, high = SLOWNESS_LIMITS[self.phase]
        for faulty, fault in (
            (~np.isfinite(self.data).all(axis=1), "holds NaN or infinite samples"),
            (~self.data.any(axis=1), "is all zero"),
            (~(self.span[:, 0] < self.span[:, 1]), "needs a span from an earlier to a later lag"),
            (
                ~((self.slowness >= low) & (self.slowness <= high)),
                f"needs a slowness of {low} to {high} s/km (s/deg ÷ {KM_PER_DEGREE:.2f})",
            ),
        ):
            if faulty.any():
                raise InputError(f"trace {np.argmax(faulty)} of {self.station.code} {fault}")

    def __len__(self) -> int:
        return len(self.data)

    def __repr__(self) -> str:
        return (
            f"<ReceiverFunctions {self.station.code}: {len(self)} traces, phase {self.phase}, "
            f"component {self.component}, {self.start:g} to {self.time[-1]:g} s>"
        )

    def __getitem__(self, index: slice | ArrayLike) -> ReceiverFunctions:
        """The traces picked by an index, slice or mask."""
        rows = np.atleast_1d(np.arange(len(self))[index])  # type: ignore[index]
        picked: dict[str, Any] = {
            name: getattr(self, name)[rows] for name in ("data", "span", *_PER_TRACE_DEFAULTS)
        }
        return replace(self, **picked)

    @property
    def time(self) -> Floats:
        """Lag of each sample in s."""
        return self.start + self.delta * np.arange(self.data.shape[1])

    def to_stream(self) -> Stream:
        """An ObsPy Stream with the headers, units and Sp sign of the `rf` package."""
        from obspy import Stream, Trace, UTCDateTime

        network, name = split_code(self.station.code)
        sign = -1 if self.phase == "S" else 1
        time, stream = self.time, Stream()
        for i, row in enumerate(self.data):
            first, last = self.span[i] + [-self.delta / 2, self.delta / 2]
            recorded = (time > first) & (time < last)
            # The true onset is not kept, so the origin time stands in to keep events apart.
            onset = UTCDateTime(float(np.nan_to_num(self.event_time[i])))
            numbers = {
                "slowness": self.slowness[i] * KM_PER_DEGREE,
                "back_azimuth": self.back_azimuth[i],
                "distance": self.distance[i],
                "station_latitude": self.station.latitude,
                "station_longitude": self.station.longitude,
                "station_elevation": self.station.elevation * 1000,
                "lsfit": 100 * self.fit[i],
                "gaussian_a": self.gaussian or math.nan,
            }
            header: dict[str, Any] = {k: float(v) for k, v in numbers.items() if np.isfinite(v)}
            header |= {"network": network, "station": name, "channel": "RF" + self.component}
            header |= {"type": "rf", "phase": self.phase, "onset": onset, "delta": self.delta}
            header["starttime"] = onset + time[recorded][0]
            if np.isfinite(self.event_time[i]):
                header["event_time"] = onset
            if self.moveout:
                header["moveout"] = "Ps" if self.phase == "P" else "Sp"
            stream.append(Trace(sign * row[recorded], header))
        return stream
