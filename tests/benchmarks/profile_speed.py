"""The finite-difference solver beside the memory's bandwidth, and a refraction line."""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from timing import command, report, seconds

sys.path.insert(0, str(Path(__file__).parents[2]))
from rfinvert.inversion.refraction.model import Structure, layers_of
from rfinvert.io.tables.section_models import load_section_model
from rfinvert.physics.first_arrivals import first_arrivals, make_spread
from rfinvert.physics.waves.grid import make_grid
from rfinvert.physics.waves.incident import Wave
from rfinvert.physics.waves.solver import solve
from rfinvert.workflows.executors.local import one_thread
from tests.refraction_lines import eikonal_picks, faulted, noisy


def bandwidth():
    arrays = np.ones((2, 2, 2**25))
    with ThreadPoolExecutor(2) as pool:
        wall = seconds(lambda: list(pool.map(lambda pair: np.copyto(*pair), arrays)), 5)
    report("memory copy, two cores", f"{arrays.nbytes / wall / 1e9:.0f} GB/s")


def waves(name, reach, gaussian):
    positions, both = np.array([-reach, reach]), [Wave("P", 0.06), Wave("P", -0.06)]
    grid, found = make_grid(load_section_model(name), positions, gaussian), []
    wall = seconds(lambda: found.extend(solve(grid, both, positions, 40, 2)), 1)
    steps = sum(x.values.shape[2] * x.delta / grid.step for x in found[:2])
    rate = (grid.x.size - 4) * (grid.depth.size - 4) * steps / wall / 1e6
    what = f"{name}, {grid.x.size} × {grid.depth.size} cells, with set-up"
    report(what, f"{rate:.0f} million updates/s", "200 million")


def refraction(folder):
    model, shots = ([(12.7, 45)], [[1.7, 0.6]], [4, 6]), np.linspace(0.5, 23.5, 17)
    picks = eikonal_picks(faulted(*model), shots)
    ends = (np.column_stack([x, 0 * x]) for x in (picks.source_x, picks.receiver_x))
    spread, values = (
        make_spread(*ends, 0.2),
        ([4, 6], [0, 0], 1, 0, [[1.7], [0.6]], [[0], [0]], [12.7], [45]),
    )
    layers = layers_of(spread, Structure(*(np.array([x], float) for x in values)))
    ours = seconds(lambda: first_arrivals(spread, layers))
    theirs = seconds(lambda: eikonal_picks(faulted(*model), shots, step=0.1), 3)
    report("first arrivals of 17 shots", f"{1e3 * ours:.2f} ms")
    report("  eikonalfm on a grid of 0.1 km", f"{1e3 * theirs:.0f} ms")
    noisy(picks, np.random.default_rng(0)).to_csv(folder / "picks.csv")
    for options in (("--faults", 1), ()):
        wall, _ = command("refraction", folder / "picks.csv", "--out", folder, *options)
        report(f"refraction, {len(picks):,} picks {options or ''}", f"{wall:.0f} s", "120 s")


with tempfile.TemporaryDirectory() as scratch, one_thread():
    report("", "measured", "target")
    bandwidth()
    waves("notch", 40, 2.5)
    waves("rift", 200, 2.5)
    refraction(Path(scratch))
