"""The earthquakes behind a survey's traces, and where on Earth they lie as seen from it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial
from scipy.sparse.csgraph import connected_components

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.geodesy import coordinates, destination, distance_and_back_azimuth, unit_vectors
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.units import EARTH_RADIUS

# Traces are of one earthquake if they agree to within so many s and km.
_SAME_TIME, _SAME_PLACE = 5.0, 30.0


class SurveyEvents(NamedTuple):
    """Each earthquake, with its distance and back azimuth from the stations' `centre`.

    Times are POSIX seconds, depths km and the rest degrees. NaN is unknown.
    """

    centre: tuple[float, float]
    time: Floats
    latitude: Floats
    longitude: Floats
    depth: Floats
    magnitude: Floats
    distance: Floats
    back_azimuth: Floats
    n_ps: Integers
    n_sp: Integers


def epicentres(rfs: ReceiverFunctions) -> Floats:
    """Trace × (latitude, longitude): as given, or else by distance and back azimuth, or NaN."""
    places = np.column_stack([rfs.event_latitude, rfs.event_longitude])
    station = rfs.station.latitude, rfs.station.longitude
    has_ray = np.isfinite(rfs.distance + rfs.back_azimuth + sum(station))
    for i in np.flatnonzero(has_ray & np.isnan(places).any(axis=1)):
        places[i] = destination(*station, rfs.distance[i], rfs.back_azimuth[i])
    return places


def _event_of_each(time: Floats, places: Floats) -> Integers:
    position = EARTH_RADIUS / _SAME_PLACE * unit_vectors(*places.T)
    points = np.column_stack([np.nan_to_num(time) / _SAME_TIME, position])
    # Most traces repeat another's event exactly, and their pairs would fill the memory.
    points, row = np.unique(points.round(1), axis=0, return_inverse=True)
    pairs = spatial.KDTree(points).query_pairs(1, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(points),) * 2)
    return connected_components(links, directed=False)[1][row.ravel()]


def survey_events(blocks: Sequence[ReceiverFunctions]) -> SurveyEvents:
    """Each block must have a station with a place, and `epicentres` for all its traces."""
    stations = np.array(list({(x.station.latitude, x.station.longitude) for x in blocks}))
    north, east = map(float, coordinates(unit_vectors(*stations.T).mean(axis=0)))
    time, depth, magnitude = (
        np.concatenate([getattr(rfs, f"event_{name}") for rfs in blocks])
        for name in ("time", "depth", "magnitude")
    )
    places = np.vstack([epicentres(rfs) for rfs in blocks])
    is_ps = np.concatenate([np.full(len(rfs), rfs.phase == "P") for rfs in blocks])
    event = _event_of_each(time, places)
    first = np.unique(event, return_index=True)[1]
    rays = np.array([distance_and_back_azimuth(north, east, *place) for place in places[first]])
    n_ps, n_sp = (np.bincount(event, x).astype(int) for x in (is_ps, ~is_ps))
    described = time[first], places[first, 0], places[first, 1], depth[first], magnitude[first]
    return SurveyEvents((north, east), *described, rays[:, 0], rays[:, 1], n_ps, n_sp)
