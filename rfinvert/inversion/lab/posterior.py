"""From one station's Sp receiver functions to the posterior of its LAB."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import EarthModel
from rfinvert.core.errors import InputError
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.station import water_over
from rfinvert.core.units import NOMINAL_CRUST
from rfinvert.imaging.hk_stack import check_usable
from rfinvert.imaging.lab_synthetics import lab_strength
from rfinvert.imaging.settings import VP_LIMITS, default_h_range
from rfinvert.inversion.lab import constants
from rfinvert.inversion.lab.density import CrustDraws, Lab, LabDensity, LabPrior
from rfinvert.inversion.lab.likelihood import lab_likelihood
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.inversion.pulse.constants import SHARPEST_SP_PULSE
from rfinvert.inversion.pulse.sp_moho import sp_moho
from rfinvert.inversion.status import edge_warnings, status_of
from rfinvert.physics.rays import delays_per_km
from rfinvert.processing.moveout import delay_curves
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import scatter_weights
from rfinvert.stats import samplers
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.priors import from_normal
from rfinvert.stats.random import named_generator


class LabResult(NamedTuple):
    """The posterior, and the traces and median Earth that it rests on."""

    posterior: Posterior
    rfs: ReceiverFunctions
    model: EarthModel


def _crust_from_sp(
    rfs: ReceiverFunctions, settings: LabSettings, rng: np.random.Generator
) -> tuple[Floats, list[str]]:
    """Rows of (H, κ, Vp), weighted by the Moho's Sp pulse."""
    count = 50 * constants.CRUST_DRAWS
    fastest = min(VP_LIMITS[1], 0.95 / rfs.slowness.max())
    vp = np.clip(from_normal(settings.vp, rng.normal(size=count)), VP_LIMITS[0], fastest)
    kappa = rng.normal(NOMINAL_CRUST[1], constants.KAPPA_SD, count)
    h = rng.uniform(*default_h_range(water_over(rfs.station)), count)
    seen = sp_moho(rfs, settings.vp.mean, 20)
    ratio = np.interp(h * delays_per_km(kappa, vp, seen.slowness)[0], seen.delay, seen.moho)
    warnings = []
    if ratio.mean() < 10:
        warnings.append("the Sp Moho is unclear, which widens the LAB's error; see --crust")
    chosen = rng.choice(count, constants.CRUST_DRAWS, p=ratio / ratio.sum())
    return np.column_stack([h, kappa, vp])[chosen], warnings


def _crust_from_hk(crust: Posterior, rng: np.random.Generator) -> tuple[Floats, list[str]]:
    if not isinstance(crust, Posterior) or crust.kind != "hk":
        raise InputError("crust must be a Posterior from hk")
    rows = np.column_stack([crust.draws[name].ravel() for name in ("H", "kappa", "vp")])
    doubt = [] if crust.status == "resolved" else [f"the crust from hk is {crust.status}"]
    return rng.choice(rows, constants.CRUST_DRAWS), doubt


def _check_reach(rfs: ReceiverFunctions, model: EarthModel, deepest: float) -> None:
    """At least a quarter of the traces must see the bottom of the depth range."""
    depth = np.arange(0, deepest + 1)
    delays = delay_curves(model, rfs.slowness, depth, elevation=rfs.station.elevation)
    for reached, cause in (
        (np.isfinite(delays), "P turns above that at the traces' slownesses"),
        (delays <= rfs.span[:, 1:], "the traces are too short"),
    ):
        if (seen := depth[reached.mean(axis=0) >= 0.25]).max(initial=0) < depth[-1]:
            raise InputError(
                f"{rfs.station.code}: depth-range goes to {deepest:g} km, but {cause}; "
                f"they reach {seen.max(initial=0):g} km"
            )


def _density(
    rfs: ReceiverFunctions,
    settings: LabSettings,
    crusts: Floats,
    model: EarthModel,
    rng: np.random.Generator,
) -> LabDensity:
    gaussian, (shallowest, deepest) = rfs.gaussian or 1.0, settings.depth_range
    elevation = rfs.station.elevation
    strength = lab_strength(rfs, model, max((shallowest + deepest) / 2, model.moho + 20))
    # Steep rays that turn early are stacked as far as they go, but do not set the time axis.
    sees = np.isfinite(delay_curves(model, rfs.slowness, np.array([deepest]), elevation=elevation))
    weights = scatter_weights(*sample(rfs, np.arange(3, 30, 0.5 / gaussian)))
    slowness = math.sqrt(np.average(rfs.slowness**2, weights=weights * sees[:, 0] + 1e-12))

    depth = np.arange(-100, 1.5 * deepest + 50)
    mantle = model.with_crust(0, *NOMINAL_CRUST[1:])
    delay = delay_curves(mantle, slowness, np.abs(depth), elevation=elevation)[0] * np.sign(depth)
    depth, delay = depth[np.isfinite(delay)], delay[np.isfinite(delay)]
    h, kappa, vp = crusts.T
    moho = h * delays_per_km(kappa, np.minimum(vp, 0.98 / slowness), slowness)[0]
    order = np.argsort(moho - np.interp(h, depth, delay))  # so that neighbours are alike
    crust = CrustDraws(h[order], moho[order])
    prior = LabPrior(settings, crust, depth, delay, float(weights @ strength))
    cells = prior.pulse_grid()
    grid = cells.delay, cells.duration
    likelihood = lab_likelihood(rfs, weights, model, slowness, moho, grid, rng)
    density = LabDensity(likelihood, prior, gaussian, rng)
    if density.room < 0.01:
        raise InputError(
            f"{rfs.station.code}: depth-range ends at {deepest:g} km, which leaves no room for a "
            f"LAB below the Moho at {model.moho:.0f} km"
        )
    return density


def lab_posterior(
    rfs: ReceiverFunctions, settings: LabSettings, mantle: EarthModel, crust: Posterior | None
) -> LabResult:
    """Sample the posterior of the LAB's depth, drop in Vs and width, and judge it."""
    check_usable(rfs, "S", settings.vp.mean)
    rfs, _ = with_pulse_at_most(rfs, SHARPEST_SP_PULSE)
    rng = named_generator(settings.seed, rfs.station.code, "lab")
    crusts, warnings = _crust_from_hk(crust, rng) if crust else _crust_from_sp(rfs, settings, rng)
    model = mantle.with_crust(*np.median(crusts, axis=0))
    _check_reach(rfs, model, settings.depth_range[1])
    density = _density(rfs, settings, crusts, model, rng)
    chains, mode = samplers.sample(density, density.mode_of, settings.sampler, rng)

    lab = Lab.of(chains.draws)
    depth = lab.depth
    draws = {"lab_depth": depth, "vs_drop": lab.drop, "lab_width": lab.width}
    draws["H"] = density.prior.moho(lab).thickness
    if math.isfinite(rfs.station.elevation):
        draws["lab_below_sea_level"] = depth - rfs.station.elevation
    if len(rfs) < 5:
        warnings.append("with fewer than five traces the noise is poorly known")
    warnings += edge_warnings("lab_depth", depth, settings.depth_range)
    posterior = Posterior(
        kind="lab",
        station=rfs.station,
        draws=draws,
        mode=mode,
        status=status_of(density.log10_bayes_factor, mode, np.log(depth)),
        log10_bayes_factor=density.log10_bayes_factor,
        n_traces=len(rfs),
        diagnostics=chains.diagnostics,
        warnings=tuple(warnings + samplers.convergence_warnings(chains)),
        settings=asdict(settings) | {"crust": "hk" if crust else "Sp"},
    )
    return LabResult(posterior, rfs, model)
