"""A sensor's orientation from the polarisation of direct P."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats

# Structure under a station deflects P by about this many degrees, however clean the record.
_DEFLECTION = 5.0


class Orientation(NamedTuple):
    """Degrees clockwise from north to the sensor's own north, in (-180, 180], and their error."""

    azimuth: float
    error: float
    events: int = 1


def wrapped(degrees: Floats | float) -> Floats:
    return np.asarray(180 - (180 - degrees) % 360)


def polarisation(zne: Floats, back_azimuth: float) -> Orientation:
    """One event's estimate, from a window of direct P in the sensor's frame.

    P moves the ground up and away from the source together. So the horizontal direction that
    correlates best with the vertical is the radial, with no ambiguity of 180°.
    """
    up, horizontal = zne[0], zne[1:]
    north, east = horizontal @ up / (up @ up)
    unexplained = np.sum((horizontal - np.outer([north, east], up)) ** 2) / 2
    # The window holds about four independent samples of the noise.
    error = math.degrees(math.sqrt(unexplained / 4 / (up @ up) / (north**2 + east**2 + 1e-300)))
    azimuth = back_azimuth + 180 - math.degrees(math.atan2(east, north))
    return Orientation(float(wrapped(azimuth)), min(math.hypot(error, _DEFLECTION), 104))


def combine(estimates: Sequence[Orientation]) -> Orientation:
    """A weighted mean that ignores outliers, with an error that grows if the events disagree."""
    azimuths, errors, _ = np.array(estimates).T
    centre = azimuths[np.argmin([np.abs(wrapped(azimuths - x)) @ errors**-1 for x in azimuths])]
    offsets = wrapped(azimuths - centre)
    # Of two events that disagree, neither can be called the outlier.
    kept = np.abs(offsets) < 3 * np.hypot(errors, 1.5 * np.median(np.abs(offsets)))
    offsets, weights = offsets[kept], errors[kept] ** -2
    mean = np.average(offsets, weights=weights)
    scatter = weights @ (offsets - mean) ** 2 / max(kept.sum() - 1, 1)
    error = math.sqrt(max(scatter, 1) / weights.sum())
    return Orientation(float(wrapped(centre + mean)), error, int(kept.sum()))
