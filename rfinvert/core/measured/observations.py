"""Depths and other quantities at places, each as draws."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rfinvert.core.arrays import Floats, Integers

DRAWS, MAX_ROWS = 2000, 10_000


@dataclass
class Observations:
    """Each of `draws` is point × DRAWS. `value` and `sd` sum them up. NaN places are unknown."""

    name: NDArray[np.str_]
    latitude: Floats
    longitude: Floats
    x: Floats  # km along a profile
    value: dict[str, Floats] = field(default_factory=dict)
    sd: dict[str, Floats] = field(default_factory=dict)
    draws: dict[str, Floats] = field(default_factory=dict)

    def add_draws(self, name: str, draws: Floats) -> None:
        self.value[name], self.sd[name] = np.median(draws, axis=1), draws.std(axis=1)
        self.draws[name] = draws

    def add_normal(self, name: str, value: Floats, sd: Floats, rng: np.random.Generator) -> None:
        self.value[name], self.sd[name] = value, sd
        self.draws[name] = rng.normal(value[:, None], sd[:, None], (value.size, DRAWS))

    def rows(self, index: Integers) -> Observations:
        places = (x[index] for x in (self.name, self.latitude, self.longitude, self.x))
        tables = ({k: x[index] for k, x in t.items()} for t in (self.value, self.sd, self.draws))
        return Observations(*places, *tables)  # type: ignore[arg-type, call-arg]
