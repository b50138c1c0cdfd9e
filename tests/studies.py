"""Small studies on disk."""

import numpy as np

import rfinvert as ri
from rfinvert.io.results.manifest import MANIFEST, PENDING
from rfinvert.io.traces.sac_writer import write_sac
from tests.random_crusts import Crust, record

QUICK = """no_plots = true
[read]
inputs = "rfs"
[hk]
sampler = "grid"
bootstrap = 0
"""


def add_station(folder, number, code=None, count=12, **crust):
    """Even numbers lie on 28 km of crust, and odd ones on 40 km."""
    rng = np.random.default_rng(number)
    where = ri.Station(code or f"XX.S{number}", *rng.uniform([33, -117], [34, -116]), 0.3)
    crust = Crust(rng.normal(28 + 12 * (number % 2), 0.7), 1.75, 6.35, 0.01, **crust)
    write_sac(record(crust, rng, count=count, station=where), folder / "rfs")


def make_study(folder, text=QUICK, stations=4):
    for number in range(stations):
        add_station(folder, number)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml"


def results(folder):
    files = (x for x in sorted(folder.rglob("*")) if x.is_file() and x.name != MANIFEST)
    return [x for x in files if not {".rfinvert", PENDING} & set(x.parts)]


def times(folder):
    return {x.relative_to(folder).as_posix(): x.stat().st_mtime_ns for x in results(folder)}


def tables(folder):
    found = (x for x in results(folder) if x.suffix in (".csv", ".nwk", ".part"))
    return {x.relative_to(folder).as_posix(): x.read_bytes() for x in found}
