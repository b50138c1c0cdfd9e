"""The stacks that a layered Earth must fit, and the noise that they hold."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from rfinvert.core.arrays import Floats
from rfinvert.core.errors import InputError
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.units import NOMINAL_S_SLOWNESS
from rfinvert.inversion.layered.prior import FASTEST_VS, HIGHEST_MANTLE_KAPPA
from rfinvert.processing.moveout import blended_lags
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.processing.resample import sample
from rfinvert.processing.rotate import ROTATION_OF
from rfinvert.processing.weights import scatter_weights

# Physics.
_MOST_SLOWNESS = 0.97 / (FASTEST_VS * HIGHEST_MANTLE_KAPPA)  # s/km; P must travel in every model
_MOST_TRACE_SLOWNESS = 0.12  # s/km; and in the Earth that the moveout assumes
_DEPTH_PER_PS_LAG, _DEPTH_PER_SP_LAG = 6, 6.5  # km/s; a stack this long holds every conversion
SHARPEST_PULSE = {"P": 2.5, "S": 1.0}  # the Gaussian's a in 1/s; sharper ones see a 3-D Earth

# Priors. Flat layers miss a stack by at least these shares of its peak, and of its local size.
_ERROR_OF_PEAK, _ERROR_OF_SIGNAL = 0.01, 0.05
_WHITE_SHARE = 0.1  # of the noise's variance, so that no frequency is trusted without limit

# Numerical choices. Times are in units of 1/a, and frequencies in units of a.
_SAMPLING = 0.25
_HIGHEST_FREQUENCY = 2.8  # the pulse has 2 % of its power left here
_ENVELOPE_WIDTH, _CORRELATION_REACH = 3.0, 6.0
_SHORTEST_PS_STACK = 30  # s
_FEWEST_SAMPLES = 37
_NARROW_SPREAD = 0.004  # s/km; within this sd one synthetic stands for every slowness


class Stack(NamedTuple):
    """Traces of one pulse, averaged in one or two bins of slowness at the lags `time` in s.

    Each row of `values` is a bin, which a synthetic at its `slowness` predicts when read at its
    row of `lags`. The bins share whatever flat layers cannot explain, so they are not independent.
    `mixing` turns them into series that are: their mean, and their trend with slowness.
    `whitening` turns a series into numbers whose noise is independent, with an sd of at least 1.
    `covariance` is that of this least noise.
    """

    phase: str
    rotation: str
    gaussian: float
    n_traces: int
    time: Floats
    values: Floats
    slowness: Floats
    lags: Floats
    mixing: Floats
    whitening: Floats
    covariance: Floats


def _two_bins(skew: float) -> tuple[Floats, Floats]:
    """The places, in sds from the mean, and the shares of two points with a sample's moments."""
    places = skew / 2 + math.hypot(1, skew / 2) * np.array([-1, 1])
    return places, np.array([places[1], -places[0]]) / (places[1] - places[0])


def _covariance(time: Floats, mean: Floats, errors: Floats, gaussian: float) -> Floats:
    """Of a stack's noise, from each trace's part in its error, and from the error of theory."""
    apart = gaussian * np.abs(time - time[:, None])
    smoothing = np.exp(-0.5 * (apart / _ENVELOPE_WIDTH) ** 2)
    smoothing /= smoothing.sum(axis=1, keepdims=True)
    least = (_ERROR_OF_PEAK * np.abs(mean).max()) ** 2 + 1e-20
    scatter = np.sqrt(smoothing @ np.sum(errors**2, axis=0) + 1e-6 * least)
    power = np.sum(np.abs(fft.rfft(errors / scatter, 2 * time.size)) ** 2, axis=0)
    correlation = linalg.toeplitz(fft.irfft(power)[: time.size] / time.size)
    correlation *= np.exp(-0.5 * (apart / _CORRELATION_REACH) ** 2)
    theory = np.sqrt(least + _ERROR_OF_SIGNAL**2 * smoothing @ mean**2)
    covariance = np.outer(scatter, scatter) * correlation
    covariance += np.outer(theory, theory) * np.exp(-0.5 * apart**2)
    return covariance + _WHITE_SHARE * np.diag(np.diag(covariance))


def _whitening(covariance: Floats) -> Floats:
    """Only the frequencies that the pulse passes are kept, so finer sampling adds no weight."""
    size = len(covariance)
    passed = int(_HIGHEST_FREQUENCY * _SAMPLING * size / math.pi)
    cosines = fft.dct(np.eye(size), norm="ortho", axis=0)[:passed]
    root = linalg.cholesky(cosines @ covariance @ cosines.T, lower=True)
    return linalg.solve_triangular(root, cosines, lower=True)


def make_stack(rfs: ReceiverFunctions, max_depth: float) -> Stack:
    rfs, gaussian = with_pulse_at_most(rfs, SHARPEST_PULSE[rfs.phase])
    first = -2 / gaussian if rfs.component == "R" else 1.5 / gaussian
    last = max(_SHORTEST_PS_STACK, max_depth / _DEPTH_PER_PS_LAG)
    if rfs.phase == "S":
        last = max_depth / _DEPTH_PER_SP_LAG + 3
    time = np.arange(first, last, _SAMPLING / gaussian)
    own = np.minimum(rfs.slowness, _MOST_TRACE_SLOWNESS)
    reference = min(float(np.median(own)), _MOST_SLOWNESS)
    traces, recorded = sample(rfs, blended_lags(time, own, reference, rfs.phase))
    weights = scatter_weights(traces, recorded)
    kept = weights @ recorded > 0.5
    if kept.sum() < _FEWEST_SAMPLES:
        raise InputError(f"{rfs.station.code}: the traces are too short to hold a layered crust")
    time, traces, recorded = time[kept], traces[:, kept], recorded[:, kept]

    centre = float(weights @ own)
    spread = math.sqrt(weights @ (own - centre) ** 2)
    places: Floats = np.zeros(1)
    offsets, mixing = np.zeros(len(rfs)), np.ones((1, 1))
    if spread > _NARROW_SPREAD and rfs.phase == "P" and not rfs.moveout:
        offsets = (own - centre) / spread
        places, shares = _two_bins(float(weights @ offsets**3))
        mixing = np.array([shares, shares * places])
    present = weights @ recorded
    mean = weights @ traces / present
    trend = (weights * offsets) @ ((traces - mean) * recorded) / present
    # A trace pulls the fit towards itself, and so shows only this share of its noise's variance.
    shown = np.maximum(1 - weights * (1 + offsets**2), 1e-3)
    misses = (traces - mean - np.outer(offsets, trend)) * recorded / present
    covariance = _covariance(time, mean, misses * (weights / np.sqrt(shown))[:, None], gaussian)

    slowness = np.clip(centre + spread * places, 0.01, _MOST_SLOWNESS)
    if rfs.moveout:  # only the amplitudes remember the true slownesses
        slowness = np.array([NOMINAL_S_SLOWNESS])
    return Stack(
        phase=rfs.phase,
        rotation=ROTATION_OF[rfs.component],
        gaussian=gaussian,
        n_traces=len(rfs),
        time=time,
        values=mean + np.outer(places, trend),
        slowness=slowness,
        # Synthetics are read at the same lags as traces, so the moveout costs no accuracy.
        lags=blended_lags(time, slowness, reference, rfs.phase),
        mixing=mixing,
        whitening=_whitening(covariance),
        covariance=covariance,
    )
