"""What `hk --by-back-azimuth` adds for one station."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.imaging.harmonics import TERMS, harmonics
from rfinvert.inversion.crust.moho_step import by_back_azimuth
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.io.results.tables import Table
from rfinvert.physics.rays import delays_per_km
from rfinvert.stats.posterior import STATISTICS
from rfinvert.stats.random import named_generator
from rfinvert.workflows.framework.product import drawing
from rfinvert.workflows.framework.stations import Estimate

FINDINGS = (
    *("n_groups", "n_ungrouped", "p_moho_step", *("moho_step" + end for end in STATISTICS)),
    "deep_back_azimuth",
    *(x + end for x in ("dip_direction", "fast_axis") for end in ("_status", *STATISTICS[:3])),
    "split_time",
)
GROUP_COLUMNS = (
    *("station", "back_azimuth", "latitude", "longitude", "n_traces", "status"),
    "log10_bayes_factor",
    *(name + end for name in ("H", "kappa", "moho_depth") for end in STATISTICS),
)


def add_azimuths(
    estimate: Estimate,
    rfs: ReceiverFunctions,
    transverse: ReceiverFunctions | None,
    settings: HKSettings,
) -> None:
    """Add the groups, the harmonics, their figure and their findings to `estimate`."""
    code, posterior = rfs.station.code, estimate.posterior
    rows, findings, warnings = by_back_azimuth(rfs, settings, posterior)
    h, kappa, vp = (posterior.draws[name][posterior.mode == 0] for name in ("H", "kappa", "vp"))
    delay = float(np.median(h * delays_per_km(kappa, vp, 0.06)[0]))
    waves = harmonics(rfs, transverse, delay, named_generator(settings.seed, code, "harmonics"))
    findings |= waves.findings
    if waves.terms is not None:
        columns = {"time": waves.time}
        for name, term in zip(TERMS, waves.terms.swapaxes(0, 1), strict=True):
            low, high = np.quantile(term[1:], [0.05, 0.95], axis=0)
            columns |= {name: term[0], f"{name}_q05": low, f"{name}_q95": high}
        estimate.tables["harmonics"] = Table(columns)
    estimate.shared_rows["back_azimuth"] = rows
    estimate.figures["back_azimuth"] = drawing(
        "azimuth.azimuth_figure", code, rows, waves, findings
    )
    estimate.posterior = replace(
        posterior,
        warnings=(*posterior.warnings, *warnings),
        findings={**posterior.findings, **findings},
    )
