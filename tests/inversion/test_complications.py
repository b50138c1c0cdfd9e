"""What could pass for something else competes with it, and any cover goes with any shape."""

from dataclasses import replace

import numpy as np
import pytest

import rfinvert as ri
from rfinvert.processing.pulse import broaden
from tests.random_crusts import Crust, record

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")


def crust(thickness=36.0, **more):
    return ri.EarthModel.from_layers([thickness, 0], [6.35, 8.1], [6.35 / 1.78, 4.55], **more)


def invert(rfs, **options):
    return ri.invert_hk(rfs, sampler="grid", **options)


def codes(posterior):
    return [flag.code for flag in posterior.flags]


def holds(posterior, **truths):
    limits = {name: np.quantile(posterior.draws[name], [0.03, 0.97]) for name in truths}
    return all(limits[name][0] < truth < limits[name][1] for name, truth in truths.items())


def assert_is_the_wider_cut(rfs, name, option, bounds):
    wide, narrow = (invert(rfs, **x).draws[name].ravel() for x in ({}, {option: bounds}))
    cut = np.sort(wide[(wide > bounds[0]) & (wide < bounds[1])])
    shares = np.linspace(0.05, 0.95, 19)
    ranks = np.searchsorted(cut, np.quantile(narrow, shares)) / cut.size
    assert cut.size > 400
    assert ranks == pytest.approx(shares, abs=0.07)


@pytest.mark.parametrize("seed", range(6))
def test_a_narrower_range_gives_the_wider_posterior_cut(seed):
    rng = np.random.default_rng(seed)
    earth = Crust(rng.uniform(25, 50), rng.uniform(1.7, 1.85), 6.35, rng.uniform(0.01, 0.04))
    rfs = record(earth, rng, count=int(rng.integers(4, 25)), noise=rng.uniform(0.03, 0.1))
    middle = invert(rfs).summary()["median"]
    if seed % 2:
        assert_is_the_wider_cut(rfs, "H", "h_range", (15, middle["H"] + 0.5))
    else:
        assert_is_the_wider_cut(rfs, "kappa", "kappa_range", (middle["kappa"] - 0.005, 1.95))


def test_leaving_out_one_of_two_steps_leaves_the_other_as_it_was():
    vp = np.array([5.9, 6.9, 8.05])
    rfs = ri.synthesize(ri.EarthModel.from_layers([20, 24, 0], vp, vp / 1.76), events=30, snr=10)
    assert_is_the_wider_cut(rfs, "H", "h_range", (10, 39))


@pytest.mark.parametrize("shift", [-0.8, -0.2, 0.4, 1.0])
def test_a_shift_of_time_zero_is_no_sediment(shift):
    rfs = ri.synthesize(crust(), events=25, snr=15)
    found = invert(replace(rfs, start=rfs.start + shift))
    assert (found.status, codes(found)[0]) == ("resolved", "time-shifted")
    assert found.summary().loc["kappa", "median"] == pytest.approx(1.78, abs=0.015)


def test_sediment_is_no_shift_of_time_zero():
    model = ri.EarthModel.from_layers([0.8, 35, 0], [2.5, 6.35, 8.1], [1.0, 3.6, 4.55])
    found = invert(ri.synthesize(model, events=20, snr=15))
    assert (found.findings["p_cover"], found.findings["p_time_shift"]) == (1, 0)


def test_a_pulse_that_is_wider_than_stated_is_no_sediment():
    rfs = ri.synthesize(crust(), events=25, snr=15)
    found = invert(replace(rfs, data=broaden(rfs.data, rfs.delta, 2.5, 1.1)))
    assert (found.status, codes(found)) == ("resolved", ["wide-pulse"])
    assert holds(found, H=36, kappa=1.78)
    assert np.ptp(np.quantile(found.draws["kappa"], [0.05, 0.95])) < 0.12


def test_thin_crust_keeps_its_kappa():
    found = invert(ri.synthesize(crust(7.5), events=30, snr=30), h_range=(3, 25))
    assert found.status == "resolved"
    assert holds(found, H=7.5, kappa=1.78)


def test_a_firm_top_layer_whose_echo_overlaps_ps_keeps_its_kappa():
    thickness, vp, vs = np.array([[6.4, 24], [4.7, 6.5], [2.75, 3.7]])
    model = ri.EarthModel.from_layers([*thickness, 0], [*vp, 8.0], [*vs, 4.45])
    found = invert(ri.synthesize(model, events=60, snr=8, gaussian=1.6))
    kappa = np.sum(thickness / vs) / np.sum(thickness / vp)
    assert holds(found, H=30.4, kappa=kappa, sediment_thickness=6.4)


def test_a_step_is_no_dip():
    rng = np.random.default_rng(1)
    sides = [
        ri.synthesize(
            crust(depth),
            slowness=rng.uniform(0.045, 0.075, 20),
            back_azimuth=rng.uniform(start, start + 180, 20) % 360,
            snr=15,
            seed=start,
        )
        for depth, start in ((30, 30), (39, 210))
    ]
    sides[1] = replace(sides[1], event_time=sides[1].event_time + 9e6)
    found = invert(sides)
    assert (found.status, found.findings["model"]) == ("multimodal", "stepped")
    assert sorted(found.modes()["H"]) == pytest.approx([30, 39], abs=1)
    towards = float(" ".join(found.warnings).split("towards ")[1].split("°")[0])
    assert towards == pytest.approx(300, abs=25)


def test_a_dip_is_found_under_a_basin():
    model = ri.EarthModel.from_layers(
        [1.5, 33, 0],
        [2.9, 6.35, 8.1],
        [1.3, 3.6, 4.55],
        qs=[60, 500, 500],
        dip=14,
        dip_direction=70,
    )
    found = invert(ri.synthesize(model, events=24, snr=20, jobs=1))
    assert (found.findings["model"], found.findings["p_dip"] > 0.95) == ("sediment", True)
    assert holds(found, H=34.5, basement_kappa=6.35 / 3.6, moho_dip=14, dip_direction=70)


def test_draws_over_two_grounds_are_stored_and_passed_on(shared, tmp_path):
    """At this station, the evidence for a cover is about even."""
    found = invert(shared / "data/rfpy-mmpy")
    bare = np.mean(found.draws["sediment_thickness"] == 0)
    assert 0.05 < bare < 0.95
    assert bare == pytest.approx(1 - found.findings["p_cover"], abs=0.03)
    found.save(tmp_path / "mixed.nc")
    sp = ri.synthesize("ak135", phase="S", events=10, station=found.station.code)
    lab = ri.invert_lab(sp, crust=ri.load(tmp_path / "mixed.nc"), sampler="grid")
    assert np.isfinite(lab.draws["lab_depth"]).all()


def test_the_default_prior_allows_for_mafic_crust():
    model = ri.EarthModel.from_layers([35, 0], [6.9, 8.1], [6.9 / 1.82, 4.55])
    found = invert(ri.synthesize(model, events=25, snr=15))
    assert holds(found, H=35, vp=6.9)
    vp = found.draws["vp"]
    assert (vp.mean(), np.mean(vp > 6.95)) == pytest.approx((6.42, 0.06), abs=0.02)


def test_a_mid_crustal_depth_does_not_hang_on_a_doubtful_cover(shared):
    found = invert(shared / "data/rfpy-mmpy", mid_crust=True)
    cover, depth = (found.draws[name].ravel() for name in ("sediment_thickness", "mid_depth"))
    assert depth[cover == 0].min() > 3
    assert depth[cover == 0].mean() == pytest.approx(depth[cover > 0].mean(), abs=0.7)


def test_thin_crust_among_the_side_lobes_of_a_filter(shared):
    folder = shared / "data/thin-ocean"
    found = invert(folder / "M0.csv", slowness_table=folder / "slowness.csv", h_range=(3, 20))
    assert (found.status, holds(found, H=7, kappa=1.75)) == ("resolved", True)


@pytest.mark.parametrize("seed", range(3))
def test_the_base_of_a_slow_zone_leaves_room_for_a_fainter_moho(seed):
    vp, vs = [6.1, 5.6, 6.6, 7.4], [3.55, 2.95, 3.8, 4.15]
    earth = ri.EarthModel.from_layers([20, 13, 27, 0], vp, vs)
    found = invert(ri.synthesize(earth, events=20, snr=5, seed=seed))
    assert np.mean(found.draws["H"] > 50) > 0.15
