"""The traces that a crust would give at a station, from the full response of its layers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import fft

from rfinvert.core.arrays import Floats
from rfinvert.core.crust import Crust, Layer
from rfinvert.core.delays import delays_per_km
from rfinvert.core.earth_model import EarthModel, layers_of
from rfinvert.core.errors import SettingsError
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.physics.synthetics import Synthesiser
from rfinvert.processing.weights import Weighting, weigh_traces

_MANTLE_VP, _MANTLE_VS = 8.0, 4.47  # km/s
_BROAD_PULSE = 0.4  # the a² of a smeared pulse of the Moho, as a share of the traces' own
_RINGING = 150  # s; the traces are periodic, so they must outlast it


def response(earth: EarthModel, like: ReceiverFunctions) -> Floats:
    """A row for each of `like`, with its slowness, lags, pulse and component."""
    count = like.data.shape[1]
    size = fft.next_fast_len(count + int(_RINGING / like.delta), real=True)
    maker, layers = (
        Synthesiser(size, like.delta, like.start, like.gaussian or 1.0),
        layers_of(earth),
    )
    rotation = "zrt" if like.component == "R" else "lqt"
    rays, ray_of = np.unique(like.slowness, return_inverse=True)
    return np.array([maker.trace(layers, p, "P", rotation)[:count] for p in rays])[ray_of]


def over_mantle(crust: Crust) -> EarthModel:
    """Its first draw."""
    mantle = EarthModel.from_layers([1, 0], [6.3, _MANTLE_VP], [3.6, _MANTLE_VS])
    return replace(crust.over(mantle), water=crust.water)


def predicted_traces(crust: Crust, like: ReceiverFunctions) -> ReceiverFunctions:
    """Scaled as `like` are, whatever their convention."""
    thickness, kappa, vp = (x.item() for x in crust.rock)
    if not (thickness > 0 and kappa > 1 and 0 < vp * like.slowness.max() < 1):
        raise SettingsError(
            f"no traces can be predicted for {thickness:.3g} km of rock with a Vp/Vs of "
            f"{kappa:.3g} and a Vp of {vp:.3g} km/s"
        )
    made = replace(like, data=response(over_mantle(crust), like), transverse=None, sp=None)
    made = replace(made, sharper=(), flags=())
    seen, own = (weigh_traces(x, like.gaussian or 1.0).gain for x in (like, made))
    return replace(made, data=made.data * (seen / own)[:, None])


def without_moho(rfs: ReceiverFunctions, weighting: Weighting, moho: Layer) -> ReceiverFunctions:
    """Take out the Moho's three pulses, with the widths and small shifts that fit best."""
    gaussian, (h, kappa, vp) = rfs.gaussian or 1.0, moho
    lag = gaussian * (rfs.time - h * delays_per_km(kappa, vp, rfs.slowness)[..., None])
    pulse = np.exp(-np.minimum(lag**2, 50))
    shapes = np.concatenate([pulse, lag * pulse, np.exp(-np.minimum(_BROAD_PULSE * lag**2, 50))])
    shapes *= weighting.gain[:, None]
    weighted = shapes * (weighting.weight / weighting.gain**2)[:, None]
    normal = np.tensordot(weighted, shapes, ([1, 2], [1, 2]))
    sizes = np.linalg.lstsq(normal, np.tensordot(weighted, rfs.data, 2), rcond=1e-6)[0]
    return replace(rfs, data=rfs.data - np.tensordot(sizes, shapes, 1))
