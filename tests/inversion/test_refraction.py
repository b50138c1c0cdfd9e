import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rfinvert as ri
from rfinvert.inversion.refraction.model import Structure, base_depths, layers_of
from rfinvert.io.tables.first_breaks import read_first_breaks
from rfinvert.physics.first_arrivals import first_arrivals, make_spread
from tests.refraction_lines import RECEIVERS, eikonal_picks, faulted, noisy


def times(
    shots,
    receivers,
    faults,
    depths,
    velocities,
    ground=np.zeros_like,
    *,
    slope=0,
    gradients=None,
    limit=9,
    carried=0,
):
    """The package's own, for the arguments of `faulted`."""
    ends = (np.column_stack([x, ground(x)]) for x in np.broadcast_arrays(shots, receivers))
    spread, (x, dip) = make_spread(*ends, 0.1), np.reshape(faults, (-1, 2)).T
    edges = np.array([spread.x[0], *x, spread.x[-1]])
    depths = np.transpose(depths + slope * ((edges[1:] + edges[:-1]) / 2 - 12))
    speeds = velocities, gradients or np.zeros(len(velocities)), limit / velocities[-1], carried
    tilts = np.full(depths.shape, np.degrees(np.arctan(slope)))
    found = Structure(*(np.array([y], float) for y in (*speeds, 0 * depths, tilts, x, dip)))
    thickness = np.diff(depths - base_depths(spread, found), prepend=0)
    return first_arrivals(spread, layers_of(spread, found._replace(thickness=thickness)))[0]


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


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (([(12, 45)], [[1.5, 0.5]], [2.3, 4.3]), {"gradients": [0, 1.13], "limit": 6}),
        (([(9, 120)], [[0.6, 1.4]], [2, 4.5]), {"gradients": [0.8, 0.15], "slope": 0.02}),
        (
            ([(12, 70)], [[0.5, 1.3]], [3, 4.5]),
            {"gradients": [0.3, 0.8], "limit": 6, "carried": 1},
        ),
        (
            ([(8, 60), (15, 100)], [[0.3, 1.1, 0.5], [1.2, 2.2, 1.5]], [2, 3.5, 5.5]),
            {"gradients": [0.5, 0.5, 0.3], "limit": 6.2, "slope": -0.01},
        ),
        (([(10, 45), (13, 45)], [[0.4, 1.2, 0.6]], [2.5, 4]), {"gradients": [0, 0.6], "limit": 6}),
    ],
)
def test_gradients_and_dips_agree_with_an_eikonal_solver(model, options):
    picks = eikonal_picks(faulted(*model, **options), [2.0, 11.0, 21.0], *model[3:], bottom=5)
    found = times(picks.source_x.values, picks.receiver_x.values, *model, **options)
    assert np.abs(found - picks.time).max() < 0.012


def test_a_dipping_boundary_has_its_closed_form():
    dip, critical = np.arctan(0.05), np.arcsin(3 / 5)
    offset = RECEIVERS[40:] - 2
    head = (offset * np.sin(critical + dip) + 2 * 0.5 * np.cos(dip) * np.cos(critical)) / 3
    found = times(2.0, RECEIVERS[40:], [], [[1.0]], [3, 5], slope=0.05)
    assert found == pytest.approx(head, rel=1e-3)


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


@pytest.mark.long
def test_a_fault_over_a_gradient_has_evidence_and_a_second_that_is_forced_has_none(tmp_path):
    speed = faulted([(12, 45)], [[1.5, 0.5]], [2.3, 4.3], gradients=[0, 1.13], limit=6)
    picks = eikonal_picks(speed, np.linspace(1, 23, 6))
    picks = noisy(picks[::3], np.random.default_rng(0), 0.015)
    found = ri.invert_refraction(picks, tmp_path, faults=2, no_dips=True)
    faults = pd.read_csv(tmp_path / "summary.csv").sort_values("log10_bayes_factor")
    false, true = (row for _, row in faults.iterrows())
    assert false.log10_bayes_factor < 1 < 50 < true.log10_bayes_factor
    assert true.fault_dip == pytest.approx(45, abs=8)
    assert true.throw == pytest.approx(1, abs=0.08)
    assert np.median(found.draws["gradient_2"]) == pytest.approx(1.13, rel=0.25)
    assert found.predictive["times"].coverage == pytest.approx(0.9, abs=0.06)
    assert "a velocity gradient in each layer" in " ".join(found.methods().split())


def test_a_gradient_has_its_closed_form_and_is_measured():
    shot, x = (a.ravel() for a in np.meshgrid([0.0, 20.0], RECEIVERS[:100:2]))
    p = np.linspace(1 / 9, 1 / 4, 2000)  # rays that turn under 0.5 km of 2 km/s, from 4 km/s down
    cover, deep = np.sqrt(2.0**-2 - p**2), np.sqrt(np.maximum(1 - (4 * p) ** 2, 0))
    offset = p / cover + 2 * deep / (0.3 * p)
    time = 1 / (4 * cover) + 2 * np.arctanh(deep) / 0.3
    time = np.minimum(abs(x - shot) / 2, np.interp(abs(x - shot), offset[::-1], time[::-1]))
    picks = noisy(
        pd.DataFrame({"source_x": shot, "receiver_x": x, "time": time}),
        np.random.default_rng(0),
        0.005,
        0,
    )
    found = ri.invert_refraction(picks, faults=0).summary()["median"]
    assert found[["gradient_2", "velocity_2", "thickness_1_1"]].tolist() == pytest.approx(
        [0.3, 4, 0.5], rel=0.08
    )


def test_a_model_that_leaves_patterns_resolves_nothing(tmp_path):
    picks = eikonal_picks(faulted([(12, 60)], [[1.5, 0.5]], [2.3, 5]), [1.0, 8.0, 16.0, 23.0])
    found = ri.invert_refraction(noisy(picks, np.random.default_rng(0)), tmp_path, faults=0)
    assert "model-misfit" in [flag.code for flag in found.flags]
    assert set(pd.read_csv(tmp_path / "layers.csv").status) == {"unresolved"}


def test_flat_layers_have_no_fault(tmp_path):
    picks = eikonal_picks(faulted([], [[0.9]], [3, 5.5]), [1.0, 8.0, 16.0, 23.0])
    noisy(picks, np.random.default_rng(0)).to_csv(tmp_path / "picks.csv")
    found = ri.invert_refraction(tmp_path / "picks.csv", tmp_path)
    assert found.findings["n_faults"] == 0
    low, high = np.quantile(found.draws["thickness_1_1"], [0.05, 0.95])
    assert low - 0.03 < 0.9 < high < low + 0.15  # this noise looks much like a gradient
    uniform = found.draws["gradient_1"] == 0
    assert np.median(found.draws["thickness_1_1"][uniform]) == pytest.approx(0.9, abs=0.03)
    assert pd.read_csv(tmp_path / "summary.csv").empty
    model, truth = found._model, {"velocity_1": 3, "velocity_2": 5.5, "thickness_1_1": 0.9}
    assert model.predict(**truth) == pytest.approx(picks.time.values, abs=0.005)
    assert model.log_posterior(**truth) > model.log_posterior(**truth | {"velocity_2": 5.4}) + 10
    assert model.log_prior(**truth | {"velocity_2": 2}) == -np.inf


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
