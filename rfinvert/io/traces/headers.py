"""What a trace's file claims about it, in the package's units, before any check."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal

from rfinvert.core.arrays import Floats
from rfinvert.core.flags import Flag
from rfinvert.core.units import PULSE_FREQUENCIES

# The a, in 1/s, that a header or a user may state.
GAUSSIAN_LIMITS = (0.05, 50)

# The SAC headers that hold the spectrum of a measured pulse, and its value where there is none.
PULSE_HEADERS = tuple(f"resp{i}" for i in range(len(PULSE_FREQUENCIES)))
NO_PULSE = (math.nan,) * len(PULSE_FREQUENCIES)
# The one that holds the seismogram's signal-to-noise ratio.
SNR_HEADER = "user8"

# How a producer leaves Sp: as this package holds it, reversed in time only, or as deconvolved.
SpForm = Literal["upright", "reversed", "raw"]


@dataclass
class RawTrace:
    """Samples as stored, with their headers. NaN and "" are unset.

    `start` is the lag of the first sample in s. `slowness` is still in `slowness_unit`.
    `elevation` and `event_depth` are in km, and `event_time` in POSIX seconds. `notes` say how
    each header was understood, `flags` what is doubtful, and `fault` why it cannot be used.
    `other_onset` names a header that may mark the direct wave, though it was not used.
    `set_aside` says why a program's quality control failed it, which a selection may overrule.
    """

    source: str
    data: Floats
    delta: float
    producer: str
    start: float = math.nan
    other_onset: str = ""
    network: str = ""
    name: str = ""
    latitude: float = math.nan
    longitude: float = math.nan
    elevation: float = math.nan
    sensor_depth: float = math.nan
    component: str = ""
    phase: str = ""
    slowness: float = math.nan
    slowness_unit: str = "s/km"
    slowness_origin: str = ""
    has_listed_slowness: bool = False
    gaussian: float = math.nan
    unit_area: bool = False
    sp_form: SpForm = "upright"
    moveout: str = ""
    moveout_slowness: float = math.nan
    in_depth: bool = False
    labelled: bool = True
    back_azimuth: float = math.nan
    distance: float = math.nan
    event_latitude: float = math.nan
    event_longitude: float = math.nan
    event_magnitude: float = math.nan
    event_depth: float = math.nan
    event_time: float = math.nan
    fit: float = math.nan
    snr: float = math.nan
    pulse: tuple[float, ...] = NO_PULSE
    container: str = ""
    fault: str = ""
    set_aside: str = ""
    notes: list[str] = field(default_factory=list)
    flags: list[Flag] = field(default_factory=list)

    def move_onset(self, seconds: float, authority: str) -> None:
        """Put the direct wave so long after the first sample, whatever the headers say."""
        self.start = -seconds
        self.fault = "" if self.fault.startswith("no onset") else self.fault
        self.notes = [note for note in self.notes if not note.startswith("direct wave")]
        self.notes.append(f"direct wave where {authority} puts it")
