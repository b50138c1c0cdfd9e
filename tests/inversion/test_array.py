"""The parts of the joint model, against dense formulas and against its own prior."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, stats

import rfinvert as ri
from rfinvert.inversion.array import constants
from rfinvert.inversion.array.chain import Data, State, run_chain
from rfinvert.inversion.array.layout import Fields, find_arrays, positions, within_limit
from rfinvert.inversion.array.mixture import as_mixture, on_grid, ratios_at
from rfinvert.inversion.array.regression import Measurements, Regression
from rfinvert.inversion.array.station import station_likelihood
from rfinvert.inversion.crust.posterior import moho_posterior
from rfinvert.inversion.crust.settings import HKSettings
from tests.nodes import line, node


def test_a_mixture_is_its_table_once_both_are_blurred():
    log_h, log_k = np.arange(3.2, 3.8, 0.003), np.arange(-0.6, 0, 0.003)
    h, k = np.meshgrid(log_h - 3.5, log_k + 0.3, indexing="ij")
    ridge = np.exp(-0.5 * ((h + k) / 0.012) ** 2)
    table = ridge * (3 + 500 * np.exp(-0.5 * (h / 0.008) ** 2))
    mixture, blur = as_mixture(log_h, log_k, table), np.array([0.01, 0.02])
    assert mixture[:, 0].sum() == pytest.approx(table.sum() * 0.003**2, rel=1e-3)
    expected = ndimage.gaussian_filter(table, blur / 0.003, mode="constant")
    found = on_grid(mixture, log_h, log_k, blur**2)
    assert np.abs(np.log((found + 0.1) / (expected + 0.1))).max() < 0.3
    point, starts = np.array([[[log_h[103], log_k[95]]]]), np.array([0, len(mixture)])
    ratio, _ = ratios_at(mixture, starts, point, blur[None, None] ** 2, np.zeros(1))
    assert ratio.item() == pytest.approx(found[103, 95], rel=1e-3)


def test_the_regression_is_that_of_a_dense_gaussian():
    rng, count, sizes = np.random.default_rng(0), 7, np.array([0.1, 0.05])
    shapes, values = rng.normal(size=(count, 3)), rng.normal([3.5, -0.3], 0.1, (count, 2))
    errors = np.tile([0.003, -0.002, 0.004], (count, 1)) * rng.lognormal(size=(count, 1))
    fields = np.kron(shapes @ shapes.T, np.diag(sizes**2)) + np.kron(
        np.ones((count,) * 2), np.eye(2)
    )
    noise = np.zeros_like(fields)
    for i, (var_h, both, var_k) in enumerate(errors):
        noise[2 * i : 2 * i + 2, 2 * i : 2 * i + 2] = [[var_h, both], [both, var_k]]
    mean = np.tile(constants.MEAN_CRUST, count)

    def dense(step):
        return stats.multivariate_normal(mean, fields + noise).logpdf((values - step).ravel())

    order, removed = rng.permutation(count), np.zeros((count, 2))
    removed[order[2:], 0] = 0.05
    fit = Regression(shapes, sizes, Measurements.of(values - removed, errors, np.ones(count)))
    assert fit.log_evidence - count * np.log(2 * np.pi) == pytest.approx(dense(removed))
    step = np.zeros((count, 2))
    step[order[:3], 0] = 0.2
    match, energy = (x[0, 3] for x in fit.step_scores(order[None], removed[:, 0]))
    assert 0.2 * match - 0.02 * energy == pytest.approx(dense(step) - dense(0))
    draws = np.array([fit.draw((step - removed)[:, 0], rng).ravel() for _ in range(2000)])
    gain = fields @ np.linalg.inv(fields + noise)
    assert draws.mean(axis=0) == pytest.approx(
        mean + gain @ ((values - step).ravel() - mean), abs=0.005
    )
    assert draws.var(axis=0) == pytest.approx(np.diag(fields - gain @ fields), rel=0.15)


def test_patterns_have_the_matern_covariance():
    points = positions([node(i, 15.0 * i, 4.0 * (i % 3)) for i in range(20)])
    shapes, remainder = Fields(points).patterns(10)
    scaled = np.sqrt(3) * np.linalg.norm(points[:, None] - points, axis=2) / constants.LENGTHS[10]
    expected = (1 + scaled) * np.exp(-scaled)
    assert shapes @ shapes.T + np.diag(remainder) == pytest.approx(expected, abs=0.01)


def test_without_information_a_chain_returns_the_prior():
    points = positions([node(i, 12.0 * (i % 3), 12.0 * (i // 3)) for i in range(9)])
    flat = np.tile([2 * np.pi * 400, 3.4, -0.3, 400, 0, 400], (9, 1))
    state = State(np.tile(constants.MEAN_CRUST, (9, 1)), np.random.default_rng(0))
    _, record = run_chain((Data(points, flat, np.arange(10), np.ones(9)), state, 1500))
    assert record.steps.any(axis=1).mean() == pytest.approx(constants.STEP_PROBABILITY, abs=0.04)
    assert record.shares.mean(axis=0) == pytest.approx(constants.KIND_COUNTS / 20, abs=0.02)
    assert record.fields[:, 0].std(axis=0) == pytest.approx([1, 1], abs=0.1)


def test_stations_are_joined_by_their_spacing():
    dense = [node(i, 1.0 * i) for i in range(8)]
    sparse = [node(10 + i, 100.0 * (i + 1)) for i in range(4)]
    odd = [node(20, 3000), ri.Station("XX.LOST"), node(21, 0, 9), node(22, 0, 9)]
    arrays, alone = find_arrays(dense + sparse + odd)
    assert [x.tolist() for x in arrays] == [list(range(8)), list(range(8, 12))]
    assert sorted(alone) == [12, 13, 14, 15]
    assert ("far" in alone[12], "no coordinates" in alone[13], "same" in alone[14]) == (True,) * 3
    assert set(find_arrays(dense[:2])[1].values()) == {"fewer than three stations can be joined"}
    assert find_arrays([replace(x, longitude=0.0) for x in dense])[0] == []
    assert find_arrays([]) == ([], {})


def test_too_many_stations_are_refused():
    with pytest.raises(ri.InputError, match="5001 stations are more than the 5000"):
        within_limit(5001)


def test_draws_stand_in_for_a_table_where_there_is_none():
    """As on the sea floor. Both must give the same integral and centre."""
    (rfs,) = line([30], noise=0.05)
    own, crust = moho_posterior(rfs, HKSettings(sampler="grid", sediment="off"))
    table, draws = (
        station_likelihood(rfs, own, x).moho for x in (crust, replace(crust, density=None))
    )
    assert np.log(draws[:, 0].sum() / table[:, 0].sum()) == pytest.approx(0, abs=0.3)
    centres = [np.average(x[:, 1:3], axis=0, weights=x[:, 0]) for x in (table, draws)]
    assert centres[0] == pytest.approx(centres[1], abs=0.01)
    assert centres[0] == pytest.approx(np.log([30 * 6.35 / 6.3, 0.75]), abs=0.04)


@pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")
@pytest.mark.long
def test_an_array_on_the_sea_floor_narrows_what_hk_gave():
    earth = ri.EarthModel.from_layers([0.3, 6.8, 0], [1.9, 6.5, 8.0], [0.4, 3.65, 4.5], water=4.0)
    stations = [
        ri.synthesize(earth, events=20, snr=10, seed=i, station=f"XX.O{i}", location=(-30, 0.1 * i))
        for i in range(8)
    ]
    found = ri.invert_array(stations, vp=ri.Normal(6.5, 0.15)).summary()
    assert ((found["H_q05"] < 7.1) & (found["H_q95"] > 7.1)).all()
    assert found["H_sd"].mean() < 0.95 * found["own_H_sd"].mean()
