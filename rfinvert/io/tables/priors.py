"""A table of each station's own priors on Vp, H and κ."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.imaging.settings import VP_LIMITS
from rfinvert.io.tables import quantities
from rfinvert.io.tables.columns import Column, Headings, with_errors
from rfinvert.io.tables.reader import SMALL_TABLE_ROWS, Record, TableSource, naming, read_table

_LOW, _HIGH = ("min", "low", "lo"), ("max", "high", "hi")
_HEADINGS: Headings = {
    "station": ("station", "sta", "name"),
    "network": ("network", "net"),
    "vp": Column(("vp", "vpmean"), quantities.SPEED),
    "vp_sd": with_errors("vp", Column(("vp",), quantities.SPEED))["vp_sd"],
    **with_errors("h", Column(("h", "thickness", "crustalthickness"), quantities.DEPTH)),
    **with_errors("moho_depth", Column(("mohodepth", "moho"), quantities.DEPTH)),
    "h_min": Column([f"h{end}" for end in _LOW], quantities.DEPTH),
    "h_max": Column([f"h{end}" for end in _HIGH], quantities.DEPTH),
    "kappa_min": tuple(name + end for name in ("kappa", "vpvs", "k") for end in _LOW),
    "kappa_max": tuple(name + end for name in ("kappa", "vpvs", "k") for end in _HIGH),
}


class StationPriors(NamedTuple):
    """In km/s and km. NaN is an empty cell, which keeps the value that all stations share."""

    vp: float
    vp_sd: float
    h_min: float
    h_max: float
    kappa_min: float
    kappa_max: float
    h: tuple[float, float] = (math.nan, math.nan)  # below the station, and its sd
    moho_depth: tuple[float, float] = (math.nan, math.nan)  # below sea level


def _depth_in(record: Record, name: str) -> tuple[float, float]:
    depth, sd = record.measured(name, 1, 150, needed=False)
    if math.isnan(depth) != math.isnan(sd):
        raise record.fault(name, f"and {name}_sd are needed together")
    return depth, sd


def _priors_in(record: Record) -> StationPriors:
    vp, vp_sd = record.measured("vp", *VP_LIMITS, needed=False)
    if vp_sd > 1:
        raise record.fault("vp_sd", "is over 1 km/s")
    h_min, h_max = (record.number(name, 1, 150) for name in ("h_min", "h_max"))
    kappa_min, kappa_max = (record.number(name, 1.3, 3) for name in ("kappa_min", "kappa_max"))
    for name, low, high in (("h", h_min, h_max), ("kappa", kappa_min, kappa_max)):
        if high <= low:
            raise record.fault(f"{name}_max", f"is not above {name}_min")
    h, moho_depth = (_depth_in(record, name) for name in ("h", "moho_depth"))
    if not (math.isnan(h[0]) or math.isnan(moho_depth[0])):
        raise record.fault("moho_depth", "is given as well as H; keep one of them")
    return StationPriors(vp, vp_sd, h_min, h_max, kappa_min, kappa_max, h, moho_depth)


def read_priors(source: TableSource) -> dict[str, StationPriors]:
    """By station, as the table names it."""
    priors: dict[str, StationPriors] = {}
    with naming(source):
        records = read_table(source, _HEADINGS, ("station",), most_rows=SMALL_TABLE_ROWS)
        records[0].layout.reading.doubt_ignored()
        for record in records:
            if record.station() in priors:
                raise record.fault("station", "is listed twice")
            priors[record.station()] = _priors_in(record)
        if all(np.isnan(np.hstack(row)).all() for row in priors.values()):
            raise InputError(f"no prior in it; the columns are {', '.join(_HEADINGS)}")
    return priors
