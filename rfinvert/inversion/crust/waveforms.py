"""The traces that a crust would give at a station, from the full response of its layers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import fft

from rfinvert.core.arrays import Floats
from rfinvert.core.crust import Crust
from rfinvert.core.earth_model import EarthModel, layers_of
from rfinvert.core.errors import SettingsError
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.physics.synthetics import Synthesiser
from rfinvert.processing.weights import weigh_traces

_MANTLE_VP, _MANTLE_VS = 8.0, 4.47  # km/s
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
    return np.array([maker.trace(layers, p, "P", rotation)[:count] for p in like.slowness])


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
