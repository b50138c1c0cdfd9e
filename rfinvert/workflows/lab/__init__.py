"""The lithosphere-asthenosphere boundary under each station, from Sp receiver functions."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self, Unpack

from rfinvert.core.earth_model import EarthModel
from rfinvert.core.flags import Flag
from rfinvert.imaging.lab_pick import DROPS, LabStack, pick_lab
from rfinvert.inversion.lab.posterior import lab_posterior
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.inversion.settings import SAMPLERS, VP_PRIOR
from rfinvert.io.paths import PathLike, file_stem
from rfinvert.io.results.tables import Table
from rfinvert.io.tables.models import load_model
from rfinvert.stats.posterior import Posterior, with_flags
from rfinvert.stats.random import named_generator
from rfinvert.workflows.framework.account import SAMPLED, Account, has_flag, span, value
from rfinvert.workflows.framework.digest import Column, Row
from rfinvert.workflows.framework.keywords import (
    Crusts,
    Model,
    Range,
    Reading,
    SpeedPrior,
    Traces,
    one_of,
)
from rfinvert.workflows.framework.options import Options, name_of, settings_from
from rfinvert.workflows.framework.output import Output
from rfinvert.workflows.framework.product import Product, drawing
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import StationPosteriors
from rfinvert.workflows.framework.sources import CrustSource, hk_posterior, only_crusts_of
from rfinvert.workflows.framework.station_tables import Layout
from rfinvert.workflows.framework.stations import (
    StationData,
    StationJob,
    invert_stations,
    station_method,
)

_PARAMETERS = ("lab_depth", "vs_drop", "lab_width", "lab_below_sea_level", "H")
_OF_UPPER_DROP = ("mld_depth", "mld_drop", "mld_width")
_FINDINGS = (
    "p_drop_over_5_percent",
    "p_width_under_30_km",
    "p_two_drops",
    "ground",
    "pulse",
    "H_status",
)


@runs_method()
def invert_lab(
    rfs: Traces,
    *,
    crust: Crusts | None = None,
    vp: SpeedPrior = VP_PRIOR,
    depth_range: Range = LabSettings.depth_range,
    drop_range: Range = LabSettings.drop_range,
    width_range: Range = LabSettings.width_range,
    model: Model = LabSettings.model,
    sampler: Annotated[str, one_of(SAMPLERS)] = LabSettings.sampler,
    seed: int = LabSettings.seed,
    out: PathLike | None = None,
    figure_format: str | None = None,
    jobs: int = 1,
    **reading: Unpack[Reading],
) -> Posterior | StationPosteriors:
    """The posterior of the lithosphere's base under each station, and the odds that there is one.

    It fits the Sp stack that Lekić et al. (2011) pick, with the crust, any sediment, ice or water,
    and the pulse's shape uncertain. Of two drops, the upper is a mid-lithospheric discontinuity.

    Args:
        rfs: Sp receiver functions, of any number of stations. In Python, files, Streams or
            `ReceiverFunctions`, or a list or dict of these.
        crust: An output folder of hk, for each station's crust. Without it the crust and its
            cover come from Sp and the prior on Vp. In Python, also the posteriors from `invert_hk`.
        depth_range: The uniform prior on the middle of the LAB, in km below the station.
        drop_range: The uniform prior on the drop, as a share of Vs.
        width_range: The uniform prior on the depth over which Vs drops, in km.
        model: The mantle: ak135, iasp91 or a model file. In Python, also an `EarthModel`.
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


def _stack_table(stack: LabStack) -> Table:
    synthetics = {
        f"drop_{100 * drop:.0f}_percent": trace
        for drop, trace in zip(DROPS, stack.synthetics, strict=True)
    }
    return Table({"depth": stack.depth, "mean": stack.mean, "sd": stack.sd} | synthetics)


@dataclass(frozen=True)
class LabJob(StationJob):
    settings: LabSettings
    mantle: EarthModel
    crust: CrustSource | None

    phase = "S"

    def at(self, code: str) -> Self:
        return replace(self, crust=only_crusts_of(self.crust, [code])) if self.crust else self

    def invert(self, data: StationData, output: Output | None) -> Product:
        code, settings = data.rfs.station.code, self.settings
        moho = hk_posterior(self.crust, code) if self.crust else None
        posterior, rfs, model, fit = lab_posterior(data.rfs, settings, self.mantle, moho)
        if self.crust and not moho:
            sentence = "--crust has no draws for it, so the Sp Moho was used"
            posterior = with_flags(posterior, [Flag("no-crust", sentence)])
        rng = named_generator(settings.seed, code, "bootstrap")
        stack = pick_lab(rfs, model, posterior.settings["depth_range"], rng)
        return Product(
            value=replace(posterior, _plotter=drawing("lab.lab_figure", stack=stack, fit=fit)),
            tables={
                "classical": Table.of_rows([stack.summary]),
                f"stacks/{file_stem(code)}": _stack_table(stack),
            },
        )

    def layout(self, rows: Sequence[Row]) -> Layout:
        has_upper = any("mld_depth" in row for row in rows)
        return Layout(_PARAMETERS + (_OF_UPPER_DROP if has_upper else ()), _FINDINGS)


def _job(given: Options) -> LabJob:
    settings = settings_from(LabSettings, given, model=name_of(given["model"]))
    return LabJob(settings, load_model(given["model"]), given["crust"])


def _paragraph(account: Account) -> str:
    settings = account.settings.settings
    given = [x for x in account.rows if account.settings.crust and not has_flag(x, "no-crust")]
    start = account.at(given, "the fit started from the crust that Ps had given")
    drops = span([100 * x for x in settings.drop_range], " %")
    text = (
        f"The depth of the LAB was inferred from {account.traces('Sp')}, stacked by station as by "
        "Lekić et al. (2011). The crust and any cover on it were fitted to the same stack"
        ", and their uncertainty was carried into the LAB's. The priors were uniform, from "
        f"{span(settings.depth_range, ' km')} for its depth and from {drops} for the drop in Vs. "
        f"The posterior was sampled {SAMPLED[settings.sampler]}."
    )
    double = [row for row in account.rows if value(row, "p_two_drops") > 0]
    deeper = account.at(double, "the deeper of any two drops in that range was taken as the LAB")
    return " ".join([text, *start, *deeper, *account.widened()])


METHOD = station_method(
    name="lab",
    title="LAB",
    function=invert_lab,
    job=_job,
    from_python=functools.partial(invert_stations, phase="S"),
    columns={
        "lab_depth": Column("LAB", "km", 0),
        "vs_drop": Column("Drop in Vs", decimals=3),
        "mld_depth": Column("MLD", "km", 0),
    },
    figure=drawing("lab.lab_figure"),
    paragraph=_paragraph,
)
