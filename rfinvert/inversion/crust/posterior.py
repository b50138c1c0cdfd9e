"""From one station's Ps receiver functions, and any Sp, to the posterior of its crust."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.delays import delays_per_km
from rfinvert.core.errors import InputError
from rfinvert.core.flags import Flag
from rfinvert.core.measured.dispersion import Dispersion
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.imaging.hk_stack import check_usable
from rfinvert.imaging.settings import default_h_range
from rfinvert.inversion.crust.beyond import draws_beyond
from rfinvert.inversion.crust.checks import check_fit
from rfinvert.inversion.crust.constraint import constrained, informed, named, prior_conflict_flags
from rfinvert.inversion.crust.dispersion.update import add_dispersion
from rfinvert.inversion.crust.drawn import DrawnModel
from rfinvert.inversion.crust.mid_crust import mid_crust_draws
from rfinvert.inversion.crust.model import CrustModel
from rfinvert.inversion.crust.result import MOHO, CrustResult
from rfinvert.inversion.crust.scale import Scale, infer_scale
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.inversion.crust.site import crust_model, rock_of
from rfinvert.inversion.flags import unresolved_flags
from rfinvert.inversion.oblique.posterior import beside
from rfinvert.stats.constraint import Constraint, log_weights
from rfinvert.stats.posterior import Posterior, describe, with_flags
from rfinvert.stats.random import named_generator
from rfinvert.stats.ranges import Bounds, within_ranges
from rfinvert.stats.samplers import GRID_DRAWS

_PRIOR_DRAWS = 1000


def _length_flags(rfs: ReceiverFunctions, settings: HKSettings) -> list[Flag]:
    per_km = delays_per_km(np.mean(settings.kappa_range), settings.vp.mean, rfs.slowness)[2]
    reach = float(np.median(rfs.span[:, 1] / per_km))
    if reach >= settings.h_prior.bounds[1]:
        return []
    sentence = f"the traces end before the last multiple of a Moho deeper than {reach:.0f} km"
    return [Flag("short-traces", sentence)]


def _checked_transverse(rfs: ReceiverFunctions, transverse: ReceiverFunctions) -> ReceiverFunctions:
    if (transverse.phase, transverse.component) != ("P", "T") or transverse.moveout:
        raise InputError(
            f"{rfs.station.code}: transverse must be Ps receiver functions of component T, "
            "without moveout correction"
        )
    return replace(transverse, gaussian=transverse.gaussian or rfs.gaussian)


class Evidence(NamedTuple):
    """All that is known of one station's crust, but for the priors. See `moho_posterior`."""

    rfs: ReceiverFunctions
    sp: ReceiverFunctions | None
    transverse: ReceiverFunctions | None
    curves: Dispersion | None
    constraint: Constraint | None


def _with_curves(model: CrustModel, curves: Dispersion, rng: np.random.Generator) -> CrustModel:
    """Surface waves are predicted under one cover, so only the likeliest ground is kept."""
    ground = model.grounds[0]
    result = ground.sample(model.settings.sampler, GRID_DRAWS, rng)
    add_dispersion(result, curves, model.settings, float(np.median(model.observed.slowness)), rng)
    drawn = DrawnModel(result, model.settings, ground.from_prior)
    return replace(model, grounds=[drawn], odds=np.ones(1))


def _fitted(known: Evidence, settings: HKSettings) -> CrustResult:
    rfs, transverse = known.rfs, known.transverse
    rng = named_generator(settings.seed, rfs.station.code, "hk")
    scale = Scale() if settings.water_depth else infer_scale(rfs)
    if transverse is not None:
        transverse = scale.applied_to(_checked_transverse(rfs, transverse))
    model = crust_model(scale.applied_to(rfs), settings, known.sp, rng, transverse)
    rock = rock_of(model.grounds[0])
    if known.curves is not None:
        model = _with_curves(model, known.curves, rng)
    result = model.sample(rng)
    result.model, result.rock = model, rock
    result.flags += scale.flags
    if scale.factor != 1:
        result.findings["amplitude_scale"] = scale.factor
    return result


def _sampled(known: Evidence, settings: HKSettings) -> tuple[Posterior, CrustResult]:
    rfs, sp, station = known.rfs, known.sp, known.rfs.station
    result, rng = _fitted(known, settings), named_generator(settings.seed, station.code, "checks")
    model = result.model
    assert model
    prior = model.from_prior(_PRIOR_DRAWS, rng)
    if informed(settings):
        free = _fitted(known, replace(settings, h=None, kappa=None, sampler="grid"))
        result.flags += prior_conflict_flags(settings, free.crust, result.crust)
    if known.constraint:
        result = constrained(model, result, known.constraint, prior, rng)
    predictive = check_fit(result, settings, rng)
    if sp is not None:
        result.findings["n_sp"] = len(sp)
    if not result.crust.sediment:
        result.findings |= describe({"sediment_thickness": np.zeros(1)})

    draws = result.crust.parameters(station.elevation)
    log_density = model.log_posterior(**{name: draws[name] for name in model.parameters})
    if known.constraint:
        log_density += log_weights(known.constraint, named(draws))
    if settings.mid_crust:
        draws |= mid_crust_draws(result, settings, rng)
    posterior = Posterior(
        kind="hk",
        station=station,
        draws={name: values.reshape(result.mode.shape).copy() for name, values in draws.items()},
        mode=result.mode,
        status=result.status,
        log10_bayes_factor=result.log10_bayes_factor,
        n_traces=len(rfs) + len(sp or ()),
        diagnostics=result.diagnostics,
        flags=result.flags,
        settings=asdict(settings),
        findings=result.findings,
        prior=beside(draws, prior.parameters(station.elevation)),
        log_density=log_density.reshape(result.mode.shape),
        predictive=predictive,
        _model=replace(model, constraint=known.constraint),
    )
    flags = [*settings.prior_flags(), *_length_flags(rfs, settings)]
    return with_flags(posterior, flags), result


def moho_posterior(
    rfs: ReceiverFunctions,
    settings: HKSettings,
    sp: ReceiverFunctions | None = None,
    transverse: ReceiverFunctions | None = None,
    curves: Dispersion | None = None,
    constraint: Constraint | None = None,
) -> tuple[Posterior, CrustResult]:
    """Sample the posterior of H, κ and Vp, and judge it.

    On land it has the Moho's width and dip and the crust's anisotropy too, for which it uses
    each of the `transverse` traces that shares its ray with one of `rfs`. Surface waves'
    `curves` narrow the crust's speed, and a `constraint` is a likelihood of the user's own.
    """
    check_usable(rfs, "P", settings.vp.mean)
    if sp is not None:
        check_usable(sp, "S", settings.vp.mean)

    ranges = h, kappa = settings.ranges(rfs.station)
    usual = settings.at(rfs.station)

    def invert(bounds: Mapping[str, Bounds]) -> tuple[Posterior, CrustResult]:
        own = replace(usual, h_range=bounds["H"], kappa_range=bounds["kappa"])
        return _sampled(Evidence(rfs, sp, transverse, curves, constraint), own)

    def look_beyond(result: CrustResult) -> dict[str, Floats]:
        # Not at shallower depths, whose pulses are too often those of the surface.
        deeper, wider = h.widened([1]).bounds, kappa.widened([0, 1]).bounds
        rng = named_generator(settings.seed, rfs.station.code, "beyond")
        return draws_beyond(result, usual, replace(usual, h_range=deeper, kappa_range=wider), rng)

    posterior, result = within_ranges(invert, ranges, look_beyond=look_beyond)
    flags = unresolved_flags(posterior, "H")
    thinnest = default_h_range(result.crust.water)[0]
    if settings.h_range is None and np.median(posterior.draws["H"]) < thinnest:
        sentence = "the Moho is so shallow that it may be the floor of a basin; see --h-range"
        flags.append(Flag("shallow-moho", sentence, MOHO))
    return with_flags(posterior, flags), result
