"""Synthetic receiver functions, with the filter and normalisation of real ones."""

from __future__ import annotations

import math

import numpy as np

from rfinvert.core.arrays import Floats
from rfinvert.core.earth_model import Layers
from rfinvert.physics.propagator import NOTCH_LEVEL, is_simple, ratio_spectrum, surface_spectra
from rfinvert.physics.surface import parent_and_daughter

# Frequencies at which the Gaussian filter is weaker than this are skipped.
_STOP_BAND = 1e-4
_UNROTATED = np.eye(3)


class Synthesiser:
    """Traces of `size` samples, `delta` s apart from the lag `start`, with the pulse `gaussian`.

    The traces are periodic, so `size` must outlast the reverberations.
    """

    def __init__(self, size: int, delta: float, start: float, gaussian: float) -> None:
        self.size, self.time = size, start + delta * np.arange(size)
        omega = 2 * np.pi * np.fft.rfftfreq(size, delta)
        pulse = np.exp(-(omega**2) / (4 * gaussian**2))
        unit_peak = pulse / np.fft.irfft(pulse, size)[0]
        self._step = float(omega[1])
        self._filter = (unit_peak * np.exp(1j * omega * start))[pulse > _STOP_BAND]

    def radial(self, layers: Layers, slowness: float) -> Floats:
        """The radial Ps trace at `slowness` s/km."""
        return self._rotated(layers, slowness, "P", _UNROTATED)

    def trace(
        self,
        layers: Layers,
        slowness: float,
        phase: str,
        rotation: str,
        surface: tuple[float, float] | None = None,
    ) -> Floats:
        """A Ps or Sp trace. `surface` is the Vs and Vp of the rotation; by default the model's."""
        surface = surface or (float(layers.vs[0]), float(layers.vp[0]))
        matrix = parent_and_daughter(phase, rotation, surface, slowness)
        return self._rotated(layers, slowness, phase, matrix)

    def _rotated(self, layers: Layers, slowness: float, phase: str, matrix: Floats) -> Floats:
        if is_simple(layers, slowness):
            spectrum = ratio_spectrum(
                layers.thickness, layers.vp, layers.vs, layers.density, float(layers.water),
                slowness, phase == "S", matrix, self._step, self._filter,
            )  # fmt: skip
            return np.fft.irfft(spectrum, self.size)
        radial, up = surface_spectra(layers, slowness, phase, self._step, self._filter.size)
        parent, daughter = matrix[:2, :2] @ np.stack([up, radial])
        power = np.abs(parent) ** 2 + NOTCH_LEVEL * bool(layers.water) * np.abs(daughter) ** 2
        ratio = daughter * parent.conj() / np.maximum(power, math.ulp(1) ** 0.5 * power.max())
        return np.fft.irfft((ratio if phase == "P" else -ratio.conj()) * self._filter, self.size)
