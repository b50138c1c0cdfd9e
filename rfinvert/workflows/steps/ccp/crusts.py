"""The crust that each station's traces are migrated through, and its error in each replicate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.earth_model import EarthModel
from rfinvert.core.geodesy import unit_vectors
from rfinvert.core.units import EARTH_RADIUS, NOMINAL_CRUST
from rfinvert.imaging.map_settings import CCPSettings
from rfinvert.imaging.migration import Crusts
from rfinvert.physics.rays import delays_per_km
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.random import named_generator
from rfinvert.workflows.framework.sources import crust_of
from rfinvert.workflows.steps.ccp.stations import Site

# The sds for a station without a crust of its own.
_KAPPA_SD, _VP_SD = 0.06, 0.2
_THICKNESS_SD, _SEEN_THICKNESS_SD = 7.0, 3.0  # km, without and with a pulse to go by
_COVER_SD = 0.25  # of ln thickness, for what a flat and uniform basin misses
_COMMON = 0.7  # the share of each error's variance that stacking stations does not lessen
_LOCAL_KAPPA_SD = 0.04  # what neighbours cannot tell of a station's κ
_KAPPA_REACH = 100.0  # km
_SAME_BIN = 30.0  # km
_FITTED = 0.5  # the share of a stack that `hk` must explain for its sediment to be believed

Warnings = dict[str, list[str]]


class StationCrust(NamedTuple):
    """`centre` has one row and `drawn` one for each replicate. `origin` is for stations.csv."""

    centre: Crusts
    drawn: Crusts
    origin: str


class _Rock(NamedTuple):
    kappa: float = NOMINAL_CRUST[1]
    kappa_sd: float = _KAPPA_SD
    vp: float = NOMINAL_CRUST[2]
    vp_sd: float = _VP_SD


def _crusts_of(posterior: Posterior) -> Crusts:
    """Its draws. The rock takes up the travel times that the sediment leaves."""
    draws = {name: values.ravel() for name, values in posterior.draws.items()}
    thickness, vp = draws["H"], draws["vp"]
    cover = np.nan_to_num(draws.get("sediment_thickness", 0 * thickness))
    cover_vp, cover_vs = (
        np.where(cover > 0, draws.get(name, 1.0), speed)
        for name, speed in (("sediment_vp", 3.6), ("sediment_vs", 2.0))
    )
    p_time = thickness / vp - cover / cover_vp
    s_time = thickness * draws["kappa"] / vp - cover / cover_vs
    rock_vp = (thickness - cover) / p_time
    return Crusts(thickness, s_time / p_time, rock_vp, cover, cover_vp, cover_vs)


def _rows(crusts: Crusts, index: Integers) -> Crusts:
    return Crusts(*(values[index] for values in crusts))


def _median(crusts: Crusts) -> Crusts:
    return Crusts(*np.median(crusts, axis=1, keepdims=True))


def _own(crusts: Crusts, errors: Floats) -> StationCrust:
    """Draws whose delay per km follows the `errors` of κ and Vp, which stations partly share."""
    per_km = crusts.delay(crusts.thickness, 0.06) / crusts.thickness
    varies = min(np.ptp(crusts.vp), np.ptp(per_km)) > 1e-9
    from_vp = abs(np.corrcoef(per_km, crusts.vp)[0, 1]) if varies else 0.0
    score = math.sqrt(1 - from_vp**2) * errors[1] - from_vp * errors[2]
    ranks = np.minimum(special.ndtr(score) * per_km.size, per_km.size - 1).astype(int)
    return StationCrust(_median(crusts), _rows(crusts, np.argsort(per_km)[ranks]), "own")


def _from_model(model: EarthModel, errors: Floats) -> StationCrust:
    """The model migrates. These say only how much each replicate differs from it."""
    centre = np.array([[model.moho or NOMINAL_CRUST[0], *NOMINAL_CRUST[1:]]]).T
    drawn = np.maximum(centre + np.array([[_THICKNESS_SD, _KAPPA_SD, _VP_SD]]).T * errors[:3], 1.3)
    return StationCrust(Crusts.bare(*centre), Crusts.bare(*drawn), "model")


def _covers(site: Site, posterior: Posterior | None) -> Floats:
    """Thickness, Vp and Vs as rows: first of the likeliest cover, then of each that may be."""
    if posterior and not posterior.findings.get("waveform_fit", 1) < _FITTED:
        crusts = _crusts_of(posterior)
        if np.median(crusts.cover) > 0:
            return np.hstack([np.array(_median(crusts))[3:], np.array(crusts)[3:]])
    return np.array(site.basin[:3] if site.basin else Crusts.bare(*np.ones((3, 1)))[3:])


def _from_pulse(
    site: Site, rock: _Rock, covers: Floats, errors: Floats, rng: np.random.Generator
) -> StationCrust:
    """Rock down to the deepest pulse that may be the Moho, so that no mantle speed moves it."""
    errors = np.column_stack([np.zeros(len(errors)), errors])  # the centre comes first
    chosen = np.append(0, rng.integers(covers.shape[1], size=errors.shape[1] - 1))
    cover, cover_vp, cover_vs = covers[:, chosen]
    cover = cover * np.exp(_COVER_SD * errors[3])
    kappa = np.maximum(rock.kappa + rock.kappa_sd * errors[1], 1.3)
    vp = np.maximum(rock.vp + rock.vp_sd * errors[2], 3)
    if is_seen := math.isfinite(site.pulses.deepest):
        usual, own = delays_per_km(*NOMINAL_CRUST[1:], 0.06)[0], delays_per_km(kappa, vp, 0.06)[0]
        under = site.pulses.deepest * usual / own + _SEEN_THICKNESS_SD * errors[0]
    else:
        under = NOMINAL_CRUST[0] + _THICKNESS_SD * errors[0]
    crusts = Crusts(cover + np.maximum(under, 1), kappa, vp, cover, cover_vp, cover_vs)
    centre, drawn = (Crusts(*part) for part in np.split(np.array(crusts), [1], axis=1))
    return StationCrust(centre, drawn, "pulse" if is_seen else "usual")


def _rock_of(posterior: Posterior) -> _Rock:
    kappa, vp = (posterior.draws.get(f"basement_{x}", posterior.draws[x]) for x in ("kappa", "vp"))
    return _Rock(*(float(f(x)) for x in (kappa, vp) for f in (np.nanmedian, np.nanstd)))


def _borrowed(own: _Rock, resolved: Floats, distance: Floats) -> _Rock:
    """κ from the `resolved` rocks, which are `distance` km away. Vp is the user's prior."""
    weights = np.exp(-distance / _KAPPA_REACH) / (resolved[:, 1] ** 2 + _KAPPA_SD**2)
    precision = weights.sum() + _KAPPA_SD**-2
    kappa = (weights @ resolved[:, 0] + NOMINAL_CRUST[1] * _KAPPA_SD**-2) / precision
    sd = min(math.sqrt(1 / precision + _LOCAL_KAPPA_SD**2), _KAPPA_SD)
    return own._replace(kappa=float(kappa), kappa_sd=sd)


def station_crusts(
    sites: Sequence[Site], model: EarthModel, settings: CCPSettings, warnings: Warnings
) -> list[StationCrust]:
    """A station keeps its own crust only if that is resolved, and so are most in its bin.

    One resolved station among many that are not is often so by luck, and would blur their stack.
    """
    stations, count = [site.rfs.station for site in sites], settings.bootstrap
    posteriors = [crust_of(settings.crust, x.code) if settings.crust else None for x in stations]
    has_draws = np.array([x is not None for x in posteriors])
    is_resolved = np.array([x is not None and x.status == "resolved" for x in posteriors])
    rocks = [_rock_of(x) if x else _Rock() for x in posteriors]
    resolved = np.array(rocks)[is_resolved]
    places = unit_vectors([x.latitude for x in stations], [x.longitude for x in stations])
    common = named_generator(settings.seed, "ccp", "crusts").normal(size=(4, count))
    crusts = []
    for i, (site, posterior) in enumerate(zip(sites, posteriors, strict=True)):
        rng, doubts = (
            named_generator(settings.seed, stations[i].code, "ccp"),
            warnings[stations[i].code],
        )
        # The errors of thickness, κ, Vp and cover are mostly common to all stations.
        alone = rng.normal(size=common.shape)
        errors = math.sqrt(_COMMON) * common + math.sqrt(1 - _COMMON) * alone
        if posterior:  # its Vp is the prior's, which is the same for all
            errors[2] = common[2]
        distance = EARTH_RADIUS * np.linalg.norm(places - places[i], axis=1)
        near = has_draws & (distance <= _SAME_BIN)
        if posterior and is_resolved[i] and is_resolved[near].mean() >= 0.5:
            crusts.append(_own(_crusts_of(posterior), errors))
            continue
        if settings.model is None:
            rock = _borrowed(rocks[i], resolved, distance[is_resolved])
            crusts.append(_from_pulse(site, rock, _covers(site, posterior), errors, rng))
        else:
            crusts.append(_from_model(model, errors))
        if settings.crust:
            instead = "the region's" if settings.model is None else "the model's"
            doubts.append(f"{_why_not_own(posterior)}, so {instead} was used")
    return crusts


def _why_not_own(posterior: Posterior | None) -> str:
    if posterior is None:
        return "--crust has no draws for it"
    if posterior.status == "resolved":
        return "the crust from hk is resolved, but those of most neighbours are not"
    return f"the crust from hk is {posterior.status}"
