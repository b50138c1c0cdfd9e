"""A station's Sp stacks from its records, with no deconvolution of single events.

Under flat layers the vertical is the radial through a filter T, whatever the source (Bodin et al.
2014). So T is a regression of one on the other, in which each event, frequency and time counts by
its own noise. The radial's noise would shrink T, and is taken out of the sums.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from rfinvert.core.arrays import Complexes, Floats, Integers
from rfinvert.core.record_spectra import FREQUENCIES, WINDOW, Spectra
from rfinvert.inversion.lab import constants
from rfinvert.inversion.lab.stack import Stack, fourier_series, slowness_groups, unit_pulse
from rfinvert.processing.filters import cosine_window

_GAUSSIAN, _STEP = 1.0, 0.8  # the stack's pulse in 1/s, and its sampling in s
# Later lags would need the vertical from before the window, or wrap round into the echoes.
LONGEST_LAG = 40.0
# Scattered waves reach the vertical as one of these shares of S.
_SCATTERED = np.geomspace(0.01, 0.5, 12)
# Cutting a window leaks the strongest frequencies into all, by up to this share of their power.
_LEAKAGE = 0.003
# Below this many Hz a high-pass filter may leave so little, that this share of it is in doubt.
_LONG_PERIODS, _LONG_LEAKAGE = 0.045, 0.00075
# T is hardly larger than this, so a frequency with an error of this size is half passed.
_LARGEST_RATIO = 1.0
# The vertical's last seconds hold conversions of S that came after the radial's end.
_UNMATCHED, _RAMP = 5.0, 5.0  # s
_ENVELOPE = 4.0  # s, over which the level of the noise is smoothed
_PRIOR_EVENTS = 2.0  # the noise that the records predict counts as that of so many events
_BATCH = 64  # events, which bounds the memory

# The times that the harmonics just resolve, in s from S; and the series that keeps their energy.
_TIME = np.linspace(*WINDOW, 2 * FREQUENCIES.size, endpoint=False)
_TO_TIME = fourier_series(FREQUENCIES, _TIME) / np.sqrt(FREQUENCIES.size)


def _parts(values: Complexes) -> Floats:
    return np.ascontiguousarray(values, complex).view(float)


def _smoothed(power: Floats) -> Floats:
    return np.asarray(ndimage.gaussian_filter1d(power.astype(float), 2.0, mode="mirror"))


class _Records(NamedTuple):
    """Spectra, as event × frequency, in units in which each vertical's error has a power of 1.

    `leak` is the power that is in doubt at long periods, in the same way in all events. `trust` is
    the share of the radial that is signal, and `weight` is that of each of _TIME.
    """

    radial: Complexes
    vertical: Complexes
    radial_noise: Floats
    shared_noise: Complexes
    leak: Floats
    trust: Floats
    weight: Floats

    @classmethod
    def of(cls, rows: Spectra, error: Floats, weight: Floats) -> _Records:
        scale = (FREQUENCIES > 0) / np.sqrt(error)
        power, noise = np.abs(rows["radial"]) ** 2, rows["radial_noise"]
        trust = np.clip(1 - _smoothed(noise) / _smoothed(power), 0.02, 1)
        leak = _LONG_LEAKAGE * power.max(axis=1)[:, None] * (FREQUENCIES < _LONG_PERIODS)
        return cls(
            radial=rows["radial"] * scale,
            vertical=rows["vertical"] * scale,
            radial_noise=rows["radial_noise"] * scale**2,
            shared_noise=rows["shared_noise"] * scale**2,
            leak=leak * scale**2,
            trust=trust,
            weight=weight,
        )

    def rows(self, index: Integers) -> _Records:
        return _Records._make(x[index] for x in self)

    def cross(self, ratio: Complexes | float) -> Floats:
        """For each event, the product of its radial with what `ratio` leaves of its vertical."""
        left = (_parts(self.vertical - ratio * self.radial) @ _TO_TIME * self.weight) @ _TO_TIME.T
        noise = (self.shared_noise - ratio * self.radial_noise) * self.weight.mean(axis=1)[:, None]
        return _parts(self.trust * (self.radial.conj() * left.view(complex) - noise))

    def products(self) -> tuple[Floats, Floats, Floats]:
        """The matrix from T to the sum of `cross`; and that sum's covariance, by noise and leak."""
        power, variance = np.zeros((2, _TIME.size, _TIME.size))
        waves = np.exp(2j * np.pi * _TIME[:, None] * FREQUENCIES) / np.sqrt(FREQUENCIES.size)
        for start in range(0, len(self.radial), _BATCH):
            own = self.rows(np.arange(start, min(start + _BATCH, len(self.radial))))
            design = _parts((own.radial[:, None] * waves).conj()) * np.sqrt(own.weight)[..., None]
            trusted = (design * np.repeat(own.trust, 2, axis=1)[:, None]).reshape(-1, _TIME.size)
            power += trusted.T @ design.reshape(trusted.shape)
            variance += trusted.T @ trusted / 2
        noise = np.repeat(self.weight.mean(axis=1) @ (self.trust * self.radial_noise), 2)
        leak = np.repeat(self.weight.mean(axis=1) @ (self.trust * self.leak), 2)
        return power - np.diag(noise), variance, np.diag(leak * power.diagonal())


class _Fit(NamedTuple):
    """T, as `estimator` times the sum of `cross`. It is `passed` times the true T, with errors."""

    ratio: Complexes
    estimator: Floats
    passed: Floats
    noise: Floats
    leak: Floats
    shares: Floats

    @classmethod
    def of(cls, records: _Records) -> _Fit:
        power, *errors = records.products()
        variance = errors[0] + errors[1]
        identity = np.eye(len(power))
        weighted = linalg.solve(
            variance + 1e-9 * (1 + variance.max()) * identity, power, assume_a="pos"
        ).T
        estimator = linalg.solve(weighted @ power + 2 / _LARGEST_RATIO**2 * identity, weighted)
        shares = (records.trust * np.abs(records.radial)) ** 2 @ unit_pulse(FREQUENCIES, _GAUSSIAN)
        shares += 1e-9
        ratio = (estimator @ records.cross(0.0).sum(axis=0)).view(complex)
        noise, leak = (estimator @ x @ estimator.T for x in errors)
        return cls(ratio, estimator, estimator @ power, noise, leak, shares / shares.sum())


def _weighted(rows: Spectra, groups: list[Integers]) -> _Records:
    """A vertical's error is the noise of both components, and waves that scatter from S."""
    level = _smoothed(np.abs(rows["radial"]) ** 2)
    level += _LEAKAGE * level.max(axis=1, keepdims=True)
    vertical, radial = _smoothed(rows["vertical_noise"]), _smoothed(rows["radial_noise"])
    matched = np.array([cosine_window(_TIME, a, b - _UNMATCHED, _RAMP) for a, b in rows["span"]])
    records = _Records.of(rows, vertical + 0.25 * radial + 0.1**2 * level, matched)
    if len(rows) < 4:
        return records
    ratio, inflation = np.empty(level.shape, complex), np.empty((len(rows), 1))
    for group in groups:
        fit = _Fit.of(records.rows(group))
        ratio[group], inflation[group, 0] = fit.ratio, 1 / np.sqrt(np.maximum(1 - fit.shares, 0.2))
    left = (rows["vertical"] - ratio * rows["radial"]) * inflation
    error = vertical + _smoothed(np.mean(np.abs(ratio) ** 2, axis=0)) * radial
    trials = error + _SCATTERED[:, None, None] ** 2 * level
    # Each event has a scale of its own, so that one that is spoilt counts for little.
    scales = np.mean(np.abs(left[:, 1:]) ** 2 / trials[..., 1:], axis=2, keepdims=True)
    best = np.log(trials * scales)[..., 1:].sum(axis=(1, 2)).argmin()
    error = trials[best] * np.maximum(scales[best], np.median(scales[best]))
    # Scattered waves mostly follow S, so the time before it is the quieter.
    power = 2 * (_parts(left / np.sqrt(error)) @ _TO_TIME) ** 2
    sums = np.array([np.sum(matched * power, axis=0), matched.sum(axis=0)]) + _PRIOR_EVENTS / 10
    power, count = ndimage.gaussian_filter1d(sums, _ENVELOPE / _STEP)
    return _Records.of(rows, error, matched * count / power)


def record_stack(rows: Spectra, slowness: Floats, lags: tuple[float, float]) -> Stack:
    """Of events at `slowness` s/km, between two `lags` in s."""
    groups = slowness_groups(slowness)
    records = _weighted(rows, groups)
    time = np.arange(lags[0] // _STEP, lags[1] / _STEP + 1) * _STEP
    # Sp is T reversed in time and negated.
    to_sp = np.tile([-1.0, 1.0], FREQUENCIES.size)[:, None]
    pulse = np.repeat(unit_pulse(FREQUENCIES, _GAUSSIAN), 2)[:, None]
    to_trace = to_sp * pulse * fourier_series(FREQUENCIES, time)

    values, noises, leaks, series, shares = [], [], [], [], np.zeros((len(groups), len(rows)))
    scatter, events = np.zeros(time.size), 0.0
    for number, group in enumerate(groups):
        fit = _Fit.of(own := records.rows(group))
        values.append(_parts(fit.ratio) @ to_trace)
        noises.append(to_trace.T @ fit.noise @ to_trace)
        leaks.append(to_trace.T @ fit.leak @ to_trace)
        series.append(to_sp * (fit.passed.T @ to_trace) / pulse)
        shares[number, group] = fit.shares
        if group.size > 2:
            left = own.cross(fit.ratio) @ fit.estimator.T @ to_trace
            left -= fit.shares[:, None] * left.sum(axis=0)
            count = 1 / float(fit.shares @ fit.shares) - 1
            scatter += count * (1 / (1 - 0.99 * fit.shares)) @ left**2 / np.diag(noises[-1])
            events += count
    # The events' own scatter corrects what their noise predicts.
    scatter = ndimage.gaussian_filter1d(scatter, _ENVELOPE / _STEP)
    level = (scatter + _PRIOR_EVENTS) / (events + _PRIOR_EVENTS)
    envelope = np.tile(np.sqrt(level * (1 + constants.FEW_TRACES / max(events, 1))), len(groups))
    noise = linalg.block_diag(*noises) * envelope * envelope[:, None] + linalg.block_diag(*leaks)
    return Stack(
        source="records",
        time=time,
        values=np.concatenate(values),
        noise=noise + constants.WHITE_RECORDS * np.diag(np.diag(noise)),
        slowness=shares @ slowness,
        rays=slowness,
        shares=shares,
        gaussian=_GAUSSIAN,
        frequency=FREQUENCIES,
        series=np.array(series),
    )
