"""Simulated tables for the tectonic tests. The physics here shares no code with the package."""

import numpy as np
import pandas as pd


def balanced_subsidence(beta, delta, crust=35, mantle=45, crust_density=2.8, fill_density=2.2):
    """By weighing a stretched and an unstretched column, cell by cell."""
    share = (np.arange(20_000) + 0.5) / 20_000
    depth, hot = share * (crust + mantle), 3.33 * (1 - 3.28e-5 * 1333)
    density = np.where(depth < crust, crust_density, 3.33) * (1 - 3.28e-5 * 1333 * share)
    cell = (crust + mantle) / share.size
    stretched = cell / np.where(depth < crust, beta, delta)
    before, after = cell * density.sum(), stretched @ density
    return (after + hot * (crust + mantle - stretched.sum()) - before) / (hot - fill_density)


def smooth_noise(x, length, rng):
    return np.linalg.cholesky(np.exp(-np.abs(x - x[:, None]) / length)) @ rng.normal(size=x.size)


def rift(rng, count=20, ratio=1.0, correlated=False):
    """A table, and the true β and δ."""
    crust, mantle = rng.normal([35, 45], [2.5, 5])
    x = np.sort(rng.uniform(-150, 150, count))
    thinning = rng.uniform(0.35, 0.55) * np.exp(-((x / rng.uniform(80, 160)) ** 2))
    beta, delta = 1 / (1 - thinning), 1 / (1 - ratio * thinning)
    densities = rng.normal([2.8, 2.2], [0.05, 0.15])
    pairs = zip(beta, delta, strict=True)
    basement = np.array([balanced_subsidence(*pair, crust, mantle, *densities) for pair in pairs])
    moho = basement + crust / beta
    table = {"longitude": -116 + x / 93.3, "latitude": 33}
    depths = ("basement", basement, 0.4), ("moho", moho, 1.5), ("lab", moho + mantle / delta, 3)
    for name, depth, sd in depths:
        noise = smooth_noise(x, 50, rng) if correlated else rng.normal(size=count)
        table |= {f"{name}_depth": depth + sd * noise, f"{name}_depth_sd": sd}
    return pd.DataFrame(table), beta, delta


def bent_moho(x, elevation, te, reference=34, contrast=500, uplift=0):
    """By Fourier transform, on a profile long enough that its wrap-around does not matter."""
    size, step = 2**15, x[1] - x[0]
    wide = x[0] + step * (np.arange(size) - size // 2)
    load = 2800 * np.interp(wide, x, elevation) - contrast * uplift * np.clip(
        wide / step + 0.5, 0, 1
    )
    wavenumber = 2 * np.pi * np.fft.rfftfreq(size, 1e3 * step)
    rigidity = 3e10 * (1e3 * te) ** 3 / 4.5
    bent = np.fft.irfft(np.fft.rfft(load) / (contrast + rigidity * wavenumber**4 / 9.81))
    return reference + np.interp(x, wide, bent)


def mountain_range(rng, te=None, count=25, correlated=False):
    """Tables of Moho and topography beside a rift at x = 0, and the true Te."""
    x, te = np.arange(-250, 251.0), np.exp(rng.uniform(np.log(2), np.log(30))) if te is None else te
    peaks = rng.uniform([0.5, -150, 10], [1.8, -10, 40], (3, 3))
    elevation = sum(height * np.exp(-(((x - at) / width) ** 2)) for height, at, width in peaks)
    moho = bent_moho(x, elevation, te, rng.normal(34, 3), rng.normal(500, 60), rng.normal(19, 2))
    at = np.sort(rng.uniform(-200, 150, count))
    noise = smooth_noise(at, 40, rng) if correlated else rng.normal(size=count)
    seen = {"x": at, "moho_depth": np.interp(at, x, moho) + 1.5 * noise, "moho_depth_sd": 1.5}
    return pd.DataFrame(seen), pd.DataFrame({"x": x, "elevation_m": 1000 * elevation}), te
