"""Ps receiver functions over a Moho of any shape, as a Kirchhoff integral along it.

Each point of the Moho takes the plane P wave from the mantle, and radiates P and S into the crust.
That leaves out reflections, and so the multiples, and holds to first order in the contrast.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from rfinvert.core.arrays import Complexes, Floats
from rfinvert.core.compiled import kernel

# In units of 1/a, for a pulse exp(-a²t²): the step in time, and how long the sum runs on.
_STEP, _TAIL = 0.4, 5.0
_HIGHEST = 4.4  # the angular frequency over a at which the pulse has fallen under 1 %
# Between points on the Moho for P and for S, in km times a. Coarser ones would alias.
_SPACINGS = 7.0, 4.3
_DAMPING = 2.0  # what wraps round in time has decayed by e to this power
_WATER_LEVEL = 0.15
_ANGLES = 1024  # in the table of the free surface's response
# A plane S wave makes that response singular at its critical angle, and a curved front does not.
# This is the sd of the sines of the angles that a front from the Moho holds.
_FRONT = 0.15


class Rocks(NamedTuple):
    """Speeds in km/s and densities in g/cm³, each as model × (crust, mantle)."""

    vp: Floats
    vs: Floats
    density: Floats


def _surface_motion(kappa: float) -> Floats:
    """As (P, S) × the sine of the angle × (horizontal, upward)."""
    sine = (2 * np.arange(_ANGLES) + 1) / _ANGLES - 1
    tables = []
    for speed in (kappa, 1.0):  # in units of Vs
        p = sine / speed
        qp, qs = (np.sqrt(x**-2 - p**2 + 0j) for x in (kappa, 1.0))
        bend, both = 1 - 2 * p**2, 4 * p * qp * qs
        motion = (both, 2 * qp * bend) if speed > 1 else (2 * qs * bend, -both)
        tables.append((speed * np.array(motion) / (bend**2 + p * both)).real.T)
    tables[1] = ndimage.gaussian_filter1d(tables[1], _FRONT * _ANGLES / 2, axis=0, mode="nearest")
    return np.array(tables, "f4")


@kernel
def _points(line: Floats, first: float, last: float, spacing: float) -> Floats:
    """Columns of x, depth, the upward normal, length, and the top and foot of the segment."""
    ends = np.empty((len(line) + 2, 2))
    for k in range(len(ends)):
        ends[k, 0], ends[k, 1] = line[min(max(k - 1, 0), len(line) - 1)]
    ends[0, 0], ends[-1, 0] = min(first, line[0, 0]), max(last, line[-1, 0])
    runs, drops = ends[1:, 0] - ends[:-1, 0], ends[1:, 1] - ends[:-1, 1]
    # Along a slope the delay changes faster.
    counts = np.ceil((np.abs(runs) + 1.5 * np.abs(drops)) / spacing)
    points, n = np.empty((7, int(counts.sum())), np.float32), 0
    for k in range(len(runs)):
        length, top = math.hypot(runs[k], drops[k]), min(ends[k, 1], ends[k + 1, 1])
        for i in range(int(counts[k])):
            share = (i + 0.5) / counts[k]
            points[0, n], points[1, n] = ends[k, 0] + share * runs[k], ends[k, 1] + share * drops[k]
            points[2, n], points[3, n] = drops[k] / length, runs[k] / length
            points[4, n], points[5, n], points[6, n] = length / counts[k], top, top + abs(drops[k])
            n += 1
    return points


@kernel
def _behind(cosine: float) -> Any:
    """1 where a ray meets the Moho from the wrong side, and 0 where it does not."""
    return min(max(np.float32(0.5) - np.float32(2) * cosine, np.float32(0)), np.float32(1))


@kernel
def _p_rays(points: Floats, span: range, at: float, p: float, rocks: Floats, out: Floats) -> None:
    """Fill `out` with each point's time in s, its amplitude, and the sine of its ray's angle.

    `rocks` is (vp, vs, density) × (crust, mantle). Vectors have components along x and up.
    """
    f = np.float32
    vp, vs, density = rocks[0], rocks[1], rocks[2]
    lame, rigidity = density * (vp**2 - 2 * vs**2) / vp, 2 * density * vs**2 / vp
    lame_1, lame_2, rigidity_1, rigidity_2 = lame[0], lame[1], rigidity[0], rigidity[1]
    slow, q = f(1) / vp[0], f(math.sqrt(vp[1] ** -2 - p * p))
    dx, dz = p * vp[1], q * vp[1]  # the incident wave's direction
    for i in range(np.uint64(span.start), np.uint64(span.stop)):
        x, depth, nx, nz = points[0, i] - at, points[1, i], points[2, i], points[3, i]
        distance = np.sqrt(x * x + depth * depth)
        ex, ez = -x / distance, depth / distance  # the ray's
        dn, en, de = dx * nx + dz * nz, ex * nx + ez * nz, dx * ex + dz * ez
        # Each wave's traction works on the other's motion.
        work = f(lame_2 + rigidity_1 * de) * en + f(lame_1 + rigidity_2 * de) * dn
        work *= f(1) - _behind(dn) * _behind(en)
        out[0, i] = p * x - q * depth + slow * distance
        out[1, i], out[2, i] = work * points[4, i] * slow * np.sqrt(slow / distance), ex


@kernel
def _s_rays(points: Floats, span: range, at: float, p: float, rocks: Floats, out: Floats) -> None:
    """As `_p_rays`, with the pattern of Born scattering, which has no parts that must cancel.

    A steep flank may be lit through the crust, and send its S through the mantle. That bends both
    rays, and makes the second pulse of Yan (2007).
    """
    f = np.float32
    vp, vs, density = rocks[0], rocks[1], rocks[2]
    heavier = density[1] - density[0]
    stiffer = f(2 * (density[1] * vs[1] ** 2 - density[0] * vs[0] ** 2))
    slow, deep_slow, deep_vp = f(1) / vs[0], f(1) / vs[1], vp[1]
    q = f(math.sqrt(vp[1] ** -2 - p * p))
    slower = f(math.sqrt(vp[0] ** -2 - p * p)) - q
    for i in range(np.uint64(span.start), np.uint64(span.stop)):
        x, depth, nx, nz = points[0, i] - at, points[1, i], points[2, i], points[3, i]
        distance = np.sqrt(x * x + depth * depth)
        ex, ez = -x / distance, depth / distance
        sx = slow * ex
        faster = slow * ez - np.sqrt(max(deep_slow * deep_slow - sx * sx, f(0)))
        late = slower * _behind(deep_vp * (p * nx + q * nz))
        early = faster * _behind(ex * nx + ez * nz)
        pz, sz = q + late, slow * ez - early  # with p and sx, the slownesses of P and S
        sine = (p * sz - pz * sx) / np.sqrt((p * p + pz * pz) * (sx * sx + sz * sz))
        kx, kz = p - sx, pz - sz
        work = sine * (heavier - stiffer * (p * sx + pz * sz))
        work *= (kx * nx + kz * nz) / (kx * kx + kz * kz)
        detour = late * (points[6, i] - depth) - early * (depth - points[5, i])
        out[0, i] = p * x - q * depth + slow * distance + detour
        out[1, i], out[2, i] = work * points[4, i] * slow * np.sqrt(slow / distance), ex


@kernel
def _sum_rays(
    lines: Floats, rocks: Floats, x: Floats, p: Floats, surface: Floats, rate: float, series: Floats
) -> None:
    """Add every ray to `series`, as model × trace × part × time, at `rate` samples a second.

    The parts are the horizontal motion beyond a flat Moho's direct P, and P's upward motion.
    """
    f, size, starts = np.float32, series.shape[3], np.empty(len(x), np.float32)
    for m in range(len(lines)):
        for wave in range(2):
            # No ray arrives in time from further off than `reach` over the slowness that is left.
            slow, reach = (
                1 / rocks[m, wave, 0],
                size / rate + 0.1 * lines[m, :, 1].max() * (1 - wave),
            )
            far = reach / (slow - np.abs(p).max())
            points = _points(lines[m], x.min() - far, x.max() + far, _SPACINGS[wave] / rate / _STEP)
            rays = np.empty((3, points.shape[1]), np.float32)
            for n in range(len(x)):
                first = np.searchsorted(points[0], x[n] - reach / (slow - p[n]))
                span = range(first, np.searchsorted(points[0], x[n] + reach / (slow + p[n])))
                if wave:
                    _s_rays(points, span, x[n], p[n], rocks[m], rays)
                else:
                    _p_rays(points, span, x[n], p[n], rocks[m], rays)
                    starts[n] = rays[0, span.start : span.stop].min()
                tilt = f(math.tan(2 * math.asin(p[n] * rocks[m, 1, 0])))
                for i in range(np.uint64(span.start), np.uint64(span.stop)):
                    place = (rays[0, i] - starts[n]) * f(rate)
                    if 0 <= place < size - 1:
                        k, angle = np.uint32(place), np.uint32((rays[2, i] + f(1)) * (_ANGLES // 2))
                        late, after = (place - f(k)) * rays[1, i], k + np.uint32(1)
                        early, up = rays[1, i] - late, surface[wave, angle, 1]
                        along = surface[wave, angle, 0] - tilt * up
                        series[m, n, 0, k] += early * along
                        series[m, n, 0, after] += late * along
                        if not wave:
                            series[m, n, 1, k] += early * up
                            series[m, n, 1, after] += late * up


def _side_by_side(matrix: Complexes) -> Floats:
    """Real and imaginary parts in alternate columns, so that BLAS can work in real numbers."""
    return np.ascontiguousarray(matrix, "c8").view("f4")


class Kirchhoff:
    """For traces at `x` km with a signed `slowness` in s/km, at the lags `time` in s.

    Their pulse is exp(-gaussian² t²), and their direct P is 1. The free surface has Vp/Vs `kappa`.
    """

    def __init__(
        self, x: Floats, slowness: Floats, time: Floats, gaussian: float, kappa: float
    ) -> None:
        self._x, self._slowness = x.astype("f4"), slowness.astype("f4")
        self._surface, self._rate = _surface_motion(kappa), gaussian / _STEP
        tail = _TAIL / gaussian
        arrivals = np.arange(0, time[-1] + tail, 1 / self._rate)
        period = arrivals[-1] + tail
        real = np.arange(0, _HIGHEST * gaussian, 2 * np.pi / period)
        self._omega = omega = real - 1j * _DAMPING / period
        taper = np.sin(np.pi / 2 * np.minimum((arrivals[-1] - arrivals) / tail, 1)) ** 2
        self._forth = _side_by_side(taper[:, None] * np.exp(-1j * np.outer(arrivals, omega)))
        pulse = np.exp(-((omega / (2 * gaussian)) ** 2)) * np.where(real > 0, 1, 0.5)
        back = pulse * np.exp(1j * np.outer(np.append(0, time), omega))
        self._back = _side_by_side(back.conj()).T.copy()
        # In two dimensions, the spectrum of a sum of rays falls as the root of frequency.
        self._level = (np.abs(omega)[:, None] / np.abs(omega) / omega.size).astype("f4")

    def traces(self, lines: Floats, rocks: Rocks, blur: Floats) -> Floats:
        """As model × trace × lag. `lines` is model × vertex × (x, depth), level beyond its ends.

        Each model's conversions are smeared by a normal distribution with an sd of `blur` s.
        """
        shape, table = (len(lines), self._x.size), np.stack(rocks, axis=1).astype("f4")
        series = np.zeros((*shape, 2, len(self._forth)), "f4")
        _sum_rays(lines, table, self._x, self._slowness, self._surface, self._rate, series)
        spectra = (series.reshape(-1, len(self._forth)) @ self._forth).view("c8")
        radial, vertical = spectra[::2], spectra[1::2]
        power = vertical.real**2 + vertical.imag**2
        ratio = radial * vertical.conj() * (1 / (power + _WATER_LEVEL * power @ self._level))
        ratio = ratio.reshape(*shape, -1)
        ratio *= np.exp(-0.5 * (self._omega * blur[:, None, None]) ** 2).astype("c8")
        ratio += np.tan(2 * np.arcsin(self._slowness * table[:, 1, :1]))[..., None]
        traces = (ratio.view("f4").reshape(-1, len(self._back)) @ self._back).reshape(*shape, -1)
        return traces[..., 1:] / traces[..., :1]
