"""Priors on what lies between the mantle and the station: crust, and any sediment or ice.

A prior is a map from rows of standard normal values, which is what the sampler moves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats
from rfinvert.core.crust import TILL_VS, Crust
from rfinvert.core.earth_model import EarthModel, density_from_vp, mudrock_vp
from rfinvert.core.station import Station, water_over
from rfinvert.core.units import NOMINAL_CRUST
from rfinvert.imaging.settings import VP_LIMITS, widest_h_range
from rfinvert.inversion.crust.cover import columns
from rfinvert.inversion.crust.cover.columns import Columns, Cover
from rfinvert.inversion.lab.constants import RARE_CRUST, STEEPEST
from rfinvert.stats.priors import Prior, from_normal
from rfinvert.stats.tempering import log_uniform, uniform

# Priors where there is no posterior of the crust.
_KAPPA_SD = 0.06
_SEDIMENT_ODDS, _ICE_ODDS = 0.5, 0.5  # against bare rock
_ICE_LATITUDE = 60  # degrees; ice sheets lie nearer the poles than this

# Priors on the shape of any crust.
_RISE_RANGE = 0.0, 0.25  # of its ln speeds from top to base; 5.8 to 7.0 km/s is 0.19
_MOHO_WIDTH_RANGE = 0.5, 12.0  # km, uniform in the logarithm
# The sds of ln Vp, ln Vs and ln density under the Moho, about the model's. Pn is 7.6 to 8.4 km/s,
# and the step in density is 0.3 to 0.6 g/cm³.
_MANTLE_SD = {"vp": 0.025, "vs": 0.03, "density": 0.03}
_SEDIMENT_RISE_RANGE = 0.0, 1.0  # of its ln Vs from top to base, where hk gave only the mean
_RELIEF_SD = 0.025  # of ln thickness, as Sp crosses the Moho tens of km from the station

# Numerical choices.
_THINNEST_ROCK = 1.0  # km
_THIRDS, _HALVES = np.array([-1, 0, 1]) / 3, np.array([0.25, 0.75])
_SHAPE = 6  # a row begins with the relief, the rise, the Moho's width, and the mantle's three
_ROCK_LAYERS = 6


class CoveredRock(NamedTuple):
    """A `cover` on rock of `thickness` km, with its travel-time means of Vp/Vs and Vp."""

    cover: Columns
    thickness: Floats
    kappa: Floats
    vp: Floats


@dataclass(frozen=True)
class Overburden:
    """One kind of ground, with its prior `odds`. `crust` maps rows of `crust_size` values."""

    name: str
    odds: float
    crust_size: int
    crust: Callable[[Floats], CoveredRock]

    @property
    def size(self) -> int:
        return _SHAPE + self.crust_size

    def earths(self, normal: Floats, mantle: EarthModel, slowness: float) -> Columns:
        """What Sp crosses, down to a half-space. The last two layers above it are the Moho."""
        z_relief, z_rise, z_width, z_vp, z_vs, z_density = normal[:, :_SHAPE].T[:, :, None]
        crust = self.crust(normal[:, _SHAPE:])
        h, kappa, vp = (x[:, None] for x in crust[1:])
        h = h * np.exp(_RELIEF_SD * z_relief)
        shape = np.exp(uniform(z_rise, *_RISE_RANGE) * _THIRDS)
        shape *= np.mean(1 / shape, axis=1, keepdims=True)
        width = np.minimum(log_uniform(z_width, *_MOHO_WIDTH_RANGE), h / 2)
        thickness = np.hstack([h / 3, h / 3, h / 3 - width / 2, width / 2, width / 2, 0 * h])

        def through_moho(rock: Floats, name: str, z_mantle: Floats) -> Floats:
            below = mantle.at(mantle.moho, name) * np.exp(_MANTLE_SD[name] * z_mantle)
            return np.hstack([rock, rock[:, -1:] + (below - rock[:, -1:]) * _HALVES, below])

        vps = np.minimum(through_moho(vp * shape, "vp", z_vp), STEEPEST / slowness)
        vss = np.minimum(through_moho(vp / kappa * shape, "vs", z_vs), vps / 1.4)
        density = through_moho(density_from_vp(vp * shape), "density", z_density)
        return crust.cover.over(Columns(thickness, vps, vss, density))


def to_moho(earths: Columns, normal: Floats, per_km: Floats) -> Floats:
    """The integral of `per_km`, Earth × layer, down to the middle of the Moho under the station."""
    parts = earths.thickness.real * per_km
    cover, rock = parts[:, :-_ROCK_LAYERS].sum(axis=1), parts[:, -_ROCK_LAYERS:-2].sum(axis=1)
    return cover + rock * np.exp(-_RELIEF_SD * normal[:, 0])


def from_priors(station: Station, vp: Prior, h_range: tuple[float, float]) -> list[Overburden]:
    """The kinds of ground that the station may stand on, with a Moho mostly in `h_range` km."""
    water = water_over(station)

    def under(cover: Cover, odds: float, depths: tuple[float, float] = h_range) -> Overburden:
        def crust(normal: Floats) -> CoveredRock:
            z_depth, z_kappa, z_vp = normal[:, :3].T
            above = cover.layers(normal[:, 3:])
            depth = uniform(z_depth, *depths) - above.thickness.real.sum(axis=1)
            kappa = NOMINAL_CRUST[1] + _KAPPA_SD * z_kappa
            speed = np.clip(from_normal(vp, z_vp), *VP_LIMITS)
            return CoveredRock(above, np.maximum(depth, _THINNEST_ROCK), kappa, speed)

        return Overburden(cover.name, odds, 3 + cover.size, crust)

    # The sea floor is hardly ever bare, and its sediment may be very thin.
    usual = columns.MARINE_SEDIMENT if water else columns.BARE
    kinds, thickest = [under(usual, 1)], widest_h_range(water)[1]
    if not water:
        kinds.append(under(columns.SEDIMENT, _SEDIMENT_ODDS))
    if not water and abs(station.latitude) > _ICE_LATITUDE:
        kinds.append(under(columns.ice(), _ICE_ODDS))
    if h_range[1] < thickest:
        kinds.append(under(usual, RARE_CRUST, (h_range[1], thickest)))
    return kinds


def _like(draws: Floats, rng: np.random.Generator) -> Callable[[Floats], Floats]:
    """A smooth prior with the marginals and rank correlations of `draws` × quantities.

    This is a Gaussian copula. Unlike a normal distribution, it keeps a second mode.
    """
    count, size = draws.shape
    order = np.argsort(draws + 1e-9 * rng.random(draws.shape), axis=0)
    scores = special.ndtri((np.arange(count) + 0.5) / count)
    correlation = np.corrcoef(scores[np.argsort(order, axis=0)].T)
    factor = np.linalg.cholesky(correlation + 1e-6 * np.eye(size))
    ordered = np.sort(draws, axis=0).T

    def from_normals(normal: Floats) -> Floats:
        pairs = zip(factor @ normal.T, ordered, strict=True)
        return np.array([np.interp(z, scores, values) for z, values in pairs])

    return from_normals


def _graded_sediment(thickness: Floats, vp: Floats, vs: Floats, z_rise: Floats) -> Columns:
    """Three layers that keep the mean speeds. Compaction raises Vs twice as fast as Vp."""
    rise = uniform(z_rise, *_SEDIMENT_RISE_RANGE)[:, None] * _THIRDS
    vps, vss = (
        mean[:, None] * np.exp(x) * np.mean(np.exp(-x), axis=1, keepdims=True)
        for mean, x in ((vp, rise / 2), (vs, rise))
    )
    vss = np.minimum(vss, vps / 1.4)
    return Columns(np.repeat(thickness[:, None] / 3, 3, axis=1), vps, vss, density_from_vp(vps))


def _ice_on_till(ice: Floats, till: Floats) -> Columns:
    typical = columns.ice().layers(np.zeros((ice.size, columns.ice().size))).rows(np.s_[:, :1])
    vs = np.full(ice.size, TILL_VS)
    return typical._replace(thickness=ice[:, None]).over(columns.rock(till, mudrock_vp(vs), vs))


def from_hk(found: Crust, rng: np.random.Generator) -> Overburden:
    """The crust and cover that `hk` found, as a prior."""
    rock, sediment, ice = found.rock, found.sediment, found.ice
    # Ps and its multiples fix times, which are far less correlated than H, Vp/Vs and Vp.
    p_time = np.maximum(rock.thickness, _THINNEST_ROCK) / rock.vp
    quantities = [p_time, p_time * (rock.kappa - 1), rock.vp]
    if ice and sediment:
        quantities += [ice.thickness, sediment.thickness]
    elif sediment:
        quantities += [sediment.thickness, sediment.vp, sediment.vs]
    prior = _like(np.column_stack(quantities), rng)

    def crust(normal: Floats) -> CoveredRock:
        p_time, delay, vp, *cover = prior(normal[:, 1:])
        above = columns.BARE.layers(normal[:, :0])
        if ice:
            above = _ice_on_till(*cover)
        elif sediment:
            above = _graded_sediment(cover[0], cover[1], cover[2], z_rise=normal[:, 0])
        return CoveredRock(above, p_time * vp, 1 + delay / p_time, vp)

    return Overburden(next(iter(found.layers)), 1, 1 + len(quantities), crust)
