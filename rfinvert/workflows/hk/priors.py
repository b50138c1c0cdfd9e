"""Each station's own priors for `hk`, from the table that `--priors` names."""

from __future__ import annotations

import math
from dataclasses import replace

from rfinvert.core.errors import InputError, SettingsError
from rfinvert.core.station import Station
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.io.tables.priors import StationPriors
from rfinvert.stats.priors import Normal


def _filled(own: tuple[float, float], shared: tuple[float, float]) -> tuple[float, float]:
    first, second = (y if math.isnan(x) else x for x, y in zip(own, shared, strict=True))
    return first, second


def with_priors(settings: HKSettings, row: StationPriors, station: Station) -> HKSettings:
    """`settings`, with whatever the station's row gives in the place of the shared values."""
    vp, h_range = settings.vp, settings.h_range
    if not (math.isnan(row.vp) and math.isnan(row.vp_sd)):
        vp = Normal(*_filled((row.vp, row.vp_sd), (vp.mean, vp.sd)))
    if not (math.isnan(row.h_min) and math.isnan(row.h_max)):
        h_range = _filled((row.h_min, row.h_max), settings.at(station).h_prior.bounds)
    kappa_range = _filled((row.kappa_min, row.kappa_max), settings.kappa_range)
    if not math.isnan(row.moho_depth[0]) and math.isnan(station.elevation):
        raise InputError("its row of --priors has moho_depth, but it has no elevation; give H")
    depth, sd = _filled(row.h, (row.moho_depth[0] + station.elevation, row.moho_depth[1]))
    try:
        h = settings.h if math.isnan(depth) else Normal(depth, sd)
        return replace(settings, h=h, vp=vp, h_range=h_range, kappa_range=kappa_range)
    except SettingsError as error:
        raise InputError(f"with its row of --priors, {error}") from error
