"""Coverage of Te, β and δ, and false rejections of uniform stretching. See docs/performance.md."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[2]))
from rfinvert.io.tables.observations import ObservationReader
from rfinvert.tectonics import flexure, loads, stretching
from rfinvert.tectonics.hypotheses import field_of, ranked, weigh
from rfinvert.tectonics.settings import FlexureSettings, StretchSettings
from rfinvert.workflows.executors.local import one_thread
from tests.tectonic_cases import mountain_range, rift


def held(draws, truth):
    low, high = np.quantile(draws, [0.05, 0.95], axis=-1)
    return np.mean((low <= truth) & (truth <= high))


def one_case(rng, path, correlated):
    reader, (table, beta, delta) = ObservationReader(False, rng), rift(rng, correlated=correlated)
    table.to_csv(path)
    seen, settings = reader.read(path, stretching.ERRORS, ("moho_depth",)), StretchSettings()
    factors, field = (
        stretching.stretching_factors(seen, settings, rng),
        field_of(seen, stretching.SCATTER),
    )
    order = ranked(
        [weigh(x, field, 0, thorough=False) for x in stretching.hypotheses(seen, settings)]
    )
    uniform = next(x.row for x in order if x.hypothesis.name == "uniform")
    row = {"beta": held(factors["beta"], beta), "delta": held(factors["delta"], delta)}
    row["uniform strongly rejected"] = uniform["log10_bayes_factor"] <= -1

    table, ground, te = mountain_range(rng, correlated=correlated)
    table.to_csv(path)
    seen = reader.read(path, flexure.ERRORS, ("moho_depth",))
    settings = FlexureSettings("given", rift_x=0, rift_uplift=19)
    profile = ground.x.to_numpy(), ground.elevation_m.to_numpy() / 1000
    plate = flexure.hypotheses(loads.profile_responses(*profile, seen.x, settings), settings)[0]
    found = weigh(plate, field_of(seen, flexure.SCATTER), 0, thorough=False)
    return row | {"Te": held(found.draws["Te"].ravel(), te)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, one_thread():
        for correlated in (False, True):
            rng = np.random.default_rng([int(sys.argv[1]), correlated])
            rows = pd.DataFrame(
                [one_case(rng, Path(folder, "t.csv"), correlated) for _ in range(100)]
            )
            print(
                "correlated" if correlated else "independent",
                rows.mean().round(3).to_dict(),
                flush=True,
            )
