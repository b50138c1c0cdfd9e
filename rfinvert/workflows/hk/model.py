"""The density that `hk` samples, for a sampler or a model of the user's own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from rfinvert.workflows import hk
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.stations import models_of


@runs_method(options_of=hk.invert_hk)
def hk_model(*arguments: Any, **keywords: Any) -> Any:
    """The prior and the likelihood that `invert_hk` samples, whose options this takes.

    Its parameters are `H` in km, `kappa`, and `vp` in km/s, as in the posterior's draws. Any cover,
    the Moho's shape and the noise are averaged over.

    Returns:
        One station's `Model`, or a dict of them by NET.STA for a dict or for several stations.

    Example:
        >>> earth = ri.EarthModel.from_layers(thickness=[35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
        >>> model = ri.hk_model(ri.synthesize(earth, snr=20), vp=6.3)
        >>> H, kappa = np.meshgrid(np.arange(30, 40, 0.1), np.arange(1.6, 1.9, 0.01))
        >>> best = model.log_posterior(H=H, kappa=kappa).argmax()
        >>> round(H.flat[best])
        35
    """


METHOD = replace(hk.METHOD, from_python=lambda _, given: models_of(hk.invert_hk(**given)))
