"""The LAB under many stations, and `check --lab`."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rfinvert as ri
from rfinvert.inversion.lab import neighbours
from rfinvert.inversion.lab.neighbours import DEPTHS
from tests.helpers import sp_station, station

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")


def seen(depth, sd, log_odds=5.0):
    """The ln likelihood ratios of stations that measure a depth, or else see nothing."""
    return np.logaddexp(log_odds - 0.5 * ((DEPTHS - depth[:, None]) / sd) ** 2, np.log(0.03))


def test_the_tree_gives_the_sum_over_all_states():
    likelihood = np.pad(
        np.exp(seen(np.array([60.0, 70, 100]), 6, 2)), ((0, 0), (0, 1)), constant_values=1
    )
    tree = neighbours._Tree([(0, 1, 30.0), (0, 2, 80.0)], likelihood, 300, 400)
    near, far = (neighbours._transition(km, 300, 400) for km in (30, 80))
    prior = neighbours.state_prior()
    np.testing.assert_allclose(prior @ near, prior, rtol=0.1)
    joint = np.einsum(
        "i,ij,ik->ijk", prior * likelihood[0], near * likelihood[1], far * likelihood[2]
    )
    assert tree.log_evidence == pytest.approx(np.log(joint.sum()))
    drawn = tree.draw(4000, np.random.default_rng(0))
    for i, others in enumerate(reversed(list(itertools.combinations(range(3), 2)))):
        exact = joint.sum(axis=others) / joint.sum()
        np.testing.assert_allclose(tree.marginals()[i], exact, atol=1e-9)
        sampled = np.bincount(drawn[i], minlength=exact.size) / 4000
        assert np.abs(np.cumsum(sampled - exact)).max() < 0.03


def test_neighbours_narrow_the_depth_and_keep_a_flank():
    rng, x = np.random.default_rng(0), np.arange(-10, 10) * 45.0
    truth = np.where(np.abs(x) < 140, 48, 85.0)
    field = neighbours.join(x[:, None], seen(rng.normal(truth, 4), 4), 2000, rng)
    low, median, high = np.quantile(DEPTHS[field.states % DEPTHS.size], [0.05, 0.5, 0.95], axis=1)
    assert np.abs(median - truth).max() < 6
    assert np.mean((low <= truth) & (truth <= high)) >= 0.8
    assert np.median(high - low) < 0.8 * 3.29 * 4


def test_stations_that_see_nothing_find_nothing_together():
    rng = np.random.default_rng(1)
    blips = seen(rng.uniform(40, 130, 30), 3, 1.5)
    field = neighbours.join(rng.uniform(0, 400, (30, 2)), blips, 100, rng)
    assert field.log10_bayes_factor.max() < 0


def test_a_weak_station_borrows_its_neighbours_lab_and_stretch_takes_the_draws(cli, tmp_path):
    for i, (count, noise) in enumerate([(30, 0.03), (6, 0.12), (30, 0.03)]):
        place = ri.Station(f"XX.S{i}", 33.0, -116 + 0.3 * i, 0.0)
        rfs = sp_station(count=count, noise=noise, seed=i)
        replace(rfs, station=place).save(tmp_path / "in")
    quick = "--sampler", "grid", "--no-plots"
    status, _, error = cli("lab-array", tmp_path / "in", "--out", tmp_path / "lab", *quick)
    assert status == 0, error
    table = pd.read_csv(tmp_path / "lab/summary.csv")
    assert (table.own_status[1], set(table.status)) == ("unresolved", {"resolved"})
    assert ((table.lab_depth_q05 < 80) & (table.lab_depth_q95 > 80)).all()
    west, east = (ri.load(tmp_path / f"lab/posteriors/XX.S{i}.nc") for i in (0, 2))
    shared = np.cov(west.draws["lab_depth"].ravel(), east.draws["lab_depth"].ravel())[0, 1]
    assert shared > 0.8 * table.lab_depth_shared_sd[0] ** 2 > 0.5
    assert "jointly" in west.methods()
    assert len(ri.compare_stretching(tmp_path / "lab", crust_thickness=35).summary()) >= 2


def test_check_tries_the_lab_where_it_has_sp():
    ps, sp = station(thickness=35, kappa=1.76, vp=6.35), sp_station(count=24)
    sp = replace(sp, station=ps.station)
    crust = ri.invert_hk(ps, sampler="grid")
    lab = ri.invert_lab(sp, crust=crust, sampler="grid")
    row = ri.check_stations([ps, sp], crust=crust, lab=lab).summary().iloc[0]
    assert row.lab_coverage >= 0.75
    assert row.lab_halves_p > 0.01
    assert "LAB" not in str(row.reason)
    row = ri.check_stations(ps, crust=crust, lab=lab).summary().iloc[0]
    assert (row.verdict, "no usable Sp" in row.reason) == ("doubtful", True)
