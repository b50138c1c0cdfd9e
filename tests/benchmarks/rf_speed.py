"""Deconvolution speed beside rf and seispy, on one core. See docs/performance.md."""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import obspy
import rf
from rf.deconvolve import deconv_iterative, deconv_multitaper
from seispy.decon import deconit
from timing import report, seconds

import rfinvert as ri
from rfinvert.processing.deconvolve import Deconvolver
from rfinvert.processing.settings import Tapers
from rfinvert.workflows.executors.local import one_thread

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests import seismograms as raw

HERTZ = 2.5 / 4.443


def compare(what, ours, peers, target, repeats=10):
    times = {name: seconds(peer, repeats) for name, peer in peers.items()}
    for name, time in times.items():
        report(f"{what}, {name}", f"{1e3 * time:.1f} ms")
    time = seconds(ours, 3 * repeats)
    faster = min(times.values()) / time
    report(f"{what}, rfinvert", f"{1e3 * time:.2f} ms, {faster:.1f} times faster", target)


def kernels():
    time = np.arange(-200, 2200) * 0.05
    noise = np.random.default_rng(0).normal(0, 0.02, (2, time.size))
    up, radial = raw.motion(time, 0, 0.06, "P")[:2] + noise

    def engine():
        return Deconvolver(time.size, 0.05, 2.5, np.arange(-200, 2200))

    compare(
        "iterative, 2,400 samples, 200 spikes",
        lambda: engine().iterative(up, radial[None], 200),
        {
            "rf": lambda: deconv_iterative([radial], up, 20, gauss=HERTZ, itmax=200, minderr=0),
            "seispy": lambda: deconit(radial, up, 0.05, f0=2.5, itmax=200, minderr=0),
        },
        "30 times faster",
    )
    both = np.array([radial, up])
    compare(
        "multitaper, 3 tapers of 10 s",
        lambda: engine().multitaper(up, both, Tapers(4, 3, 10, 2.5), 200),
        {
            "rf": lambda: deconv_multitaper(
                list(both), up[:800], list(noise[:, :200]), 20, -10, HERTZ
            )
        },
        "5 times faster",
    )


def write_records(folder):
    for i, (origin, latitude, longitude, depth) in enumerate(raw.EVENTS):
        for name, place in raw.STATIONS.items():
            for trace in raw.record(i, name, noise=0.01):
                trace.stats.sac = {"stla": place[0], "stlo": place[1], "stel": 0, "mag": 6.5}
                trace.stats.sac.update({"evla": latitude, "evlo": longitude, "evdp": depth})
                trace.stats.sac["o"] = origin - trace.stats.starttime
                trace.write(str(folder / f"{i}{trace.id}.sac"), "SAC")


def with_rf(folder, out, method):
    """One TauP call for each three-component record, as in rf's own batch loop."""
    for i, vertical in enumerate(sorted(folder.glob("*Z.sac"))):
        stream = rf.read_rf(str(vertical).replace("Z.sac", "?.sac"), "SAC")
        stats = rf.rfstats(stream[0].stats)
        for trace in stream:
            trace.stats.update(
                {k: stats[k] for k in ("onset", "slowness", "back_azimuth", "phase")}
            )
        stream.trim2(-50, 110, "onset").detrend()
        stream.filter("bandpass", freqmin=0.03, freqmax=2, corners=2, zerophase=True)
        extra = {"itmax": 200} if method == "iterative" else {"waterlevel": 0.01}
        stream.trim2(-30, 90, "onset").rf(rotate="NE->RT", deconvolve=method, gauss=HERTZ, **extra)
        obspy.Stream(stream[:2]).write(str(out / f"{i}.sac"), "SAC")


def from_files(folder, out):
    write_records(folder)
    for method in ("iterative", "waterlevel"):
        settings = {
            "method": method,
            "rate": 20,
            "picker": "none",
            "orient": "never",
            "no_qc": True,
        }
        compare(
            f"18 records, SAC to SAC, {method}",
            lambda settings=settings: ri.compute_rf(folder, out, **settings),
            {"rf": lambda method=method: with_rf(folder, out, method)},
            "5 times faster",
            3,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    report("", "measured", "target")
    with one_thread(), tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as two:
        kernels()
        from_files(Path(one), Path(two))
