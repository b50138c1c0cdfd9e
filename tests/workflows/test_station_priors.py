import numpy as np
import pandas as pd
import pytest

import rfinvert as ri
from tests.helpers import station
from tests.studies import QUICK

GRID = {"sampler": "grid", "sediment": "off", "bootstrap": 0}
SPEEDS = {"XX.SLOW": 5.8, "XX.FAST": 6.8, "XX.OTHER": 6.35}
TABLE = "station,Vp (km/s),vp_sd,H_min,kappa_max\nXX.SLOW,5.8,0.05,,\nFAST,6.8,,25,1.9\nGONE,6,,,\n"


@pytest.fixture
def folder(tmp_path):
    for seed, (code, vp) in enumerate(SPEEDS.items()):
        station(seed, code, count=15, vp=vp).save(tmp_path / "rfs")
    (tmp_path / "priors.csv").write_text(TABLE)
    return tmp_path


def test_each_station_gets_its_own_row_and_so_its_own_depth(folder):
    with pytest.warns(ri.RFInvertWarning, match="priors without receiver functions: GONE"):
        found = ri.invert_hk(folder / "rfs", priors=pd.read_csv(folder / "priors.csv"), **GRID)
    summary, classical = found.summary(), found.tables["classical"].set_index("station")
    # With one Vp for all, the slow and the fast crust would be 3 km out.
    assert summary.H.tolist() == pytest.approx([35] * 3, abs=1)
    assert classical.vp.to_dict() == SPEEDS
    assert np.std(found["XX.SLOW"].draws["vp"]) == pytest.approx(0.05, rel=0.2)
    assert np.std(found["XX.FAST"].draws["vp"]) == pytest.approx(0.2, rel=0.2)
    assert found["XX.FAST"].settings["h_range"] == (25, 70)
    assert found["XX.FAST"].settings["kappa_range"] == (1.6, 1.9)
    assert summary.warnings.str.contains("no row for it").tolist() == [False, True, False]


def test_a_study_inverts_again_only_the_station_whose_row_changed(folder, cli):
    study = folder / "study.toml"
    study.write_text(QUICK + 'priors = "priors.csv"\n')
    assert "3 of 3 stations done" in cli("run", study)[1]
    (folder / "priors.csv").write_text(TABLE.replace("5.8", "5.9"))
    assert "1 of 3 stations done" in cli("run", study)[1]
    summary = pd.read_csv(folder / "results/hk/summary.csv", index_col="station")
    assert summary.vp["XX.SLOW"] == pytest.approx(5.9, abs=0.02)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("station,vp\nXX.SYN,63", "line 2: vp '63' is outside"),
        ("station,h_min,h_max\nXX.SYN,40,30", "h_max '30' is not above h_min"),
        ("station,vp\nXX.SYN,6\nXX.SYN,6.1", "listed twice"),
        ("station,speed\nXX.SYN,6", "no prior in it"),
        ("station,vp\nXX.ELSE,6", "names none of the stations"),
        ("station,h_min\nXX.SYN,80", "with its row of --priors, h-range must go from low to high"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(rfs, tmp_path, text, cause):
    (tmp_path / "priors.csv").write_text(text)
    with pytest.raises(ri.InputError, match=cause):
        ri.invert_hk(rfs, priors=tmp_path / "priors.csv", **GRID)
