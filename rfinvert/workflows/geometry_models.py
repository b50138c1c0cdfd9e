"""The densities that `geometry` samples, for a sampler or a model of the user's own."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

from rfinvert.workflows import geometry
from rfinvert.workflows.framework.public import runs_method


@runs_method(options_of=geometry.compare_geometries)
def geometry_models(*arguments: Any, **keywords: Any) -> Any:
    """The priors and likelihoods that `compare_geometries` samples, whose options this takes.

    Each is corrected by finite differences at its best draw, and so is most exact near there.

    Returns:
        A dict of each shape's `Model`, the best first. Its `predict` gives the stacks as group ×
        lag, with the groups as in groups.csv.

    Example:
        >>> earth = ri.EarthModel.from_layers(thickness=[35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
        >>> rfs = ri.synthesize(earth, slowness=0.06, back_azimuth=90, gaussian=1, snr=30)
        >>> flat = ri.geometry_models(rfs, section=(-1, 0, 1, 0))["flat"]
        >>> bool(flat.log_likelihood(depth=35) > flat.log_likelihood(depth=25))
        True
    """


METHOD = replace(
    geometry.METHOD,
    run=functools.partial(geometry.run, for_models=True),
    from_python=lambda method, given: method.call(given)._product.value,
)
