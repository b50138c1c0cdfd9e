"""The stacks that a layered Earth must fit, and their likelihood."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfinvert.core.arrays import Booleans, Floats, Integers
from rfinvert.core.compiled import kernel
from rfinvert.core.errors import InputError
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.units import NOMINAL_S_SLOWNESS
from rfinvert.inversion.layered.prior import (
    BLUR,
    FADE,
    FASTEST_VS,
    HIGHEST_MANTLE_KAPPA,
    NOISE,
    RHO,
    THICKNESS,
    VP,
    VS,
)
from rfinvert.physics.propagator import ratio_spectrum
from rfinvert.physics.surface import parent_and_daughter
from rfinvert.processing.moveout import blended_lags
from rfinvert.processing.pulse import with_pulse_at_most
from rfinvert.processing.resample import sample
from rfinvert.processing.rotate import ROTATION_OF
from rfinvert.processing.weights import scatter_weights
from rfinvert.stats.priors import Normal

# Physics.
_MOST_SLOWNESS = 0.97 / (FASTEST_VS * HIGHEST_MANTLE_KAPPA)  # s/km; P must travel in every model
_MOST_TRACE_SLOWNESS = 0.12  # s/km; and in the Earth that the moveout assumes
_DEPTH_PER_PS_LAG, _DEPTH_PER_SP_LAG = 6, 6.5  # km/s; a stack this long holds every conversion

# Priors.
_SURFACE = 3.4, 6.0  # Vs and Vp in km/s that a rotation is taken to have assumed
_GAIN_SD = 0.3  # processing scales a stack by about 1, with this sd
_LEAST_NOISE = 0.005  # as a share of the stack's peak
_LEAST_VP_SD = 0.02  # km/s

# Numerical choices.
_SHARPEST_PULSE = {"P": 2.0, "S": 1.0}  # the Gaussian's a, in rad/s
_STOP_BAND = 2e-3  # frequencies at which the pulse is weaker than this are left out
_SHORTEST_PS_STACK = 30  # s
_FEWEST_SAMPLES = 10
_NARROW_SPREAD = 0.002  # s/km; within this sd one synthetic stands for every slowness


class Stack(NamedTuple):
    """A weighted mean of traces at the lags `time` in s, and the sd of its noise.

    A prediction is the mean of synthetics at `slowness`, each read at its row of `lags`.
    """

    phase: str
    rotation: str
    gaussian: float
    time: Floats
    values: Floats
    noise: float
    slowness: Floats
    lags: Floats


def make_stack(rfs: ReceiverFunctions, max_depth: float) -> Stack:
    rfs, gaussian = with_pulse_at_most(rfs, _SHARPEST_PULSE[rfs.phase])
    first = -2 / gaussian if rfs.component == "R" else 1.5 / gaussian
    last = max(_SHORTEST_PS_STACK, max_depth / _DEPTH_PER_PS_LAG)
    if rfs.phase == "S":
        last = max_depth / _DEPTH_PER_SP_LAG + 3
    time = np.arange(first, last, 1 / gaussian)
    own = np.minimum(rfs.slowness, _MOST_TRACE_SLOWNESS)
    reference = min(float(np.median(own)), _MOST_SLOWNESS)
    traces, recorded = sample(rfs, blended_lags(time, own, reference, rfs.phase))
    weights = scatter_weights(traces, recorded)
    kept = weights @ recorded > 0.5
    if kept.sum() < _FEWEST_SAMPLES:
        raise InputError(f"{rfs.station.code}: the traces are too short to hold a layered crust")
    time, traces, recorded = time[kept], traces[:, kept], recorded[:, kept]
    values = weights @ traces / (weights @ recorded)
    scatter = np.mean(np.where(recorded, traces - values, 0) ** 2, axis=1)
    noise = math.sqrt(weights**2 / np.maximum(1 - weights, 1e-3) @ scatter)
    mean = float(weights @ own)
    spread = math.sqrt(weights @ (own - mean) ** 2)
    several = spread > _NARROW_SPREAD and rfs.phase == "P"
    # Synthetics are read at the same lags as traces, so the moveout costs no accuracy.
    nodes = np.clip(mean + spread * np.array([-1, 1] if several else [0]), 0.01, _MOST_SLOWNESS)
    lags = blended_lags(time, nodes, reference, rfs.phase)
    if rfs.moveout:  # only the amplitudes remember the true slownesses
        nodes = np.array([NOMINAL_S_SLOWNESS])
        lags = blended_lags(time, nodes, reference, rfs.phase)
    noise = max(noise, _LEAST_NOISE * np.abs(values).max())
    return Stack(rfs.phase, ROTATION_OF[rfs.component], gaussian, time, values, noise, nodes, lags)


class Targets(NamedTuple):
    """Stacks in the form that compiled code takes. Rows are padded with zeros."""

    data: Floats
    size: Integers
    water: float
    vp: float  # what is known of the basement's mean Vp, which counts as a datum
    vp_sd: float
    # From here on, one entry for each synthetic.
    owner: Integers
    slowness: Floats
    is_s: Booleans
    rotation: Floats
    step: Floats  # rad/s
    frequencies: Integers
    gaussian: Floats
    transform: Floats  # from a spectrum's real and imaginary parts to samples


def make_targets(stacks: Sequence[Stack], max_depth: float, water: float, vp: Normal) -> Targets:
    period = 200 if water else max(80, 0.8 * max_depth)  # s; it must outlast the reverberations
    step = 2 * math.pi / period
    nodes = [(i, s, *node) for i, s in enumerate(stacks) for node in zip(s.slowness, s.lags)]  # noqa: B905
    counts = [int(2 * s.gaussian * math.sqrt(-math.log(_STOP_BAND)) / step) for _, s, *_ in nodes]
    sizes = [stack.time.size for stack in stacks]
    data = np.zeros((len(stacks), max(sizes, default=0)))
    transform = np.zeros((len(nodes), data.shape[1], 2 * max(counts, default=0)))
    for j, ((i, stack, _, lags), count) in enumerate(zip(nodes, counts, strict=True)):
        data[i, : sizes[i]] = stack.values
        waves = np.exp(-1j * np.outer(lags, step * np.arange(count)))
        waves[:, 0] /= 2
        waves *= step / (math.sqrt(math.pi) * stack.gaussian * len(stack.slowness))
        transform[j, : sizes[i], : 2 * count] = waves.view(float)
    rotations = [parent_and_daughter(s.phase, s.rotation, _SURFACE, p) for _, s, p, _ in nodes]
    return Targets(
        data=data,
        size=np.array(sizes, int),
        water=float(water),
        vp=float(vp.mean),
        vp_sd=max(float(vp.sd), _LEAST_VP_SD) if stacks else math.inf,
        owner=np.array([owner for owner, *_ in nodes], int),
        slowness=np.array([slowness for _, _, slowness, _ in nodes], float),
        is_s=np.array([stack.phase == "S" for _, stack, *_ in nodes], bool),
        rotation=np.array(rotations).reshape(-1, 3, 3),
        step=np.full(len(nodes), step),
        frequencies=np.array(counts, int),
        gaussian=np.array([stack.gaussian for _, stack, *_ in nodes], float),
        transform=transform,
    )


@kernel
def predict(row: Floats, table: Floats, targets: Targets, predicted: Floats) -> None:
    """Fill `predicted`, which has the shape of the data. `table` is the row's `columns`."""
    predicted[:] = 0
    for j in range(len(targets.owner)):
        count, step, stack = targets.frequencies[j], targets.step[j], targets.owner[j]
        fall = math.exp(-((step * math.exp(row[BLUR]) / (2 * targets.gaussian[j])) ** 2))
        pulse, value, factor = np.empty(count, np.complex128), 1.0, fall
        for k in range(count):
            pulse[k] = value
            value, factor = value * factor, factor * fall * fall
        spectrum = ratio_spectrum(
            table[THICKNESS], table[VP], table[VS], table[RHO], targets.water,
            targets.slowness[j], targets.is_s[j], targets.rotation[j], step, pulse,
        ).view(np.float64)  # fmt: skip
        # Attenuation and relief weaken the multiples, which Sp does not have.
        gain, fade = 1.0, 1.0 if targets.is_s[j] else math.exp(-row[FADE] / targets.gaussian[j])
        for i in range(targets.size[stack]):
            weights, total = targets.transform[j, i], 0.0
            for k in range(2 * count):
                total += weights[k] * spectrum[k]
            predicted[stack, i] += gain * total
            gain *= fade


@kernel
def _whiten(values: Floats, i: int, first: float, second: float) -> float:
    """Sample `i` of a second-order autoregression with these partial autocorrelations, as white."""
    if i == 0:
        return values[0]
    if i == 1:
        return (values[1] - first * values[0]) / math.sqrt(1 - first**2)
    expected = first * (1 - second) * values[i - 1] + second * values[i - 2]
    return (values[i] - expected) / math.sqrt((1 - first**2) * (1 - second**2))


@kernel
def stack_likelihood(
    row: Floats, targets: Targets, predicted: Floats, stack: int
) -> tuple[float, float]:
    """The ln likelihood, integrated over the gain, and the most probable gain."""
    at, size = NOISE + 3 * stack, targets.size[stack]
    log_sd, first, second = row[at], row[at + 1], row[at + 2]
    data, model = targets.data[stack], predicted[stack]
    misfit = match = energy = 0.0
    for i in range(size):
        wave = _whiten(model, i, first, second)
        miss = _whiten(data, i, first, second) - wave
        misfit, match, energy = misfit + miss * miss, match + miss * wave, energy + wave * wave
    weight = math.exp(-2 * log_sd)
    precision = weight * energy + _GAIN_SD**-2
    volume = (size - 1) * math.log(1 - first**2) + (size - 2) * math.log(1 - second**2)
    volume += 2 * size * log_sd + math.log(precision)
    shift = weight * match / precision
    return -0.5 * (weight * misfit - precision * shift**2 + volume), 1 + shift
