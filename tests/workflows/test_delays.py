from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rfinvert as ri
from tests.figures import legibility_faults

THICKNESS = {"XX.A": 42.0, "XX.B": 33.0, "XX.C": 22.0}
ELEVATION = {"XX.A": 2.0, "XX.B": 0.5, "XX.C": 0.0, "XX.NONE": 0.0}


@pytest.fixture(scope="module")
def crusts():
    found = []
    for i, (code, thickness) in enumerate(THICKNESS.items()):
        earth = ri.EarthModel.from_layers([thickness, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
        rfs = ri.synthesize(earth, slowness=np.linspace(0.045, 0.075, 12), snr=30)
        rfs = replace(rfs, station=ri.Station(code, 31, -115 - 0.3 * i, ELEVATION[code]))
        found.append(ri.invert_hk(rfs, vp=6.3, sampler="grid"))
    return found


def picks():
    crust, mantle = np.sqrt(np.array([6.3, 8.0]) ** -2 - 0.06**2)
    rng, rows = np.random.default_rng(0), []
    for event, (code, height) in ((e, x) for e in range(8) for x in ELEVATION.items()):
        late = THICKNESS.get(code, 30) * (crust - mantle) + height * mantle
        rows.append((code, event, late + event + rng.normal(0, 0.01), height))
    return pd.DataFrame(rows, columns=["station", "event", "residual", "elevation_km"])


@pytest.mark.parametrize("dropped", [[], ["elevation_km"]], ids=["reduced", "not reduced"])
def test_a_crust_predicts_the_delays(crusts, dropped, tmp_path):
    with pytest.warns(ri.RFInvertWarning):
        found = ri.compute_delays(picks().drop(columns=dropped), crust=crusts)
    summary = found.summary()
    assert summary["flags"]["XX.NONE"] == "no-crust"
    known = summary.drop("XX.NONE")
    assert np.ptp(known.delay) > 0.5
    assert known.predicted_delay.tolist() == pytest.approx(known.delay.tolist(), abs=0.03)
    assert "Lewis et al. (2001)" in " ".join(found.methods().split())
    with ri.figure_style(85):
        assert legibility_faults(found.plot()) == []


def test_crusts_of_other_stations_are_refused(crusts):
    with pytest.raises(ri.InputError, match="fewer than two"):
        ri.compute_delays(picks(), crust=crusts[:1])
