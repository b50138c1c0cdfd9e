"""Regular grids of longitude and latitude."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import SettingsError
from rfinvert.core.geodesy import unbroken, wrapped
from rfinvert.core.units import KM_PER_DEGREE

MAX_BYTES = 8 * 2**30


class MapGrid(NamedTuple):
    """Nodes `spacing` degrees apart from the south-west corner. Longitude may pass 180."""

    west: float
    south: float
    spacing: float
    rows: int
    columns: int

    @property
    def longitude(self) -> Floats:
        return np.round(self.west + self.spacing * np.arange(self.columns), 8)

    @property
    def latitude(self) -> Floats:
        return np.round(self.south + self.spacing * np.arange(self.rows), 8)

    @property
    def middle(self) -> float:
        """Its central meridian."""
        return self.west + self.spacing * (self.columns - 1) / 2

    def nodes(self) -> tuple[Floats, Floats]:
        """Latitude and longitude, each as row × column."""
        north, east = np.meshgrid(self.latitude, self.longitude, indexing="ij")
        return north, east

    def sample(self, values: Floats, latitude: Floats, longitude: Floats) -> Floats:
        """The last two axes of `values` at places, ignoring NaN nodes. NaN where those prevail."""
        east = wrapped(longitude, self.middle) - self.west
        index = np.array([latitude - self.south, east]) / self.spacing
        known, planes = np.isfinite(values), (-1, self.rows, self.columns)
        total, share = (
            np.array(
                [ndimage.map_coordinates(x, index, order=1, mode="grid-constant") for x in part]
            )
            for part in (np.where(known, values, 0).reshape(planes), known.reshape(planes) / 1.0)
        )
        return (total / np.where(share >= 0.5, share, np.nan)).reshape(*values.shape[:-2], -1)

    def nearest(self, values: Floats, latitude: Floats, longitude: Floats) -> Floats:
        """A map's values at the node nearest to each place. NaN beyond the grid."""
        east = wrapped(longitude, self.middle) - self.west
        index = np.array([latitude - self.south, east]) / self.spacing
        return ndimage.map_coordinates(values, index, order=0, mode="grid-constant", cval=np.nan)

    def check_size(self, bytes_per_node: float, remedy: str) -> None:
        if (needed := bytes_per_node * self.rows * self.columns) > MAX_BYTES:
            raise SettingsError(
                f"a grid of {self.columns:,} × {self.rows:,} nodes would need "
                f"{needed / 2**30:,.1f} GB, and the limit is {MAX_BYTES // 2**30}; {remedy}"
            )


def grid_over(region: Sequence[float], spacing: float) -> MapGrid:
    """`region` is west, east, south and north. An east below the west crosses the date line."""
    west, east, south, north = region
    span = east - west if east >= west else (east - west) % 360
    rows, columns = (math.floor(x / spacing + 1e-6) + 1 for x in (north - south, span))
    return MapGrid(float(west), float(south), float(spacing), rows, columns)


def grid_around(latitude: Floats, longitude: Floats, margin: float, spacing: float) -> MapGrid:
    """On multiples of `spacing`, to at least `margin` km beyond the points."""
    east, reach = unbroken(longitude), margin / KM_PER_DEGREE
    south, north = max(latitude.min() - reach, -90), min(latitude.max() + reach, 90)
    wide = min(reach / math.cos(math.radians(max(-south, north))), (359 - np.ptp(east)) / 2)
    low = np.floor(np.array([east.min() - wide, south]) / spacing) * spacing
    high = np.ceil(np.array([east.max() + wide, north]) / spacing) * spacing
    return grid_over((low[0], high[0], max(low[1], -90), min(high[1], 90)), spacing)
