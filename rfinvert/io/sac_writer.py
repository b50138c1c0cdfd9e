"""Writing receiver functions as SAC, with the headers of the rf package."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from rfinvert.core.files import atomic_path
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.io.paths import file_stem

_HEADERS = {
    "slowness": "user1",
    "back_azimuth": "baz",
    "distance": "gcarc",
    "station_latitude": "stla",
    "station_longitude": "stlo",
    "station_elevation": "stel",
    "network": "knetwk",
    "station": "kstnm",
    "channel": "kcmpnm",
    "type": "kuser0",
    "phase": "kuser1",
}


def write_sac(rfs: ReceiverFunctions, folder: Path) -> None:
    """One numbered file a trace, in a subfolder named after the station."""
    from obspy.io.sac import SACTrace

    stem = file_stem(rfs.station.code)
    for i, trace in enumerate(rfs.to_stream()):
        stats = trace.stats
        header = {sac: stats[name] for name, sac in _HEADERS.items() if name in stats}
        begin = stats.starttime - stats.onset
        sac = SACTrace(data=trace.data.astype(np.float32), delta=rfs.delta, b=begin, a=0, **header)
        with atomic_path(folder / stem / f"{stem}.{i:04d}.{rfs.component}.sac") as scratch:
            sac.write(str(scratch))
