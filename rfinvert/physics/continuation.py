"""How slow cover over a basement shapes a Ps receiver function, and how to see beneath it."""

from __future__ import annotations

import numpy as np

from rfinvert.core.arrays import Complexes, Floats
from rfinvert.core.compiled import kernel
from rfinvert.physics.propagator import half_space_waves
from rfinvert.physics.reflectivity import WATER_VP


@kernel
def cover_response(
    thickness: Complexes,
    vp: Floats,
    vs: Floats,
    density: Floats,
    water: float,
    p: float,
    tilt: float,
    first: complex,
    step: float,
    count: int,
) -> Complexes:
    """Four spectra under a rising P, at the angular frequencies `first` + `step` × (0, 1, …).

    They are the receiver function; its change for each unit of S that rises with the P; and the P
    and S that go back down. The axes are turned by `tilt` radians from radial and vertical. A
    thickness times 1 - i/2Q attenuates. Under water the first two are averaged with their own echo
    from the sea surface.
    """
    state = half_space_waves(thickness, vp, vs, density, water, p, first, step, count)
    spectra = np.empty((4, count), np.complex128)
    cosine, sine = np.cos(tilt), np.sin(tilt)
    period = 2 * water * np.sqrt(WATER_VP**-2 - p * p)
    delayed, turn = np.exp(-1j * first * period), np.exp(-1j * step * period)
    for k in range(count):
        radial, vertical = state[0, :, k], state[1, :, k]
        p_radial, p_up = radial[0] + 1j * radial[1], vertical[0] + 1j * vertical[1]
        s_radial, s_up = radial[3] + 1j * radial[2], vertical[3] + 1j * vertical[2]
        rising = p_radial * s_up - p_up * s_radial
        up = -1j * s_radial * vertical[4]
        echo = (1 + delayed) * 0.5
        delayed *= turn
        parent = cosine * up + sine * s_up
        inverse = parent.conjugate() * (1 / (parent.real**2 + parent.imag**2 + 1e-30))
        spectra[0, k] = (cosine * s_up - sine * up) * inverse * echo
        spectra[1, k] = -1j * rising * vertical[4] * inverse * inverse * echo
        inverse = rising.conjugate() * (1 / (rising.real**2 + rising.imag**2))
        for row, (one, other) in enumerate(((0, 1), (3, 2))):
            down = (radial[one] - 1j * radial[other]) * s_up
            down -= (vertical[one] - 1j * vertical[other]) * s_radial
            spectra[2 + row, k] = down * inverse
    return spectra
