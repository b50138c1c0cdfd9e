"""Layers and faults, from the first arrivals of a refraction line."""

from __future__ import annotations

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

from rfinvert.core.errors import InputError
from rfinvert.core.flags import Flag
from rfinvert.core.rejections import Rejection
from rfinvert.inversion.refraction.posterior import invert_first_breaks
from rfinvert.inversion.refraction.summary import FAULT_PARAMETERS, summarise
from rfinvert.inversion.section_settings import RefractionSettings
from rfinvert.io.paths import PathLike
from rfinvert.io.results.tables import Table
from rfinvert.io.tables.first_breaks import read_first_breaks
from rfinvert.io.tables.reader import TableSource
from rfinvert.stats.posterior import STATISTICS, Posterior
from rfinvert.stats.random import named_generator
from rfinvert.workflows.executors.local import one_thread
from rfinvert.workflows.framework import keywords
from rfinvert.workflows.framework.account import SAMPLED, Account, listed
from rfinvert.workflows.framework.digest import (
    Column,
    Digest,
    Row,
    table_of,
)
from rfinvert.workflows.framework.method import Method, Takes
from rfinvert.workflows.framework.options import settings_from
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import Drawing, Product, drawing
from rfinvert.workflows.framework.public import runs_method

_COLUMNS = ["fault", "status", *(x + end for x in FAULT_PARAMETERS for end in STATISTICS)]
_COLUMNS += ["dropped_side", "p_normal", "log10_bayes_factor"]
_OUTPUTS = ("summary.csv", "layers.csv", "models.csv", "residuals.csv", "rejected.csv")
_IF_ANY = {"gradient": Column("gradient", "1/s", 2), "boundary_dip": Column("base's dip", "°")}


@runs_method()
def invert_refraction(
    picks: keywords.Table,
    out: PathLike | None = None,
    *,
    faults: int | None = None,
    max_faults: int = RefractionSettings.max_faults,
    layers: int = RefractionSettings.layers,
    no_gradients: bool = False,
    no_dips: bool = False,
    seed: int = 0,
    figure_format: str | None = None,
) -> Posterior:
    """The posterior of layers' speeds, gradients and bases, and of each fault's place and dip.

    It fits the first arrivals of a refraction line, as Yan (2007) does. A run takes up to a few
    minutes.

    Args:
        picks: A table with source_x and receiver_x in km and time in s. It may have
            source_elevation and receiver_elevation in m, and time_sd. In Python, also a DataFrame.
        faults: How many. By default the evidence decides.
        max_faults: The most that the evidence may choose.
        layers: The half-space counts as one.
        no_gradients: Keep every layer uniform. By default the evidence decides, for each.
        no_dips: Keep the boundaries level. By default the evidence decides.

    Returns:
        A `Posterior` whose parameters are numbered: `fault_x_1` in km, `fault_dip_1` in degrees,
        `velocity_2` in km/s, and `thickness_1_2` in km for the first layer in the second block.

    Example:
        >>> shot, geophone = np.repeat([0.0, 1.0], 19), np.tile(np.linspace(0.05, 0.95, 19), 2)
        >>> offset = abs(geophone - shot)
        >>> time = np.minimum(offset / 1.5, 0.1 + offset / 4)
        >>> picks = {"source_x": shot, "receiver_x": geophone, "time": time, "time_sd": 0.002}
        >>> round(ri.invert_refraction(picks, faults=0).summary().loc["velocity_2", "median"])
        4
    """


def _digest(faults: list[Row], layers: list[Row], models: list[Row]) -> Digest:
    counts = ", ".join("P({n_faults}) = {probability:.2f}".format(**row) for row in models)
    decimals = 3 if layers[0]["thickness"] > 0.1 else 5
    digest: Digest = [f"Faults: {counts}"]
    if faults:
        labels = {"fault": "fault", "status": "status", "dropped_side": "dropped side"}
        columns = {"fault_x": Column("x", "km", decimals), "fault_dip": Column("dip", "°", 0)}
        digest.append(
            table_of(faults, labels, columns | {"throw": Column("throw", "km", decimals)})
        )
    columns = {"velocity": Column("velocity", "km/s", 3)}
    columns["thickness"] = Column("thickness", "km", decimals)
    for name, column in _IF_ANY.items():
        columns |= {name: column} if any(row.get(name) for row in layers) else {}
    digest += ["", table_of(layers, {x: x for x in ("layer", "block", "status")}, columns)]
    thrust = " A dip over 90° is a thrust." if faults else ""
    return [*digest, f"Medians with 90 % intervals.{thrust}"]


def _check_folder(table: TableSource, folder: Path) -> None:
    written = [(folder / name).resolve() for name in _OUTPUTS]
    if isinstance(table, Path) and table.resolve() in written:
        raise InputError(f"{table}: the results would replace this input; choose another folder")


def _plot(figure: Drawing, _: Posterior, **keywords: Any) -> Any:
    return figure(**keywords)


def _run(table: TableSource, settings: RefractionSettings, context: Context) -> Product:
    picks, rejected, warnings = read_first_breaks(table)
    name = table.stem if isinstance(table, Path) else "picks"
    flags = [Flag("no-elevation", sentence) for sentence in warnings]
    rng = named_generator(settings.seed, "refraction")
    with one_thread():
        result = invert_first_breaks(picks, settings, rng)
        posterior, faults, layers, models = summarise(result, settings, name, flags, rng)
    used, predicted = picks.rows(result.kept), result.best_times()
    reason = "outlier: over six sds from the best fit"
    rejected += [Rejection(f"{table}:{line}", reason) for line in picks.line[~result.kept]]
    columns = {"source_x": used.source[:, 0], "receiver_x": used.receiver[:, 0], "time": used.time}
    figure = drawing("refraction.refraction_figure", used, predicted, result.some_layers(150))
    product = Product(
        tables={
            "residuals": Table(columns | {"residual": used.time - predicted}),
            "layers": Table.of_rows(layers),
            "models": Table.of_rows(models),
            "summary": Table.of_rows(faults, _COLUMNS),
        },
        files={"posterior.nc": posterior.save},
        figures={"refraction": figure},
        value=replace(posterior, _plotter=functools.partial(_plot, figure)),
        digest=_digest(faults, layers, models),
        notes=list(posterior.warnings),
    )
    product.add_rejected(rejected)
    return product


def _paragraph(account: Account) -> str:
    settings = account.settings
    optional = {"a velocity gradient in each layer": settings.no_gradients}
    optional["dips of the boundaries"] = settings.no_dips
    weighed = ["the number of faults"] * (settings.faults is None)
    weighed += [name for name, is_off in optional.items() if not is_off]
    choice = f" The evidence decided on {listed(weighed)}." if weighed else ""
    return (
        f"First arrivals were fitted by {settings.layers} layers cut by planar faults, after Yan "
        "(2007), with times from shortest paths between points on the boundaries and the faults."
        f"{choice} Each fault was weighed against the best model that lacks it. The errors of "
        "picks, and delays shared by a shot, by the ground and by neighbouring picks, were fitted "
        f"to the residuals. The posterior was drawn {SAMPLED['emcee']}. The model had to pass a "
        "posterior predictive check."
    )


METHOD = Method(
    name="refraction",
    title="Refraction line",
    function=invert_refraction,
    takes=Takes.ARGUMENT,
    settings=functools.partial(settings_from, RefractionSettings),
    run=_run,
    from_python=lambda method, given: method.call(given).data,
    check_folder=_check_folder,
    paragraph=_paragraph,
)
