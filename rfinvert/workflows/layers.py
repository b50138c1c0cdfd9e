"""Vs against depth under each station, with the number of layers unknown."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Unpack

from rfinvert.core.errors import InputError
from rfinvert.core.measured.dispersion import Curves
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection
from rfinvert.inversion.layered.pooling import CURVES
from rfinvert.inversion.layered.posterior import layered_posterior
from rfinvert.inversion.layered.prior import MOST_PULSES
from rfinvert.inversion.layered.profile import profile_columns
from rfinvert.inversion.layered.sampler import Sampler
from rfinvert.inversion.layered.settings import LayerSettings
from rfinvert.inversion.settings import VP_PRIOR
from rfinvert.io.paths import PathLike, file_stem, stored_name
from rfinvert.io.results.checkpoints import (
    checkpoint_key,
    with_checkpoints,
)
from rfinvert.io.results.tables import Table
from rfinvert.io.tables.dispersion import read_dispersion
from rfinvert.io.tables.reader import TableSource, as_table
from rfinvert.io.traces.pulse_widths import by_pulse
from rfinvert.io.traces.survey import Survey
from rfinvert.stats.diagnostics import LOOSE
from rfinvert.stats.posterior import Posterior
from rfinvert.workflows.framework import keywords
from rfinvert.workflows.framework.account import Account, has_flag
from rfinvert.workflows.framework.by_name import NO_CURVES, curves_for, unused_curves
from rfinvert.workflows.framework.digest import Column, Row
from rfinvert.workflows.framework.keywords import PYTHON_ONLY, Range, Reading, SpeedPrior, Traces
from rfinvert.workflows.framework.method import Method
from rfinvert.workflows.framework.options import Options, settings_from
from rfinvert.workflows.framework.output import Output, as_path
from rfinvert.workflows.framework.product import Product, drawing
from rfinvert.workflows.framework.public import runs_method
from rfinvert.workflows.framework.result import StationPosteriors
from rfinvert.workflows.framework.station_tables import Layout
from rfinvert.workflows.framework.stations import (
    StationData,
    StationJob,
    invert_stations,
    station_method,
)

_PARAMETERS = (
    *("H", "moho_depth", "basement_kappa", "basement_vp"),
    *("n_layers", "lab_depth", "vs_drop"),
)
_FINDINGS = ("p_drop_over_5_percent", "lab_status", "lab_log10_bayes_factor", "p_lab")
_CURVE_FINDINGS = (*(f"{wave}_{kind}_error" for wave, kind in CURVES), "n_outliers")


@runs_method()
def invert_layers(
    rfs: Traces,
    *,
    sp: Annotated[Traces, PYTHON_ONLY] | None = None,
    dispersion: keywords.Table | None = None,
    checkpoint: Annotated[PathLike, PYTHON_ONLY] | None = None,
    vp: SpeedPrior = VP_PRIOR,
    max_depth: float | None = None,
    max_layers: int = LayerSettings.max_layers,
    kappa_range: Range = LayerSettings.kappa_range,
    water_depth: float | None = None,
    time_limit: float | None = None,
    steps: int | None = None,
    runs: int = LayerSettings.runs,
    temperatures: int = LayerSettings.temperatures,
    seed: int = LayerSettings.seed,
    out: PathLike | None = None,
    figure_format: str | None = None,
    jobs: int = 1,
    **reading: Unpack[Reading],
) -> Posterior | StationPosteriors:
    """The posterior of Vs against depth under each station, with its Moho and LAB.

    The layers are sampled by reversible jumps (Green 1995), with parallel tempering, until
    independent runs agree. A station at which they do not is never `resolved`. A run into a folder
    keeps checkpoints there, so that the same run goes on if it was stopped or ran out of time.

    Args:
        rfs: Ps or Sp receiver functions, or both, of any number of stations. In Python, files,
            Streams or `ReceiverFunctions`, or a list or dict of these.
        sp: The same stations' Sp receiver functions, if they are not among `rfs`.
        dispersion: A table of surface-wave speeds in km/s against period in s, to fit too. The
            error of each curve is inferred, and periods may repeat.
        checkpoint: For one station, a file in which the run is kept.
        vp: The prior on the crust's mean P velocity, in km/s. In Python, a `Normal`; a number
            fixes it.
        max_depth: Of the last interface, in km. By default 70; at sea 40; with Sp 150; and
            with dispersion at least 1.5 km for each s of its longest period, up to 150.
        max_layers: The half-space counts as one.
        kappa_range: The uniform prior on the crust's Vp/Vs.
        time_limit: The most time to spend sampling one station, in s. By default 600, or no
            limit if the steps are given.
        steps: Of each chain. By default as many as it takes to converge. The first 40 % are
            discarded.
        runs: Independent runs, which must agree.
        temperatures: Tempered chains in each run.
        seed: With a station's name, it sets that station's random draws.

    Returns:
        One station's `Posterior`, or `StationPosteriors` for a dict or for several stations. A
        posterior's `layers` hold the models, in km below the station and km/s.

    Example:
        These steps are far too few to trust.

        >>> rfs = ri.synthesize("ak135", events=10)
        >>> found = ri.invert_layers(rfs, steps=1000, runs=2, temperatures=1)
        >>> sorted(found.layers)
        ['layer_top', 'layer_vp', 'layer_vs']
    """


@dataclass(frozen=True)
class LayersJob(StationJob):
    """For every station that has Ps or Sp. `curves` are from the table `dispersion`."""

    settings: LayerSettings
    curves: Curves
    dispersion: TableSource | None
    checkpoint: Path | None = None

    phase = "PS"
    seconds = 5.0

    @property
    def wanted(self) -> str:
        return "receiver functions"

    def plan(self, survey: Survey) -> tuple[dict[str, StationData], list[Rejection]]:
        survey.leave_out("S")
        sp, work = survey.fullest("S"), {}
        ps, rejected = survey.converted("P", sp.values())
        for code in sorted(ps.keys() | sp.keys()):
            if self.curves and not curves_for((sp | ps)[code].station, self.curves):
                survey.flag(code, NO_CURVES)
            blocks: list[ReceiverFunctions] = []
            for block in filter(None, (ps.get(code), sp.get(code))):
                parts, repeats = by_pulse(block, survey.sharper, MOST_PULSES)
                blocks += parts
                rejected += repeats
            work[code] = StationData(
                ps.get(code), sp.get(code), flags=survey.flags[code], by_pulse=blocks
            )
        return work, rejected

    def check(self, codes: Sequence[str]) -> list[Rejection]:
        if self.checkpoint and len(codes) > 1:
            raise InputError(f"a checkpoint holds one station; for {len(codes)}, give out")
        return unused_curves(self.curves, str(self.dispersion), codes)

    def count(self, data: StationData) -> int:
        return sum(map(len, data.by_pulse))

    def invert(self, data: StationData, output: Output | None) -> Product:
        code, checkpoint = data.rfs.station.code, self.checkpoint
        curves = curves_for(data.rfs.station, self.curves)
        if output and not checkpoint:
            checkpoint = output.home / stored_name(
                output.home, f"checkpoints/{file_stem(code)}.npz"
            )
        run: Callable[[Sampler], None] = Sampler.run
        if checkpoint:
            key = checkpoint_key(data.by_pulse, curves, self.settings)
            run = with_checkpoints(checkpoint, key)
        ps, sp = ([x for x in data.by_pulse if x.phase == phase] for phase in "PS")
        posterior, fits = layered_posterior(ps, sp, curves, self.settings, run)
        tables = {f"profiles/{file_stem(code)}": Table(profile_columns(posterior))}
        if fits.curves:
            tables[f"dispersion/{file_stem(code)}"] = Table(fits.curves.columns())
        figure = drawing("layers.layers_figure", fits=fits)
        return Product(value=replace(posterior, _plotter=figure), tables=tables)

    def layout(self, rows: Sequence[Row]) -> Layout:
        of_curves = [name for name in _CURVE_FINDINGS if any(name in row for row in rows)]
        return Layout(_PARAMETERS, (*_FINDINGS, "predictive_p", "steps", *of_curves))


def _job(given: Options) -> LayersJob:
    settings, table = settings_from(LayerSettings, given), given["dispersion"]
    checkpoint = None if given["checkpoint"] is None else as_path(given["checkpoint"], "checkpoint")
    return LayersJob(settings, read_dispersion(table) if table else {}, table, checkpoint)


def _from_python(method: Method, given: Options) -> Posterior | StationPosteriors:
    rfs = given["rfs"]
    if not isinstance(rfs, ReceiverFunctions):
        return invert_stations(method, given)
    if given["dispersion"] is not None:
        table = as_table(given["dispersion"], "dispersion")
        if not curves_for(rfs.station, read_dispersion(table)):
            raise InputError(f"{table}: no rows for {rfs.station.code}")
    return invert_stations(method, given, rfs.phase if given["sp"] is None else "P")


def _paragraph(account: Account) -> str:
    settings = account.settings.settings
    sentences = [
        f"Vs against depth, in up to {settings.max_layers} layers, was inferred from "
        f"{account.traces()}, together with their noise."
    ]
    rows = account.rows if account.settings.curves else []
    with_curves = [row for row in rows if not has_flag(row, NO_CURVES.code)]
    clause = "surface-wave dispersion was fitted jointly with them, and its error was inferred too"
    sentences += account.at(with_curves, clause) + account.widened()
    sentences.append(
        "The posterior was sampled by the reversible jumps of Green (1995), with parallel "
        f"tempering. A station counts as resolved only if {settings.runs} independent runs reached "
        f"{LOOSE}."
    )
    return " ".join(sentences)


METHOD = station_method(
    name="layers",
    title="Layers",
    function=invert_layers,
    job=_job,
    from_python=_from_python,
    columns={
        "H": Column("H", "km"),
        "n_layers": Column("Layers", decimals=0),
        "lab_depth": Column("LAB", "km", 0),
    },
    station_columns=("status", "H"),
    figure=drawing("layers.layers_figure"),
    paragraph=_paragraph,
)
