"""Noisy receiver functions of random crusts, for checks of calibration."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from rfinvert.core.earth_model import Layers, density_from_vp
from rfinvert.core.receiver_functions import ReceiverFunctions
from rfinvert.core.station import Station
from rfinvert.physics.propagator import surface_spectra
from rfinvert.synthetics.seismograms import microseism

_DELTA, _SIZE, _START, _KEPT = 0.1, 2048, -10.0, 601
_OMEGA = 2 * np.pi * fft.rfftfreq(_SIZE, _DELTA)


@dataclass(frozen=True)
class Crust:
    """Thickness in km, travel-time means of Vp (km/s) and κ, and how complex the crust is.

    `roughness` is the relative scatter of velocity between thin layers, and `gradient` its
    relative rise from top to bottom. `transition` is the Moho's thickness in km, and `relief`
    the relative swing of depth with back azimuth.
    """

    thickness: float
    kappa: float
    vp: float
    roughness: float = 0.0
    gradient: float = 0.0
    transition: float = 0.0
    relief: float = 0.0
    has_moho: bool = True

    def layers(self, rng: np.random.Generator) -> Layers:
        edges = np.concatenate([[0], np.sort(rng.uniform(0.03, 0.93, 11)), [1]])
        share, middle = np.diff(edges), (edges[1:] + edges[:-1]) / 2
        vp = 1 + self.gradient * middle + rng.normal(0, self.roughness, share.size)
        vs = vp * rng.normal(1, self.roughness / 2, share.size)
        vp *= self.vp * np.sum(share / vp)
        vs *= self.vp / self.kappa * np.sum(share / vs)
        thickness = share * self.thickness
        transition = min(self.transition, thickness[-1])
        thickness[-1] -= transition / 2
        ramp = np.append((np.arange(6) + 0.5) / 6, 1) * self.has_moho
        vp, vs = (np.append(v, v[-1] + ramp * (top - v[-1])) for v, top in ((vp, 8.05), (vs, 4.5)))
        thickness = np.concatenate([thickness, np.full(6, transition / 6), [0]])
        return Layers(thickness, vp, vs, density_from_vp(vp))


def record(
    crust: Crust,
    rng: np.random.Generator,
    *,
    count: int = 40,
    noise: float = 0.03,
    gaussian: float = 2.5,
    station: Station | None = None,
) -> ReceiverFunctions:
    """`count` radial Ps traces with noise of typical sd `noise` (direct P is about 0.45)."""
    layers = crust.layers(rng)
    slowness, back_azimuth = rng.uniform(0.042, 0.078, count), rng.uniform(0, 360, count)
    swing = np.cos(np.radians(back_azimuth) + rng.uniform(0, 2 * np.pi))
    pulse = np.exp(-(_OMEGA**2) / (4 * gaussian**2))
    shift = np.exp(1j * _OMEGA * _START) * pulse / fft.irfft(pulse).max()
    spectra = []
    for p, deepening in zip(slowness, crust.relief * swing, strict=True):
        local = replace(layers, thickness=layers.thickness * (1 + deepening))
        radial, up = surface_spectra(local, p, "P", _OMEGA[1], _OMEGA.size)
        spectra.append(
            radial / up * shift + noise * rng.lognormal(0, 0.4) * microseism(_OMEGA, pulse, rng)
        )
    return ReceiverFunctions(
        fft.irfft(np.array(spectra))[:, :_KEPT],
        delta=_DELTA,
        start=_START,
        slowness=slowness,
        back_azimuth=back_azimuth,
        gaussian=gaussian,
        station=station or Station("XX.SYN"),
    )
