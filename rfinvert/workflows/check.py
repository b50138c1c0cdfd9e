"""Whether each station's intervals can be trusted, tried on its own records."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Self, Unpack

from rfinvert.core.flags import Flag
from rfinvert.imaging.settings import StackSettings
from rfinvert.inversion.crust.posterior import moho_posterior
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.inversion.crust.station_priors import stored_settings
from rfinvert.inversion.crust.trials import PLANTED
from rfinvert.inversion.crust.verdict import Audit
from rfinvert.io.paths import PathLike
from rfinvert.processing.settings import QualitySettings
from rfinvert.stats.posterior import Posterior
from rfinvert.workflows.framework.account import Account
from rfinvert.workflows.framework.digest import Column, Row
from rfinvert.workflows.framework.keywords import Crusts, Reading, Text, Traces
from rfinvert.workflows.framework.options import Options
from rfinvert.workflows.framework.output import Output
from rfinvert.workflows.framework.product import Product, drawing
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import StationPosteriors
from rfinvert.workflows.framework.sources import (
    CrustSource,
    as_crusts,
    hk_posterior,
    only_crusts_of,
    stored_posterior,
)
from rfinvert.workflows.framework.station_tables import Layout
from rfinvert.workflows.framework.stations import StationData, station_method
from rfinvert.workflows.hk.job import HKJob, screening
from rfinvert.workflows.lab.check import with_lab_trials

_Labs = Annotated[
    PathLike | Posterior | Mapping[str, Posterior] | Sequence[Posterior],
    Text(Path, "DIR", convert=functools.partial(as_crusts, kind="lab")),
]


@runs_method()
def check_stations(
    rfs: Traces,
    *,
    crust: Crusts | None = None,
    lab: _Labs | None = None,
    qc: bool = False,
    min_snr: float = QualitySettings.min_snr,
    min_fit: float | None = None,
    max_transverse: float | None = None,
    min_correlation: float | None = None,
    seed: int = HKSettings.seed,
    out: PathLike | None = None,
    figure_format: str | None = None,
    jobs: int = 1,
    **reading: Unpack[Reading],
) -> StationPosteriors:
    """Try the promise of hk on each station's own records, and call it sound or doubtful.

    It asks whether the model could have made the traces, how often the intervals hold crusts that
    are planted in the station's own noise, whether halves of the events agree, and how far the
    answer moves with each prior.

    Args:
        rfs: The receiver functions that hk was given.
        crust: The output folder of hk or array, whose priors are used; without it, the default
            ones are. In Python, also the posteriors from `invert_hk` or `invert_array`.
        lab: The output folder of lab, to try the LAB too, at stations that have both Ps and Sp. In
            Python, also the posteriors from `invert_lab`.
        qc: Leave out traces that fail quality control, if hk did so.

    Returns:
        `StationPosteriors`, whose `summary()` has each station's `verdict`, its `reason`, and the
        result of every trial. Moves of H are in km.

    Example:
        >>> rfs = ri.synthesize("ak135", snr=10)
        >>> found = ri.check_stations(rfs, crust=ri.invert_hk(rfs))
        >>> found.summary()["verdict"].tolist()
        ['sound']
    """


@dataclass(frozen=True)
class CheckJob(HKJob):
    """The model is built again from the traces, with the settings that `crust` records."""

    crust: CrustSource | None = None
    lab: CrustSource | None = None

    seconds = 3.0

    def at(self, code: str) -> Self:
        crust, lab = (x and only_crusts_of(x, [code]) for x in (self.crust, self.lab))
        return replace(self, crust=crust, lab=lab)

    def invert(self, data: StationData, output: Output | None) -> Product:
        stored = hk_posterior(self.crust, data.rfs.station.code) if self.crust else None
        settings, flags = stored_settings(stored) if stored else self.settings, []
        posterior, result = moho_posterior(data.rfs, settings, data.sp, data.transverse)
        if self.crust and not stored:
            flags = [
                Flag("no-crust", "--crust has no draws for it, so the default priors were used")
            ]
        elif stored and stored.n_traces != posterior.n_traces:
            sentence = (
                f"hk used {stored.n_traces} traces, and these are {posterior.n_traces}; "
                "give the same input, selection and quality control"
            )
            flags = [Flag("other-traces", sentence, ("H", "kappa"))]
        if stored:  # its draws are those in the paper, whatever else they rest on
            findings = {**stored.findings, **posterior.findings}
            flags = [*stored.flags, *(x for x in posterior.flags if x.bars), *flags]
            posterior = replace(stored, findings=findings, predictive=posterior.predictive)
        posterior = replace(posterior, flags=[*data.flags, *posterior.flags, *flags])
        audit = Audit.of(posterior, result, self.settings.seed)
        figure = drawing("check.check_figure", audit=audit)
        findings = audit.findings()
        if self.lab:
            lab = stored_posterior(self.lab, data.rfs.station.code, "lab")
            findings = with_lab_trials(findings, lab, posterior, data, self.settings.seed)
        return Product(value=replace(posterior, findings=findings, _plotter=figure))

    def layout(self, rows: Sequence[Row]) -> Layout:
        return Layout(("H", "kappa"), Layout.of(rows).findings)


def _job(given: Options) -> CheckJob:
    settings = HKSettings(seed=given["seed"])
    return CheckJob(
        settings, StackSettings(), screening(given), crust=given["crust"], lab=given["lab"]
    )


def _paragraph(account: Account) -> str:
    sound = sum(row["verdict"] == "sound" for row in account.rows)
    of_lab = "The LAB was tried with planted drops and random halves of the S events. "
    return (
        f"The posteriors of H and Vp/Vs at {account.place} were checked against the records. We "
        f"made posterior predictive checks; planted {PLANTED} known crusts in each station's own "
        "noise and counted how often the 90 % intervals held them; inverted halves of the events, "
        "split at random, by time and by back azimuth; and widened or shifted each prior. "
        + of_lab * bool(account.settings.lab)
        + f"{sound:,} of {len(account.rows):,} passed every check."
    )


METHOD = station_method(
    name="check",
    title="Checks",
    function=check_stations,
    job=_job,
    from_python=lambda method, given: method.call(given),
    columns={
        "H": Column("H", "km"),
        "verdict": Column("Verdict"),
        "predictive_p": Column("Predictive p", decimals=3),
        "H_coverage": Column("Coverage of H", decimals=2),
        "kappa_coverage": Column("of Vp/Vs", decimals=2),
    },
    station_columns=("verdict", "H_coverage", "kappa_coverage"),
    paragraph=_paragraph,
)
