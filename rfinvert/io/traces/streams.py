"""ObsPy traces, with the headers of rf (in memory, HDF5 or Q), RfPy or SAC."""

from __future__ import annotations

import contextlib
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.event import depth_in_km
from rfinvert.core.units import GAUSSIAN_PER_HERTZ, KM_PER_DEGREE
from rfinvert.io.traces.headers import RawTrace
from rfinvert.io.traces.long_names import whole_names
from rfinvert.io.traces.options import ReadOptions
from rfinvert.io.traces.sac import Header, describe_sac, number, reference_time, text

_Q_HEADERS = {
    "P-ONSET": "onset",
    "SLOWNESS": "slowness",
    "AZIMUTH": "back_azimuth",
    "DISTANCE": "distance",
    "LAT": "event_latitude",
    "LON": "event_longitude",
    "MAGNITUDE": "event_magnitude",
    "DEPTH": "event_depth",
    "ORIGIN": "event_time",
}


def _from_q_file(stats: Any) -> Header:
    """rf keeps what Q has no field for as JSON in the comment, and the whole id as the station."""
    header = dict(stats) | {
        new: stats.sh[old] for old, new in _Q_HEADERS.items() if old in stats.sh
    }
    with contextlib.suppress(ValueError, TypeError):  # any other comment is just a comment
        header |= dict(json.loads(stats.sh.get("COMMENT", "{}")))
    if stats.station.count(".") == 3:
        header["network"], header["station"], _, header["channel"] = stats.station.split(".")
    return header


def _describe_pyglimer(trace: RawTrace, header: Header) -> None:
    if trace.phase.endswith("P") and text(header, "pol") == "h":
        trace.component = "T"
    if "rayp_s_deg" in header and "slowness" not in header:  # made from an event and a station
        trace.slowness, trace.slowness_origin = number(header, "rayp_s_deg"), "rayp_s_deg"
        trace.back_azimuth, trace.distance = number(header, "rbaz"), number(header, "rdelta")


def _describe_rf(trace: RawTrace, header: Header) -> None:
    """PyGLImER took its headers from rf, but leaves Sp as it was deconvolved."""
    is_pyglimer = header.get("type") == "time"
    trace.producer, trace.sp_form = ("pyglimer", "raw") if is_pyglimer else ("rf", "reversed")
    trace.labelled = header.get("type") in ("rf", "time")
    trace.start = round(float(header["starttime"] - header["onset"]), 5)
    trace.latitude = number(header, "station_latitude")
    trace.longitude = number(header, "station_longitude")
    trace.elevation = number(header, "station_elevation") / 1000
    trace.sensor_depth = number(header, "sensor_depth") / 1000
    trace.slowness, trace.slowness_unit = number(header, "slowness"), "s/deg"
    trace.slowness_origin = "slowness"
    trace.gaussian = number(header, "gaussian") * GAUSSIAN_PER_HERTZ
    if "gaussian_a" in header:
        trace.gaussian = number(header, "gaussian_a")
    trace.back_azimuth, trace.distance = number(header, "back_azimuth"), number(header, "distance")
    trace.event_latitude = number(header, "event_latitude")
    trace.event_longitude = number(header, "event_longitude")
    trace.event_magnitude = number(header, "event_magnitude")
    trace.event_depth = depth_in_km(number(header, "event_depth"))
    trace.event_time = number(header, "event_time")
    trace.fit = number(header, "lsfit") / 100
    trace.snr = number(header, "record_snr")
    with contextlib.suppress(KeyError, TypeError, ValueError):
        values = np.asarray(header["pulse_spectrum"], float).reshape(len(trace.pulse))
        trace.pulse = tuple(values.tolist())
    trace.moveout = text(header, "moveout")
    if trace.moveout and "slowness_before_moveout" in header:
        trace.moveout_slowness = trace.slowness / KM_PER_DEGREE
        trace.slowness_origin = "slowness_before_moveout"
        trace.slowness = number(header, trace.slowness_origin)
    if is_pyglimer:
        _describe_pyglimer(trace, header)
    trace.notes += [f"headers of {'PyGLImER' if is_pyglimer else 'rf'}", "direct wave at onset"]
    if header.get("type", "rf") not in ("rf", "time"):
        trace.fault = f"not a single receiver function in time: type = {header['type']}"


def _is_symmetric(data: Floats, middle: int) -> bool:
    after = data[middle + 1 :]
    before = data[:middle][::-1][: len(after)]
    return after.size > 0 and bool(np.abs(after - before).max() < 0.01 * abs(data[middle]))


def _describe_rfpy(trace: RawTrace, header: Header) -> None:
    trace.producer, trace.sp_form = "rfpy", "raw"
    # It centres lag 0 with ifftshift, which is one sample past the middle of an odd length.
    zero_lag = (len(trace.data) + 1) // 2
    trace.start = -zero_lag * trace.delta
    is_sp = trace.phase.upper().endswith("S") and trace.component in ("L", "Z", "P")
    if is_sp and _is_symmetric(trace.data, zero_lag):
        trace.fault = "not Sp: RfPy deconvolves as for P, so this is a component divided by itself"
    trace.latitude, trace.longitude = number(header, "stla"), number(header, "stlo")
    trace.slowness, trace.slowness_origin = number(header, "slow"), "slow"
    trace.back_azimuth, trace.distance = number(header, "baz"), number(header, "gac")
    trace.notes += ["headers of RfPy", "direct wave in mid-trace"]


def is_read_as_sac(stats: Any) -> bool:
    """The headers of rf and RfPy come before any SAC header that the trace also has."""
    return "sac" in stats and "onset" not in stats and "slow" not in stats


def describe_trace(obspy_trace: Any, source: str, options: ReadOptions) -> RawTrace:
    stats = obspy_trace.stats
    data: Floats = np.ma.filled(np.ma.asarray(obspy_trace.data, float), math.nan)
    header = _from_q_file(stats) if "sh" in stats else stats
    if is_read_as_sac(stats):
        # b and the names in stats.sac go stale when a trace is trimmed or renamed.
        origin = np.nan_to_num(reference_time(stats.sac))
        sac = dict(stats.sac) | {"b": stats.starttime.timestamp - origin, "delta": stats.delta}
        sac |= {"knetwk": stats.network, "kstnm": stats.station, "kcmpnm": stats.channel}
        return describe_sac(sac | whole_names(sac), data, source, Path(source).name, options)
    trace = RawTrace(
        source,
        data,
        float(f"{stats.delta:.6g}"),
        "obspy",
        network=text(header, "network"),
        name=text(header, "station"),
        component="" if stats.channel in ("PRF", "SRF") else text(header, "channel")[-1:].upper(),
        phase=text(header, "phase"),
    )
    if "onset" in header:
        _describe_rf(trace, header)
    elif "slow" in header:
        _describe_rfpy(trace, header)
    elif not isinstance(options.onset, int | float):
        trace.fault = "not a receiver function: no onset or slowness header; see --onset"
    return trace
