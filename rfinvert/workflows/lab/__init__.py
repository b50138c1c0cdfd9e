"""The lithosphere-asthenosphere boundary under each station, from Sp receiver functions."""

from __future__ import annotations

import functools
from typing import Annotated, Unpack

from rfinvert.inversion.lab.constants import USUAL_DEPTHS
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.inversion.settings import SAMPLERS, VP_PRIOR
from rfinvert.io.paths import PathLike
from rfinvert.io.tables.models import load_model
from rfinvert.stats.posterior import Posterior
from rfinvert.workflows.framework.account import SAMPLED, Account, has_flag, span, value
from rfinvert.workflows.framework.digest import Column
from rfinvert.workflows.framework.keywords import (
    Constraints,
    Crusts,
    Model,
    Range,
    Reading,
    SpeedPrior,
    Traces,
    one_of,
)
from rfinvert.workflows.framework.options import Options, name_of, settings_from
from rfinvert.workflows.framework.product import drawing
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import StationPosteriors
from rfinvert.workflows.framework.stations import (
    invert_stations,
    station_method,
)
from rfinvert.workflows.lab.job import LabJob


@runs_method()
def invert_lab(
    rfs: Traces,
    *,
    crust: Crusts | None = None,
    vp: SpeedPrior = VP_PRIOR,
    depth_range: Range | None = LabSettings.depth_range,
    drop_range: Range = LabSettings.drop_range,
    width_range: Range = LabSettings.width_range,
    model: Model = LabSettings.model,
    sp_only: bool = False,
    constraint: Constraints | None = None,
    sampler: Annotated[str, one_of(SAMPLERS)] = LabSettings.sampler,
    seed: int = LabSettings.seed,
    out: PathLike | None = None,
    figure_format: str | None = None,
    jobs: int = 1,
    **reading: Unpack[Reading],
) -> Posterior | StationPosteriors:
    """The posterior of the lithosphere's base under each station, and the odds that there is one.

    It fits the crust, any sediment, ice or water, and a drop in Vs together: to the S records where
    rf kept their spectra, and else to the Sp stack that Lekić et al. (2011) pick. Any Ps counts
    too. Of two drops, the upper is a mid-lithospheric discontinuity.

    Args:
        rfs: Sp receiver functions and any Ps, of any number of stations. In Python, files, Streams
            or `ReceiverFunctions`, or a list or dict of these.
        crust: An output folder of hk, for each station's crust. Without it the crust and its
            cover come from Sp and the prior on Vp. In Python, also the posteriors from `invert_hk`.
        depth_range: A uniform prior on the middle of the LAB, in km below the station. By default
            it is sought as deep as the traces reach, and is ten times likelier from 40 to 130.
        drop_range: The uniform prior on the drop, as a share of Vs.
        width_range: The uniform prior on the depth over which Vs drops, in km.
        model: The mantle: ak135, iasp91 or a model file. In Python, also an `EarthModel`.
        sp_only: Leave out any Ps.
        seed: With a station's name, it sets that station's random draws.

    Returns:
        One station's `Posterior`, or `StationPosteriors` for a dict or for several stations.
        `lab_depth` is in km below the station, `lab_width` in km, and `vs_drop` is a share.
        Where there are two drops, `mld_depth`, `mld_width` and `mld_drop` describe the upper.

    Example:
        >>> model = ri.EarthModel.from_layers([35, 45, 0], vp=[6.3, 8.1, 7.6], vs=[3.6, 4.5, 4.2])
        >>> lab = ri.invert_lab(ri.synthesize(model, phase="S", snr=50), sampler="grid")
        >>> depth = lab.summary().loc["lab_depth"]
        >>> bool(depth["q05"] < 80 < depth["q95"])
        True
    """


def _job(given: Options) -> LabJob:
    settings = settings_from(LabSettings, given, model=name_of(given["model"]))
    return LabJob(
        settings,
        load_model(given["model"]),
        given["crust"],
        given["sp_only"],
        given.get("constraint"),
        given.get("keeps_model", False),
    )


def paragraph(account: Account) -> str:
    job, rows = account
    settings, drops = job.settings, span([100 * x for x in job.settings.drop_range], " %")
    depths = (
        f"The prior on its depth was uniform from {span(settings.depth_range, ' km')}"
        if settings.depth_range
        else "It was sought as deep as the traces reach, with a prior that is ten times as high "
        f"from {span(USUAL_DEPTHS, ' km')} as elsewhere"
    )
    text = (
        f"The depth of the LAB was inferred from {account.traces('Sp')}, stacked by station as by "
        "Lekić et al. (2011). The crust, any cover on it and the drop in Vs were fitted together. "
        f"{depths}; the prior on the drop was uniform from {drops}. The crust was sampled "
        f"{SAMPLED['tempering']}, and the drop {SAMPLED[settings.sampler]}."
    )
    clauses = {
        "the stacks came from a regression of the vertical records on the radial, with no "
        "deconvolution of single events": lambda row: row.get("pulse") == "records",
        "the fit started from the crust that Ps had given": (
            lambda row: job.crust and not has_flag(row, "no-crust")
        ),
        "the LAB's conversion was also sought in Ps": lambda row: value(row, "n_ps_traces") > 0,
        "the deeper of two drops was taken as the LAB": lambda row: has_flag(row, "two-drops"),
        "the likelihood was multiplied by a further constraint": (
            lambda row: job.constraint_at(row["station"])
        ),
    }
    said = [x for y, test in clauses.items() for x in account.at(list(filter(test, rows)), y)]
    return " ".join([text, *said, *account.widened()])


METHOD = station_method(
    name="lab",
    title="LAB",
    function=invert_lab,
    job=_job,
    from_python=functools.partial(invert_stations, phase="S"),
    columns={
        "lab_depth": Column("Depth of the drop", "km", 0),
        "vs_drop": Column("Drop in Vs", decimals=3),
        "interface": Column("Interface"),
        "mld_depth": Column("MLD", "km", 0),
    },
    figure=drawing("lab.lab_figure"),
    paragraph=paragraph,
)
