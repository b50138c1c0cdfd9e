"""The work of `hk` at one station: which traces it takes, and the tables that it fills."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.flags import Flag
from rfinvert.core.measured.dispersion import Curves
from rfinvert.core.receiver_functions import partners
from rfinvert.core.rejections import UNUSED_PRIORS, Rejection
from rfinvert.core.station import Station
from rfinvert.imaging.settings import StackSettings
from rfinvert.inversion.array.station import station_likelihood
from rfinvert.inversion.crust.back_azimuth import by_back_azimuth
from rfinvert.inversion.crust.classical import classical_picks, stack_flags
from rfinvert.inversion.crust.posterior import moho_posterior
from rfinvert.inversion.crust.result import CrustResult
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.io.paths import file_stem
from rfinvert.io.results.tables import Table
from rfinvert.io.tables.priors import StationPriors
from rfinvert.io.traces.survey import Survey
from rfinvert.processing.appearance import SEVERAL
from rfinvert.processing.settings import QualitySettings
from rfinvert.stats.constraint import Constraint
from rfinvert.stats.posterior import STATISTICS, with_flags
from rfinvert.workflows.framework.by_name import (
    NO_CURVES,
    curves_for,
    own_name,
    unused_curves,
    unused_names,
)
from rfinvert.workflows.framework.digest import Row
from rfinvert.workflows.framework.options import Options, settings_from
from rfinvert.workflows.framework.output import Output
from rfinvert.workflows.framework.product import Product, drawing
from rfinvert.workflows.framework.station_tables import Layout
from rfinvert.workflows.framework.stations import StationData, StationJob
from rfinvert.workflows.hk.priors import with_priors

_PARAMETERS = (
    *("H", "kappa", "vp", "poisson", "moho_depth"),
    *("sediment_thickness", "sediment_vs", "sediment_vp", "basement_kappa", "basement_vp"),
    *("moho_width", "moho_dip", "dip_direction", "fast_axis", "split_time"),
)
_FINDINGS = (
    *("water_depth", "sediment_log10_bayes_factor", "waveform_fit"),
    *(
        "model",
        "sampler",
        "p_cover",
        "p_time_shift",
        "p_dip",
        "p_anisotropy",
        "p_step",
        "n_transverse",
    ),
    *("stack_misfit", "predictive_p", "amplitude_scale"),
)
_MID_PARAMETERS = ("mid_depth", "mid_kappa")
_MID_FINDINGS = ("mid_status", "mid_log10_bayes_factor", "p_mid_increase")
_DISPERSION_FINDINGS = ("n_dispersion", "n_dispersion_outliers", "dispersion_misfit")
_AZIMUTH_FINDINGS = (
    *("n_groups", "n_ungrouped", "p_moho_step", *("moho_step" + end for end in STATISTICS)),
    *("deep_back_azimuth", "dip_direction_status", "fast_axis_status"),
)
_GROUP_COLUMNS = (
    *("station", "back_azimuth", "latitude", "longitude", "n_traces", "status"),
    "log10_bayes_factor",
    *(name + end for name in ("H", "kappa", "moho_depth") for end in STATISTICS),
)


def screening(given: Options) -> QualitySettings | None:
    """Quality control, if it is asked for or any of its limits is set."""
    quality = settings_from(QualitySettings, given)
    return quality if given["qc"] or quality != QualitySettings() else None


def likelihood_name(code: str) -> str:
    """Where a study keeps a station's likelihood for `array`, within the folder of `hk`."""
    return f"likelihoods/{file_stem(code)}.npz"


@dataclass(frozen=True)
class HKJob(StationJob):
    """For every station that has Ps, with any Sp. `priors` and `curves` are tables, or None."""

    settings: HKSettings
    stacking: StackSettings
    quality: QualitySettings | None = None
    priors: Mapping[str, StationPriors] | None = None
    keeps_likelihood: bool = False  # for `array`
    curves: Curves | None = None
    constraint: Constraint | Mapping[str, Constraint] | None = None

    def plan(self, survey: Survey) -> tuple[dict[str, StationData], list[Rejection]]:
        unscreened = survey.fullest("P")  # the transverse of a failed trace is no further loss
        if self.quality:
            survey.screen(self.quality)
        survey.leave_out("S", fewest=SEVERAL)
        with_ps = survey.fullest("P")
        sp = {code: block for code, block in survey.fullest("S").items() if code in with_ps}
        transverse = {
            block.station.code: block
            for block in survey.blocks
            if (block.phase, block.component) == ("P", "T")
            and block.station.code in with_ps
            and not block.moveout
            and (self.settings.by_back_azimuth or not self.settings.flat)
        }
        stations, rejected = survey.converted("P", [*sp.values(), *transverse.values()])
        for code, block in transverse.items():
            alone = np.setdiff1d(np.arange(len(block)), partners(unscreened[code], block))
            reason = "transverse component, without a radial trace of the same event"
            if not self.settings.by_back_azimuth:  # the harmonics need no pairs
                rejected += [Rejection(str(source), reason, code) for source in block.source[alone]]
        for code, rfs in stations.items():
            if self.priors is not None and not own_name(code, self.priors):
                survey.flag(code, Flag("no-priors", "--priors has no row for it"))
            if self.curves is not None and not curves_for(rfs.station, self.curves):
                survey.flag(code, NO_CURVES)
        work = {
            code: StationData(
                rfs,
                sp.get(code),
                transverse.get(code),
                self._flags(rfs.station, survey.flags[code]),
            )
            for code, rfs in stations.items()
        }
        return work, rejected

    def _flags(self, station: Station, flags: Sequence[Flag]) -> list[Flag]:
        """A borehole bars nothing where it is modelled."""
        is_modelled = station.sensor_depth and self.settings.sediment != "off"
        return [x._replace(bars=()) if is_modelled and x.code == "borehole" else x for x in flags]

    def at(self, code: str) -> Self:
        job = self
        if self.priors is not None:
            name = own_name(code, self.priors)
            job = replace(job, priors={code: self.priors[name]} if name else {})
        if self.curves is not None:
            name = own_name(code, self.curves)
            job = replace(job, curves={} if name is None else {code: self.curves[name]})
        return job

    def check(self, codes: Sequence[str]) -> list[Rejection]:
        if isinstance(self.constraint, Mapping) and (idle := unused_names(self.constraint, codes)):
            raise InputError(f"constraint: there is no station {idle[0]}; one is {codes[0]}")
        for option, table in (("--dispersion", self.curves), ("--priors", self.priors)):
            if table and len(unused_names(table, codes)) == len(table):
                raise InputError(f"{option}: it names none of the stations, such as {codes[0]}")
        idle = unused_names(self.priors or {}, codes)
        unused = [Rejection("--priors", f"{UNUSED_PRIORS}: {name}") for name in idle]
        return unused + unused_curves(self.curves or {}, "--dispersion", codes)

    def settings_at(self, station: Station) -> HKSettings:
        if self.priors and (name := own_name(station.code, self.priors)):
            return with_priors(self.settings, self.priors[name], station)
        return self.settings

    def constraint_at(self, code: str) -> Constraint | None:
        if isinstance(self.constraint, Mapping):
            return self.constraint.get(own_name(code, self.constraint) or "")
        return self.constraint

    def fit(self, data: StationData) -> tuple[Product, CrustResult]:
        """The station's product, and what its posterior rests on."""
        rfs, code, settings = data.rfs, data.rfs.station.code, self.settings_at(data.rfs.station)
        curves, stem = curves_for(rfs.station, self.curves or {}), file_stem(code)
        posterior, result = moho_posterior(
            rfs, settings, data.sp, data.transverse, curves, self.constraint_at(code)
        )
        stack, picks = classical_picks(rfs, data.sp, posterior, self.stacking)
        posterior = with_flags(posterior, stack_flags(posterior, stack.H, stack.kappa))

        product = Product(tables={"classical": Table.of_rows([picks])})
        if fit := result.dispersion:
            columns = vars(fit.curves) | {"sd_used": fit.sd_used, "fitted": fit.fitted}
            product.tables[f"dispersion/{stem}"] = Table(columns)
            figure = drawing("dispersion.dispersion_figure", code, fit)
            product.figures[f"dispersion/{stem}"] = figure
        if settings.by_back_azimuth:
            posterior, groups, waves = by_back_azimuth(rfs, data.transverse, settings, posterior)
            product.tables["back_azimuth"] = Table.of_rows(groups)
            if waves.terms is not None:
                product.tables[f"harmonics/{stem}"] = Table(waves.columns())
            figure = drawing("azimuth.azimuth_figure", code, groups, waves, posterior.findings)
            product.figures[f"back_azimuth/{stem}"] = figure
        figure = drawing("hk.hk_figure", stack=stack, sp=data.sp, result=result)
        product.value = replace(posterior, _plotter=figure)
        return product, result

    def invert(self, data: StationData, output: Output | None) -> Product:
        product, result = self.fit(data)
        if self.keeps_likelihood:
            likelihood = station_likelihood(data.rfs, product.value, result)
            product.files[likelihood_name(data.rfs.station.code)] = likelihood.save
        return product

    def layout(self, rows: Sequence[Row]) -> Layout:
        # In a study, a station may have asked for more than the rest.
        found = {column for row in rows for column in row}
        parameters, findings, groups = list(_PARAMETERS), list(_FINDINGS), None
        if self.settings.ice or "ice_thickness" in found:
            parameters.append("ice_thickness")
            findings.append("ice_log10_bayes_factor")
        if self.settings.mid_crust or "mid_status" in found:
            parameters += _MID_PARAMETERS
            findings += _MID_FINDINGS
        if "n_sp" in found:
            findings.append("n_sp")
        if self.curves or "n_dispersion" in found:
            findings += _DISPERSION_FINDINGS
        if self.settings.by_back_azimuth or "dip_direction_status" in found:
            findings += _AZIMUTH_FINDINGS
            groups = _GROUP_COLUMNS
        return Layout(parameters, findings, {"back_azimuth": groups})
