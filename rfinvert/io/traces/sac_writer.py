"""Writing receiver functions as SAC, with the headers of the rf package."""

from __future__ import annotations

import datetime
import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.files import atomic_path
from rfinvert.core.receiver_functions import EVENT_HEADERS, ReceiverFunctions
from rfinvert.core.station import Station
from rfinvert.core.units import KM_PER_DEGREE
from rfinvert.io.paths import file_stem
from rfinvert.io.traces.flag_files import write_flags
from rfinvert.io.traces.headers import PULSE_HEADERS, SNR_HEADER
from rfinvert.io.traces.long_names import name_headers
from rfinvert.io.traces.spectra_files import add_spectra
from rfinvert.processing.select import Ray


def station_headers(station: Station) -> dict[str, Any]:
    place = {"stla": station.latitude, "stlo": station.longitude, "stel": 1000 * station.elevation}
    return name_headers(station.code) | place | {"stdp": 1000 * station.sensor_depth or math.nan}


def ray_headers(ray: Ray, delay: float = 0.0) -> dict[str, float]:
    """The event, and as `a` the time after its origin of a wave that is `delay` s late."""
    event = ray.event
    place = {"evla": event.latitude, "evlo": event.longitude, "evdp": event.depth}
    return place | {"mag": event.magnitude, "a": ray.arrival + delay - event.time}


def sac_bytes(data: Floats, reference: float, header: Mapping[str, Any]) -> bytes:
    """`reference` is SAC's time 0 in POSIX seconds, to the ms. NaN and "" leave a header unset."""
    from obspy.io.sac import arrayio

    zero = datetime.datetime(1970, 1, 1) + datetime.timedelta(milliseconds=round(1000 * reference))
    fields: dict[str, Any] = {"nzyear": zero.year, "nzjday": zero.timetuple().tm_yday}
    fields |= {"nzhour": zero.hour, "nzmin": zero.minute, "nzsec": zero.second}
    fields |= {"nzmsec": zero.microsecond // 1000, "nvhdr": 6, "npts": data.size, "iftype": 1}
    fields |= {"leven": 1, "lcalda": 0, "lovrok": 1, "lpspol": -12345}
    fields |= {"depmin": data.min(), "depmax": data.max(), "depmen": data.mean()}
    fields |= {"e": header["b"] + (data.size - 1) * header["delta"]}
    for name, value in header.items():
        if value == value and value != "":
            fields[name] = value.encode(errors="replace") if isinstance(value, str) else value
    arrays = arrayio.dict_to_header_arrays(fields)
    arrayio.write_sac(file := io.BytesIO(), *arrays, data, byteorder="little")
    return file.getvalue()


def write_sac_file(path: Path, data: Floats, reference: float, header: Mapping[str, Any]) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(sac_bytes(data, reference, header))


def write_sac(
    rfs: ReceiverFunctions,
    folder: Path,
    labels: Sequence[str] = (),
    extras: Sequence[Mapping[str, float]] = (),
) -> None:
    """One file a trace, in a subfolder named after the station.

    `labels` name the files, which are otherwise numbered. `extras` add SAC headers; an `a` among
    them is the direct wave's time after the origin.
    """
    stem, time = file_stem(rfs.station.code), rfs.time
    shared = station_headers(rfs.station) | {"kcmpnm": "RF" + rfs.component, "delta": rfs.delta}
    shared |= {"kuser0": "rf", "kuser1": rfs.phase, "kinst": "rfinvert"}
    shared["user7"] = rfs.gaussian or math.nan
    if rfs.moveout:
        shared["kuser2"] = "Ps" if rfs.phase == "P" else "Sp"
    sign = -1 if rfs.phase == "S" else 1
    for i, row in enumerate(rfs.data):
        event = {key: getattr(rfs, name)[i] for name, key in EVENT_HEADERS.items()}
        header: dict[str, Any] = shared | event | dict(extras[i] if extras else {})
        origin = rfs.event_time[i]
        # Time 0 is the direct wave, near which float32 keeps the lags exact.
        travel = round(header.get("a", 0), 3)
        kept = (time > rfs.span[i, 0] - rfs.delta / 2) & (time < rfs.span[i, 1] + rfs.delta / 2)
        header |= {"a": 0.0, "b": time[kept][0], "o": -travel if np.isfinite(origin) else math.nan}
        header |= {"user1": rfs.slowness[i] * KM_PER_DEGREE, "user9": 100 * rfs.fit[i]}
        header |= {"baz": rfs.back_azimuth[i], "gcarc": rfs.distance[i], SNR_HEADER: rfs.snr[i]}
        if rfs.pulse is not None:
            header |= dict(zip(PULSE_HEADERS, rfs.pulse[i], strict=True))
        name = f"{stem}.{labels[i] if labels else f'{i:04d}'}.{rfs.phase}.{rfs.component}.sac"
        reference = float(np.nan_to_num(origin)) + travel
        write_sac_file(folder / stem / name, sign * row[kept], reference, header)
    write_flags(rfs, folder / stem)
    add_spectra(rfs, folder / stem)
