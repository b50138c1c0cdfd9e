"""Sediment: its posterior, and the traces that the rock beneath it would have recorded."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from rfinvert.core.arrays import Complexes, Floats, Integers
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.inversion.crust.columns import SEDIMENT_PARAMETERS, Columns, basement, sediment
from rfinvert.inversion.crust.likelihood import PhaseView
from rfinvert.inversion.crust.waveform_fit import NUISANCES, CoverFit, Nuisances, nuisances
from rfinvert.physics.continuation import cover_response
from rfinvert.physics.rays import delays_per_km, direct_amplitude
from rfinvert.processing.filters import cosine_window
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import NOMINAL_VS, Weighting, scatter_weights
from rfinvert.stats.tempering import sample_tempered

# Fitted to synthetic basins.
_WAVELET_FLOOR = 0.05  # where a multiple's wavelet has less power than this, its filter fades out

# Numerical choices.
_PARTICLES, _MOVES = 800, 8
_BARE_PARTICLES, _BARE_MOVES = 200, 4
_EARLIEST, _LATEST, _PADDING = -10, 90, 40  # s, of the traces that are continued downwards
_HIGHEST_FREQUENCY = 5.5  # rad/s, over the pulse's a


@dataclass(frozen=True)
class SedimentDraws:
    """Draws of sediment over a basement, and the evidence for it against bare rock."""

    fit: CoverFit
    models: Columns
    errors: Nuisances
    log10_bayes_factor: float

    @property
    def delay(self) -> Floats:
        """Of a conversion at the sediment's base, in s."""
        h, vp, vs = self.models.means()
        return h * delays_per_km(vp / vs, vp, self.fit.slowness)[0]

    def groups(self, count: int) -> tuple[Integers, Integers]:
        """The draws in `count` equal groups of like delay, and the most typical draw of each."""
        h, vp, vs = self.models.means()
        traits = np.column_stack([h / vs, h / vp, vs, self.errors.gain])
        members = np.argsort(self.delay).reshape(count, -1)
        offsets = traits[members] - np.median(traits[members], axis=1, keepdims=True)
        oddness = np.sum((offsets / (traits.std(axis=0) + 1e-9)) ** 2, axis=2)
        return members, members[np.arange(count), oddness.argmin(axis=1)]


def _covered(normal: Floats) -> Columns:
    return sediment(normal[:, NUISANCES + 1 :], at_sea=False).over(basement(normal[:, NUISANCES]))


def fit_sediment(fit: CoverFit, rng: np.random.Generator) -> SedimentDraws:
    covered = sample_tempered(
        lambda x: fit.log_likelihood(_covered(x), x),
        NUISANCES + 1 + SEDIMENT_PARAMETERS,
        rng,
        count=_PARTICLES,
        moves=_MOVES,
    )
    bare = sample_tempered(
        lambda x: fit.log_likelihood(basement(x[:, NUISANCES]), x),
        NUISANCES + 1,
        rng,
        count=_BARE_PARTICLES,
        moves=_BARE_MOVES,
    )
    return SedimentDraws(
        fit,
        _covered(covered.points),
        nuisances(covered.points, fit.component),
        (covered.log_evidence - bare.log_evidence) / math.log(10),
    )


def beneath(rfs: ReceiverFunctions, draws: SedimentDraws, index: int) -> list[PhaseView]:
    """For Ps and each multiple, the traces without the sediment of one draw."""
    gaussian, errors = draws.fit.gaussian, draws.errors.rows(index)
    model = draws.models.rows(index)
    delta = 0.25 / gaussian
    time = np.arange(_EARLIEST, min(rfs.time[-1], _LATEST), delta)
    size = fft.next_fast_len(time.size + int(_PADDING / delta), real=True)
    omega = 2 * np.pi * fft.rfftfreq(size, delta)
    omega = omega[omega < _HIGHEST_FREQUENCY * gaussian]
    ends = np.array(
        [cosine_window(time, first, min(last, time[-1]), 1) for first, last in rfs.span]
    )
    spectra = fft.rfft(sample(rfs, time)[0] * ends, size)[:, : omega.size] / errors.gain
    pulse = np.exp(-(1 + errors.blur) * (omega / (2 * gaussian)) ** 2)
    direct = pulse * np.exp(1j * omega * time[0]) * math.sqrt(math.pi) / (gaussian * delta)

    def response(layers: slice, p: float, turn: float) -> Complexes:
        return cover_response(
            *model.rows(layers), 0.0, p, math.asin(p * turn), 0j, omega[1], omega.size
        )

    covered = np.stack([response(slice(None), p, float(errors.turn)) for p in rfs.slowness], axis=1)
    bare = np.stack([response(slice(-1, None), p, 0) for p in rfs.slowness], axis=1)
    (ratio, sensitivity, *sent_down), (_, bare_sensitivity, *bare_sent_down) = covered, bare
    rising = (spectra - ratio * direct) * bare_sensitivity / sensitivity
    views = []
    # The multiples set out as the reverberating P and S that the sediment sends back down.
    for wavelet in (np.ones_like(rising), *np.divide(sent_down, bare_sent_down)):
        power = np.abs(wavelet) ** 2
        matched = wavelet.conj() / np.sqrt(power + _WAVELET_FLOOR)
        matched /= np.sqrt(np.average(np.abs(matched) ** 2, axis=1, weights=pulse))[:, None]
        strength = np.average((matched * wavelet).real.mean(axis=0), weights=pulse)
        data = fft.irfft(rising * matched, size)[:, : time.size]
        views.append(
            PhaseView(replace(rfs, data=data, start=time[0], delta=delta), float(strength))
        )
    return views


def weigh_beneath(rfs: ReceiverFunctions, gaussian: float) -> Weighting:
    """For traces from `beneath`, whose gain is already that of a direct P on hard rock."""
    gain = direct_amplitude(NOMINAL_VS, rfs.slowness)
    traces, recorded = sample(rfs, np.arange(1, 30, 0.4 / gaussian))
    return Weighting(gain, scatter_weights(traces / gain[:, None], recorded), 0.0, False, math.nan)
