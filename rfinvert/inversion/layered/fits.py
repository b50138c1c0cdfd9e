"""How well the posterior's Earths fit the data, for figures, tables and warnings."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate

from rfinvert.core.arrays import Booleans, Floats
from rfinvert.core.flags import Flag
from rfinvert.core.measured.dispersion import Dispersion
from rfinvert.inversion.layered.pooling import CURVES, Pooled
from rfinvert.inversion.layered.prior import CURVE_ERROR, NOISE, SIZE, columns
from rfinvert.inversion.layered.sampler import Sampler
from rfinvert.inversion.layered.stacks import Stack
from rfinvert.inversion.layered.surface_waves import SurfaceWaves
from rfinvert.inversion.layered.waveforms import predicted_bins
from rfinvert.stats.noise import correlated_noise
from rfinvert.stats.predictive import REPLICATES, Predictive

_OUTLYING = 4.6  # errors from the prediction; Student's t goes this far once in 100 times

# Limits for warnings.
_LEAST_EXPLAINED = 0.5  # of a stack, beyond its measured noise
_USUAL_GAINS = 0.5, 1.6
_WORST_CURVE = 0.02  # the share of the speed by which the models may miss a whole curve
_MOST_OUTLIERS = 0.05  # as a share of the measurements


class StackFit(NamedTuple):
    """`predicted` is draw × bin × lag, and includes the `gain`.

    `noise` is each draw's factor on the sd of the noise of the bins' mean.
    """

    stack: Stack
    predicted: Floats
    gain: float
    noise: Floats

    def prediction(self, rng: np.random.Generator) -> Predictive:
        """Of the mean of the bins."""
        stack = self.stack
        errors = correlated_noise(stack.covariance, self.noise.size, rng) * self.noise[:, None]
        mean = stack.mixing[0]
        return Predictive(stack.time, mean @ stack.values, mean @ self.predicted + errors)

    @property
    def explained(self) -> float:
        """The share of the stack's signal, after any direct wave, that the models account for."""
        stack, late = self.stack, self.stack.time > 1.5 / self.stack.gaussian
        seen = stack.mixing[0] @ stack.values
        miss = seen - stack.mixing[0] @ self.predicted.mean(axis=0)
        excess = np.maximum(np.sum((miss**2 - np.diag(stack.covariance))[late]), 0)
        return float(1 - excess / (np.sum(seen[late] ** 2) + 1e-300))


class CurveFit(NamedTuple):
    """`predicted` is draw × band. `missed` is the error of each band that is not its scatter."""

    measured: Dispersion
    pooled: Pooled
    predicted: Floats
    missed: Floats

    @property
    def error(self) -> Floats:
        """Of each measurement, in km/s."""
        return np.hypot(self.pooled.sd, self.missed[self.pooled.band])

    @property
    def modelled(self) -> Floats:
        """The median prediction for each measurement, in km/s, read between the bands."""
        pooled, median = self.pooled, np.nanmedian(self.predicted, axis=0)
        speeds = median[pooled.band]
        for curve in np.unique(pooled.curve):
            bands, own = pooled.curve == curve, pooled.curve[pooled.band] == curve
            if bands.sum() > 1:
                nodes = np.log(pooled.bands.period[bands])
                line = interpolate.make_interp_spline(nodes, median[bands], k=1)
                speeds[own] = line(np.log(self.measured.period[own]))
        return speeds

    @property
    def outlying(self) -> Booleans:
        return np.abs(self.measured.velocity - self.modelled) > _OUTLYING * self.error

    def curves(self) -> dict[tuple[str, str], Booleans]:
        """The measurements of each wave and kind."""
        of_each = self.pooled.curve[self.pooled.band]
        return {CURVES[curve]: of_each == curve for curve in np.unique(of_each)}

    def columns(self) -> dict[str, Any]:
        measured = self.measured
        return {
            "wave": measured.wave,
            "kind": measured.kind,
            "period": measured.period,
            "velocity": measured.velocity,
            "stated_sd": measured.sd,
            "inferred_sd": self.error,
            "predicted": self.modelled,
            "outlier": self.outlying,
        }


class Fits(NamedTuple):
    stacks: list[StackFit]
    curves: CurveFit | None

    def findings(self) -> dict[str, Any]:
        """The typical error of one measurement of each curve in km/s, and the outliers' number."""
        if not (fit := self.curves):
            return {}
        errors = {
            f"{wave}_{kind}_error": float(np.median(fit.error[own]))
            for (wave, kind), own in fit.curves().items()
        }
        return errors | {"n_outliers": int(fit.outlying.sum())}

    def predictive(self, rng: np.random.Generator) -> dict[str, Predictive]:
        """The first stack is "stack", and any others are numbered from 2."""
        ends = ["", *(f"_{i + 1}" for i in range(1, len(self.stacks)))]
        return {
            f"stack{end}": fit.prediction(rng)._replace(axis_name=f"lag{end}")
            for end, fit in zip(ends, self.stacks, strict=False)
        }

    def flags(self) -> list[Flag]:
        flags = []
        for fit in self.stacks:
            stack, gain = fit.stack, fit.gain
            # The noise's level is inferred, so it would take in any misfit unseen.
            if fit.explained < _LEAST_EXPLAINED:
                sentence = (
                    f"flat layers explain only {fit.explained:.0%} of the {stack.phase} stack"
                )
                bars = ("H", "lab_depth") if stack.phase == "P" else ("lab_depth",)
                flags.append(Flag("predictive-misfit", sentence, bars))
            if not _USUAL_GAINS[0] < gain < _USUAL_GAINS[1]:
                sentence = (
                    f"the {stack.phase} stack is {gain:.1f} times as large as the models predict; "
                    "check the traces' polarity and normalisation"
                )
                flags.append(Flag("unusual-gain", sentence))
        return flags + self._curve_flags()

    def _curve_flags(self) -> list[Flag]:
        flags: list[Flag] = []
        if not (fit := self.curves):
            return flags
        missed = fit.missed[fit.pooled.band] / fit.measured.velocity
        for (wave, kind), own in fit.curves().items():
            if (miss := missed[own][0]) > _WORST_CURVE:
                sentence = (
                    f"the models miss the {wave.title()} {kind} speeds by {100 * miss:.0f} % "
                    "beyond their errors; check their kind, and that they are of this place"
                )
                flags.append(Flag("dispersion-misfit", sentence))
        if (outlying := fit.outlying).mean() > _MOST_OUTLIERS:
            sentence = f"{outlying.sum()} of {outlying.size} surface-wave speeds are outliers"
            flags.append(Flag("dispersion-outliers", sentence))
        return flags


def _curve_fit(measured: Dispersion, waves: SurfaceWaves, rows: Floats) -> CurveFit:
    pooled = waves.pooled
    missed = np.exp(np.median(rows[:, CURVE_ERROR + pooled.curve], axis=0)) * pooled.bands.velocity
    return CurveFit(measured, pooled, np.array([waves.speeds(row) for row in rows]), missed)


def fits_of(sampler: Sampler, measured: Dispersion | None) -> Fits:
    rows = sampler.draws().reshape(-1, SIZE)
    rows = rows[:: max(len(rows) // REPLICATES, 1)][:REPLICATES]
    tables, stacks = [columns(row, sampler.prior.rocks) for row in rows], []
    for number, stack in enumerate(sampler.stacks):
        traces, gains = predicted_bins(rows, tables, sampler.targets, stack, number)
        noise = np.exp(rows[:, NOISE + sampler.targets.first[number]])
        stacks.append(StackFit(stack, traces, float(np.median(gains)), noise))
    waves = sampler.waves
    return Fits(stacks, _curve_fit(measured, waves, rows) if measured and waves else None)
