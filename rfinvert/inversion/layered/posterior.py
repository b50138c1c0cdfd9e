"""From a station's traces to the posterior of its Vs against depth."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from rfinvert.core.arrays import Floats, Integers
from rfinvert.core.errors import InputError
from rfinvert.core.flags import Flag
from rfinvert.core.measured.dispersion import Dispersion
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.imaging.hk_stack import check_usable
from rfinvert.inversion.lab.statements import drop_probabilities
from rfinvert.inversion.layered.boundaries import boundaries_of
from rfinvert.inversion.layered.fits import Fits, fits_of
from rfinvert.inversion.layered.prior import COUNT, KAPPA, SIZE, draw_row, layers_of
from rfinvert.inversion.layered.sampler import Sampler
from rfinvert.inversion.layered.settings import LayerSettings
from rfinvert.processing.sp_sense import sense_flags
from rfinvert.stats.modes import modes_of_draws, ranked_modes
from rfinvert.stats.posterior import Posterior
from rfinvert.stats.predictive import least_of
from rfinvert.stats.priors import from_normal
from rfinvert.stats.random import named_generator
from rfinvert.stats.ranges import Bounds, within_ranges
from rfinvert.stats.status import judge, judge_draws, unless_barred

_PRIOR_DRAWS = 4000
_MODE_WIDTH = 0.04  # in ln depth
_NEAR_MODE = 0.15  # in ln depth; the Bayes factor is for a boundary this near the main mode
_LAB_EXISTS = 0.5  # below this probability of a LAB, none is described
_MOST_AT_LIMIT = 0.2  # the share of the draws that may have as many layers as are allowed


def _judge(depth: Floats, prior_depth: Floats) -> tuple[Integers, float, str]:
    """Modes, log10 Bayes factor and status. NaN stands for a draw without the boundary.

    The Bayes factor is for a boundary within 15 % of the main mode's depth, against anything else.
    """
    present = np.isfinite(depth)
    log_depth, labels = np.log(np.where(present, depth, 1.0)), np.full(depth.shape, -1)
    if not present.any():
        return np.zeros_like(labels), -math.log10(depth.size), judge(-math.log10(depth.size))
    labels[present] = modes_of_draws(log_depth[present], _MODE_WIDTH)
    mode = ranked_modes(labels)
    centre = np.median(log_depth[mode == 0])
    counts = [
        (np.sum(np.abs(np.log(x) - centre) < _NEAR_MODE), x.size) for x in (depth, prior_depth)
    ]
    after, before = ((near + 0.5) / (size - near + 0.5) for near, size in counts)
    log10_bayes_factor = math.log10(after / before)
    return mode, log10_bayes_factor, judge_draws(log10_bayes_factor, mode, log_depth)


def _not_converged(diagnostics: dict[str, Any], sampler: Sampler) -> Flag:
    """Chains that have not mixed look surer than the data allow."""
    option = "--steps" if sampler.steps == sampler.most_steps else "--time-limit"
    sentence = (
        "unresolved because the runs have not converged (R-hat {r_hat:.2f}, bulk ESS "
        "{ess_bulk:.0f}, tail ESS {ess_tail:.0f}) in {steps:,} steps; raise {option}"
    ).format(**diagnostics, option=option)
    return Flag("not-converged", sentence, ("H", "lab_depth"))


def _posterior(
    sampler: Sampler,
    blocks: Sequence[ReceiverFunctions],
    curves: Dispersion | None,
    settings: LayerSettings,
) -> tuple[Posterior, Fits]:
    """Read the Moho and any LAB from each draw."""
    station = blocks[0].station
    sampled, prior, at_sea = sampler.draws(), sampler.prior, bool(settings.water_depth)
    rows, shape = sampled.reshape(-1, SIZE), sampled.shape[:2]
    rng = named_generator(settings.seed, station.code, "layers", "prior")
    layers = layers_of(rows, prior)
    unseen = np.array([draw_row(prior, rng) for _ in range(_PRIOR_DRAWS)])
    moho, lab, drop, vp = boundaries_of(rows, prior, at_sea)
    prior_moho, prior_lab, *_ = boundaries_of(unseen, prior, at_sea)
    mode, log10_bayes_factor, status = _judge(moho, prior_moho)
    draws = {
        "H": moho,
        "basement_kappa": rows[:, KAPPA],
        "basement_vp": vp,
        "n_layers": rows[:, COUNT],
    }
    before = {"H": prior_moho, "basement_kappa": unseen[:, KAPPA], "n_layers": unseen[:, COUNT]}
    # The prior on the basement's Vp acts as a datum, so `unseen` does not follow it.
    before["basement_vp"] = from_normal(settings.vp, rng.normal(size=_PRIOR_DRAWS))
    if math.isfinite(station.elevation):
        draws["moho_depth"], before["moho_depth"] = (
            x - station.elevation for x in (moho, prior_moho)
        )
    fits = fits_of(sampler, curves)
    findings: dict[str, Any] = fits.findings()
    predictive = fits.predictive(rng)
    findings["predictive_p"] = least_of([each.p_value for each in predictive.values()])
    diagnostics = sampler.diagnostics()
    flags = [] if diagnostics["converged"] else [_not_converged(diagnostics, sampler)]
    if any(block.phase == "S" for block in blocks):
        _, findings["lab_log10_bayes_factor"], lab_status = _judge(lab, prior_lab)
        flags += sense_flags(blocks) if lab_status != "unresolved" else []
        findings["lab_status"] = unless_barred(lab_status, "lab_depth", flags)
        findings["p_lab"] = float(np.isfinite(lab).mean())
        draws["lab_depth"] = np.where(np.isfinite(lab), lab, rng.uniform(moho, prior.max_depth))
        draws["vs_drop"] = np.nan_to_num(drop)
        findings |= drop_probabilities(draws)
        if findings["p_lab"] < _LAB_EXISTS:
            draws["lab_depth"] = draws["vs_drop"] = np.full(len(rows), math.nan)
    draws = {name: values.reshape(shape) for name, values in draws.items()}
    flags += fits.flags()
    if np.mean(draws["n_layers"] == settings.max_layers) > _MOST_AT_LIMIT:
        sentence = "the number of layers presses on its limit; raise --max-layers"
        flags.append(Flag("prior-edge", sentence))
    posterior = Posterior(
        kind="layers",
        station=station,
        draws=draws,
        mode=mode.reshape(shape),
        status=status,
        log10_bayes_factor=log10_bayes_factor,
        n_traces=sum(map(len, blocks)),
        diagnostics=diagnostics,
        flags=flags,
        settings=asdict(settings),
        findings=findings,
        prior=before,
        predictive=predictive,
        layers={name: x.reshape(*shape, -1).astype("f4") for name, x in layers.items()},
    )
    return posterior, fits


def layered_posterior(
    ps: Sequence[ReceiverFunctions],
    sp: Sequence[ReceiverFunctions],
    curves: Dispersion | None,
    settings: LayerSettings,
    run: Callable[[Sampler], None] = Sampler.run,
) -> tuple[Posterior, Fits]:
    """Sample the layers by `run`, which is called again whenever a range must widen.

    Each phase has a block of traces for each pulse width. No earthquake may be in two of them.
    """
    for own, phase in ((ps, "P"), (sp, "S")):
        for block in own:
            check_usable(block, phase, 6.0)
    if not (blocks := [*ps, *sp]):
        raise InputError("layers needs Ps or Sp receiver functions")
    station, longest_period = blocks[0].station, float(curves.period.max()) if curves else 0.0

    def invert(bounds: Mapping[str, Bounds]) -> tuple[Posterior, Fits]:
        deepest = max(bounds[name][1] for name in bounds.keys() - {"kappa"})
        own = replace(settings, max_depth=deepest, kappa_range=bounds["kappa"])
        own = own.at(station, bool(sp), longest_period)
        sampler = Sampler(blocks, curves, own)
        run(sampler)
        return _posterior(sampler, blocks, curves, own)

    ranges = settings.ranges(station, has_sp=bool(sp), longest_period=longest_period)
    # A run that was cut short has used up its time, and says little about the limits.
    return within_ranges(
        invert,
        ranges,
        may_go_on=lambda found: found.diagnostics["converged"],
        weighs_rarity=False,  # its Bayes factor says how narrow the mode is, not how strong
    )
