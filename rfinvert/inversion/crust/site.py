"""The crust at a station: on the sea floor, or averaged over all that it may stand on."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.flags import Flag
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.crust.cover.moho import CoveredModel, covered_model
from rfinvert.inversion.crust.cover.seafloor import seafloor_model
from rfinvert.inversion.crust.ground import (
    Ground,
    bare_views,
    explains_late_pulse,
    probable,
    weigh_grounds,
)
from rfinvert.inversion.crust.likelihood import SHARPEST_PULSE
from rfinvert.inversion.crust.model import CrustModel, GroundModel
from rfinvert.inversion.crust.result import MOHO
from rfinvert.inversion.crust.rock import RockModel, Uncovered, rock_model
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.processing.weights import Weighting, weigh_traces

# Limits on `Weighting.sediment_score` where no cover is modelled: for a warning, and for giving up
# on one uniform layer.
_SOME_SEDIMENT, _THICK_SEDIMENT = 0.4, 0.7


def _model_on(
    ground: Ground, settings: HKSettings, sp: ReceiverFunctions | None, rng: np.random.Generator
) -> RockModel | CoveredModel:
    rfs = ground.rfs
    if ground.cover:
        return covered_model(rfs, ground.cover, settings, sp, rng)
    weighting = weigh_traces(rfs, rfs.gaussian or 1.0)
    return rock_model([Uncovered(bare_views(rfs, weighting))], weighting, settings, sp, rng)


def rock_of(ground: GroundModel) -> RockModel | None:
    """None where the likelihood is known only by its draws."""
    rock = ground.rock if isinstance(ground, CoveredModel) else ground
    return rock if isinstance(rock, RockModel) else None


def _is_firm_over_nothing(model: GroundModel) -> bool:
    """A firm layer with no Moho beneath it is no cover. It may be the crust."""
    if not isinstance(model, CoveredModel):
        return False
    return model.cover.is_firm and model.rock.usual_log10_bayes_factor < 0


def _ground_flags(ground: Ground, component: str) -> list[Flag]:
    """`component` is the one that the headers claim."""
    flags, weighting = [], weigh_traces(ground.rfs, ground.rfs.gaussian or 1.0)
    if ground.rfs.component != component:
        sentence = "direct P is too small for radial traces, so they were taken as Q"
        flags.append(Flag("taken-as-q", sentence))
    if ground.shift:
        sentence = (
            f"direct P is at {ground.shift:+.2f} s, which no cover explains, so the traces were "
            "moved to put it at 0; check the onset and the channels' clocks"
        )
        flags.append(Flag("time-shifted", sentence))
    if ground.cover:
        weighting = weighting._replace(sediment_score=0.0)
        if explains_late_pulse(ground.cover):
            weighting = weighting._replace(stray_peak=math.nan)
    return flags + _trace_flags(weighting)


def _land_model(
    rfs: ReceiverFunctions,
    settings: HKSettings,
    sp: ReceiverFunctions | None,
    rng: np.random.Generator,
    transverse: ReceiverFunctions | None,
) -> CrustModel:
    rfs, gaussian = with_pulse_at_most(rfs, SHARPEST_PULSE)
    rfs = replace(rfs, transverse=transverse and with_pulse_at_most(transverse, gaussian)[0])
    tried, findings, flags = weigh_grounds(rfs, settings)
    grounds, odds = probable(tried)
    first = _model_on(grounds[0], settings, sp, rng)
    soft = [ground for ground in tried if not (ground.cover and ground.cover.is_firm)]
    if soft and _is_firm_over_nothing(first):
        grounds, odds = probable(soft)
        first = _model_on(grounds[0], settings, sp, rng)
    models = [first, *(_model_on(ground, settings, sp, rng) for ground in grounds[1:])]
    flags += _ground_flags(grounds[0], rfs.component)
    model = CrustModel(grounds[0].rfs, settings, models, odds, findings, flags)
    findings["p_cover"] = float(model.shares @ [bool(ground.cover) for ground in grounds])
    findings["p_time_shift"] = float(model.shares @ [bool(ground.shift) for ground in grounds])
    return model


def _trace_flags(weighting: Weighting) -> list[Flag]:
    flags = []
    if weighting.effective_count < 2.5:
        sentence = "fewer than three traces carry weight, so the noise is poorly known"
        flags.append(Flag("few-traces", sentence))
    if weighting.inverted:
        flags.append(Flag("negative-p", "direct P is negative; the polarity may be reversed", MOHO))
    elif math.isfinite(weighting.stray_peak):
        sentence = f"the largest pulse is at {weighting.stray_peak:.1f} s, not 0; see --onset"
        flags.append(Flag("misplaced-p", sentence, MOHO))
    elif weighting.sediment_score > _SOME_SEDIMENT:
        sentence = (
            "the traces look like sediment (a late direct pulse, or strong early ringing), "
            "but none was modelled; compare with --sediment on"
        )
        bars = MOHO if weighting.sediment_score > _THICK_SEDIMENT else ()
        flags.append(Flag("unmodelled-sediment", sentence, bars))
    return flags


def crust_model(
    rfs: ReceiverFunctions,
    settings: HKSettings,
    sp: ReceiverFunctions | None,
    rng: np.random.Generator,
    transverse: ReceiverFunctions | None,
) -> CrustModel:
    """The one that suits what the station stands on."""
    if not settings.water_depth:
        return _land_model(rfs, settings, sp, rng, transverse)
    if settings.ice:
        raise InputError(
            f"{rfs.station.code}: ice over water is not modelled; for grounded ice, "
            "give --water-depth 0"
        )
    observed, _ = with_pulse_at_most(rfs, SHARPEST_PULSE)
    return CrustModel(observed, settings, [seafloor_model(rfs, settings, sp, rng)])
