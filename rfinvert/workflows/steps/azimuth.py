"""What `hk --by-back-azimuth` adds for one station."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.imaging.harmonics import TERMS, harmonics
from rfinvert.inversion.crust.moho_step import by_back_azimuth
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.io.results.tables import write_columns
from rfinvert.physics.rays import delays_per_km
from rfinvert.stats.posterior import STATISTICS, Posterior
from rfinvert.stats.random import named_generator
from rfinvert.workflows.framework.results import Output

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


def study_azimuths(
    posterior: Posterior,
    rfs: ReceiverFunctions,
    transverse: ReceiverFunctions | None,
    settings: HKSettings,
    output: Output,
) -> tuple[Posterior, list[dict[str, Any]]]:
    """Write the harmonics and the figure. Returns the posterior with findings, and the groups."""
    code = rfs.station.code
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
        write_columns(output.path("harmonics", code, "csv"), columns)
    if output.figures:
        from rfinvert.plotting.azimuth import azimuth_figure

        output.save(azimuth_figure(code, rows, waves, findings), code, "figures/back_azimuth")
    more = {"findings": {**posterior.findings, **findings}}
    return replace(posterior, warnings=(*posterior.warnings, *warnings), **more), rows  # type: ignore[arg-type]
