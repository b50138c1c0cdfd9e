"""The checks of fit that `hk` makes by itself, and the trials of `check`."""

from dataclasses import replace

import numpy as np
import pytest

import rfinvert as ri
from rfinvert.inversion.crust import trials
from rfinvert.stats.predictive import Predictive
from tests.random_crusts import Crust, record

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")


def traces(thickness=35.0, **options):
    earth = ri.EarthModel.from_layers([thickness, 0], [6.35, 8.1], [6.35 / 1.76, 4.55])
    return ri.synthesize(earth, **{"events": 30, "snr": 10} | options)


def mixed(first, second, rows):
    return replace(first, data=np.where(rows[:, None], second.data, first.data))


def barring(posterior):
    return {flag.code for flag in posterior.flags if "H" in flag.bars}


def test_a_p_value_is_uniform_where_the_model_is_true():
    rng, axis = np.random.default_rng(0), np.arange(40.0)
    walks = rng.normal(size=(500, 40)).cumsum(axis=1)
    p = np.array([Predictive(axis, walk, walks[:200]).p_value for walk in walks[200:]])
    assert np.mean(p < 0.1) == pytest.approx(0.1, abs=0.05)
    assert Predictive(axis, walks[0] + 30, walks).p_value < 1e-6


def test_the_band_holds_nine_tenths_of_random_crusts_stacks():
    rng, found = np.random.default_rng(1), []
    for _ in range(12):
        earth = Crust(rng.uniform(25, 50), rng.uniform(1.7, 1.85), 6.35, rng.uniform(0.01, 0.04))
        rfs = record(earth, rng, count=int(rng.integers(8, 30)), noise=rng.uniform(0.03, 0.1))
        found.append(ri.invert_hk(rfs, sampler="grid"))
    assert 0.85 < np.mean([moho.predictive["stack"].coverage for moho in found]) < 0.96
    assert not any(map(barring, found))


@pytest.mark.parametrize(("thicknesses", "every"), [((30, 45), 2), ((42, 33), 2), ((36, 26), 3)])
def test_two_crusts_are_not_resolved_as_one(thicknesses, every):
    rfs = mixed(*map(traces, thicknesses), np.arange(30) % every == 0)
    moho = ri.invert_hk(rfs, sampler="grid")
    assert (moho.status, barring(moho)) == ("unresolved", {"two-crusts"})


@pytest.mark.parametrize("shift", [-0.3, 1.5])
def test_a_clock_that_jumps_is_named(shift):
    rfs = traces()
    later = replace(rfs, data=np.roll(rfs.data, round(shift / rfs.delta), axis=1))
    moho = ri.invert_hk(mixed(rfs, later, rfs.event_time > np.median(rfs.event_time)))
    (flag,) = (flag for flag in moho.flags if flag.code == "timing-changed")
    assert float(flag.sentence.split()[3]) == pytest.approx(abs(shift), abs=0.08)
    assert moho.status == "unresolved"


def test_an_unexplained_harmonic_bars_the_shape_and_not_the_depth(shared):
    moho = ri.invert_hk(shared / "data/ears-ta-z16a")
    (flag,) = (flag for flag in moho.flags if flag.code == "azimuth-misfit")
    assert (moho.status, "moho_dip" in flag.bars) == ("resolved", True)


def test_a_good_station_is_sound_by_the_command(tmp_path, cli):
    traces().save(tmp_path / "in")
    cli("hk", tmp_path / "in", "--out", tmp_path / "hk", "--vp-sd", 0.1, "--no-plots")
    status, out, _ = cli(
        "check", tmp_path / "in", "--crust", tmp_path / "hk", "--out", tmp_path / "c"
    )
    row = ri.load(tmp_path / "c/posteriors/XX.SYN.nc").findings
    assert (status, row["verdict"], row["halves_agree"]) == (0, "sound", True)
    assert "sound" in out
    assert min(row["H_coverage"], row["kappa_coverage"]) >= 0.8
    # A faster crust is thicker by 1.1 times that share, at these slownesses.
    assert row["H_with_vp_shifted"] == pytest.approx(1.1 * 35 * 0.1 / 6.35, abs=0.1)
    assert abs(row["H_with_H_widened"]) < 0.1
    assert (tmp_path / "c/figures/XX.SYN.png").is_file()


def test_halves_that_differ_a_little_are_doubtful():
    rfs = traces(snr=30)
    other = ri.EarthModel.from_layers([32, 0], [6.35, 8.1], [6.35 / 1.84, 4.55])  # the same Ps
    rfs = mixed(
        rfs, ri.synthesize(other, events=30, snr=30), rfs.event_time > np.median(rfs.event_time)
    )
    row = ri.check_stations(rfs).summary().iloc[0]
    assert (row["verdict"], row["halves_time_p"] < 0.01) == ("doubtful", True)
    assert "split by time" in row["reason"]


def test_planting_shows_intervals_that_are_too_narrow(monkeypatch):
    draws = trials._draws
    monkeypatch.setattr(trials, "_draws", lambda *given: draws(*given).rows(slice(3)))
    row = ri.check_stations(traces()).summary().iloc[0]
    assert (row["verdict"], row["H_coverage"] < 0.7) == ("doubtful", True)
    assert "planted crusts" in row["reason"]


def test_other_traces_than_those_inverted_are_doubtful():
    rfs = traces(events=12)
    row = ri.check_stations(rfs[:8], crust=ri.invert_hk(rfs)).summary().iloc[0]
    assert row["reason"].startswith("hk used 12 traces, and these are 8")
