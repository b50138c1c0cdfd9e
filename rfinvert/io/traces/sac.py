"""SAC files, and the header conventions of the programs that write receiver functions in them."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.event import depth_in_km
from rfinvert.core.geodesy import distance_and_back_azimuth
from rfinvert.core.units import KM_PER_DEGREE, SLOWNESS_LIMITS, SLOWNESS_UNITS
from rfinvert.io.traces.headers import PULSE_HEADERS, SNR_HEADER, RawTrace, SpForm
from rfinvert.io.traces.long_names import whole_names
from rfinvert.io.traces.options import ReadOptions

HEADER_BYTES = 632
MAX_SAMPLES = 50_000_000

Header = Mapping[str, Any]


class Producer(NamedTuple):
    """Where a program keeps things. An empty `onset` puts the direct wave at SAC time 0."""

    slowness: str
    slowness_unit: str
    gaussian: str
    onset: str = ""
    unit_area: bool = True
    sp_form: SpForm = "upright"
    fit: str = ""  # in per cent


_PRODUCERS = {
    "rf": Producer("user1", "s/deg", "", "a", unit_area=False, sp_form="reversed"),
    "rfinvert": Producer("user1", "s/deg", "user7", "a", False, "reversed", fit="user9"),
    "pyglimer": Producer("user1", "s/deg", "", "a", unit_area=False, sp_form="raw"),
    "seispy": Producer("user0", "s/km", "user1"),
    "rfmpy": Producer("", "s/km", "", "a", unit_area=False),
    "zhu": Producer("user0", "s/km", "user1"),
    "cps": Producer("user4", "s/km", "user0"),
    "ammon": Producer("", "s/km", "user0"),
    "funclab": Producer("user1", "s/rad", "user0", fit="user9"),
    "ears": Producer("user2", "s/km", "user1", "a", fit="user0"),
    "unlabelled": Producer("user0", "s/km", "user1", unit_area=False),
}
_LABELS = {
    ("kinst", "rfinvert"): "rfinvert",
    ("kuser0", "rf"): "rf",
    ("kuser0", "time"): "pyglimer",
    ("kuser0", "ray para"): "seispy",
    ("kuser0", "rftn"): "cps",
    ("kuser2", "rayparam"): "ears",
}
_RFMPY_CHANNELS = ("RRF", "TRF")
# As in x.eqr, x.BHT.sac, x_R_2.5.sac and x.ti.
_COMPONENT_IN_NAME = re.compile(
    r"(?:[._](?:eq|it|rf|[bhes]h)?([rqtlz])(?:_[\d.]+?)?|([rt])i)(?:\.sac)?$", re.IGNORECASE
)


def is_sac(head: bytes) -> bool:
    """Whether a file that opens so has SAC's header version 6 or 7, in either byte order."""
    return head[304:308].hex() in ("06000000", "07000000", "00000006", "00000007")


def read_sac(path: Path, *, with_data: bool = True) -> tuple[Header, Floats]:
    """The set headers, and the samples if they are wanted."""
    from obspy.io.sac import arrayio
    from obspy.io.sac.header import FLOATHDRS, INTHDRS, STRHDRS

    if (size := path.stat().st_size) < HEADER_BYTES:
        raise InputError(f"truncated: {size} bytes, less than a SAC header")
    floats, integers, words, _ = arrayio.read_sac(path, headonly=True)
    # ObsPy's own dict of these takes longer than the reading, and holds float32.
    numbers = zip(FLOATHDRS + INTHDRS, floats.tolist() + integers.tolist(), strict=True)
    header = {name: value for name, value in numbers if value != -12345}
    for name, padded in zip(STRHDRS, words.tolist(), strict=True):
        if (word := padded.split(b"\0")[0].strip()) and not word.startswith(b"-12345"):
            header[name] = word.decode("utf-8", "backslashreplace")
    header |= whole_names(header)
    count, held = header.get("npts", 0), (size - HEADER_BYTES) // 4
    if count <= 0:
        raise InputError("empty: no samples")
    if held < count:
        raise InputError(f"truncated: {held} of {count} samples")
    if count > MAX_SAMPLES:
        raise InputError(f"too long: {count:,} samples, and the limit is {MAX_SAMPLES:,}")
    return header, arrayio.read_sac(path)[3] if with_data else floats[:0]


def reference_time(header: Header) -> float:
    """SAC time 0 in POSIX seconds, or NaN."""
    try:
        year = datetime.datetime(header["nzyear"], 1, 1, tzinfo=datetime.UTC).timestamp()
        minutes = ((int(header["nzjday"]) - 1) * 24 + header["nzhour"]) * 60 + header["nzmin"]
        return year + 60.0 * minutes + header["nzsec"] + header["nzmsec"] / 1000
    except (KeyError, ValueError, OverflowError):
        return math.nan


def number(header: Header, key: str) -> float:
    try:
        return float(header[key])
    except (KeyError, TypeError, ValueError):
        return math.nan


def text(header: Header, key: str) -> str:
    return str(header.get(key, "")).strip()


def _slowness(header: Header, key: str) -> float:
    """Some programs convert SAC's mark for an unset header to other units, along with the rest."""
    value = number(header, key)
    unset = any(abs(value * factor / -12345 - 1) < 1e-3 for factor in SLOWNESS_UNITS.values())
    return math.nan if unset else value


def is_labelled_receiver_function(header: Header) -> bool:
    labelled = any(text(header, key).lower() == label for key, label in _LABELS)
    return labelled or text(header, "kcmpnm") in _RFMPY_CHANNELS


def _recognise(header: Header, name: str) -> tuple[str, str]:
    """The producer, and the sign by which it was known."""
    for (key, label), producer in _LABELS.items():
        if text(header, key).lower() == label:
            return producer, f"{key} = {text(header, key)}"
    if text(header, "kcmpnm") in _RFMPY_CHANNELS and "a" in header and "user0" not in header:
        return "rfmpy", "kcmpnm = RRF or TRF"
    first = number(header, "user0")
    if SLOWNESS_LIMITS["P"][0] <= first <= SLOWNESS_LIMITS["S"][1]:
        if name.endswith(("ri", "ti")):
            return "zhu", "a name that ends in ri or ti"
        return "unlabelled", "user0 in the range of a slowness in s/km"
    if name.lower().endswith((".eqr", ".eqt")) and ("user9" in header or "user1" in header):
        return "funclab", "the name's ending, with user1 or user9"
    if 0.15 < first < 20 and 200 < number(header, "user1") < 900:
        return "funclab", "user1 in the range of a slowness in s/rad"
    if 0.15 < first < 20:
        return "ammon", "no label, and user0 in the range of a Gaussian"
    return "unlabelled", "no label"


def _component(header: Header, name: str) -> str:
    channel = text(header, "kcmpnm").upper()
    if re.fullmatch(r"RADIAL|TRANS.*|TANG.*|[RQTLZ]RF", channel):
        return channel[0]
    letter = re.split(r"[_ ]", channel)[0][-1:] if channel not in ("PRF", "SRF", "RFTN") else ""
    if not letter and (match := _COMPONENT_IN_NAME.search(name)):
        letter = "".join(match.groups("")).upper()
    if not letter and number(header, "cmpinc") == 90:
        turn = (number(header, "cmpaz") - number(header, "baz")) % 180
        letter = "T" if abs(turn - 90) < 2 else ""
    return letter


def _describe_onset(trace: RawTrace, header: Header, key: str) -> None:
    trace.start = number(header, "b") - (number(header, key) if key else 0)
    trace.notes.append(f"direct wave at {f'header {key}' if key else 'SAC time 0'}")
    if key and key not in header:
        trace.fault = f"no onset: header {key} is unset; see --onset"
    if not key and trace.start < number(header, "a") < trace.start + len(trace.data) * trace.delta:
        trace.other_onset = "a"


def _resolve_ammon(trace: RawTrace, header: Header) -> None:
    """A Gaussian of 5 looks like a slowness in s/deg. Only the distance gives a safe slowness."""
    value = number(header, "user0")
    if math.isnan(trace.distance) and 4 < value < 0.125 * KM_PER_DEGREE:
        trace.fault = (
            f"ambiguous header: user0 = {value:g} may be a Gaussian or a slowness in s/deg; "
            "see --slowness-header and --slowness-unit"
        )


def describe_sac(
    header: Header, data: Floats, source: str, name: str, options: ReadOptions
) -> RawTrace:
    """Read a SAC header by its producer's conventions. `name` is the file's name."""
    kind, sign = (options.producer, "--producer") if options.producer else _recognise(header, name)
    if options.slowness_header == "user0" and kind == "ammon" and not options.producer:
        kind, sign = "unlabelled", "no label"
    producer = _PRODUCERS[kind]
    slowness_key = options.slowness_header or producer.slowness
    origin = reference_time(header)
    trace = RawTrace(
        source,
        data,
        float(f"{number(header, 'delta'):.6g}"),  # without its float32 noise
        kind,
        network=text(header, "knetwk"),
        name=text(header, "kstnm"),
        latitude=number(header, "stla"),
        longitude=number(header, "stlo"),
        elevation=number(header, "stel") / 1000,
        component=_component(header, name),
        slowness=_slowness(header, slowness_key),
        slowness_unit=producer.slowness_unit if slowness_key == producer.slowness else "s/km",
        slowness_origin=slowness_key,
        gaussian=number(header, producer.gaussian if producer.gaussian != slowness_key else ""),
        unit_area=producer.unit_area,
        sp_form=producer.sp_form,
        labelled=bool(options.producer) or kind not in ("unlabelled", "ammon", "zhu"),
        back_azimuth=number(header, "baz"),
        distance=number(header, "gcarc"),
        event_latitude=number(header, "evla"),
        event_longitude=number(header, "evlo"),
        event_magnitude=number(header, "mag"),
        event_depth=depth_in_km(number(header, "evdp")),
        event_time=origin + header.get("o", 0) if origin > 86_400 else math.nan,
        fit=number(header, producer.fit) / 100,
        notes=[f"SAC from {kind}, known by {sign}"],
    )
    if math.isnan(trace.distance + trace.back_azimuth):
        _locate_event(trace, number(header, "evla"), number(header, "evlo"))
    if kind == "rfmpy" and math.isnan(trace.distance) and 0 < number(header, "dist") <= 180:
        trace.distance = number(header, "dist")
        trace.notes.append("dist in degrees")
    _describe_onset(
        trace, header, options.onset if isinstance(options.onset, str) else producer.onset
    )
    if number(header, "evdp") > 800:
        trace.notes.append("evdp in metres")
    if kind == "funclab" and abs(number(header, "stel")) < 9:
        trace.elevation = number(header, "stel")
        trace.notes.append("stel in km")
    if kind == "rfinvert":
        trace.pulse = tuple(number(header, key) for key in PULSE_HEADERS)
        trace.snr = number(header, SNR_HEADER)
        trace.sensor_depth = number(header, "stdp") / 1000  # others give it other meanings
    if kind in ("rf", "rfinvert", "pyglimer"):
        trace.phase, trace.moveout = text(header, "kuser1"), text(header, "kuser2")
    elif kind == "seispy":
        trace.phase = text(header, "ka")
    elif kind == "ammon" and not options.slowness_header and options.slowness is None:
        _resolve_ammon(trace, header)
    if text(header, "kuser0") in ("depth", "profile", "stastack"):
        trace.fault = f"not a single receiver function in time: kuser0 = {header['kuser0']}"
    if header.get("iftype", 1) != 1 or header.get("leven", 1) == 0:
        trace.fault = "not an evenly sampled time series"
    return trace


def _locate_event(trace: RawTrace, latitude: float, longitude: float) -> None:
    distance, back_azimuth = distance_and_back_azimuth(
        trace.latitude, trace.longitude, latitude, longitude
    )
    if math.isnan(trace.distance):
        trace.distance = distance
    if math.isnan(trace.back_azimuth):
        trace.back_azimuth = back_azimuth
