"""Settings of `resolution`, `geometry` and `refraction`. Each field is an option."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from rfinvert.core.checks import (
    check_choice,
    check_integer,
    check_number,
    check_numbers,
    check_range,
    check_seed,
)
from rfinvert.imaging.map_settings import KINDS
from rfinvert.physics.settings import GridSettings

MOST_FAULTS = 8


@dataclass(frozen=True)
class ProfileSettings(GridSettings):
    """`section` is longitude and latitude, twice. Stations within `max_offset` km of it count."""

    section: tuple[float, float, float, float] | None = None
    max_offset: float = 50.0
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.section is not None:
            meaning = "longitude, latitude, longitude, latitude"
            check_numbers("section", self.section, meaning, (360, 90) * 2)
        check_number("max-offset", self.max_offset, 0.1, 2000, "km")
        check_seed(self.seed)


@dataclass(frozen=True)
class ResolutionSettings(ProfileSettings):
    kind: str | None = None
    no_noise: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("kind", self.kind or "Sp", KINDS)


@dataclass(frozen=True)
class GeometrySettings(ProfileSettings):
    """As hints: the Moho's `depths` left of `edges`, between them and to their right, in km."""

    depths: tuple[float, float, float] | None = None
    edges: tuple[float, float] | None = None
    vp: float = 6.3
    kappa: float = 1.75
    candidate: Sequence[str] = ()
    shift_sd: float = 3.0
    max_obliquity: float = 45.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.depths is not None:
            check_numbers("depths", self.depths, "left, middle, right", (90,) * 3)
            check_number("each of the depths", min(self.depths), 10, 90, "km")
        if self.edges is not None:
            check_range("edges", self.edges, -2000, 2000, "km", width=1)
        check_number("vp", self.vp, 5, 7.4, "km/s")
        check_number("kappa", self.kappa, 1.5, 2.2)
        check_number("shift-sd", self.shift_sd, 0, 50, "km")
        check_number("max-obliquity", self.max_obliquity, 1, 90, "degrees")


@dataclass(frozen=True)
class RefractionSettings:
    """`faults` of None lets the evidence choose, up to `max_faults`. The half-space is a layer."""

    faults: int | None = None
    max_faults: int = 3
    layers: int = 2
    no_gradients: bool = False
    no_dips: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        check_integer("faults", self.faults or 0, 0, MOST_FAULTS)
        check_integer("max-faults", self.max_faults, 0, MOST_FAULTS)
        check_integer("layers", self.layers, 2, 4)
        check_seed(self.seed)
