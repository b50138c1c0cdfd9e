"""A few made-up stations, from files to posteriors."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from rfinvert.core.station import Station
from rfinvert.imaging.settings import StackSettings
from rfinvert.inversion.settings import HKSettings
from rfinvert.io.options import ReadOptions
from rfinvert.io.output import write_table
from rfinvert.io.sac_writer import write_sac
from rfinvert.io.survey import Progress, no_progress
from rfinvert.stats.random import named_generator
from rfinvert.study.hk import run_hk
from rfinvert.study.results import Output, Row, Run
from rfinvert.study.synthetic import Crust, record


class _Case(NamedTuple):
    about: str
    crust: Crust
    traces: int = 40
    noise: float = 0.03


_LAYERED = Crust(42, 1.80, 6.45, roughness=0.012, gradient=0.1, transition=2, relief=0.015)
_CASES = {
    "XX.PLAIN": _Case("one uniform layer", Crust(35, 1.73, 6.3)),
    "XX.ROOT": _Case("thick and layered", _LAYERED),
    "XX.FEW": _Case("five noisy traces", replace(_LAYERED, thickness=27, vp=6.2), 5, 0.07),
    "XX.BLANK": _Case("no Moho", replace(_LAYERED, has_moho=False)),
}


def run_demo(output: Output, seed: int, progress: Progress = no_progress) -> tuple[Run, list[Row]]:
    """Write the stations as SAC files, invert those, and return the run with the truth."""
    settings = HKSettings(seed=seed)
    output.prepare()
    folder, truth = output.folder / "input", []
    for i, (code, case) in enumerate(progress(_CASES.items(), len(_CASES), "Making stations")):
        station = Station(code, 34.0, -117 + 0.4 * i, 0.5)
        rng = named_generator(seed, code, "demo")
        rfs = record(case.crust, rng, count=case.traces, noise=case.noise, station=station)
        write_sac(rfs, folder)
        known = 1 if case.crust.has_moho else math.nan
        row = {"H": known * case.crust.thickness, "kappa": known * case.crust.kappa}
        truth.append({"station": code, "about": case.about, **row})
    write_table(output.folder / "truth.csv", list(truth[0]), truth)
    inputs = [folder / code for code in _CASES]
    return run_hk(
        inputs, ReadOptions(), settings, StackSettings(seed=seed), output, progress
    ), truth
