"""The part of `check` that tries a station's LAB."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.lab.posterior import LabResult, lab_posterior
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.inversion.lab.trials import audit
from rfinvert.io.tables.models import load_model
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.random import named_generator
from rfinvert.workflows.framework.stations import StationData


def with_lab_trials(
    findings: dict[str, Any], lab: Posterior | None, moho: Posterior, data: StationData, seed: int
) -> dict[str, Any]:
    """The Moho's `findings`, with the LAB's columns, and its reasons in the verdict.

    The trials are of the intervals' width and not of the mantle, so they use the default one.
    """
    if not (lab and data.sp):
        lacking = "it has no usable Sp" if lab else "--lab has no draws for it"
        own, reasons = dict[str, Any](), [f"the LAB could not be tried, as {lacking}"]
    else:
        settings = replace(LabSettings.stored(lab.settings), sampler="grid")
        crust = moho if lab.settings["crust"] == "hk" else None

        def invert(rfs: ReceiverFunctions) -> LabResult:
            return lab_posterior(rfs, settings, load_model(settings.model), crust)

        rng = named_generator(seed, lab.station.code, "check", "lab")
        own, reasons = audit(lab, data.sp, invert, rng)
    reason = "; ".join(filter(None, [findings["reason"], *reasons]))
    return findings | own | {"verdict": "doubtful" if reason else "sound", "reason": reason}
