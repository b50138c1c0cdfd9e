"""The traces that a flat, isotropic crust of the same thickness would have given."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.oblique import constants
from rfinvert.inversion.oblique.posterior import Shapes, step_factors
from rfinvert.physics.oblique_rays import (
    DELAY,
    MOHO_PULSES,
    N_PULSES,
    PPPP,
    RADIAL,
    ObliqueCrust,
    oblique_pulses,
)
from rfinvert.processing.resample import interpolate
from rfinvert.processing.weights import Weighting


def _radial_pulses(
    rfs: ReceiverFunctions, crust: ObliqueCrust, thickness: Floats, steps: Floats
) -> tuple[Floats, Floats, Floats]:
    """Delays in s and amplitudes, as trace × phase × pulse, and each trace's direct P."""
    back_azimuth = np.radians(np.nan_to_num(rfs.back_azimuth))
    (pulses,), (direct,) = oblique_pulses([crust], rfs.slowness, back_azimuth)
    from_moho = np.arange(N_PULSES) < MOHO_PULSES
    sizes = np.where(from_moho, steps[:, None], constants.LAYER_STRENGTH[:, None])
    return pulses[..., DELAY] * thickness[:, None], pulses[..., RADIAL] * sizes, direct[:, 0]


def _traces(rfs: ReceiverFunctions, delays: Floats, sizes: Floats) -> Floats:
    traces, gaussian = np.zeros(rfs.data.shape), rfs.gaussian or 1.0
    for delay, size in zip(*(x.reshape(len(rfs), -1).T for x in (delays, sizes)), strict=True):
        if size.any() and delay.any():
            lag = gaussian * (rfs.time - delay[:, None])
            traces += size[:, None] * np.exp(-np.minimum(lag**2, 50))
    return traces


def flattened(
    views: Sequence[ReceiverFunctions], weighting: Weighting, shapes: Shapes
) -> list[ReceiverFunctions]:
    """From the `views` of Ps, PpPs and PpSs in turn, under the best of `shapes`.

    The crust's own pulses give way to those of a flat one. The rest of each trace is stretched
    with the phase, so that it still says whether the pulse was well placed.
    """
    rfs, best = views[0], shapes.best
    crust, thickness, steps = shapes.crust(best), shapes.fit.thickness[best], shapes.fit.steps[best]
    level = crust._replace(dip=0.0, p_anisotropy=0.0, s_anisotropy=0.0)
    delays, sizes, direct = _radial_pulses(rfs, crust, thickness, steps)
    delays *= step_factors(shapes.steps[[best]], np.radians(rfs.back_azimuth)).T[..., None]
    flat_delays, flat_sizes, flat_direct = _radial_pulses(rfs, level, thickness, steps)
    divisor = np.maximum(direct, 0.05) if weighting.has_direct else flat_direct
    own = _traces(rfs, delays, sizes) * (weighting.gain / divisor)[:, None]
    flat = _traces(rfs, flat_delays, flat_sizes) * (weighting.gain / flat_direct)[:, None]
    power = sizes[..., :MOHO_PULSES] ** 2 + 1e-20 * (np.arange(MOHO_PULSES) == 0)
    stretches = np.average(delays[..., :MOHO_PULSES], axis=2, weights=power) / flat_delays[..., 0]
    # Under a steep Moho, a multiple may never come back along some rays.
    stretches = np.where(stretches > 0, stretches, 1.0)
    known, results = np.isfinite(rfs.back_azimuth)[:, None], []
    for view, stretch in zip(views, stretches.T[:PPPP, :, None], strict=True):
        data = flat + interpolate(view.data - own, rfs.start, rfs.delta, stretch * rfs.time)
        span = np.where(known, rfs.span / stretch, rfs.span)
        results.append(replace(view, data=np.where(known, data, view.data), span=span))
    return results
