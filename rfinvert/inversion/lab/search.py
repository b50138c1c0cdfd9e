"""A station's stacks, the depths that they reach, and the kinds of ground that it may stand on."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rfinvert.core.crust import Crust
from rfinvert.core.earth_model import EarthModel
from rfinvert.core.errors import InputError
from rfinvert.core.flags import Flag
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.record_spectra import is_known
from rfinvert.core.station import Station, water_over
from rfinvert.core.units import NOMINAL_CRUST, NOMINAL_S_SLOWNESS
from rfinvert.imaging.hk_stack import check_usable
from rfinvert.imaging.settings import default_h_range
from rfinvert.inversion.lab import constants
from rfinvert.inversion.lab.crust_fit import Waveforms
from rfinvert.inversion.lab.overburden import Overburden, from_hk, from_priors
from rfinvert.inversion.lab.ps import ps_stack
from rfinvert.inversion.lab.records import LONGEST_LAG, record_stack
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.inversion.lab.shapes import PulseShapes, mean_pulse
from rfinvert.inversion.lab.stack import latest_echo, trace_stack
from rfinvert.inversion.lab.tables import Search
from rfinvert.inversion.pulse.constants import SHARPEST_SP_PULSE
from rfinvert.processing.moveout import delay_curves
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import scatter_weights
from rfinvert.stats.posterior import Posterior, crust_of

# A depth is reached if this share of the traces see it.
_SEEN_BY = 0.25
# The records are fitted if this share of the traces have them.
_MOST = 0.8
# The stack goes on for this many s after the deepest conversion, and is at least so long.
_TAIL, _SHORTEST = 3.0, 30.0


class Prepared(NamedTuple):
    """`rfs` is the Sp, with a pulse that S can carry, and `moho` any posterior from `hk`."""

    search: Search
    grounds: list[Overburden]
    rfs: ReceiverFunctions
    moho: Posterior | None
    flags: list[Flag]


def _depths(
    rfs: ReceiverFunctions, settings: LabSettings, model: EarthModel
) -> tuple[float, float]:
    """The user's range in km, or else as deep as the traces reach."""
    shallowest, deepest = settings.depth_range or constants.WIDEST_DEPTHS
    depth = np.arange(0, deepest + 1)
    delays = delay_curves(model, rfs.slowness, depth, elevation=rfs.station.elevation)
    converts, recorded = (
        float(depth[reached.mean(axis=0) >= _SEEN_BY].max(initial=0))
        for reached in (np.isfinite(delays), delays <= rfs.span[:, 1:])
    )
    if rfs.spectra is not None and not settings.depth_range:
        within = np.mean(delays <= LONGEST_LAG - _TAIL, axis=0) >= np.isfinite(delays).mean(0) / 2
        recorded = min(recorded, float(depth[np.logical_and.accumulate(within)].max()))
    needed = math.floor(deepest) if settings.depth_range else constants.USUAL_DEPTHS[1]
    if recorded < needed:
        cause = "P turns above that at the traces' slownesses"
        cause = "the traces are too short" if recorded < converts else cause
        raise InputError(
            f"{rfs.station.code}: depth-range goes to {needed:g} km, but {cause}; "
            f"they reach {recorded:g} km"
        )
    return settings.depth_range or (shallowest, recorded)


def _nominal_model(mantle: EarthModel, station: Station, crust: Crust | None) -> EarthModel:
    """The Earth for the moveout, which hardly depends on the crust."""
    if crust:
        return mantle.with_crust(*np.median(crust.whole, axis=1))
    thickness = np.mean(default_h_range(water_over(station)))
    return mantle.with_crust(float(thickness), *NOMINAL_CRUST[1:])


def _waveforms(
    rfs: ReceiverFunctions, model: EarthModel, deepest: float, water: float
) -> Waveforms:
    """Of the records where there are any, and else of the traces."""
    depths = np.array([min(deepest, constants.USUAL_DEPTHS[1]), deepest])
    delays = delay_curves(model, rfs.slowness, depths, elevation=rfs.station.elevation)
    end = max(float(np.median(delays[np.isfinite(delays[:, 1]), 1])) + _TAIL, _SHORTEST)
    spectra = rfs.spectra if end < LONGEST_LAG + _TAIL else None
    if spectra is not None and (known := is_known(spectra)).mean() >= _MOST:
        lags = -latest_echo(rfs), min(end, LONGEST_LAG)
        stack = record_stack(spectra[known], rfs.slowness[known], lags)
        return Waveforms(stack, None, model, water)
    rfs, gaussian = with_pulse_at_most(rfs, SHARPEST_SP_PULSE)
    weights = scatter_weights(*sample(rfs, np.arange(3, 30, 0.5 / gaussian)))
    # Steep rays that turn early are stacked as far as they go, but do not set the time axis.
    shares = weights * np.isfinite(delays[:, 1]) + 1e-12
    slowness = math.sqrt(np.average(rfs.slowness**2, weights=shares))
    if rfs.moveout:  # the heights are still those of the true slownesses
        slowness = NOMINAL_S_SLOWNESS
    stack, noise = trace_stack(rfs, weights, model, slowness, end)
    shapes = PulseShapes(stack, noise, mean_pulse(rfs, weights, stack.frequency))
    return Waveforms(stack, shapes, model, water)


def _grounds(
    station: Station, settings: LabSettings, moho: Posterior | None, rng: np.random.Generator
) -> list[Overburden]:
    """`hk` may have missed a basin, so its crust must compete with the plain priors."""
    stored = moho.settings.get("h_range") if moho else None
    shallowest, deepest = stored or default_h_range(water_over(station))
    plain = from_priors(station, settings.vp, (shallowest, deepest))
    if not moho:
        return plain
    odds = constants.RESOLVED_HK_IS_WRONG if moho.status == "resolved" else constants.HK_IS_WRONG
    rivals = [replace(x, odds=odds * x.odds) for x in plain if x.odds > constants.RARE_CRUST]
    return [from_hk(crust_of(moho), rng), *rivals]


def prepare(
    rfs: ReceiverFunctions,
    ps: ReceiverFunctions | None,
    settings: LabSettings,
    mantle: EarthModel,
    moho: Posterior | None,
    rng: np.random.Generator,
) -> Prepared:
    check_usable(rfs, "S", settings.vp.mean)
    station, crust, flags = rfs.station, crust_of(moho) if moho else None, []
    model = _nominal_model(mantle, station, crust)
    depths = _depths(rfs, settings, model)
    waveforms = _waveforms(rfs, model, depths[1], crust.water if crust else water_over(station))
    if lacking := len(rfs) - waveforms.stack.rays.size:
        sentence = f"{lacking} traces have no spectra of their records, and were not used"
        flags.append(Flag("no-spectra", sentence))
    if len(rfs) < 5:
        flags.append(Flag("few-traces", "with fewer than five traces the noise is poorly known"))
    search = Search(waveforms, ps_stack(ps) if ps else None, settings, depths)
    shown = with_pulse_at_most(rfs, SHARPEST_SP_PULSE)[0]
    return Prepared(search, _grounds(station, settings, moho, rng), shown, moho, flags)
