"""Catalogues of earthquakes in the formats that ObsPy reads."""

from __future__ import annotations

import contextlib
import glob
import re
import warnings
from pathlib import Path
from typing import Any

from rfinvert.io.readings import Reading, report

# ObsPy is asked about these alone, none of which runs code, and is then told the format. Those
# that are easily mistaken come last. Its CSV and EVENTTXT are tables, and are read as such.
_FORMATS = (
    *("QUAKEML", "SCML", "SC3ML", "NDK", "CMTSOLUTION", "IMS10BULLETIN", "GSE2", "NLLOC_HYP"),
    *("CSZ", "EVT", "FNETMT", "FOCMEC", "HYPODDPHA", "SCARDEC", "MCHEDR", "ZMAP", "NORDIC"),
)
# Global CMT's NDK and ISC's bulletins, which are known for what they are even among seismograms.
_BULLETIN = re.compile(r"^CENTROID: +-?\d|^DATA_TYPE BULLETIN IMS1", re.MULTILINE)


def is_bulletin(opening: str) -> bool:
    return bool(_BULLETIN.search(opening))


def catalogue_format(path: Path) -> str | None:
    """ObsPy's name for the format of a file, if it knows it."""
    from obspy.core.util.base import ENTRY_POINTS, buffered_load_entry_point

    for name in (name for name in _FORMATS if name in ENTRY_POINTS["event"]):
        is_format = buffered_load_entry_point("obspy", f"obspy.plugin.event.{name}", "isFormat")
        # Some of the tests stumble over a file of another kind.
        with contextlib.suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if is_format(str(path.absolute())):
                return name
    return None


def read_catalogue(path: Path, form: str) -> Any:
    """An ObsPy Catalog. ObsPy skips a damaged entry with only a warning, so those are passed on."""
    import obspy

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        name = glob.escape(str(path.absolute()))
        catalog = obspy.read_events(name, format=form, check_compression=False)
    reading = Reading(str(path), remarks=[f"{len(catalog):,} events, read as {form}"])
    said = (" ".join(str(warning.message).split()) for warning in caught)
    if lost := [text for text in said if re.search(r"skip|could not parse event", text, re.I)]:
        reading.doubt(f"ObsPy skipped {len(lost):,} entries, like this: {lost[0][:150]}")
    report(reading)
    return catalog
