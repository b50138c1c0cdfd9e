"""The density that `refraction` samples, for a sampler or a model of the user's own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from rfinvert.workflows import refraction
from rfinvert.workflows.framework.public import runs_method


@runs_method(options_of=refraction.invert_refraction)
def refraction_model(*arguments: Any, **keywords: Any) -> Any:
    """The prior and the likelihood that `invert_refraction` samples, whose options this takes.

    It has the faults, gradients and dips that the evidence chose. Give all of its parameters, since
    the picks are too sharp for an average over any.

    Returns:
        A `Model`, whose `predict` gives the time in s of each pick that was used.

    Example:
        >>> shot, geophone = np.repeat([0.0, 1.0], 19), np.tile(np.linspace(0.05, 0.95, 19), 2)
        >>> time = np.minimum(abs(geophone - shot) / 1.5, 0.1 + abs(geophone - shot) / 4)
        >>> picks = {"source_x": shot, "receiver_x": geophone, "time": time}
        >>> model = ri.refraction_model(picks, faults=0, no_gradients=True, no_dips=True)
        >>> speeds = {"velocity_1": 1.5, "velocity_2": [3, 4, 5]}
        >>> int(model.log_posterior(thickness_1_1=0.081, **speeds).argmax())
        1
    """


METHOD = replace(refraction.METHOD, from_python=lambda x, given: x.call(given).data._model)
