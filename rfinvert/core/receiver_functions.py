"""One station's receiver functions, as an immutable block of arrays."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rfinvert.core.arrays import Floats, Integers, frozen
from rfinvert.core.errors import InputError
from rfinvert.core.event import Event
from rfinvert.core.flags import Flag, distinct
from rfinvert.core.notebook import html_table
from rfinvert.core.record_spectra import ROW, Spectra, rows_of_traces
from rfinvert.core.station import Station, split_code
from rfinvert.core.units import KM_PER_DEGREE, PULSE_FREQUENCIES, SLOWNESS_LIMITS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from obspy import Stream

    from rfinvert.core.earth_model import EarthModel

# The components that carry each phase's conversions, the preferred one first.
CONVERTED_COMPONENTS = {"P": ("R", "Q"), "S": ("L", "Z")}
MAX_TRACES = 50_000

# The fields that describe each trace's earthquake, beside its time, and their SAC headers.
EVENT_HEADERS = {
    "event_latitude": "evla",
    "event_longitude": "evlo",
    "event_depth": "evdp",
    "event_magnitude": "mag",
}
EVENT_FIELDS = ("event_time", *EVENT_HEADERS)
# The fields with one value for each trace.
PER_TRACE = ("slowness", "back_azimuth", "distance", *EVENT_FIELDS, "fit", "snr", "source")


def event_fields(events: Sequence[Event]) -> dict[str, Any]:
    """The keywords of `ReceiverFunctions` for traces of these events."""
    return {
        name: np.array([getattr(event, name.removeprefix("event_")) for event in events])
        for name in EVENT_FIELDS
    }


def partners(radial: ReceiverFunctions, transverse: ReceiverFunctions) -> Integers:
    """The row of each radial trace's transverse, which has the same ray and time, or -1."""

    def keys(rfs: ReceiverFunctions) -> list[tuple[float, ...]]:
        columns = 1e5 * rfs.slowness, 100 * rfs.back_azimuth, rfs.event_time
        return list(map(tuple, np.rint(np.nan_to_num(np.column_stack(columns))).tolist()))

    rows: dict[tuple[float, ...], list[int]] = {}
    for row, key in enumerate(keys(transverse)):
        rows.setdefault(key, []).append(row)
    return np.array([rows[key].pop(0) if rows.get(key) else -1 for key in keys(radial)])


def _unknown() -> Floats:
    return np.array(math.nan)


def _extent(values: ArrayLike, digits: int = 3) -> str:
    """The least and the greatest of the values that are known, as text."""
    known = np.extract(np.isfinite(values), values)
    if known.size == 0:
        return "unknown"
    low, high = (f"{x + 0:.{digits}g}" for x in (known.min(), known.max()))
    return low if low == high else f"{low} to {high}"


@dataclass(frozen=True, eq=False, repr=False)
class ReceiverFunctions:
    """Receiver functions of one station, phase, component and pulse width.

    The direct wave is at lag 0, a spike is the pulse exp(-a²t²) at unit peak, and a velocity
    increase with depth is positive at positive lag, for Ps and Sp alike. Per-trace arguments
    take one value for each trace, or one for all.

    Those from `read` and `compute_rf` carry the station's `transverse` traces and its `sp`, which
    the methods use as they would in a folder. Indexing, `correct_moveout`, `stack` and `lowpass`
    do the same to the transverse traces, and leave the Sp, which are of other events, as they are.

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
        event_latitude: Degrees north, or NaN.
        event_longitude: Degrees east, or NaN.
        event_depth: In km, or NaN.
        event_magnitude: As the catalogue gives it, or NaN.
        fit: The share of the seismogram's energy that the deconvolution explains, or NaN.
        source: The file that each trace came from.
        span: First and last recorded lag of each trace in s, trace × 2. By default the whole axis.
        moveout: Whether the traces were stretched to a common slowness.
        pulse: What processing made of a spike in each Sp trace, as measured by `compute_rf` and
            `deconvolve`: the spectrum of the parent deconvolved by itself, over that of
            exp(-a²t²), at 0, 0.015, 0.03, 0.045, 0.065, 0.09, 0.13, 0.18, 0.26 and 0.38 Hz.
            It is trace × 10, with NaN for a trace that has none, or None if no trace has one.
        snr: The signal-to-noise ratio of the seismogram, as `compute_rf` measured it, or NaN.
        flags: What `compute_rf` found about the station, each a `Flag`. Results inherit them.
        transverse: The `ReceiverFunctions` of the same events on T, or None.
        sp: Beside Ps, the station's Sp, or None.
        sharper: Traces that were low-passed to join the rest, as they were before, for
            `invert_layers`.
        spectra: For Sp from `compute_rf`, the spectra of each trace's record and of its noise,
            which `invert_lab` fits; or None. A trace that is changed in any way loses its own.

    Example:
        >>> time = np.arange(-5, 30, 0.1)
        >>> trace = np.exp(-((2.5 * time) ** 2)) + 0.3 * np.exp(-((2.5 * (time - 4.3)) ** 2))
        >>> rfs = ri.ReceiverFunctions([trace, trace], delta=0.1, start=-5, slowness=[0.05, 0.07])
        >>> len(rfs[rfs.slowness > 0.06])
        1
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
    back_azimuth: Floats = field(default_factory=_unknown)
    distance: Floats = field(default_factory=_unknown)
    event_time: Floats = field(default_factory=_unknown)
    fit: Floats = field(default_factory=_unknown)
    source: NDArray[np.str_] = field(default_factory=lambda: np.array(""))
    span: Floats = field(default_factory=lambda: np.array([-math.inf, math.inf]))
    moveout: bool = False
    pulse: Floats | None = None
    snr: Floats = field(default_factory=_unknown)
    flags: Sequence[Flag] = ()
    event_latitude: Floats = field(default_factory=_unknown)
    event_longitude: Floats = field(default_factory=_unknown)
    event_depth: Floats = field(default_factory=_unknown)
    event_magnitude: Floats = field(default_factory=_unknown)
    transverse: ReceiverFunctions | None = None
    sp: ReceiverFunctions | None = None
    sharper: Sequence[ReceiverFunctions] = ()
    spectra: Spectra | None = None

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
        object.__setattr__(self, "flags", distinct(self.flags))
        object.__setattr__(self, "moveout", bool(self.moveout))
        if not isinstance(self.station, Station):
            object.__setattr__(self, "station", Station(self.station))
        if not self.component and self.phase in CONVERTED_COMPONENTS:
            object.__setattr__(self, "component", CONVERTED_COMPONENTS[self.phase][0])
        for name in PER_TRACE:
            self._set_per_trace(name, (len(data),), str if name == "source" else float)
        self._set_per_trace("span", (len(data), 2), float)
        self._set_pulse()
        self._check_axis()
        object.__setattr__(self, "span", frozen(np.clip(self.span, self.start, self.time[-1])))
        self._check_traces()
        self._check_carried()
        self._set_spectra()

    def _set_per_trace(self, name: str, shape: tuple[int, ...], kind: type) -> None:
        try:
            values = frozen(np.broadcast_to(getattr(self, name), shape), kind)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} needs one value for each of {shape[0]} traces") from error
        object.__setattr__(self, name, values)

    def _set_pulse(self) -> None:
        if self.pulse is None:
            return
        self._set_per_trace("pulse", (len(self), len(PULSE_FREQUENCIES)), float)
        known = np.isfinite(self.pulse).all(axis=1, keepdims=True)
        pulse = frozen(np.where(known, self.pulse, math.nan)) if known.any() else None
        object.__setattr__(self, "pulse", pulse)

    def _set_spectra(self) -> None:
        if self.spectra is None:
            return
        if getattr(self.spectra, "dtype", None) != ROW or self.spectra.ndim != 1:
            raise InputError("spectra must be those of traces from compute_rf, or None")
        rows = rows_of_traces(self.spectra, self.data, self.time)
        object.__setattr__(self, "spectra", None if rows is None else frozen(rows, ROW))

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

    def _check_carried(self) -> None:
        transverse, sp = self.transverse, self.sp
        if not all(isinstance(x, ReceiverFunctions | None) for x in (transverse, sp)):
            raise InputError("transverse and sp must be ReceiverFunctions, or None")
        if transverse and (transverse.phase, transverse.component) != (self.phase, "T"):
            raise InputError(f"transverse must be of phase {self.phase} and component T")
        if sp and (self.phase, sp.phase) != ("P", "S"):
            raise InputError("sp must be of phase S, and goes only with traces of phase P")

    def __len__(self) -> int:
        return len(self.data)

    def __repr__(self) -> str:
        return f"<ReceiverFunctions {self._title()}>"

    def _title(self) -> str:
        title = (
            f"{self.station.code}: {len(self)} traces, phase {self.phase}, "
            f"component {self.component}, {self.start:g} to {self.time[-1]:g} s"
        )
        title += f", slowness {_extent(self.slowness)} s/km"
        title += ", corrected for moveout" if self.moveout else ""
        carried = {"transverse": self.transverse, "Sp": self.sp}
        return title + "".join(f", with {len(x)} {name}" for name, x in carried.items() if x)

    def _repr_html_(self) -> str:
        rows = [
            ("sampling interval", f"{self.delta:g}", "s"),
            ("pulse, a of exp(-a²t²)", _extent(self.gaussian or math.nan), "1/s"),
            ("back azimuth", _extent(self.back_azimuth), "degrees"),
            ("distance", _extent(self.distance), "degrees"),
            ("latitude", _extent(self.station.latitude, 7), "degrees"),
            ("longitude", _extent(self.station.longitude, 7), "degrees"),
            ("elevation", _extent(self.station.elevation, 4), "km"),
        ]
        return html_table(f"Receiver functions of {self._title()}", ("", "value", "unit"), rows)

    def __getitem__(self, index: slice | ArrayLike) -> ReceiverFunctions:
        """The traces picked by an index, slice or mask."""
        rows = np.atleast_1d(np.arange(len(self))[index])  # type: ignore[index]
        picked: dict[str, Any] = {x: getattr(self, x)[rows] for x in ("data", "span", *PER_TRACE)}
        if self.transverse:
            paired = [row for row in partners(self, self.transverse)[rows].tolist() if row >= 0]
            picked["transverse"] = self.transverse[paired] if paired else None
        for name in ("pulse", "spectra"):
            picked[name] = None if (values := getattr(self, name)) is None else values[rows]
        return replace(self, **picked)

    def _with_transverse(
        self, change: Callable[[ReceiverFunctions], ReceiverFunctions]
    ) -> ReceiverFunctions:
        """Changed, along with the transverse traces. `sharper` would then be out of date."""
        transverse = self.transverse and change(self.transverse)
        return replace(change(self), transverse=transverse, sharper=())

    @property
    def time(self) -> Floats:
        """Lag of each sample in s."""
        return self.start + self.delta * np.arange(self.data.shape[1])

    def correct_moveout(
        self,
        slowness: float | None = None,
        *,
        model: EarthModel | str | os.PathLike[str] = "iasp91",
    ) -> ReceiverFunctions:
        """Stretch each trace so that its conversions arrive as they would at one slowness.

        This aligns Ps or Sp for stacking (Yuan et al. 1997). It misplaces the multiples, so
        `invert_hk` and `stack_hk` refuse corrected Ps.

        Args:
            slowness: The common slowness in s/km. By default 0.0576 (6.4 s/deg) for Ps, and 0.105
                for Sp.
            model: An `EarthModel`, a model file, "iasp91" or "ak135".

        Returns:
            New `ReceiverFunctions`, all of that slowness.

        Example:
            >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
            >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
            >>> aligned = rfs.correct_moveout(0.06)
            >>> rfs.moveout, aligned.moveout
            (False, True)
        """
        from rfinvert.io.tables.models import load_model
        from rfinvert.processing.operations import at_one_slowness

        earth = load_model(model)
        return self._with_transverse(lambda rfs: at_one_slowness(rfs, slowness, earth))

    def stack(self, *, by: str | None = None, width: float | None = None) -> ReceiverFunctions:
        """Average the traces with equal weights, each over the lags that it recorded.

        The traces are taken as they are, so `correct_moveout` first, to align their conversions.

        Args:
            by: "slowness", "back_azimuth" or "distance", for one stack in each bin of it that
                holds traces. By default all traces make one stack.
            width: Of the bins, which start at 0. By default 0.01 s/km, 30° or 10°, in that order.

        Returns:
            New `ReceiverFunctions` with a trace for each stack, at its members' mean slowness.

        Example:
            >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
            >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
            >>> stack = rfs.correct_moveout(0.06).stack()
            >>> late = stack.time > 2
            >>> round(stack.time[late][stack.data[0, late].argmax()])  # Ps from the Moho, in s
            4
        """
        from rfinvert.processing.operations import stacked

        return self._with_transverse(lambda rfs: stacked(rfs, by, width))

    def lowpass(self, gaussian: float) -> ReceiverFunctions:
        """Widen the pulse with a Gaussian filter (Langston 1979), keeping its unit peak.

        Traces whose pulse is wider already come back unfiltered, with a warning.

        Args:
            gaussian: The a of the new pulse exp(-a²t²), in 1/s. Its spectrum falls to a tenth at
                about a/2 Hz.

        Returns:
            New `ReceiverFunctions`.

        Example:
            >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
            >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
            >>> rfs.gaussian, rfs.lowpass(1.0).gaussian
            (2.5, 1.0)
        """
        from rfinvert.processing.operations import low_passed

        return self._with_transverse(lambda rfs: low_passed(rfs, gaussian))

    def summary(self) -> pd.DataFrame:
        """Describe each trace.

        Returns:
            A table with a row for each trace: `slowness` in s/km, `back_azimuth` and `distance`
            in degrees, `event_time` in UTC, the event's place and magnitude, `fit`, `first_lag`
            and `last_lag` in s, and `source`.

        Example:
            >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
            >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
            >>> float(rfs.summary()["slowness"].max())
            0.08
        """
        import pandas as pd

        columns = {name: getattr(self, name) for name in ("slowness", "back_azimuth", "distance")}
        columns["event_time"] = pd.to_datetime(self.event_time, unit="s", utc=True).round("ms")
        columns |= {name: getattr(self, name) for name in EVENT_HEADERS}
        columns |= {"fit": self.fit, "first_lag": self.span[:, 0], "last_lag": self.span[:, 1]}
        return pd.DataFrame(columns | {"source": self.source}).rename_axis("trace")

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the traces from -5 to 30 s, averaged in up to 24 bins of slowness.

        Traces of one slowness are drawn by back azimuth, and a single trace with its amplitude.
        Red is a rise in velocity with depth.

        Args:
            ax: Matplotlib Axes to draw on. By default a new figure is made.

        Returns:
            The matplotlib Figure.

        Example:
            >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
            >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
            >>> rfs.plot().savefig("traces.png")
        """
        from rfinvert.plotting.section import traces_figure

        return traces_figure(self, ax)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a SAC file for each trace, with the headers of the `rf` package.

        They are added to any that the folder has of this station, phase and component, and no file
        is replaced. Traces that cannot be read with those as one set, such as a filtered copy, are
        refused. `read` opens them again, but refuses Ps that is corrected for moveout.

        Args:
            folder: Where to write. The files go in a subfolder named after the station.

        Returns:
            That subfolder.

        Example:
            >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
            >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
            >>> len(ri.read(rfs.save("traces")))
            10
        """
        from rfinvert.io.traces.adding import add_traces

        return add_traces(self, folder)

    def to_stream(self) -> Stream:
        """Convert to ObsPy.

        Returns:
            A Stream with the headers, units (slowness in s/deg) and Sp sign of the `rf` package.
            It has a Trace for each row of `data`; `transverse` and `sp` have their own.

        Example:
            >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
            >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
            >>> rfs.to_stream()[0].stats.channel
            'RFR'
        """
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
                **{key: getattr(self, key)[i] for key in EVENT_HEADERS},
                "station_latitude": self.station.latitude,
                "station_longitude": self.station.longitude,
                "station_elevation": self.station.elevation * 1000,
                "sensor_depth": self.station.sensor_depth * 1000 or math.nan,
                "lsfit": 100 * self.fit[i],
                "record_snr": self.snr[i],
                "gaussian_a": self.gaussian or math.nan,
            }
            header: dict[str, Any] = {k: float(v) for k, v in numbers.items() if np.isfinite(v)}
            header |= {"network": network, "station": name, "channel": "RF" + self.component}
            header |= {"type": "rf", "phase": self.phase, "onset": onset, "delta": self.delta}
            header["starttime"] = onset + time[recorded][0]
            if np.isfinite(self.event_time[i]):
                header["event_time"] = onset
            if self.pulse is not None and np.isfinite(self.pulse[i, 0]):
                header["pulse_spectrum"] = self.pulse[i].tolist()
            if self.moveout:
                header["moveout"] = "Ps" if self.phase == "P" else "Sp"
            stream.append(Trace(sign * row[recorded], header))
        return stream
