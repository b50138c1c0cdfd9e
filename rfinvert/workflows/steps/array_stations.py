"""The work of `array` at each station: alone before the joint draws, and with them after."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

from rfinvert.core.errors import InputError, RFInvertError
from rfinvert.inversion.spatial.array.posterior import Share, joint_posterior
from rfinvert.inversion.spatial.array.station import STACK_SLOWNESS, Likelihood, Member
from rfinvert.io.results.tables import read_own_table
from rfinvert.physics.rays import delays_per_km
from rfinvert.stats.posterior import STATISTICS, describe
from rfinvert.workflows.framework.digest import Row
from rfinvert.workflows.framework.output import Context, Output
from rfinvert.workflows.framework.product import Product
from rfinvert.workflows.framework.sources import crust_of
from rfinvert.workflows.framework.station_tables import Layout, StationRows
from rfinvert.workflows.framework.stations import (
    INTERNAL_ERROR,
    Estimate,
    StationData,
    StationJob,
    invert_station,
)
from rfinvert.workflows.hk import NO_SEDIMENT, HKJob, likelihood_name

_LAGS = ("ps_lag", "ppps_lag", "ppss_lag")
_FINDINGS = (
    *("array", "p_unlike", "p_deep_side", "own_status", "own_log10_bayes_factor"),
    *(name + end for name in ("own_H", "own_kappa", *_LAGS) for end in STATISTICS),
)


@dataclass(frozen=True)
class ArrayJob(HKJob):
    """In a study, `crust` is the folder of an `hk` that has done each station's work already."""

    crust: Path | None = None

    def layout(self, rows: Sequence[Row]) -> Layout:
        layout = super().layout(rows)
        findings = [*_FINDINGS, *layout.findings]
        return Layout(layout.parameters, findings, {} if self.crust else layout.shared)


@dataclass
class Own(StationJob):
    """One station on its way through `array`. As a job, it gives the station's final estimate.

    Attributes:
        estimate: What `hk` finds, or None if that failed, for the cause `failure`.
        share: Its part of the joint draws, or None if it is in no array.
        place: Its columns that say where in which array it is.
        doubts: Why it is in none.
    """

    data: StationData
    estimate: Estimate | None = None
    failure: str = ""
    share: Share | None = None
    place: Row = field(default_factory=dict)
    doubts: Sequence[str] = ()

    @property
    def code(self) -> str:
        return self.data.rfs.station.code

    @functools.cached_property
    def member(self) -> Member:
        assert self.estimate
        likelihood = cast("Likelihood", self.estimate.files[likelihood_name(self.code)])
        return Member.of(self.estimate.posterior, likelihood)

    def invert(self, data: StationData, output: Output | None) -> Estimate:
        if not self.estimate:
            raise InputError(self.failure)
        own = self.estimate.posterior
        found = joint_posterior(self.member, self.share) if self.share else own
        found = replace(found, warnings=(*found.warnings, *self.doubts))
        draws = found.draws
        delays = draws["H"] * delays_per_km(draws["kappa"], draws["vp"], STACK_SLOWNESS)
        row = self.estimate.row | self.place | describe(dict(zip(_LAGS, delays, strict=True)))
        row |= describe({"own_H": own.draws["H"], "own_kappa": own.draws["kappa"]})
        row |= {"own_status": own.status, "own_log10_bayes_factor": own.log10_bayes_factor}
        return replace(self.estimate, posterior=found, row=row, files={})


def _stored_estimate(folder: Path, code: str) -> Estimate:
    if not (posterior := crust_of(folder, code)):
        rows = read_own_table(folder / "summary.csv")
        causes = (row["warnings"] for row in rows if row["station"] == code)
        raise InputError(next(causes, "hk has no result for it"))
    name = likelihood_name(code)
    return Estimate(posterior, NO_SEDIMENT, files={name: Likelihood.load(folder / name)})


def invert_alone(work: tuple[ArrayJob, StationData]) -> Own:
    job, data = work
    try:
        if job.crust:  # its posteriors hold the doubts about the traces already
            return Own(data._replace(doubts=()), _stored_estimate(job.crust, data.rfs.station.code))
        estimate = replace(job, keeps_likelihood=True).invert(data, None)
    except RFInvertError as error:
        return Own(data, failure=str(error))
    except Exception as error:
        return Own(data, failure=f"{INTERNAL_ERROR}: {error!r}")
    # The figure of `hk` holds the whole classical stack, which is too much for a large array.
    estimate.posterior = replace(estimate.posterior, _plotter=None)
    return Own(data, estimate)


def finish_stations(
    owns: Sequence[Own], units: Mapping[str, str], context: Context
) -> list[tuple[StationRows, Product | None]]:
    """Each station's rows and files. The array's figure takes the place of their own."""
    output = context.output
    if output and not any(own.estimate and own.estimate.figures for own in owns):
        output = replace(output, figures=None)
    task = functools.partial(
        invert_station,
        units=units,
        output=output,
        keep=context.for_python,
        alone=context.for_python and len(owns) == 1,
    )
    results = context.spread(task, [(own, own.data) for own in owns])
    return list(context.progress(results, len(owns), "Summing up"))
