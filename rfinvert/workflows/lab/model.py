"""The density that `lab` samples, for a sampler or a model of the user's own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from rfinvert.workflows import lab
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.stations import invert_stations, models_of


@runs_method(options_of=lab.invert_lab)
def lab_model(*arguments: Any, **keywords: Any) -> Any:
    """The prior and the likelihood that `invert_lab` samples, whose options this takes.

    Its parameters are `lab_depth` and `lab_width` in km, and `vs_drop`, as in the posterior's
    draws. The crust, any second drop and the noise are averaged over. A model takes some 50 MB.

    Returns:
        One station's `Model`, or a dict of them by NET.STA for a dict or for several stations.

    Example:
        >>> earth = ri.EarthModel.from_layers([35, 45, 0], vp=[6.3, 8.1, 7.6], vs=[3.6, 4.5, 4.2])
        >>> model = ri.lab_model(ri.synthesize(earth, phase="S", snr=50), sampler="grid")
        >>> depth = np.arange(50, 120)
        >>> bool(75 < depth[model.log_posterior(lab_depth=depth).argmax()] < 85)
        True
    """


def _models(_: Any, given: Any) -> Any:
    return models_of(invert_stations(lab.METHOD, given | {"keeps_model": True}, phase="S"))


METHOD = replace(lab.METHOD, from_python=_models)
