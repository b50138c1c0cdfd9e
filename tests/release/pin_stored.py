"""Have the release store a small file of each kind. Part of regenerate.py."""

import contextlib
import io
import shutil
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import rfinvert as ri
from tests.release import runs
from tests.release.runs import command
from tests.release.surface import PINNED

MODEL = """0 6.3 3.6
{moho} 6.3 3.6
{moho} 8.1 4.55
{lab} 8.1 4.55
{lab} 7.8 4.2
200 7.8 4.2
"""
# Moho and LAB in km, latitude and longitude.
STATIONS = {"A": (36, 85, 33.0, -116.3), "B": (33, 75, 33.2, -116.0), "C": (30, 65, 32.9, -115.7)}
STUDY = """no_plots = true
jobs = 1

[read]
inputs = ["rfs"]

[hk]
sampler = "grid"
bootstrap = 20

[lab]
sampler = "grid"

[ccp]
crust = false  # ccp.nc would name the whole path of the crust
region = [-117, -115, 32.25, 33.75]
spacing = 0.25
max_depth = 130
depth_step = 2
min_hits = 2
bootstrap = 10

[map]
spacing = 0.2
"""


def write_inputs():
    for name, (moho, lab, latitude, longitude) in STATIONS.items():
        Path("crust.txt").write_text(MODEL.format(moho=moho, lab=lab))
        given = f"crust.txt --station XX.{name} --location {latitude} {longitude} --snr 30"
        command(f"synth {given} --events 8 --out {runs.PS}/XX.{name}")
        command(f"synth {given} --events 5 --phase S --out {runs.SP}/XX.{name}")
    Path("study/study.toml").write_text(STUDY)
    Path("ages.csv").write_text("station,age\nXX.A,60\nXX.B,40\nXX.C,25\n")

    # First breaks over a basement that steps down from 0.5 to 0.9 km, by their delay times.
    source, receiver = (x.ravel() for x in np.meshgrid([0, 6, 12], np.arange(0.25, 12, 0.5)))
    depths = np.where(source < 7, 0.5, 0.9) + np.where(receiver < 7, 0.5, 0.9)
    offset = np.abs(receiver - source)
    time = np.minimum(offset / 2, offset / 5 + depths * np.sqrt(2.0**-2 - 5.0**-2))
    time += np.random.default_rng(0).normal(0, 0.01, time.size)
    picks = pd.DataFrame({"source_x": source, "receiver_x": receiver, "time": time.round(4)})
    picks.to_csv("picks.csv", index=False)


def write_interrupted_layers():
    """A run stopped four fifths of the way, on a random stream that no restart would take.

    A restart with the same seed would otherwise give the very draws that resuming gives.
    """
    from rfinvert.inversion.layered.chain import Sampler
    from rfinvert.study import layers

    step = Sampler.step

    def interrupted(sampler):
        if sampler.done == 0:
            sampler._rng.random(1000)
        if sampler.done == int(0.8 * sampler.blocks):
            raise KeyboardInterrupt
        step(sampler)

    rfs, path = ri.read(f"{runs.PS}/XX.A"), "interrupted/checkpoints/XX.A.npz"
    with (
        mock.patch.object(Sampler, "step", interrupted),
        mock.patch.object(layers, "_CHECKPOINT_SECONDS", 0),
        contextlib.suppress(KeyboardInterrupt),
    ):
        ri.invert_layers(rfs, checkpoint=path, **runs.LAYERS)


def keep(run, file, name):
    runs.RUNS[run]()
    Path("draws").mkdir(exist_ok=True)
    shutil.copy(Path("out", file), Path("draws", name))
    shutil.rmtree("out")


def pack():
    """The study's index names its input by whole paths, which become those of a moved study."""
    here = str(Path.cwd()).encode()
    with tarfile.open(PINNED / "stored.tar.xz", "w:xz", preset=9) as archive:
        for path in sorted(x for x in Path().rglob("*") if x.is_file()):
            data = path.read_bytes()
            if path.parent.name == "index":
                data = data.replace(here, b"/elsewhere")
            assert tempfile.gettempdir().encode() + b"/" not in data, path
            entry = tarfile.TarInfo(path.as_posix())
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))


def store():
    """Fill the current folder, and pack it."""
    write_inputs()
    command("run study/study.toml")
    write_interrupted_layers()
    with runs.blank_figures():
        keep("layers", "posteriors/XX.A.nc", "layers.nc")
        keep("invert_refraction", "posterior.nc", "refraction.nc")
        keep("lab_and_age.py", "age/models/constant.nc", "age.nc")
    pack()
