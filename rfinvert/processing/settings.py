"""Settings for making receiver functions, checked when they are made."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from rfinvert.core.checks import check_choice, check_integer, check_number, check_range
from rfinvert.core.errors import SettingsError
from rfinvert.core.station import Station, water_over
from rfinvert.core.units import ABYSSAL, SLOWNESS_UNITS

PHASES = ("P", "S")
# The waves that may stand for P, and their usual distances in degrees. PP begins where direct P
# ends, and each of its legs is then past the triplications. PKP is the branch through the inner
# core, which from 142° has stronger ones of other slownesses just behind it.
P_WAVES = {"P": (30, 90), "PP": (100, 160), "PKP": (115, 142)}
SITES = ("auto", "land", "ocean")
PICKERS = ("array", "single", "none")
ORIENTING = ("auto", "always", "never")
ROTATIONS = ("zrt", "lqt", "psv")
METHODS = ("weighted", "iterative", "waterlevel", "multitaper", "simultaneous")
Q_DIRECTIONS = ("auto", "away", "towards")
PICK_HEADERS = ("a", *(f"t{i}" for i in range(10)))
_SLOWNESS_HEADERS = tuple(f"{kind}{i}" for kind in ("user", "t", "resp") for i in range(10))
# As a header of slowness, it says to go by the distance.
BY_DISTANCE = "gcarc"


Pair = tuple[float, float]


class Tapers(NamedTuple):
    """Slepian tapers: time-bandwidth product, number, and window length and advance in s."""

    bandwidth: float
    number: int
    length: float
    advance: float


TAPERS = {"lekic2013": Tapers(4, 7, 50, 5), "lekic2011": Tapers(2.5, 4, 50, 12.5)}

# Selection and bands follow Reeves et al. (2015, section 2), but land Ps keeps a wider band.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "P": {"distance": P_WAVES["P"], "max_depth": 800, "band": (0.03, 2), "gaussian": 2.5}
    | {"window": (-30, 90), "rotation": "zrt", "method": "weighted", "first_spike": 0},
    "S": {"distance": (60, 75), "max_depth": 300, "band": (0.03, 0.25), "gaussian": 1.0}
    | {"window": (-100, 30), "rotation": "psv", "method": "iterative", "first_spike": -25},
}
_ON_THE_SEA_FLOOR: dict[str, dict[str, Any]] = {
    "P": {"band": (0.03, 0.12), "gaussian": 0.6},
    "S": {"band": (0.03, 0.12), "gaussian": 0.6, "distance": (55, 85)},
}
# Under deep water, Ps follows P by less than 1 s, which so low a band cannot show.
_ON_THIN_CRUST = {"band": (0.03, 1.0)}


@dataclass(frozen=True)
class QualitySettings:
    """Limits of the automatic quality control. None takes the default of the phase."""

    min_snr: float = 2.0
    min_fit: float | None = None
    max_transverse: float | None = None
    min_correlation: float | None = None

    def __post_init__(self) -> None:
        check_number("min-snr", self.min_snr, 0, 1e6)
        for name, low, high in (
            ("min_fit", 0, 1),
            ("max_transverse", 0, math.inf),
            ("min_correlation", -1, 1),
        ):
            if (value := getattr(self, name)) is not None:
                check_number(name.replace("_", "-"), value, low, high)

    def limits(self, phase: str) -> tuple[float, float, float]:
        """Least fit, largest transverse ratio and least correlation.

        Single Sp traces are mostly noise, so by default they are not judged by their looks.
        """
        defaults = (0.5, 1.5, 0.3) if phase == "P" else (0, math.inf, -1)
        given = self.min_fit, self.max_transverse, self.min_correlation
        fit, ratio, likeness = (d if g is None else g for g, d in zip(given, defaults, strict=True))
        return fit, ratio, likeness

    def in_words(self, phase: str) -> list[str]:
        """What fails a receiver function, for each of those limits that is in force."""
        fit, ratio, likeness = self.limits(phase)
        limits = (
            (fit > 0, f"a fit under {100 * fit:g} %"),
            (math.isfinite(ratio), f"a transverse amplitude over {ratio:g} times their own"),
            (likeness > -1, f"a correlation under {likeness:g} with the station's stack"),
        )
        return [words for applies, words in limits if applies]


NO_QUALITY_CONTROL = QualitySettings(0, 0, math.inf, -1)


@dataclass(frozen=True)
class Selection:
    """Which events to use. None takes the default of the phase and site."""

    phase: str = "P"
    site: str = "auto"
    distance: Pair | None = None
    max_depth: float | None = None
    min_magnitude: float = 5.8
    waves: str | None = None

    def __post_init__(self) -> None:
        check_choice("phase", self.phase, PHASES)
        check_choice("site", self.site, SITES)
        check_number("min-magnitude", self.min_magnitude, -10, 10)
        if self.distance is not None:
            check_range("distance", self.distance, 0, 180, "degrees")
        if self.max_depth is not None:
            check_number("max-depth", self.max_depth, 0, 800, "km")
        if self.waves is not None:
            if self.phase != "P" or not isinstance(self.waves, str):
                raise SettingsError("waves must be text such as P,PP, and is only for the phase P")
            for wave in self.waves.split(","):
                check_choice("each of waves", wave.strip().upper(), P_WAVES)

    def ranges(self, station: Station | None = None) -> dict[str, Pair]:
        """The distances of each incident wave, the preferred one first. `distance` is its own."""
        if self.waves is None:
            return {self.phase: self.value("distance", station)}
        waves = [wave.strip().upper() for wave in self.waves.split(",")]
        return {x: P_WAVES[x] for x in waves} | ({waves[0]: self.distance} if self.distance else {})

    def wave_at(self, distance: float, station: Station | None = None) -> str:
        """The first wave whose range holds that many degrees, or else the first of all."""
        ranges = self.ranges(station)
        fitting = (wave for wave, (near, far) in ranges.items() if near <= distance <= far)
        return next(fitting, next(iter(ranges)))

    def is_ocean(self, station: Station | None) -> bool:
        is_wet = station is not None and water_over(station) > 0
        return self.site == "ocean" or (self.site == "auto" and is_wet)

    def value(self, name: str, station: Station | None = None) -> Any:
        """The setting `name`, or its default at the station, or else on land."""
        at_sea = _ON_THE_SEA_FLOOR[self.phase] if self.is_ocean(station) else {}
        if at_sea and self.phase == "P" and station and -station.elevation > ABYSSAL:
            at_sea = _ON_THIN_CRUST
        given = getattr(self, name)
        return (_DEFAULTS[self.phase] | at_sea)[name] if given is None else given


@dataclass(frozen=True)
class RFSettings(Selection):
    """Each field is an option of `rfinvert rf`. Times are in s and frequencies in Hz."""

    channels: str = "*"
    onset: str | float | None = None
    slowness: float | None = None
    slowness_header: str | None = None
    slowness_unit: str | None = None
    origin_shift: float = 0.0
    q_direction: str = "auto"
    window: Pair | None = None
    band: Pair | None = None
    rate: float = 10.0
    picker: str = "array"
    orient: str = "auto"
    rotation: str | None = None
    surface_velocities: Pair | None = None
    method: str | None = None
    gaussian: float | None = None
    water_level: float = 0.01
    spikes: int = 200
    first_spike: float | None = None
    no_whitening: bool = False
    tapers: str = "lekic2013"
    slowness_bin: float = 0.01
    quality: QualitySettings = field(default_factory=QualitySettings)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_headers()
        check_number("rate", self.rate, 1, 200, "Hz")
        check_choice("picker", self.picker, PICKERS)
        check_choice("orient", self.orient, ORIENTING)
        check_choice("tapers", self.tapers, TAPERS)
        check_choice("rotation", self.value("rotation"), ROTATIONS)
        check_choice("method", self.value("method"), METHODS)
        check_number("water-level", self.water_level, 1e-9, 1)
        check_integer("spikes", self.spikes, 1, 100_000)
        earliest = -10 if self.phase == "P" else -30
        check_number("first-spike", self.value("first_spike"), earliest, 0, "s")
        check_number("slowness-bin", self.slowness_bin, 1e-4, 1, "s/km")
        check_range("band", self.value("band"), 0, 100, "Hz")
        check_range("window", self.value("window"), -600, 600, "s")
        check_number("gaussian", self.value("gaussian"), 0.1, 50, "1/s")
        (start, end), (first, last) = self.value("window"), self.shortest_record
        if start > first or end < last:
            raise SettingsError(f"window must span at least {first:g} to {last:g} s")
        if self.value("gaussian") > 0.75 * self.rate:
            raise SettingsError(f"a gaussian of {self.value('gaussian'):g} needs a higher rate")
        if self.surface_velocities is not None:
            check_range("surface-velocities (Vs, then Vp)", self.surface_velocities, 0.05, 7.9)

    def _check_headers(self) -> None:
        if isinstance(self.onset, str):
            check_choice("onset, unless it is a number,", self.onset, PICK_HEADERS)
        elif self.onset is not None:
            check_number("onset", self.onset, 0, 1e5, "s")
        if self.slowness is not None:
            check_number("slowness", self.slowness, 0.001, 1000)
            if self.slowness_header:
                raise SettingsError("give slowness or slowness-header, not both")
        if self.slowness_header is not None:
            check_choice("slowness-header", self.slowness_header, (*_SLOWNESS_HEADERS, BY_DISTANCE))
        if self.slowness_unit is not None:
            check_choice("slowness-unit", self.slowness_unit, SLOWNESS_UNITS)
        check_number("origin-shift", self.origin_shift, -1e7, 1e7, "s")
        check_choice("q-direction", self.q_direction, Q_DIRECTIONS)

    @property
    def shortest_record(self) -> Pair:
        """What a record must cover, in s from the direct wave."""
        return (-2, 15) if self.phase == "P" else (-15, 5)

    @property
    def gapless_window(self) -> Pair:
        """Where a record may end but must have no gap, in s from the direct wave."""
        return (-10, 25) if self.phase == "P" else (-30, 10)

    def for_direct_p(self) -> RFSettings:
        """Settings for the short P windows that give a sensor's orientation."""
        distance = self.distance if self.waves else (25, 97)
        return replace(
            self, phase="P", distance=distance, max_depth=None, window=(-30, 30), band=None
        )
