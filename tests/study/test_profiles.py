import numpy as np
import pandas as pd
import pytest

import rfinvert as ri


@pytest.mark.long
def test_a_rift_like_lekics_is_recovered(cli, tmp_path):
    layout = "--array", -201, 201, 13, "--phase", "S", "--events", 64, "--distance", 58, 75
    assert cli("synth", "rift", "--out", tmp_path / "rfs", *layout)[0] == 0
    options = "--min-hits", 5, "--bootstrap", 20, "--spacing", 0.15
    assert cli("resolution", "rift", tmp_path / "rfs", "--out", tmp_path, *options)[0] == 0
    found = pd.read_csv(tmp_path / "recovery.csv")
    away = found[np.abs(found.x.abs() - 80) > 40]
    assert set(away.lab_true) == {48, 80}
    assert ((away.moho_pick - away.moho_true).abs() < 8).all()
    assert ((away.lab_trough - away.lab_true).abs() < 8).all()
    assert (away.lab_pick - away.lab_true).abs().max() < 8
    assert (tmp_path / "figures/resolution.png").exists()


def test_records_over_a_step_go_through_rf_and_hk(cli, tmp_path):
    layout = "--array", -60, 60, 2, "--events", 12, "--location", 50, 179.9, "--kind", "records"
    assert cli("synth", "step", "--out", tmp_path / "records", *layout)[0] == 0
    ri.compute_rf(tmp_path / "records", tmp_path / "rf")
    stations = ri.read_stations(tmp_path / "rf/traces").values()
    depths = [np.median(ri.invert_hk(x, vp=6.3, sampler="grid").draws["H"]) for x in stations]
    assert depths == pytest.approx([38, 29], abs=0.7)


def test_a_bad_grid_is_refused_before_anything_is_written(cli, tmp_path):
    status, _, error = cli("synth", "notch", "--out", tmp_path / "out", "--grid-spacing", 3)
    assert (status, (tmp_path / "out").exists()) == (2, False)
    assert "a grid-spacing of at most 0.58 km would work" in error
