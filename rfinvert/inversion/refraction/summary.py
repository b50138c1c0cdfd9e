"""The faults and layers that a refraction line's draws describe, and how far to trust them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats
from rfinvert.core.flags import Flag
from rfinvert.core.station import Station
from rfinvert.inversion.flags import convergence_flags
from rfinvert.inversion.refraction.model import FaultedLayers, Structure, base_depths, layers_of
from rfinvert.inversion.refraction.open_model import RefractionModel
from rfinvert.inversion.refraction.posterior import Refraction
from rfinvert.inversion.section_settings import RefractionSettings
from rfinvert.stats.posterior import Posterior, describe
from rfinvert.stats.predictive import PLAIN_MISFIT, REPLICATES, Predictive
from rfinvert.stats.status import judge

FAULT_PARAMETERS = ("fault_x", "fault_dip", "throw", "surface_x")
_UNITS = {"gradient": "1/s", "boundary_dip": "degree", "limit_velocity": "km/s"}
_PRIOR_DRAWS, _MOST_PREDICTED = 2000, 2000  # and picks, in the stored predictions

Row = dict[str, Any]


class Summary(NamedTuple):
    """A row for each fault, for each layer in each block, and for each number of faults tried."""

    posterior: Posterior
    faults: list[Row]
    layers: list[Row]
    models: list[Row]


def _draws(model: FaultedLayers, found: Structure) -> dict[str, Floats]:
    """The faults' first. Each of the model's parameters, and what follows from them."""
    spread, draws = model.spread, dict[str, Floats]()
    layers = layers_of(spread, found)
    for i in range(model.faults):
        x, (left, right) = found.fault_x[:, i], layers.lines[:, 0, 2 * i + 1 : 2 * i + 3, 1].T
        height = (left + right) / 2 - np.interp(x, spread.x, spread.depth)
        own = x, found.fault_dip[:, i], np.abs(right - left), x - layers.run[:, i] * height
        draws |= {f"{name}_{i + 1}": y for name, y in zip(FAULT_PARAMETERS, own, strict=True)}
    draws |= model.named(found)
    depths = base_depths(spread, found)
    for block, layer in np.ndindex(depths.shape[1:]):
        draws[f"base_depth_{layer + 1}_{block + 1}"] = depths[:, block, layer]
    return draws | ({"limit_velocity": layers.velocity[:, -1]} if model.graded[-1] else {})


def _fault_rows(result: Refraction, draws: dict[str, Floats]) -> list[Row]:
    model, rows = result.chosen.model, []
    depth = layers_of(model.spread, result.draws).lines[:, 0, :, 1]
    for i in range(model.faults):
        own = {name: draws[f"{name}_{i + 1}"] for name in FAULT_PARAMETERS}
        right = float(np.mean(depth[:, 2 * i + 2] > depth[:, 2 * i + 1]))
        evidence = result.log_bayes_factor(i) / math.log(10)
        # A mere bend in the boundary has evidence too, but may have dropped either side.
        status = judge(evidence, compact=float(max(right, 1 - right) >= 0.95))
        row = {"fault": i + 1, "status": status, "log10_bayes_factor": evidence}
        row |= {"dropped_side": "right" if right > 0.5 else "left"}
        rows.append(row | describe(own) | {"p_normal": float(np.mean(own["fault_dip"] < 90))})
    return rows


def _layer_rows(model: FaultedLayers, draws: dict[str, Floats]) -> list[Row]:
    """A gradient or a dip that the model lacks is 0."""
    rows, zero = list[Row](), np.zeros(1)
    for layer in range(1, model.layers + 1):
        speeds = {name: draws.get(f"{name}_{layer}", zero) for name in ("velocity", "gradient")}
        if layer == model.layers:
            speeds["limit_velocity"] = draws.get("limit_velocity", speeds["velocity"])
            rows.append({"layer": layer, "block": ""} | describe(speeds))
        for block in range(1, model.faults + 2) if layer < model.layers else ():
            names = "thickness", "base_depth", "boundary_dip"
            own = {name: draws.get(f"{name}_{layer}_{block}", zero) for name in names}
            rows.append(Row(layer=layer, block=block) | describe(speeds | own))
    return rows


def _model_rows(result: Refraction) -> list[Row]:
    """The best with each number of faults."""
    ranked = sorted(result.tried, key=lambda x: (x.model.faults, x.log_evidence))
    densities = {x.model.faults: x for x in ranked}.values()
    evidence = np.array([x.log_evidence for x in densities])
    names = "pick_sd", "shot_delay_sd", "ground_delay_sd", "run_delay_sd"
    return [
        {"n_faults": x.model.faults, "probability": float(share)}
        | {"log10_bayes_factor": (x.log_evidence - evidence.max()) / math.log(10)}
        | {"log10_bayes_factor_sd": x.evidence_sd / math.log(10)}
        | {"n_gradients": sum(x.model.graded), "dipping": x.model.tilted}
        | dict(zip(names, x.noise.sizes, strict=True))
        for x, share in zip(densities, special.softmax(evidence), strict=True)
    ]


def _flags(result: Refraction, settings: RefractionSettings, bars: tuple[str, ...]) -> list[Flag]:
    """Those that cast doubt on the model as a whole bar all its parameters."""
    count = result.chosen.model.faults
    best = max(result.tried, key=lambda density: density.log_evidence).model.faults
    if result.p_value < PLAIN_MISFIT:
        sentence = "the residuals form patterns; look at the figure, and try more layers or faults"
        flags = [Flag("model-misfit", sentence, bars)]
    else:
        flags = convergence_flags(result.chains.convergence, bars, remedy="compare another seed")
    if best < count:
        flags.append(
            Flag("fault-count", f"the evidence is higher for {best} faults than for {count}")
        )
    if best > count:
        sentence = "the evidence is higher for more faults than are allowed; raise --max-faults"
        flags.append(Flag("prior-edge", sentence, bars))
    if count < (settings.faults or 0):
        flags.append(Flag("fault-count", f"there was room for only {count} faults"))
    if result.chosen.model.spread.shots.size < 2:
        sentence = "with one shot, a change of depth cannot be told from one of velocity"
        flags.append(Flag("one-shot", sentence, bars))
    if result.kept.mean() < 0.97:
        sentence = "many picks fit no model; look at the figure, and try more --layers"
        flags.append(Flag("pick-misfit", sentence, bars))
    return flags


def _predictive(result: Refraction, rng: np.random.Generator) -> Predictive:
    density = result.chosen
    times = density.model.predict(rng.choice(result.rows, REPLICATES))[0] - density.lateness
    times += density.noise.draw(REPLICATES, rng)
    some = np.arange(0, density.time.size, math.ceil(density.time.size / _MOST_PREDICTED))
    observed = density.time - density.lateness
    return Predictive(some.astype(float), observed[some], times[:, some], "pick", "1")


def summarise(
    result: Refraction,
    settings: RefractionSettings,
    name: str,
    flags: Sequence[Flag],
    rng: np.random.Generator,
) -> Summary:
    """`name` stands for the posterior's station, and `flags` are those of reading the picks."""
    density, shape = result.chosen, result.chains.draws.shape[:2]
    model, draws, models = density.model, _draws(density.model, result.draws), _model_rows(result)
    faults = _fault_rows(result, draws)
    # Without a fault, the evidence is that against any.
    against = -max((row["log10_bayes_factor"] for row in models[1:]), default=math.nan)
    first: Row = faults[0] if faults else {"status": judge(against), "log10_bayes_factor": against}
    posterior = Posterior(
        kind="refraction",
        station=Station(name),
        draws={key: values.reshape(shape) for key, values in draws.items()},
        mode=np.zeros(shape, int),
        status=first["status"],
        log10_bayes_factor=first["log10_bayes_factor"],
        n_traces=int(result.kept.sum()),
        diagnostics=result.chains.convergence.columns,
        flags=[*flags, *_flags(result, settings, tuple(draws))],
        settings=asdict(settings),
        findings=models[model.faults] | {"predictive_p": result.p_value},
        units={x: _UNITS.get(x.rstrip("_0123456789"), "") for x in draws},
        prior=_draws(
            model, model.structure(model.in_order(rng.normal(size=(_PRIOR_DRAWS, model.size))))
        ),
        _model=RefractionModel(density),
        predictive={"times": _predictive(result, rng)},
    )
    barred = {"status": "unresolved"} if any(flag.bars for flag in posterior.flags) else {}
    layers = [row | {"status": "resolved"} | barred for row in _layer_rows(model, draws)]
    return Summary(posterior, [row | barred for row in faults], layers, models)
