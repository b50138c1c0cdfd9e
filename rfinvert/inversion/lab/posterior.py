"""From one station's receiver functions to the posterior of its LAB."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.delays import vertical_slowness
from rfinvert.core.earth_model import EarthModel
from rfinvert.core.flags import Flag
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.units import NOMINAL_CRUST
from rfinvert.inversion.flags import convergence_flags
from rfinvert.inversion.lab import constants, flags
from rfinvert.inversion.lab.density import Lab, LabDensity
from rfinvert.inversion.lab.model import LabModel, predictive, tabulate
from rfinvert.inversion.lab.search import Prepared, prepare
from rfinvert.inversion.lab.settings import LabSettings
from rfinvert.inversion.lab.statements import drop_probabilities
from rfinvert.inversion.lab.survey import Sounding
from rfinvert.inversion.lab.tables import Tables
from rfinvert.processing.sp_sense import sense_flags
from rfinvert.stats import constraint as constraints
from rfinvert.stats import samplers
from rfinvert.stats.constraint import Constraint
from rfinvert.stats.modes import ranked_modes
from rfinvert.stats.posterior import Posterior, with_flags
from rfinvert.stats.random import named_generator
from rfinvert.stats.ranges import Bounds, Range, within_ranges
from rfinvert.stats.status import judge_draws

# Above this probability of two drops, the upper one is reported too.
_TWO_DROPS = 0.5
_PRIOR_DRAWS = 1000


class LabResult(NamedTuple):
    """The posterior, and the traces and median Earth that it rests on.

    The rows of `crust_alone` are the 5 % and 95 % quantiles of the stack that the crust predicts.
    """

    posterior: Posterior
    model: LabModel
    sounding: Sounding
    rfs: ReceiverFunctions
    earth: EarthModel
    crust_alone: Floats


def _named(tables: Tables, points: Floats, elevation: float) -> dict[str, Floats]:
    lab = Lab.of(points)
    depth = np.clip(lab.depth, *tables.search.depths)  # a cell may reach over a limit
    draws = {"lab_depth": depth, "vs_drop": lab.drop, "lab_width": lab.width}
    draws["H"] = tables.crusts.thickness[lab.crust]
    return draws | ({"lab_below_sea_level": depth - elevation} if math.isfinite(elevation) else {})


def _constrained(
    density: LabDensity,
    points: Floats,
    constraint: Constraint,
    elevation: float,
    rng: np.random.Generator,
) -> tuple[Floats, list[Flag]]:
    """Points from the density times the constraint. The Bayes factor stays that of the traces."""

    def named(rows: Floats) -> dict[str, Floats]:
        return _named(density.tables, rows, elevation)

    pool, log_weight = constraints.enough_draws(
        points.reshape(-1, points.shape[-1]),
        lambda count: density.propose(count, rng),
        lambda rows: constraints.log_weights(constraint, named(rows)),
    )
    kept = pool[rng.permutation(constraints.resampled(log_weight, points[..., 0].size, rng))]
    free, joint, prior = named(pool), named(kept), named(density.prior_draws(_PRIOR_DRAWS, rng))
    shortfall, bars = constraints.shortfall(constraint, joint, free, prior), ("lab_depth",)
    found = constraints.conflict_flags("the constraint", free, joint, shortfall, bars)
    # The crusts are nodes, so a constraint on H cannot be met by drawing more points.
    by_crust = np.bincount(Lab.of(kept).crust)
    crusts = constraints.effective_count(np.log(by_crust[by_crust > 0]))
    if constraints.effective_count(log_weight) < constraints.FEWEST_EFFECTIVE or crusts < 5:
        sentence = "the constraint is too narrow, or too far from the traces' answer, to be sampled"
        found.append(Flag("not-converged", sentence, bars))
    return kept.reshape(points.shape), found


def _median_earth(mantle: EarthModel, h: Floats, delay: Floats, slowness: float) -> EarthModel:
    """One uniform crust of the median thickness, that gives the Moho its median delay."""
    vp = NOMINAL_CRUST[2]
    kappa = vp * math.hypot(np.median(delay / h) + float(vertical_slowness(vp, slowness)), slowness)
    return mantle.with_crust(float(np.median(h)), kappa, vp)


def _sampled(
    data: Prepared,
    density: LabDensity,
    mantle: EarthModel,
    constraint: Constraint | None,
    rng: np.random.Generator,
) -> tuple[LabResult, list[Flag]]:
    """With the flags that a cut range can cause, and that so must wait until it has widened."""
    tables, station, (waveforms, ps, settings, depths) = (
        density.tables,
        data.rfs.station,
        data.search,
    )
    chains, mode = samplers.sample(density, density.mode_of, settings.sampler, rng)
    points, found = chains.draws, convergence_flags(chains.convergence, ("lab_depth",))
    if constraint:
        points, conflicts = _constrained(density, points, constraint, station.elevation, rng)
        mode, found = ranked_modes(density.mode_of(points)), found + conflicts
    rows, draws = points.reshape(-1, points.shape[-1]), _named(tables, points, station.elevation)
    prior = _named(tables, density.prior_draws(_PRIOR_DRAWS, rng), station.elevation)
    del prior["H"]
    if density.p_two_drops > _TWO_DROPS:
        upper = Lab.of(density.upper_drops(rows, rng).reshape(points.shape))
        draws |= {"mld_depth": upper.depth, "mld_drop": upper.drop, "mld_width": upper.width}
        prior |= {"mld_drop": prior["vs_drop"], "mld_width": prior["lab_width"]}

    crusts, stack = tables.crusts.rows(Lab.of(rows).crust), tables.stack
    runs = _named(tables, density.by_run(constants.RUNS, _PRIOR_DRAWS, rng), math.nan)
    worth = constraints.effective_count(np.log(density.mass.sum(axis=(0, 2, 3)) + 1e-300))
    convergence, disagreement = flags.agreement(runs, worth)
    replicated = predictive(density, rows, rng)
    doubts = flags.moho_flags(crusts.thickness, crusts.delay, data.moho, waveforms.water)
    is_h_clear = not doubts and all("H" not in flag.bars for flag in disagreement)
    found += flags.misfit_flags(tables.misfit_level[Lab.of(rows).crust], replicated.p_value)
    grounds, counts = np.unique(crusts.ground, return_counts=True)
    measured = waveforms.shapes and waveforms.shapes.measured
    posterior = Posterior(
        kind="lab",
        station=station,
        draws=draws,
        mode=mode,
        status=judge_draws(density.log10_bayes_factor, mode, np.log(draws["lab_depth"])),
        log10_bayes_factor=density.log10_bayes_factor,
        n_traces=stack.rays.size,
        diagnostics=convergence.columns,
        flags=[*flags.hk_flags(data.moho), *doubts, *flags.two_drops_flags(draws), *data.flags],
        settings=asdict(replace(settings, depth_range=depths, drop_range=density.drops))
        | {"crust": "hk" if data.moho else "Sp", "uniform_depths": bool(settings.depth_range)},
        units={name: "km" for name in ("mld_depth", "mld_width") if name in draws},
        findings={
            **drop_probabilities(draws),
            "H_status": "resolved" if is_h_clear else "unresolved",
            "p_two_drops": density.p_two_drops,
            "ground": str(grounds[counts.argmax()]),
            "pulse": "measured" if measured else "fitted" if waveforms.shapes else "records",
            "n_ps_traces": ps.rays.size if ps else 0,
            "predictive_p": replicated.p_value,
        },
        prior=prior,
        predictive={"stack": replicated},
    )
    earth = _median_earth(mantle, crusts.thickness, crusts.delay, float(stack.slowness.mean()))
    alone = np.quantile(stack.mean(stack.values - crusts.residual[::10]), [0.05, 0.95], axis=0)
    model, sounding = LabModel(density, station), Sounding.of(density, rows)
    return LabResult(posterior, model, sounding, data.rfs, earth, alone), found + disagreement


def lab_posterior(
    rfs: ReceiverFunctions,
    settings: LabSettings,
    mantle: EarthModel,
    moho: Posterior | None,
    ps: ReceiverFunctions | None = None,
    constraint: Constraint | None = None,
) -> LabResult:
    """Sample the posterior of the LAB's depth, drop in Vs and width, and judge it.

    `rfs` is the station's Sp, and `moho` its posterior from `hk`, if it has one.
    """
    rng = named_generator(settings.seed, rfs.station.code, "lab")
    data = prepare(rfs, ps, settings, mantle, moho, rng)
    tables = tabulate(data.search, data.grounds, rfs.station, rng)

    def invert(bounds: Mapping[str, Bounds]) -> tuple[Posterior, tuple[LabResult, list[Flag]]]:
        found = _sampled(data, LabDensity(tables, bounds["vs_drop"]), mantle, constraint, rng)
        return found[0].posterior, found

    ranges = [
        Range("lab_depth", "--depth-range", data.search.depths, constants.USUAL_DEPTHS, None, True),
        Range.of(
            "vs_drop",
            "--drop-range",
            settings.drop_range,
            LabSettings.drop_range,
            constants.WIDEST_DROPS,
        ),
    ]
    posterior, (result, late_flags) = within_ranges(invert, ranges)
    if posterior.status != "unresolved":  # the Moho, upside down, would be the clearest of LABs
        posterior = with_flags(posterior, sense_flags([rfs]))
    return result._replace(posterior=flags.with_interface(with_flags(posterior, late_flags)))
