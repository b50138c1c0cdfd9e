"""One event's three components at one station, as they are cut from an archive."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.flags import Flag
from rfinvert.processing.pick import SEARCH
from rfinvert.processing.settings import RFSettings


class Mounting(NamedTuple):
    """How a record's sensor stood, as far as its metadata say.

    Attributes:
        instrument: LOC.CH.
        frame: "ZNE" for a sensor's own channels, and else "ZRT" or "LQT", as they were rotated.
        azimuth: Of the first horizontal, in degrees. NaN if it is unknown, or they were rotated.
        has_transverse: False for two channels.
        epoch: When the listed epoch began, in POSIX seconds.
        depth: Of a borehole, in km.
    """

    instrument: str
    frame: str = "ZNE"
    azimuth: float = math.nan
    has_transverse: bool = True
    epoch: float = -math.inf
    depth: float = 0.0

    @property
    def is_oriented(self) -> bool:
        return self.frame != "ZNE" or not math.isnan(self.azimuth)

    @property
    def statement(self) -> tuple[str, bool, str]:
        """The same for records whose directions are stated alike, to a degree."""
        return self.frame, self.has_transverse, f"{self.azimuth:.0f}"


class Window(NamedTuple):
    """Up, north and east on `window_axis`, zero outside `span`.

    Where the mounting is not oriented, north is along the first horizontal. L and Q of unknown
    tilt stand where Z and R would. `flags` say what was assumed.
    """

    data: Floats
    span: tuple[float, float]
    mounting: Mounting
    flags: Sequence[Flag]


def window_axis(settings: RFSettings) -> Floats:
    """Times in s from the predicted arrival, with room for the pick to move the window."""
    start, end = settings.value("window")
    reach = 0 if settings.picker == "none" else SEARCH[settings.phase]
    first, last = (round(time * settings.rate) for time in (start - reach, end + reach))
    return np.arange(first, last + 1) / settings.rate
