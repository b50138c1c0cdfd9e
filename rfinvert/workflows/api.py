"""The public functions for one station. Each calls what the commands call."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypeVar

from rfinvert.core.checks import check_choice
from rfinvert.core.errors import InputError, RFInvertWarning
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.rejections import Rejection, Tally
from rfinvert.imaging.hk_pick import HKStack, pick_hk
from rfinvert.imaging.hk_stack import check_usable
from rfinvert.imaging.settings import StackSettings
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.inversion.layered.settings import LayerSettings
from rfinvert.inversion.settings import VP_PRIOR
from rfinvert.io.tables.dispersion import read_dispersion
from rfinvert.io.tables.models import load_model
from rfinvert.io.traces.options import ReadOptions
from rfinvert.io.traces.survey import read_survey
from rfinvert.stats.posterior import Posterior, read_posterior
from rfinvert.stats.priors import Normal, as_normal
from rfinvert.workflows.executors.local import one_thread
from rfinvert.workflows.hk import invert_station, plot_hk
from rfinvert.workflows.lab import invert_lab_station, plot_lab
from rfinvert.workflows.layers import curves_for, invert_layers_station, plot_layers

Settings = TypeVar("Settings")

_PLOTTERS: dict[str, Callable[[Posterior], Any]] = {
    "hk": plot_hk,
    "lab": plot_lab,
    "layers": plot_layers,
}


def settings_of(kind: type[Settings], given: dict[str, Any]) -> Settings:
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    for name in given:
        check_choice("each keyword", name, names)
    return kind(**given)


def warn_of(rejected: list[Rejection], doubts: Iterable[str], level: int = 3) -> None:
    kinds = Tally(rejected).kinds()
    lines = [f"{count} left out, like {case.source}: {case.reason}" for count, case in kinds]
    for line in (*lines, *doubts):
        warnings.warn(line, RFInvertWarning, stacklevel=level)


def _read(inputs: Any, kind: str | None, options: ReadOptions) -> dict[str, ReceiverFunctions]:
    check_choice("kind", kind or "Ps", ("Ps", "Sp"))
    survey = read_survey(inputs, options)
    phases = sorted({block.phase for block in survey.blocks if block.component != "T"})
    stations, rejected = survey.converted(kind[0] if kind else [*phases, "P"][0])
    if not stations:
        raise Tally(rejected).nothing_usable("receiver functions")
    warn_of(rejected, [f"{code}: {x}" for code in stations for x in survey.warnings[code]], 4)
    return stations


def read_stations(
    inputs: Any, *, kind: str | None = None, **overrides: Any
) -> dict[str, ReceiverFunctions]:
    """Read any number of stations, keyed by NET.STA. The arguments are those of `read`."""
    return _read(inputs, kind, settings_of(ReadOptions, overrides))


def read(inputs: Any, *, kind: str | None = None, **overrides: Any) -> ReceiverFunctions:
    """Read one station's receiver functions.

    What is left out is reported in an `RFInvertWarning`.

    Args:
        inputs: A file, folder, glob or ObsPy Stream, or a list of these.
        kind: "Ps" or "Sp". By default Ps, unless there is only Sp.
        **overrides: For headers that are not recognised by themselves:
            `producer`: "rf", "seispy", "zhu", "cps", "ammon", "funclab" or "ears".
            `slowness_header`: the SAC header that holds the slowness.
            `slowness`: one slowness for every trace.
            `slowness_unit`: "s/km", "s/deg" or "s/rad".
            `onset`: the SAC header of the direct wave, or its time in s after the first sample.
            `gaussian`: the a of the pulse exp(-a²t²), in 1/s.
            `phase`: "P" or "S".
            `component`: "R", "Q", "T", "L" or "Z".
            `in_depth`: the traces are Sp against depth in km.
            `flip_polarity`: negate every trace.
            `allow_pickle`: load RfPy's pickles, which can run any code.
    """
    stations = _read(inputs, kind, settings_of(ReadOptions, overrides))
    if len(stations) > 1:
        names = ", ".join(list(stations)[:3]) + (", …" if len(stations) > 3 else "")
        raise InputError(f"the input holds {len(stations)} stations ({names}); use read_stations")
    return next(iter(stations.values()))


def invert_hk(
    rfs: ReceiverFunctions,
    *,
    sp: ReceiverFunctions | None = None,
    vp: Normal | float = VP_PRIOR,
    h_range: tuple[float, float] | None = HKSettings.h_range,
    kappa_range: tuple[float, float] = HKSettings.kappa_range,
    sediment: str = HKSettings.sediment,
    water_depth: float | None = None,
    mid_crust: bool = False,
    sampler: str = HKSettings.sampler,
    seed: int = HKSettings.seed,
) -> Posterior:
    """The posterior of crustal thickness H, Vp/Vs κ and Vp under one station.

    Args:
        rfs: Ps receiver functions without moveout correction.
        sp: The same station's Sp receiver functions, to be used as well.
        vp: Prior on the crust's mean P velocity in km/s. A number fixes it.
        h_range: Limits of the uniform prior on H, in km below the station. By default 10 to 70,
            3 to 40 under water, and 3 to 20 under more than 3.5 km of it.
        kappa_range: Limits of the uniform prior on κ.
        sediment: "on", "off", or "auto" to let the evidence decide.
        water_depth: In km. By default a station below -100 m is on the sea floor.
        mid_crust: Also seek an interface within the crust.
        sampler: "emcee", or "grid" for independent draws from the same density.
        seed: With the station's name, it sets the random draws.
    """
    settings = HKSettings(
        as_normal(vp), h_range, kappa_range, sampler, seed, sediment, water_depth, mid_crust
    )
    with one_thread():
        return invert_station(rfs, settings, sp)


def stack_hk(
    rfs: ReceiverFunctions,
    *,
    sp: ReceiverFunctions | None = None,
    vp: float = StackSettings.vp,
    h_range: tuple[float, float] | None = StackSettings.h_range,
    kappa_range: tuple[float, float] = StackSettings.kappa_range,
    method: str = StackSettings.method,
    weights: tuple[float, float, float] = StackSettings.weights,
    bootstrap: int = StackSettings.bootstrap,
    seed: int = StackSettings.seed,
) -> HKStack:
    """The classical H-κ stack (Zhu and Kanamori 2000), for comparison with the literature.

    Args:
        rfs: Ps receiver functions without moveout correction.
        sp: The same station's Sp receiver functions, to be used as well.
        vp: The crust's mean P velocity in km/s.
        h_range: Limits of the search in km below the station, by default those of `invert_hk`.
        kappa_range: Limits of the search in Vp/Vs.
        method: "sum", "product" or "pws" (phase-weighted).
        weights: Of Ps, PpPs and PpSs+PsPs.
        bootstrap: The number of resamples, or 0 for none.
        seed: With the station's name, it sets the resamples.
    """
    return pick_hk(
        rfs, StackSettings(vp, h_range, kappa_range, method, weights, bootstrap, seed), sp
    )


def invert_lab(
    rfs: ReceiverFunctions,
    *,
    crust: Posterior | None = None,
    vp: Normal | float = VP_PRIOR,
    depth_range: tuple[float, float] = LabSettings.depth_range,
    drop_range: tuple[float, float] = LabSettings.drop_range,
    width_range: tuple[float, float] = LabSettings.width_range,
    model: str | os.PathLike[str] = LabSettings.model,
    sampler: str = LabSettings.sampler,
    seed: int = LabSettings.seed,
) -> Posterior:
    """The posterior of the LAB's depth, drop in Vs and width under one station.

    Args:
        rfs: Sp receiver functions.
        crust: The station's posterior from `invert_hk`. Without it the Sp Moho and `vp` are used.
        vp: Prior on the crust's mean P velocity in km/s.
        depth_range: Uniform prior on the middle of the LAB, in km below the station.
        drop_range: Uniform prior on the drop, as a share of Vs.
        width_range: Uniform prior on the depth over which Vs drops, in km.
        model: The mantle: "ak135", "iasp91" or a model file.
        sampler: "emcee", or "grid" for independent draws from the same density.
        seed: With the station's name, it sets the random draws.
    """
    ranges = depth_range, drop_range, width_range
    settings = LabSettings(*ranges, as_normal(vp), os.fspath(model), sampler, seed)
    with one_thread():
        return invert_lab_station(rfs, settings, load_model(model), crust)[0]


def invert_layers(
    rfs: ReceiverFunctions,
    *,
    sp: ReceiverFunctions | None = None,
    dispersion: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Posterior:
    """The posterior of Vs against depth under one station. Its `layers` hold the models.

    Args:
        rfs: Ps or Sp receiver functions.
        sp: The same station's Sp receiver functions, beside Ps.
        dispersion: A table of surface-wave speeds to fit too.
        checkpoint: A file in which the run is kept, so that the same call resumes it.
        **options: Those of `rfinvert layers`: `vp` in km/s, `max_depth` and `water_depth` in km,
            `max_layers`, `kappa_range`, `steps`, `runs`, `temperatures` and `seed`.
    """
    settings = settings_of(LayerSettings, options)
    check_usable(rfs, "P" if sp else getattr(rfs, "phase", "P"), 0)
    code = rfs.station.code
    curves = curves_for(code, read_dispersion(Path(dispersion))) if dispersion else None
    if dispersion and not curves:
        raise InputError(f"{dispersion}: no rows for {code}")
    data = (rfs, sp, curves) if rfs.phase == "P" else (None, rfs, curves)
    with one_thread():
        return invert_layers_station(data, settings, Path(checkpoint) if checkpoint else None)


def load(path: str | os.PathLike[str]) -> Posterior:
    """Open a posterior that a command or `Posterior.save` wrote. Its figure has no traces."""
    posterior = read_posterior(path)
    return replace(posterior, _plotter=_PLOTTERS.get(posterior.kind))
