"""What may explain a station's first seconds, and how probable each explanation is.

Direct P may be late or broad because of a cover, or because time zero or the pulse's width is not
what the headers say.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from rfinvert.core.arrays import Floats
from rfinvert.core.flags import Flag
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion import calibration
from rfinvert.inversion.crust.cover.columns import BARE, FIRM, SEDIMENT, Cover, ice
from rfinvert.inversion.crust.cover.sediment import CoverDraws, fit_cover
from rfinvert.inversion.crust.cover.waveform_fit import LEAST_EXPLAINED, CoverFit
from rfinvert.inversion.crust.likelihood import PhaseView
from rfinvert.inversion.crust.result import MOHO
from rfinvert.inversion.crust.settings import HKSettings
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import Weighting, weigh_traces
from rfinvert.stats.random import named_generator

# Priors, as odds against sediment. A mistimed station is rare, and must also have just this lag.
_MISTIMED_ODDS = 1e-3
# Few stations stand on ice, and sediment can be much like it.
_ICE_ODDS = 1e-5
# In s. Direct P may lie between the first two lags on time, and no shift is longer than the last.
_ON_TIME, _LONGEST_SHIFT = (-0.05, 0.25), 1.5
# In km. From here down, the echo from the surface must be taken out as a cover's is, even in rock.
_DEEP_SENSOR = 0.15

# Shortcuts. Under this `Weighting.sediment_score` the ground is plainly bare, and is not fitted.
_HINT_OF_COVER = 0.3
# Quick fits leave no doubt beyond these log10 Bayes factors: for sediment, and against ice.
_PLAIN_SEDIMENT, _PLAINLY_NO_ICE = 7.0, -1.0
# A ground that is less probable than this is left out.
_NEGLIGIBLE = 0.05

_HINT_OF_ICE = 2.5  # log10 of the Bayes factor against sediment, from which it is mentioned
# A deep basin may have its largest pulse this many s late. So has a misread onset, which a basin
# fits less well than this share of the stack.
_LATEST_BASIN_PULSE, _BASIN_EXPLAINS = 4.0, 0.75
# A rotation that assumed more than this many km/s has left too little of direct P to scale by.
_TURNED = 2.5
# Traces whose pulse has this many times the stated variance are relabelled.
_WIDER = 1.5


class Ground(NamedTuple):
    """One explanation. `rfs` are the traces as it reads them, moved `shift` s earlier.

    `log_weight` is the ln of its prior times its evidence.
    """

    rfs: ReceiverFunctions
    log_weight: float = 0.0
    cover: CoverDraws | None = None
    shift: float = 0.0


class Grounds(NamedTuple):
    """All that were tried, and what was found on the way."""

    each: list[Ground]
    findings: dict[str, float]
    flags: list[Flag]


def probable(grounds: Sequence[Ground]) -> tuple[list[Ground], Floats]:
    """Those that are not negligible, and their probabilities.

    The first is the likeliest of those with a cover if a cover is probable, and else of the rest.
    """
    shares = special.softmax([ground.log_weight for ground in grounds])
    shares = np.where(shares < _NEGLIGIBLE, 0, shares)
    shares /= shares.sum()
    covered = np.array([bool(ground.cover) for ground in grounds])
    is_typical = covered == (shares @ covered > 0.5)
    order = [i for i in np.lexsort((-shares, ~is_typical)) if shares[i]]
    return [grounds[i] for i in order], shares[order]


class _Fits:
    """Of each cover to one station's stack, with a Moho beneath it."""

    def __init__(self, rfs: ReceiverFunctions, seed: int) -> None:
        fit = CoverFit(rfs, rfs.gaussian or 1.0, 0.0)

        @functools.cache
        def fitted(cover: Cover, quick: bool) -> CoverDraws:
            rng = named_generator(seed, rfs.station.code, cover.name)
            return fit_cover(fit, cover, rng, quick=quick)

        self.quick = functools.partial(fitted, quick=True)
        self.full = functools.partial(fitted, quick=False)


def _log10_odds(one: CoverDraws, other: CoverDraws) -> float:
    return (one.log_evidence - other.log_evidence) / math.log(10)


def _is_turned(draws: CoverDraws) -> bool:
    return draws.fit.component == "R" and bool(np.median(draws.errors.turn) > _TURNED)


def explains_late_pulse(cover: CoverDraws) -> bool:
    return 1 - cover.unexplained >= _BASIN_EXPLAINS and not _is_turned(cover)


def _earlier(rfs: ReceiverFunctions, shift: float) -> ReceiverFunctions:
    transverse = rfs.transverse and _earlier(rfs.transverse, shift)
    return replace(rfs, start=rfs.start - shift, span=rfs.span - shift, transverse=transverse)


def _relabelled(rfs: ReceiverFunctions, gaussian: float) -> ReceiverFunctions:
    transverse = rfs.transverse and _relabelled(rfs.transverse, gaussian)
    return replace(rfs, gaussian=gaussian, transverse=transverse)


def _lag_of_direct_p(rfs: ReceiverFunctions, weighting: Weighting) -> float:
    """Of the largest pulse, in s. It is 0 on Q, and where that pulse is too far off to be P."""
    coarse = np.arange(-2 * _LONGEST_SHIFT, 2 * _LONGEST_SHIFT, 0.05)
    weights = weighting.weight / weighting.gain
    fine = coarse[np.argmax(weights @ sample(rfs, coarse)[0])] + np.linspace(-0.05, 0.05, 51)
    lag = float(fine[np.argmax(weights @ sample(rfs, fine)[0])])
    return lag if rfs.component == "R" and abs(lag) < _LONGEST_SHIFT else 0.0


def bare_views(rfs: ReceiverFunctions, weighting: Weighting) -> list[PhaseView]:
    """Of Ps and its multiples on bare rock, which may bear soil that is too thin to ring.

    Such soil adds to the crust's S time, but hardly delays a pulse. The one sign of it is that
    direct P is a little late. That lag may also be an error of time zero.
    """
    lag = abs(_lag_of_direct_p(rfs, weighting))
    soil = min(calibration.SOIL_PER_LAG * lag, calibration.MOST_SOIL / (rfs.gaussian or 1.0))
    ps = PhaseView(_earlier(rfs, -calibration.SOIL_MEAN * soil), timing=math.hypot(soil, lag))
    return [ps, PhaseView(rfs), PhaseView(rfs)]


def _hints_at_cover(weighting: Weighting) -> bool:
    stray = weighting.stray_peak
    plausible = math.isnan(stray) or -_LONGEST_SHIFT < stray < _LATEST_BASIN_PULSE
    return weighting.sediment_score > _HINT_OF_COVER and plausible and not weighting.inverted


def _ice_flags(for_ice: float, settings: HKSettings, modelled: bool) -> list[Flag]:
    if settings.ice:
        sentence = "sediment fits the traces far better than this ice does"
        return [Flag("not-ice", sentence, MOHO)] if for_ice < -_HINT_OF_ICE else []
    if modelled:
        sentence = (
            "the cover looks like ice, and was modelled so; say --ice, or --sediment on if not"
        )
        return [Flag("taken-for-ice", sentence)]
    sentence = "the cover looks like ice; if it is, give --ice"
    return [Flag("unmodelled-ice", sentence)] if for_ice > _HINT_OF_ICE else []


def _soft_cover(
    rfs: ReceiverFunctions, fits: _Fits, sediment: CoverDraws, settings: HKSettings
) -> Grounds:
    """Sediment or ice, whichever is the more probable."""
    ice_sheet = ice(settings.ice_thickness, till=settings.sediment != "off")
    sheet = fits.quick(ice_sheet)
    if settings.ice or _log10_odds(sheet, fits.quick(SEDIMENT)) > _PLAINLY_NO_ICE:
        sheet = fits.full(ice_sheet)
    if settings.ice or _log10_odds(sheet, sediment) > _HINT_OF_ICE:
        sediment = fits.full(SEDIMENT)
    for_ice = _log10_odds(sheet, sediment)
    icy = settings.ice or (settings.sediment == "auto" and for_ice > -math.log10(_ICE_ODDS))
    cover, odds = (sheet, _ICE_ODDS) if icy else (sediment, 1)
    ground = Ground(rfs, cover.log_evidence + math.log(odds * calibration.COVER_ODDS), cover)
    findings = {"ice_log10_bayes_factor": for_ice}
    return Grounds([ground], findings, _ice_flags(for_ice, settings, icy))


def _compete(
    rfs: ReceiverFunctions, fits: _Fits, settings: HKSettings, shift: float, is_late: bool
) -> Grounds:
    """Quick fits come first, and are made again in full where they leave the choice in doubt.

    `is_late` says that a pulse far from lag 0 dwarfs all that is near it.
    """
    bare, sediment = fits.quick(BARE), fits.quick(SEDIMENT)
    plain = _log10_odds(sediment, bare) >= _PLAIN_SEDIMENT and sediment.sharp
    if not plain or 1 - sediment.unexplained < _BASIN_EXPLAINS:
        bare, sediment = fits.full(BARE), fits.full(SEDIMENT)
    findings = {"sediment_log10_bayes_factor": _log10_odds(sediment, bare)}
    if settings.ice or settings.sediment == "on":
        soft = _soft_cover(rfs, fits, sediment, settings)
        return soft._replace(findings=findings | soft.findings)

    is_q = _is_turned(bare) and 1 - bare.unexplained > LEAST_EXPLAINED and not is_late
    grounds = [Ground(replace(rfs, component="Q") if is_q else rfs, bare.log_evidence)]
    for_sediment = sediment.log_evidence + math.log(calibration.COVER_ODDS)
    if shift:
        moved = _earlier(rfs, shift)
        evidence = _Fits(moved, settings.seed).full(BARE).log_evidence
        odds = calibration.COVER_ODDS * _MISTIMED_ODDS
        grounds.append(Ground(moved, evidence + math.log(odds), shift=shift))
    if settings.sediment == "off":  # what sediment explains better is still no shift
        is_shifted = grounds[-1].log_weight > for_sediment
        return Grounds(grounds if is_shifted else grounds[:1], findings, [])
    if not (plain or is_late):
        firm = fits.quick(FIRM)
        grounds.append(Ground(rfs, firm.log_evidence + math.log(calibration.COVER_ODDS), firm))
    best = max(ground.log_weight for ground in grounds if not ground.cover)
    if for_sediment < best + math.log(_NEGLIGIBLE):
        return Grounds(grounds, findings, [])
    soft = _soft_cover(rfs, fits, sediment, settings)
    (ground,), findings = soft.each, findings | soft.findings
    assert ground.cover
    if is_late and not explains_late_pulse(ground.cover):
        return Grounds(grounds, findings, [])
    is_best = all(ground.log_weight > other.log_weight for other in grounds)
    if ground.cover.kind.name == "ice":  # its draws cannot stand beside those of other ground
        grounds = [ground] if is_best else grounds
    else:
        grounds.append(ground)
    return Grounds(grounds, findings, soft.flags if is_best else [])


def weigh_grounds(
    rfs: ReceiverFunctions, settings: HKSettings, *, may_relabel: bool = True
) -> Grounds:
    """Let bare rock, a shift of time zero and each cover compete for the stack."""
    gaussian = rfs.gaussian or 1.0
    weighting = weigh_traces(rfs, gaussian)
    lag = _lag_of_direct_p(rfs, weighting)
    shift = 0.0 if _ON_TIME[0] < lag < _ON_TIME[1] else lag
    if rfs.station.sensor_depth >= _DEEP_SENSOR and settings.sediment == "auto":
        settings = replace(settings, sediment="on")
    is_hinted = _hints_at_cover(weighting) and (settings.sediment == "auto" or shift)
    if not (is_hinted or settings.ice or settings.sediment == "on"):
        return Grounds([Ground(rfs)], {}, [])

    fits = _Fits(rfs, settings.seed)
    best = max(fits.quick(BARE), fits.quick(SEDIMENT), key=lambda draws: draws.log_evidence)
    widening = 1 + float(np.median(best.errors.blur))
    if widening < _WIDER or not may_relabel:
        return _compete(rfs, fits, settings, shift, math.isfinite(weighting.stray_peak))
    wider = gaussian / math.sqrt(widening)
    found = weigh_grounds(_relabelled(rfs, wider), settings, may_relabel=False)
    sentence = f"the pulse is wider than stated, so a was taken as {wider:.2g}, not {gaussian:.2g}"
    return found._replace(flags=[Flag("wide-pulse", sentence), *found.flags])
