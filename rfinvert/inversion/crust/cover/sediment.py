"""Sediment or ice: its posterior, and the traces that the rock beneath would have recorded."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from rfinvert.core.arrays import Complexes, Floats, Integers
from rfinvert.core.delays import delays_per_km, vertical_slowness
from rfinvert.core.receiver_functions import ReceiverFunctions, partners
from rfinvert.inversion import calibration
from rfinvert.inversion.crust.cover.columns import FARTHEST, FIRM_VS, Columns, Cover, basement
from rfinvert.inversion.crust.cover.waveform_fit import NUISANCES, CoverFit, Echoes, Nuisances
from rfinvert.inversion.crust.likelihood import PhaseView
from rfinvert.inversion.crust.phases import spikiness_of
from rfinvert.physics.many_covers import cover_response
from rfinvert.physics.rays import conversion_amplitudes, direct_amplitude
from rfinvert.processing.filters import cosine_window
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import NOMINAL_VS, Weighting, scatter_weights
from rfinvert.stats.tempering import log_uniform, sample_tempered, uniform

# Priors on the Moho whose pulses compete with the cover's.
_CONTRAST, _CONTRAST_SD = 0.17, 0.4  # the median step in ln Vs, and the sd of its ln
_MULTIPLE_RANGE = 0.0, 1.2  # their amplitudes, as a share of those of a flat Moho
_SPREAD_RANGE = 0.3, 4.0  # km, the sd of its depth; uniform in the logarithm
_PS_DELAY, _PS_DELAY_SD = 4.2, 0.35  # s through the rock: the median, and the sd of its ln
_KAPPA, _KAPPA_SD = 1.77, 0.07
_VP = 6.35  # km/s

# Numerical choices.
# Particles, and their moves. A quick fit tends to understate the evidence.
_EFFORT = {"rock": (256, 6), "ice": (512, 8), "sediment": (768, 12)}
_QUICK_EFFORT = {"rock": (128, 2), "ice": (192, 2), "sediment": (384, 6)}
_FIRST = 1.5  # s after a cover's conversion, before which its ringing has the traces to itself
_NODE_FLOOR = 0.1  # a water level, as a share of the power on bare rock
_SHARP = 0.1  # an sd in s, times the pulse's a
_EARLIEST, _LATEST, _PADDING = -10, 90, 40  # s, of the traces that are continued downwards
_HIGHEST_FREQUENCY = 5.5  # rad/s, over the pulse's a

# A row holds the nuisances, the basement, the Moho, and then the cover.
_BASEMENT = NUISANCES
_MOHO = slice(_BASEMENT + 1, _BASEMENT + 6)


@dataclass(frozen=True)
class CoverDraws:
    """Draws of one kind of cover over its basement, and the ln evidence for that kind."""

    kind: Cover
    fit: CoverFit
    models: Columns
    errors: Nuisances
    log_evidence: float
    unexplained: float  # a share of the stack's energy

    @property
    def layers(self) -> Columns:
        """The cover, without its basement."""
        return self.models.rows(np.s_[:, :-1])

    @property
    def thickness(self) -> Floats:
        """In km."""
        return self.models.thickness.real.sum(axis=1)

    @property
    def times(self) -> tuple[Floats, Floats]:
        """The vertical times of P and of S through the cover, in s."""
        h, p = self.models.thickness.real, self.fit.slowness
        qp, qs = (vertical_slowness(speed, p) for speed in (self.models.vp, self.models.vs))
        return np.sum(h * qp, axis=1), np.sum(h * qs, axis=1)

    @property
    def delay(self) -> Floats:
        """Of a conversion at the cover's base, in s."""
        p_time, s_time = self.times
        return s_time - p_time

    @property
    def sharp(self) -> bool:
        """Whether the traces fix the time of S through the cover to a small part of a pulse."""
        return bool(self.times[1].std() * self.fit.gaussian < _SHARP)

    @property
    def is_firm(self) -> bool:
        """Whether it is rock of some kind, and so could be a thin crust."""
        return bool(np.median(self.models.means()[2]) > FIRM_VS[0])

    def groups(self, count: int) -> tuple[Integers, Integers]:
        """The draws in `count` equal groups of like delay, and the most typical draw of each."""
        *_, vs = self.models.means()
        traits = np.column_stack([*self.times, vs, self.errors.gain / self.errors.gain.mean()])
        members = np.argsort(self.delay).reshape(count, -1)
        offsets = traits[members] - np.median(traits[members], axis=1, keepdims=True)
        oddness = np.sum((offsets / (traits.std(axis=0) + 1e-9)) ** 2, axis=2)
        return members, members[np.arange(count), oddness.argmin(axis=1)]


def fit_cover(
    fit: CoverFit, cover: Cover, rng: np.random.Generator, *, quick: bool = False
) -> CoverDraws:
    """Fit the cover with a Moho, so that neither takes a pulse that suits the other better.

    This Moho is only first order in its contrast, and its draws are not kept.
    """
    p = fit.slowness
    amplitudes = conversion_amplitudes(_KAPPA, _VP, np.array([p]))
    # How far each phase moves across the traces' slownesses, in s for each km.
    slower, faster = delays_per_km(_KAPPA, _VP, np.array([p, 0.99 * p])).T
    moveout = np.abs(slower - faster)[:, None] * fit.spread / (0.01 * p)

    def layers(normal: Floats) -> Columns:
        above = cover.layers(normal[:, _MOHO.stop :])
        return above.over(basement(normal[:, _BASEMENT], under=above))

    def echoes(normal: Floats) -> Echoes:
        z_delay, z_kappa, z_contrast, z_multiples, z_spread = normal[:, _MOHO].T
        per_km = delays_per_km(_KAPPA * np.exp(_KAPPA_SD / _KAPPA * z_kappa), _VP, p)
        h = _PS_DELAY * np.exp(_PS_DELAY_SD * z_delay) / per_km[0]
        amplitude = amplitudes * _CONTRAST * np.exp(_CONTRAST_SD * z_contrast)
        amplitude[1:] *= uniform(z_multiples, *_MULTIPLE_RANGE)
        smear = np.sqrt((log_uniform(z_spread, *_SPREAD_RANGE) * per_km) ** 2 + (h * moveout) ** 2)
        return Echoes(amplitude, h * per_km, smear)

    def log_likelihood(normal: Floats) -> Floats:
        normal = np.asfortranarray(normal).clip(-FARTHEST, FARTHEST)  # it is read by columns
        return fit.log_likelihood(layers(normal), normal, echoes(normal))

    count, moves = (_QUICK_EFFORT if quick else _EFFORT)[cover.name]
    found = sample_tempered(log_likelihood, _MOHO.stop + cover.size, rng, count=count, moves=moves)
    points, models = found.points, layers(found.points)
    unexplained = fit.unexplained(models, points, echoes(points))
    return CoverDraws(cover, fit, models, fit.nuisances(points), found.log_evidence, unexplained)


def _residual_ringing(
    draws: CoverDraws, ringing: Complexes, continuation: Complexes, size: int, delta: float
) -> Floats:
    """The sd at each lag of what the fit misses of the ringing, which must not pass for a Moho."""
    spectrum, factor = draws.fit.weights @ ringing, draws.fit.weights @ np.abs(continuation)
    shrinkage = math.sqrt(np.average(factor**2, weights=np.abs(spectrum) ** 2))
    envelope = ndimage.gaussian_filter1d(
        np.abs(fft.ifft(2 * spectrum, size)), calibration.RINGING_SPREAD / delta
    )
    return calibration.RINGING_ERROR * math.sqrt(draws.unexplained) * shrinkage * envelope


def _share_of(ringing: Complexes, spectra: Complexes, early: Floats) -> Floats:
    """For each trace, the multiple of its `ringing` that fits it best, with weights `early`."""
    size = early.size
    model, seen = fft.irfft(ringing, size), fft.irfft(spectra, size)
    return (model * seen) @ early / (model**2 @ early + 1e-300)


def without_cover(rfs: ReceiverFunctions, draws: CoverDraws, index: int) -> list[PhaseView]:
    """For Ps and each multiple, the traces without the sediment of one draw.

    S rises steeply through a cover, so SH rings as SV does, and one filter serves both components.
    """
    gaussian, errors = draws.fit.gaussian, draws.errors.rows(index)
    models = draws.models.rows(np.full(len(rfs), index))  # one for each trace
    delta = 0.25 / gaussian
    time = np.arange(_EARLIEST, min(rfs.time[-1], _LATEST), delta)
    size = fft.next_fast_len(time.size + int(_PADDING / delta), real=True)
    omega = 2 * np.pi * fft.rfftfreq(size, delta)
    omega = omega[omega < _HIGHEST_FREQUENCY * gaussian]

    def spectra_of(traces: ReceiverFunctions) -> Complexes:
        ends = [cosine_window(time, first, min(last, time[-1]), 1) for first, last in traces.span]
        return fft.rfft(sample(traces, time)[0] * ends, size)[:, : omega.size] / errors.gain

    def traces_of(like: ReceiverFunctions, spectra: Complexes) -> ReceiverFunctions:
        data = fft.irfft(spectra, size)[:, : time.size]
        return replace(like, data=data, start=time[0], delta=delta, transverse=None)

    pulse = np.exp(-(1 + errors.blur) * (omega / (2 * gaussian)) ** 2)
    direct = pulse * np.exp(1j * omega * time[0]) * math.sqrt(math.pi) / (gaussian * delta)
    p = rfs.slowness
    covered = cover_response(*models, 0.0, p, np.arcsin(p * errors.turn), omega, draws.fit.depth)
    # Bare rock does not ring, so one frequency stands for all.
    bare = cover_response(*models.rows(np.s_[:, -1:]), 0.0, p, 0 * p, omega[:2])[..., :1]
    ratio, sensitivity, *sent_down = covered
    bare_ratio, bare_sensitivity, *bare_sent_down = bare
    ringing, continuation = ratio * direct, bare_sensitivity / sensitivity
    if draws.fit.depth:  # a buried sensor lies at a node of some frequencies, and so lacks them
        continuation /= 1 + _NODE_FLOOR * np.abs(continuation) ** 2

    # Dip turns direct P, so each ray rings by its own amount, and on the transverse too.
    early = np.exp(-(((time[0] + delta * np.arange(size)) / (draws.delay[index] + _FIRST)) ** 2))
    spectra = spectra_of(rfs)
    share = _share_of(ringing, spectra, early)
    share = 1 + (share - draws.fit.weights @ share)[:, None] * (rfs.component == "R")
    rising = (spectra - share * ringing) * continuation
    rows = partners(rfs, rfs.transverse) if rfs.transverse else np.full(len(rfs), -1)
    paired = np.flatnonzero(rows >= 0)
    transverse = rfs.transverse[rows[paired]] if rfs.transverse and paired.size else None
    if transverse:
        across = spectra_of(transverse)
        turned = _share_of(ringing[paired], across, early)[:, None] * (rfs.component == "R")
        across = (across - turned * ringing[paired]) * continuation[paired]
        across += turned * bare_ratio[paired] * direct

    doubt = _residual_ringing(draws, ringing, continuation, size, delta)
    doubt = np.interp(time + draws.delay[index], time, doubt[: time.size])
    late = sample(rfs, time[time > calibration.QUIET_AFTER])
    factor = 1 + calibration.SPIKY_MISTIMING * spikiness_of(*late, draws.fit.weights)
    views = []
    # The multiples set out as the reverberating P and S that the sediment sends back down.
    wavelets = np.ones_like(rising), *np.divide(sent_down, bare_sent_down)
    for wavelet, timing in zip(wavelets, calibration.MISTIMING, strict=True):
        power = np.abs(wavelet) ** 2
        matched = wavelet.conj() / np.sqrt(power + calibration.WAVELET_FLOOR)
        matched /= np.sqrt(np.average(np.abs(matched) ** 2, axis=1, weights=pulse))[:, None]
        strength = np.average((matched * wavelet).real.mean(axis=0), weights=pulse)
        traces = traces_of(rfs, rising * matched)
        if transverse:
            traces = replace(traces, transverse=traces_of(transverse, across * matched[paired]))
        views.append(PhaseView(traces, float(strength), doubt, factor * timing))
    return views


def weigh_uncovered(rfs: ReceiverFunctions, gaussian: float) -> Weighting:
    """For traces from `without_cover`, whose gain is already that of a direct P on hard rock."""
    gain = direct_amplitude(NOMINAL_VS, rfs.slowness)
    traces, recorded = sample(rfs, np.arange(1, 30, 0.4 / gaussian))
    return Weighting(gain, scatter_weights(traces / gain[:, None], recorded), 0.0, False, math.nan)
