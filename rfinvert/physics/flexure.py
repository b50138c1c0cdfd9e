"""Bending of a thin elastic plate (Lewis et al. 2001, appendix). Lengths are in km.

A load is given as the deflection that it would cause in Airy isostasy, and goes on unchanged
beyond the ends. `alpha` is the flexural parameter, and 0 is Airy's limit.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft, linalg

from rfinvert.core.arrays import Floats

GRAVITY, CRUST_DENSITY = 9.81, 2800.0
_SHEAR_MODULUS, _POISSON = 3e10, 0.25
# A map is padded by this many km, past which no plate on Earth feels a load.
_PADDING = 400.0


def rigidity(thickness: Any) -> Any:
    """In N m, for an elastic thickness in km."""
    return _SHEAR_MODULUS * (1e3 * thickness) ** 3 / (6 * (1 - _POISSON))


def flexural_parameter(thickness: Any, density_contrast: Any) -> Any:
    """In km, for a contrast at the Moho in kg/m³."""
    return (4 * rigidity(thickness) / (density_contrast * GRAVITY)) ** 0.25 / 1e3


def step_response(distance: Any, alpha: Any) -> Any:
    """At `distance` inside the edge of a unit load."""
    scaled = np.abs(distance) / np.maximum(alpha, 1e-9)
    return 0.5 + 0.5 * np.sign(distance) * (1 - np.exp(-scaled) * np.cos(scaled))


def profile_deflection(x: Floats, load: Floats, at: Floats, alpha: float) -> Floats:
    """Exact for a load that is linear between the rising positions `x`."""
    distance = at[:, None] - x
    scaled = np.abs(distance) / max(alpha, 1e-9)
    kinks = np.diff(np.diff(load) / np.diff(x), prepend=0, append=0)
    rounding = alpha / 4 * np.exp(-scaled) * (np.cos(scaled) - np.sin(scaled))
    return np.interp(at, x, load) + rounding @ kinks


def variable_deflection(step: float, load: Floats, alpha: Floats) -> Floats:
    """On nodes `step` apart, with free ends, by finite differences. `load` may have columns."""
    stiffness = np.pad((alpha[1:-1] / step) ** 4 / 4, 2)
    bands = np.zeros((3, alpha.size))
    bands[0] = 1 + stiffness[:-2] + 4 * stiffness[1:-1] + stiffness[2:]
    bands[1], bands[2] = -2 * (stiffness[1:-1] + stiffness[2:]), stiffness[2:]
    return linalg.solveh_banded(bands, load, lower=True)


def map_deflections(step: float, load: Floats, alphas: Floats) -> Iterator[Floats]:
    """For each of `alphas`, on a square grid. A cosine transform mirrors, and so does not wrap."""
    pad = min(int(_PADDING / step), 2 * max(load.shape)) + 1
    extra = [fft.next_fast_len(size + 2 * pad, real=True) - size - pad for size in load.shape]
    spectrum = fft.dctn(np.pad(load, [(pad, x) for x in extra], mode="edge"))
    north, east = (np.pi * np.arange(size) / (size * step) for size in spectrum.shape)
    quartic = (north[:, None] ** 2 + east**2) ** 2 / 4
    for alpha in alphas:
        bent = fft.idctn(spectrum / (1 + alpha**4 * quartic))
        yield bent[pad : pad + load.shape[0], pad : pad + load.shape[1]]
