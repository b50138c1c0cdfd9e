import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rfinvert as ri
from rfinvert.io.tables.first_breaks import read_first_breaks
from rfinvert.physics.first_arrivals import boundaries, first_arrivals, make_spread
from tests.refraction_lines import RECEIVERS, eikonal_picks, faulted, noisy


def times(shots, receivers, faults, depths, velocities, ground=np.zeros_like):
    ends = (np.column_stack([x, ground(x)]) for x in np.broadcast_arrays(shots, receivers))
    x, dip = np.reshape(faults, (-1, 2)).T
    lines = boundaries(np.array([depths], float), x[None] / 1, dip[None] / 1)
    return first_arrivals(make_spread(*ends, 0.1), lines, np.array([velocities], float))[0]


def hills(x):
    return -0.2 * (1 + np.sin(x / 1.5))


@given(st.floats(0.4, 2), st.floats(1.5, 4.5), st.floats(1.15, 3), st.floats(0, 24))
def test_a_layer_over_a_half_space_has_its_closed_form(depth, slow, ratio, shot):
    offset, fast = np.abs(RECEIVERS - shot), slow * ratio
    head = offset / fast + 2 * depth * np.sqrt(slow**-2 - fast**-2)
    found = times(shot, RECEIVERS, [], [[depth]], [slow, fast])
    assert found == pytest.approx(np.minimum(offset / slow, head), rel=2e-3, abs=1e-6)


@pytest.mark.parametrize(
    "model",
    [
        ([(12, 45)], [[0.5, 1.5]], [4, 6]),
        ([(12, 135)], [[1.8, 0.6]], [3, 5.5], hills),
        ([(8, 60), (15, 100)], [[0.3, 1.1, 0.5], [0.9, 2.2, 1.5]], [2.4, 4.2, 6], hills),
    ],
)
def test_faults_and_hills_agree_with_an_eikonal_solver(model):
    picks = eikonal_picks(faulted(*model), [2.0, 11.0, 21.0], *model[3:])
    found = times(picks.source_x.values, picks.receiver_x.values, *model)
    assert np.abs(found - picks.time).max() < 0.012


def test_a_fault_shows_the_three_signs_of_yans_appendix():
    model, x = ([(12, 90)], [[2, 0.4]], [4, 6]), RECEIVERS
    # F1: from far on the deep side, the time falls behind even the fast layer's slope.
    slope = np.gradient(times(1.0, x, *model), x)
    assert slope[(x > 11) & (x < 15)].min() < 1 / 6 - 0.1
    # F2: from the shallow side, all shots take on the slow speed at the same place.
    for shot in (16.0, 19.0, 22.0):
        slope = -np.gradient(times(shot, x, *model), x)
        assert slope[(x > 9) & (x < 10.5)] == pytest.approx(1 / 4, abs=0.01)
        assert slope[(x > 12.1) & (x < 13.5)] == pytest.approx(1 / 6, abs=0.005)
    # F3: near it on the deep side, the intercept grows with the shot's distance.
    intercepts = [times(shot, x, *model)[-1] - (x[-1] - shot) / 6 for shot in (11.0, 10.0, 9.0)]
    assert np.diff(intercepts) == pytest.approx(1 / 4 - 1 / 6, abs=0.012)


def test_a_normal_fault_is_found(cli, tmp_path):
    picks = eikonal_picks(
        faulted([(12.7, 45)], [[1.7, 0.6]], [4, 6], hills), np.linspace(0.5, 23.5, 9), hills
    )
    picks = noisy(picks, np.random.default_rng(0))
    picks.loc[100, "time"] += 0.4
    picks.to_csv(tmp_path / "picks.csv", sep=";", decimal=",")
    assert cli("refraction", tmp_path / "picks.csv", "--out", tmp_path)[0] == 0
    ((_, fault),) = pd.read_csv(tmp_path / "summary.csv").iterrows()
    assert (fault.status, fault.dropped_side) == ("resolved", "left")
    assert fault.fault_x_q05 < 12.7 < fault.fault_x_q95 < fault.fault_x_q05 + 0.5
    assert fault.fault_dip_q05 < 45 < fault.fault_dip_q95 < fault.fault_dip_q05 + 20
    assert pd.read_csv(tmp_path / "layers.csv").velocity.tolist() == pytest.approx(
        [4, 4, 6], abs=0.05
    )
    assert pd.read_csv(tmp_path / "rejected.csv").source.str.endswith(":102").tolist() == [True]
    assert ri.load(tmp_path / "posterior.nc").summary().loc["fault_x_1", "unit"] == "km"


def test_flat_layers_have_no_fault(tmp_path):
    picks = eikonal_picks(faulted([], [[0.9]], [3, 5.5]), [1.0, 8.0, 16.0, 23.0])
    noisy(picks, np.random.default_rng(0)).to_csv(tmp_path / "picks.csv")
    found = ri.invert_refraction(tmp_path / "picks.csv", tmp_path)
    assert found.findings["n_faults"] == 0
    assert np.median(found.draws["thickness_1_1"]) == pytest.approx(0.9, abs=0.03)
    assert pd.read_csv(tmp_path / "summary.csv").empty


def test_units_are_read_or_named(tmp_path):
    path, table = (
        tmp_path / "picks.csv",
        pd.DataFrame({"a": 0, "b": 1000 * RECEIVERS, "c": 250 * RECEIVERS}),
    )
    table.to_csv(path, header=["Shot x (m)", "Receiver x (m)", "Time (ms)"])
    picks = read_first_breaks(path)[0]
    assert picks.offset / picks.time == pytest.approx(4)
    for header, message in (
        (["source_x", "receiver_x", "time_ms"], "x is in metres"),
        (["source_x", "receiver_x_m", "time"], "times are in ms"),
        (["source_x", "receiver_x", "time"], "over 1,500 km long"),
    ):
        table.to_csv(path, header=header)
        with pytest.raises(ri.InputError, match=message):
            read_first_breaks(path)


def test_exact_picks_give_the_exact_layer(tmp_path):
    shot, x = (a.ravel() for a in np.meshgrid([0, 20, 40], np.arange(1, 40, 2)))
    time = np.minimum(abs(x - shot) / 3, abs(x - shot) / 6 + 4 * np.sqrt(3**-2 - 6**-2))
    pd.DataFrame({"source_x": shot, "receiver_x": x, "time": time}).to_csv(tmp_path / "picks.csv")
    found = ri.invert_refraction(tmp_path / "picks.csv", tmp_path, faults=0).summary()
    assert found.q05["thickness_1_1"] < 2 < found.q95["thickness_1_1"]
