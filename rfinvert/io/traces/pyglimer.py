"""PyGLImER's own HDF5 files, and the two scales that its deconvolutions give."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.io.traces.headers import RawTrace

# The a, in 1/s, that its iterative deconvolution always uses.
_ITERATIVE_GAUSSIAN = {"P": 2.5, "S": 1.5}
_TIMES = ("starttime", "onset", "event_time")
_TRACES_GROUP = "rf"


def _is_gaussian_spike_train(data: Floats, delta: float, gaussian: float) -> bool:
    """Whether the spectrum is that of the pulse alone, down to a hundredth of its height."""
    power = np.abs(np.fft.rfft(data * np.hanning(len(data)) ** 0.5)) ** 2
    frequency = 2 * np.pi * np.fft.rfftfreq(len(data), delta) / gaussian  # in units of a
    bands = (frequency[(frequency >= low) & (frequency < low + 1)] for low in range(5))
    levels = [
        np.mean(np.interp(band, frequency, power) * np.exp(band**2 / 2))
        for band in bands
        if band.size
    ]
    return bool(max(levels) < 6 * min(levels))


def settle_pulse(trace: RawTrace) -> None:
    """No header names the method: the iterative one gives unit area, and the others unit peak."""
    gaussian = _ITERATIVE_GAUSSIAN[trace.phase]
    if _is_gaussian_spike_train(trace.data, trace.delta, gaussian):
        trace.gaussian, trace.unit_area = gaussian, True
        trace.notes.append("PyGLImER's iterative deconvolution, known by its spectrum")


def read_database(path: Path) -> list[Any]:
    """The ObsPy traces in an HDF5 file of PyGLImER. A file of any other layout gives none."""
    import h5py
    from obspy import Trace, UTCDateTime

    traces = []

    def add(_: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and "pol" in item.attrs:
            header = {key: value for key, value in item.attrs.items() if key != "endtime"}
            header |= {key: UTCDateTime(header[key]) for key in _TIMES if key in header}
            traces.append(Trace(item[()], header))

    with h5py.File(path, "r") as file:
        if "file_format" not in file.attrs and isinstance(file.get(_TRACES_GROUP), h5py.Group):
            file[_TRACES_GROUP].visititems(add)
    return traces
