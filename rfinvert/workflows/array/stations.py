"""The work of `array` at each station: alone before the joint draws, and with them after."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rfinvert.core.errors import InputError
from rfinvert.core.flags import Flag
from rfinvert.inversion.array.posterior import LAGS, Share, array_posterior
from rfinvert.inversion.array.station import Likelihood, Member, station_likelihood
from rfinvert.io.paths import stored_name
from rfinvert.io.results.tables import read_own_table
from rfinvert.stats.posterior import STATISTICS, Posterior, with_flags
from rfinvert.stats.ranges import widened_flags
from rfinvert.stats.status import STRONG_EVIDENCE
from rfinvert.workflows.framework.digest import Row
from rfinvert.workflows.framework.output import Output
from rfinvert.workflows.framework.product import Product
from rfinvert.workflows.framework.sources import hk_posterior
from rfinvert.workflows.framework.station_tables import Layout
from rfinvert.workflows.framework.stations import StationData, StationJob, cause_of
from rfinvert.workflows.hk.job import HKJob, likelihood_name

_FINDINGS = (
    *("array", "p_unlike", "p_deep_side", "own_status", "own_log10_bayes_factor"),
    *(name + end for name in ("own_H", "own_kappa", *LAGS) for end in STATISTICS),
)


@dataclass(frozen=True)
class ArrayJob(HKJob):
    """In a study, `crust` is the folder of an `hk` that has done each station's work already."""

    crust: Path | None = None

    def layout(self, rows: Sequence[Row]) -> Layout:
        layout = super().layout(rows)
        findings = [*_FINDINGS, *layout.findings]
        return Layout(layout.parameters, findings, {} if self.crust else layout.shared)


@dataclass(frozen=True)
class MemberJob(StationJob):
    """It gives one station's files within the array.

    Attributes:
        from_hk: The station's other tables and figures.
        posterior: The joint one, once the stations have been joined.
        flags: What the array has to say of the station.
    """

    member: Member
    from_hk: Product
    posterior: Posterior | None = None
    flags: Sequence[Flag] = ()

    def invert(self, data: StationData, output: Output | None) -> Product:
        posterior = with_flags(self.posterior or self.member.own, self.flags)
        return replace(self.from_hk, value=posterior)


def joint_posterior(work: tuple[Member, Share | None]) -> Posterior:
    return array_posterior(*work)


def with_wider_ranges(job: ArrayJob, joined: MemberJob) -> tuple[ArrayJob, list[Flag]] | None:
    """The station's job again, with flags, if a default range cuts its joint posterior."""
    station, posterior = joined.member.own.station, joined.posterior
    if not (posterior and posterior.log10_bayes_factor >= STRONG_EVIDENCE):
        return None
    settings, used = job.settings_at(station), joined.member.settings.ranges(station)
    ranges = [
        x._replace(bounds=y.bounds) for x, y in zip(settings.ranges(station), used, strict=True)
    ]
    wider = h, kappa = [each.widened(each.cut_ends(posterior)) for each in ranges]
    if wider == ranges:
        return None
    settings = replace(settings, h_range=h.bounds, kappa_range=kappa.bounds)
    return replace(job, settings=settings, priors=None, crust=None), widened_flags(ranges, wider)


def _stored_member(folder: Path, code: str) -> Member:
    if not (posterior := hk_posterior(folder, code)):
        rows = read_own_table(folder / "summary.csv")
        causes = (row["warnings"] for row in rows if row["station"] == code)
        raise InputError(next(causes, "hk has no result for it"))
    path = folder / stored_name(folder, likelihood_name(code))
    return Member.of(posterior, Likelihood.load(path))


def invert_alone(work: tuple[ArrayJob, StationData]) -> MemberJob | str:
    """What `hk` finds at a station, or why it failed."""
    job, data = work
    try:
        if job.crust:
            return MemberJob(_stored_member(job.crust, data.rfs.station.code), Product())
        product, result = job.fit(data)
        # The figure of `hk` holds the whole classical stack, which is too much for a large array.
        own = replace(product.value, _plotter=None, _model=None)
        likelihood = station_likelihood(data.rfs, own, result)
        member = Member.of(own, likelihood, job.constraint_at(own.station.code))
    except Exception as error:
        return cause_of(error)
    return MemberJob(member, replace(product, value=None))
