"""What holds up the topography, after Lewis et al. (2001)."""

from __future__ import annotations

import functools

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.physics.flexure import CRUST_DENSITY, flexural_parameter
from rfinvert.tectonics.field import Prediction
from rfinvert.tectonics.hypotheses import Hypothesis, Prior
from rfinvert.tectonics.loads import Responses
from rfinvert.tectonics.settings import FlexureSettings

ERRORS, SCATTER = {"moho_depth": 1.0}, {"moho_depth": 0.7}
_ANOMALY_THICKNESS = 65.0  # km


def moho_at(given: dict[str, Floats], responses: Responses) -> Floats:
    """In km below sea level, as draw × point."""
    contrast, bent = given["density_contrast"], responses.airy[None]
    if thicknesses := [given[name] for name in ("Te", "Te_beyond") if name in given]:
        bent = responses.at(*(flexural_parameter(x, contrast)[:, 0] for x in thicknesses))
    anomaly = given.get("density_deficit", 0.0) * _ANOMALY_THICKNESS
    depth = (
        given["reference_depth"] + (CRUST_DENSITY * bent[:, 0] - anomaly * bent[:, 1]) / contrast
    )
    return depth - given.get("rift_uplift", 0.0) * bent[:, 2]


def _predict(given: dict[str, Floats], responses: Responses) -> Prediction:
    return Prediction(np.expand_dims(moho_at(given, responses), -1))


def hypotheses(responses: Responses, settings: FlexureSettings) -> list[Hypothesis]:
    shared = {
        "reference_depth": Prior(settings.reference_depth, 7),
        "density_contrast": Prior(settings.density_contrast, 0.2, log=True),
    }
    if settings.rift_x is not None or settings.rift_line:
        centre, sd = (10, 10) if settings.rift_uplift is None else (settings.rift_uplift, 3)
        shared["rift_uplift"] = Prior(
            centre, sd if settings.rift_uplift_sd is None else settings.rift_uplift_sd
        )
    names = ("Te",) if settings.te_change is None else ("Te", "Te_beyond")
    plate = dict.fromkeys(names, Prior(settings.te, 1, 0, 200, log=True))
    anomaly = {"density_deficit": Prior(0, 100)}
    predict = functools.partial(_predict, responses=responses)
    return [
        Hypothesis("flexure", "flexure", plate | shared, predict),
        Hypothesis("airy", "Airy isostasy", shared, predict),
        Hypothesis("mantle", "Airy isostasy with a mantle anomaly", shared | anomaly, predict),
        Hypothesis("both", "flexure with a mantle anomaly", plate | shared | anomaly, predict),
    ]
