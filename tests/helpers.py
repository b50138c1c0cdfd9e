"""Test data. The closed forms here share no code with the package."""

import importlib.util
import sys

import numpy as np
from obspy.io.sac import SACTrace

import rfinvert as ri
from rfinvert.study.synthetic import Crust, record

KM_PER_DEGREE = 111.19492664


def station(seed=0, code="XX.SYN", count=30, **crust):
    crust = Crust(**{"thickness": 35, "kappa": 1.75, "vp": 6.3} | crust)
    where = ri.Station(code, 34.0, -117.0, 1.2)
    return record(crust, np.random.default_rng(seed), count=count, station=where)


def delays(h, kappa, vp, p):
    qp, qs = np.sqrt(1 / vp**2 - p**2), np.sqrt(kappa**2 / vp**2 - p**2)
    return h * (qs - qp), h * (qs + qp), 2 * h * qs


def pulses(time, p, h=35, kappa=1.75, vp=6.3, a=2.5, sizes=(0.45, 0.13, 0.12, -0.1)):
    """Direct P and the three Moho phases as Gaussians."""
    arrivals = (0, *delays(h, kappa, vp, p))
    return sum(s * np.exp(-((a * (time - t)) ** 2)) for s, t in zip(sizes, arrivals, strict=True))


def pulse_station(count=20, noise=0.0, seed=0, extra=None, **model):
    time, slowness = np.arange(-100, 500) * 0.1, np.linspace(0.042, 0.078, count)
    data = np.array([pulses(time, p, **model) for p in slowness])
    if extra:
        data += [pulses(time, p, **extra) for p in slowness]
    wavelet = np.exp(-((2.5 * np.arange(-15, 16) * 0.1) ** 2))
    for row, white in zip(data, np.random.default_rng(seed).normal(size=data.shape), strict=True):
        row += noise * np.convolve(white, wavelet, "same") / np.linalg.norm(wavelet)
    return ri.ReceiverFunctions(data, delta=0.1, start=-10, slowness=slowness, gaussian=2.5)


def write_sac(path, data, byteorder="little", **header):
    path.parent.mkdir(parents=True, exist_ok=True)
    header = {"delta": 0.1, "b": -10, "knetwk": "XX", "kstnm": "ONE"} | header
    sac = SACTrace(data=np.asarray(data, "f4"))
    for name, value in header.items():
        setattr(sac, name, value)
    sac.write(str(path), byteorder=byteorder)
    return path


def outside_tool(shared, name):
    spec = importlib.util.spec_from_file_location(name, shared / "tools" / f"{name}.py")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(spec.loader.get_source(name), spec.origin, "exec"), vars(module))
    return module
