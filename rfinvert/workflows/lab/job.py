"""The work of `lab` at one station."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rfinvert.core.earth_model import EarthModel
from rfinvert.core.errors import InputError
from rfinvert.core.flags import Flag
from rfinvert.core.rejections import Rejection
from rfinvert.imaging.lab_pick import DROPS, LabStack, pick_lab
from rfinvert.inversion.lab.constants import USUAL_DEPTHS
from rfinvert.inversion.lab.posterior import LabResult, lab_posterior
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.io.paths import file_stem
from rfinvert.io.results.tables import Table
from rfinvert.io.traces.survey import Survey
from rfinvert.processing.appearance import SEVERAL
from rfinvert.stats.constraint import Constraint
from rfinvert.stats.posterior import Posterior, with_flags
from rfinvert.stats.random import named_generator
from rfinvert.stats.status import STRONG_EVIDENCE
from rfinvert.workflows.framework.by_name import own_name, unused_names
from rfinvert.workflows.framework.digest import Row
from rfinvert.workflows.framework.output import Output
from rfinvert.workflows.framework.product import Product, drawing
from rfinvert.workflows.framework.sources import CrustSource, hk_posterior, only_crusts_of
from rfinvert.workflows.framework.station_tables import Layout
from rfinvert.workflows.framework.stations import StationData, StationJob

_PARAMETERS = ("lab_depth", "vs_drop", "lab_width", "lab_below_sea_level", "H")
_OF_UPPER_DROP = ("mld_depth", "mld_drop", "mld_width")
_FINDINGS = (
    "interface",
    "p_drop_over_5_percent",
    "p_width_under_30_km",
    "p_two_drops",
    "ground",
    "pulse",
    "H_status",
    "n_ps_traces",
    "predictive_p",
)


def _stack_table(stack: LabStack) -> Table:
    synthetics = {
        f"drop_{100 * drop:.0f}_percent": trace
        for drop, trace in zip(DROPS, stack.synthetics, strict=True)
    }
    return Table({"depth": stack.depth, "mean": stack.mean, "sd": stack.sd} | synthetics)


def _picked_range(posterior: Posterior) -> tuple[float, float]:
    """The classical pick keeps to the usual depths in km, unless a drop shows outside them."""
    if posterior.log10_bayes_factor < STRONG_EVIDENCE:
        return USUAL_DEPTHS
    depth = float(np.median(posterior.draws["lab_depth"]))
    return min(USUAL_DEPTHS[0], depth - 10), max(USUAL_DEPTHS[1], depth + 20)


@dataclass(frozen=True)
class LabJob(StationJob):
    """A station's model is large, so its posterior holds it only with `keeps_model`."""

    settings: LabSettings
    mantle: EarthModel
    crust: CrustSource | None
    sp_only: bool = False
    constraint: Constraint | Mapping[str, Constraint] | None = None
    keeps_model: bool = False

    phase = "S"
    seconds = 1.0

    def plan(self, survey: Survey) -> tuple[dict[str, StationData], list[Rejection]]:
        ps = {}
        if not self.sp_only and (with_sp := survey.fullest("S")):
            survey.leave_out("P", fewest=SEVERAL)
            ps = {x: y for x, y in survey.fullest("P").items() if x in with_sp and not y.moveout}
        stations, rejected = survey.converted("S", ps.values())
        work = {x: StationData(ps.get(x), y, flags=survey.flags[x]) for x, y in stations.items()}
        return work, rejected

    def at(self, code: str) -> Self:
        return replace(self, crust=only_crusts_of(self.crust, [code])) if self.crust else self

    def check(self, codes: Sequence[str]) -> list[Rejection]:
        if isinstance(self.constraint, Mapping) and (idle := unused_names(self.constraint, codes)):
            raise InputError(f"constraint: there is no station {idle[0]}; one is {codes[0]}")
        return []

    def count(self, data: StationData) -> int:
        return len(data.sp or ())

    def constraint_at(self, code: str) -> Constraint | None:
        if isinstance(self.constraint, Mapping):
            return self.constraint.get(own_name(code, self.constraint) or "")
        return self.constraint

    def fit(self, data: StationData) -> LabResult:
        assert data.sp
        code = data.sp.station.code
        moho = hk_posterior(self.crust, code) if self.crust else None
        given = moho, data.ps, self.constraint_at(code)
        result = lab_posterior(data.sp, self.settings, self.mantle, *given)
        if self.crust and not moho:
            flag = Flag("no-crust", "--crust has no draws for it, so the Sp Moho was used")
            return result._replace(posterior=with_flags(result.posterior, [flag]))
        return result

    def invert(self, data: StationData, output: Output | None) -> Product:
        return self.product_of(self.fit(data))

    def product_of(self, result: LabResult) -> Product:
        posterior, model, _, rfs, earth, crust_alone = result
        rng = named_generator(self.settings.seed, rfs.station.code, "bootstrap")
        stack = pick_lab(rfs, earth, self.settings.depth_range or _picked_range(posterior), rng)
        figure = drawing("lab.lab_figure", stack=stack, crust_alone=crust_alone)
        return Product(
            value=replace(posterior, _plotter=figure, _model=model if self.keeps_model else None),
            tables={
                "classical": Table.of_rows([stack.summary]),
                f"stacks/{file_stem(rfs.station.code)}": _stack_table(stack),
            },
        )

    def layout(self, rows: Sequence[Row]) -> Layout:
        has_upper = any("mld_depth" in row for row in rows)
        return Layout(_PARAMETERS + (_OF_UPPER_DROP if has_upper else ()), _FINDINGS)
