"""Flat layers over a half-space."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rfinvert.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Layers:
    """Uniform layers from the surface down. The last is a half-space, whose thickness is ignored.

    Thickness is in km, velocities in km/s and density in g/cm³.
    """

    thickness: Floats
    vp: Floats
    vs: Floats
    density: Floats

    @property
    def top(self) -> Floats:
        """Depth of the top of each layer in km."""
        return np.concatenate([[0], np.cumsum(self.thickness[:-1])])


def density_from_vp(vp: Floats) -> Floats:
    """Density in g/cm³ from Vp in km/s: the Nafe-Drake curve as fitted by Brocher (2005)."""
    return np.polyval([0.000106, -0.0043, 0.0671, -0.4721, 1.6612, 0], vp)
