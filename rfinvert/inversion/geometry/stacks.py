"""Ps along a profile, stacked by side and slowness, and the likelihood of predicted traces."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from rfinvert.core.arrays import Booleans, Floats, Integers
from rfinvert.core.delays import delays_per_km
from rfinvert.core.errors import InputError
from rfinvert.core.rejections import Rejection
from rfinvert.core.units import NOMINAL_CRUST
from rfinvert.imaging.hk_stack import HKStacker
from rfinvert.imaging.profile import OnProfile
from rfinvert.inversion.pulse.search import StackAxis, whiten
from rfinvert.processing.pulse import USUAL_GAUSSIAN, with_pulse_at_most
from rfinvert.processing.resample import sample
from rfinvert.processing.weights import NOMINAL_VS, weigh_traces
from rfinvert.stats.noise import stack_with_noise

# Priors: the sds of a station's own factors on every amplitude, and on every delay.
_OWN_GAIN, _OWN_STRETCH = 0.2, 0.02
_SHARED_CLUTTER = 0.7  # the share of clutter's variance that all slownesses from one side share
# The sd of what a stack holds beyond any two-dimensional Moho, as a share of direct P. Its pulses
# are half as wide as the traces', since a deconvolution's errors grow with frequency.
_LEAST_CLUTTER = 0.03
_NOISE_MEMORY = 3.0  # s
_ERROR_SD = 0.04  # of the ln of the size of all these errors, in data that are replicated
# Over this `Weighting.sediment_score`, a cover's delay could pass for a step in the Moho.
_COVERED = 0.5

# Traces are stacked in bins of this many s/km. Those of a stack convert within 1 km.
_SLOWNESS_STEP = 0.015
_FLATTEST = 0.09  # s/km: a ray that any mantle of the priors can carry
# Stacks are compared where the pulse has over this share of its peak power.
_LEAST_POWER = 0.04


class Gather(NamedTuple):
    """One station's stacks, as group × `time`, with a direct P of 1.

    Each group has a signed `slowness` in s/km, its `n_traces`, and a position `x` in km. The
    `covariance` is that of the stacks end to end.
    """

    code: str
    slowness: Floats
    n_traces: Integers
    x: Floats
    time: Floats
    stacks: Floats
    covariance: Floats


def _overlap(time: Floats, gaussian: float) -> Floats:
    """The correlation of random pulses."""
    return np.exp(-0.5 * (gaussian * (time - time[:, None])) ** 2)


def usable(
    stations: Sequence[OnProfile], limit: float, rejected: list[Rejection]
) -> list[OnProfile]:
    """Those on rock, with their traces within `limit` degrees of the section."""
    kept = []
    for station in stations:
        near, rfs = np.abs(station.along) >= math.cos(math.radians(limit)) - 1e-9, station.rfs
        reason = f"oblique: over {limit:g}° from the section"
        smooth = with_pulse_at_most(rfs, USUAL_GAUSSIAN)[0]
        if 0 < near.sum() < 3:
            near[:], reason = False, "fewer than three traces along the section"
        elif weigh_traces(smooth, smooth.gaussian or 1.0).sediment_score > _COVERED:
            near[:], reason = False, "on sediment, whose delay would pass for a deeper Moho"
        rejected += [Rejection(str(x), reason, rfs.station.code) for x in rfs.source[~near]]
        if near.any():
            kept.append(station._replace(rfs=smooth[near]))
    return kept


def _plane_waves(stations: Sequence[OnProfile]) -> list[Floats]:
    """For each station's traces, the signed mean slowness of their bin along the whole line."""
    slowness = np.concatenate([np.copysign(x.rfs.slowness, x.along) for x in stations])
    group = np.unique(np.round(slowness / _SLOWNESS_STEP), return_inverse=True)[1]
    means = np.clip(np.bincount(group, slowness) / np.bincount(group), -_FLATTEST, _FLATTEST)
    return np.split(means.round(4)[group], np.cumsum([len(x.rfs) for x in stations])[:-1])


def _gather(
    station: OnProfile, waves: Floats, depth: float, height: float, gaussian: float
) -> Gather:
    """As if it stood `height` km lower. The stacks end before the multiples from `depth` km."""
    rfs, end = with_pulse_at_most(station.rfs, gaussian)[0], 0.24 * depth + 1
    axis, weighting = StackAxis(gaussian, max(30, end)), weigh_traces(rfs, gaussian)
    size = int(np.searchsorted(axis.time, end))
    nodes, group = np.unique(waves, return_inverse=True)
    members = (group == np.arange(nodes.size)[:, None]) * (weighting.weight + 1e-12)
    shares, counts = members.sum(axis=1), np.bincount(group)
    members /= shares[:, None]

    def aligned(reference: Floats | float) -> tuple[Floats, Booleans]:
        own, new = (delays_per_km(*NOMINAL_CRUST[1:], p)[0] for p in (rfs.slowness, reference))
        traces, recorded = sample(rfs, np.outer(own / new * (1 + height / depth), axis.time))
        return traces / weighting.gain[:, None], recorded

    traces, recorded = aligned(waves)
    if not recorded[:, size - 1].all():
        raise InputError(f"{rfs.station.code}: the traces must reach {end:.0f} s")
    stacks = members @ traces
    whole = stack_with_noise(
        *aligned(float(np.median(rfs.slowness))), weighting.weight, axis.step, _NOISE_MEMORY
    )
    noise = whole.covariance[:size, :size]
    clutter = whiten(axis, whole).covariance[:size, :size] - noise
    # Differences between the groups are no noise, if there are traces enough to tell.
    if (freedom := len(rfs) - nodes.size) >= nodes.size:
        scatter = (traces - stacks[group]) * math.sqrt(len(rfs) / freedom)
        within = stack_with_noise(scatter, recorded, weighting.weight, axis.step, _NOISE_MEMORY)
        noise = within.covariance[:size, :size]
    own = (1 - _SHARED_CLUTTER) * clutter + _LEAST_CLUTTER**2 * _overlap(
        axis.time[:size], 2 * gaussian
    )
    covariance = linalg.block_diag(*(noise / share + own for share in shares))
    covariance += np.kron(np.outer(nodes, nodes) > 0, _SHARED_CLUTTER * clutter)

    # A ray that is oblique, or not at its group's slowness, converts as if its station had moved.
    offset = depth * np.tan(np.arcsin(NOMINAL_VS * np.array([waves, rfs.slowness])))
    x = members @ (station.x + offset[0] - offset[1] * station.along)
    return Gather(
        rfs.station.code, nodes, counts, x, axis.time[:size], stacks[:, :size], covariance
    )


def usual_depth(stations: Sequence[OnProfile], vp: float, kappa: float) -> float:
    """Of the Moho in km, roughly: where Ps and its multiples are largest along the whole line."""
    step, total = 0.01, 0.0
    depth = np.exp(np.arange(math.log(12), math.log(85), step))
    for station in stations:
        stacker = HKStacker(station.rfs, vp, "sum", (0.6, 0.25, 0.15))
        stack = stacker.stack(depth, kappa + np.linspace(-0.1, 0.1, 9)).max(axis=0)
        total += np.maximum(stack / np.abs(stack).max(), 0) ** 2
    return float(depth[ndimage.gaussian_filter1d(total, 0.1 / step, mode="constant").argmax()])


class Profile:
    """All the `gathers`, over a Moho that is usually `depth` km deep.

    Its traces are their groups, one station after another.
    """

    def __init__(self, gathers: Sequence[Gather], depth: float, gaussian: float) -> None:
        self.gathers, self.depth, self.gaussian = gathers, depth, gaussian
        self.time = gathers[0].time
        self.x = np.concatenate([own.x for own in gathers])
        self.slowness = np.concatenate([own.slowness for own in gathers])
        self.stacks = np.vstack([own.stacks for own in gathers])
        self._cuts = np.cumsum([own.x.size for own in gathers])[:-1]
        power, modes = np.linalg.eigh(_overlap(self.time, gaussian))
        band = modes[:, power > _LEAST_POWER * power.max()].T
        # How a trace changes as its delays grow, by the slope of its band-limited interpolant.
        lags = np.subtract.outer(*[np.arange(self.time.size)] * 2)
        slope = (-1.0) ** lags / np.where(lags, lags, np.inf) * np.exp(-((lags / 5) ** 2))
        self._stretch = (-self.time[:, None] * slope / (self.time[1] - self.time[0])).T.astype("f4")
        self._whiteners = []
        for own in gathers:
            kept = np.kron(np.eye(own.x.size), band)
            root = np.linalg.cholesky(kept @ own.covariance @ kept.T)
            self._whiteners.append(linalg.solve_triangular(root, kept, lower=True).T.astype("f4"))
        self.sizes = np.array([whitener.shape[1] for whitener in self._whiteners])
        self._data = self._whitened_stations(self.stacks[None].astype("f4"))
        self._without_moho = 0.0
        self._without_moho = float(self.log_likelihood(0 * self.stacks[None])[0])

    def by_station(self, traces: Floats) -> list[Floats]:
        """From … × trace × time."""
        return np.split(traces, self._cuts, axis=-2)

    def _whitened_stations(self, traces: Floats) -> list[Floats]:
        parts = zip(self.by_station(traces), self._whiteners, strict=True)
        return [part.reshape(len(part), -1) @ whitener for part, whitener in parts]

    def whitened(self, traces: Floats) -> Floats:
        """From model × trace × time, to rows whose errors are independent, with an sd of 1."""
        return np.hstack(self._whitened_stations(traces))

    def _fit(self, traces: Floats) -> tuple[Floats, Floats, Floats]:
        """Each as station × model: χ², a ln determinant, and the best own gain and stretch."""
        traces = traces.astype("f4")
        whitened = self._whitened_stations(np.concatenate([traces, traces @ self._stretch]))
        sds, products = np.array([_OWN_GAIN, _OWN_STRETCH]), []
        for data, both in zip(self._data, whitened, strict=True):
            rows = np.stack([*np.split(both, 2), data - both[: len(traces)]], axis=1)
            products.append(rows @ rows.swapaxes(1, 2))
        gram = np.array(products, float)
        normal = gram[..., :2, :2] + np.diag(sds**-2)
        best = np.linalg.solve(normal, gram[..., :2, 2:])[..., 0]
        squares = gram[..., 2, 2] - np.sum(best * gram[..., :2, 2], axis=-1)
        determinant = normal[..., 0, 0] * normal[..., 1, 1] - normal[..., 0, 1] ** 2
        return squares, np.log(determinant * np.prod(sds**2)), best

    def log_likelihood(self, traces: Floats) -> Floats:
        """Of model × trace × time, against no Moho, averaged over each station's own factors."""
        (squares, volume, _), size = self._fit(traces), self.sizes[:, None]
        # Where a station is fitted worse than its errors allow, they are larger to match.
        squares = np.minimum(squares, size) + size * np.log(np.maximum(squares / size, 1))
        return -0.5 * np.sum(squares + volume, axis=0) - self._without_moho

    def misfits(self, traces: Floats) -> Floats:
        """Each station's rms residual over its errors, for one model's trace × time."""
        return np.sqrt(self._fit(traces[None])[0][:, 0] / self.sizes)

    def adjusted(self, traces: Floats) -> Floats:
        """Model × trace × time, with each station's own gain and stretch."""
        own = np.repeat(self._fit(traces)[2], [x.x.size for x in self.gathers], axis=0).T[..., None]
        return traces * (1 + own[0]) + own[1] * (traces @ self._stretch)

    def with_errors(self, traces: Floats, rng: np.random.Generator) -> Floats:
        """Model × trace × time, with noise and clutter."""
        errors = []
        for own in self.gathers:
            variances, modes = np.linalg.eigh(own.covariance)
            sizes = rng.normal(size=(len(traces), variances.size)) * np.sqrt(np.abs(variances))
            errors.append(sizes @ modes.T)
        size = rng.lognormal(0, _ERROR_SD, (len(traces), 1))
        return traces + (size * np.hstack(errors)).reshape(traces.shape)


def profile_of(stations: Sequence[OnProfile], depth: float) -> Profile:
    """With the broadest of their pulses. Depths count from their mean elevation."""
    gaussian = min(station.rfs.gaussian or 1.0 for station in stations)
    heights = np.ma.masked_invalid([station.rfs.station.elevation for station in stations])
    each = zip(stations, _plane_waves(stations), heights.anom().filled(0), strict=True)
    gathers = [_gather(station, waves, depth, height, gaussian) for station, waves, height in each]
    return Profile(gathers, depth, gaussian)
