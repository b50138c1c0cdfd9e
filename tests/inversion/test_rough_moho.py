"""The Moho under hard rock, where it is not one flat, sharp step under an isotropic crust."""

from dataclasses import replace

import numpy as np
import pytest

import rfinvert as ri
from rfinvert.inversion.flags import unresolved_flags
from rfinvert.inversion.oblique.posterior import about_their_middle
from tests.helpers import holds, pulse_station
from tests.oblique_earths import LEVEL, invert_oblique_earth, oblique_station
from tests.random_earths import coverage
from tests.review.test_selection import from_pb01

ONE_SIDE = np.linspace(-80, 80, 30) % 360


def invert(rfs, **settings):
    return ri.invert_hk(rfs, **{"vp": ri.Normal(6.3, 0.05), "sampler": "grid"} | settings)


def width(posterior, name):
    return np.ptp(np.quantile(posterior.draws[name], [0.05, 0.95]))


def layered(thickness, vs, kappa=1.75):
    """Traces of flat layers over a mantle, and the crust's mean Vp."""
    vp = kappa * np.array(vs)
    model = ri.EarthModel.from_layers(thickness=[*thickness, 0], vp=[*vp, 8.1], vs=[*vs, 4.6])
    rfs = ri.synthesize(model, slowness=np.linspace(0.042, 0.078, 30), snr=30, seed=1)
    return rfs, ri.Normal(sum(thickness) / np.sum(thickness / vp), 0.05)


@pytest.fixture(scope="module")
def dipping():
    crust = LEVEL._replace(dip=np.radians(14), dip_direction=np.radians(355))
    return oblique_station(crust, 35, np.random.default_rng(0), ONE_SIDE)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_dip_is_found_and_corrected_for(dipping, sign):
    radial, transverse = dipping
    posterior = invert([radial, replace(transverse, data=sign * transverse.data)])
    assert holds(posterior, H=35, kappa=1.75, moho_dip=14, dip_direction=355)
    assert max(width(posterior, "moho_dip"), width(posterior, "dip_direction") / 4) < 6
    assert (posterior.findings["model"], posterior.findings["n_transverse"]) == ("dipping", 30)
    assert "the stack takes the Moho as flat" in posterior.warnings[-1]
    assert not holds(invert(radial, flat=True), H=35, kappa=1.75)


def test_radial_traces_alone_find_a_dip_and_say_so(dipping):
    posterior = invert(dipping[0])
    assert holds(posterior, H=35, kappa=1.75, moho_dip=14)
    assert "radial traces alone" in posterior.warnings[0]


def test_anisotropy_is_found_and_corrected_for():
    fabric = {"p_anisotropy": 0.09, "s_anisotropy": 0.09, "off_axis": 0.4, "top": 0.5}
    crust = LEVEL._replace(trend=np.radians(178), plunge=np.radians(10), **fabric)
    traces = oblique_station(crust, 35, np.random.default_rng(1), np.arange(0, 360, 12.0))
    posterior = invert(list(traces))
    assert holds(posterior, H=35, kappa=1.75)
    assert posterior.findings["model"] == "anisotropic"
    assert posterior.findings["p_dip"] < 0.5
    medians = posterior.summary()["median"]
    assert abs((medians["fast_axis"] - 178 + 90) % 180 - 90) < 5
    assert medians["split_time"] == pytest.approx(17.5 * 0.09 / 3.6, rel=0.2)


def test_intervals_cover_random_dips():
    found = coverage(6, 3, invert=invert_oblique_earth, dip=(6, 22))
    assert min(found.H_coverage, found.kappa_coverage, found.moho_dip_coverage) >= 0.6
    assert found.H_width < 5
    assert found.moho_dip_width < 5


def test_a_flat_moho_is_not_given_a_dip():
    assert coverage(8, 4, invert=invert_oblique_earth).claimed == 0


def test_unknown_back_azimuths_widen_the_tails_and_a_full_circle_does_not():
    rfs = pulse_station(24, noise=0.01)

    def tails(back_azimuth, **settings):
        kappa = invert(replace(rfs, back_azimuth=back_azimuth), **settings).draws["kappa"]
        return np.ptp(np.quantile(kappa, [0.01, 0.99]))

    flat = tails(0, flat=True)
    assert tails(np.arange(24) * 105.0 % 360) < 1.3 * flat
    assert tails(np.nan) > 2 * flat


def test_angles_are_summarised_across_north():
    angles = about_their_middle(np.array([350.0, 355, 2, 5, 12]), 360)
    assert angles == pytest.approx([-10, -5, 2, 5, 12])


def test_a_thick_moho_is_resolved_with_its_width():
    ramp = 3.6 + (np.arange(12) + 0.5) / 12
    rfs, _ = layered([34, *[1] * 12], [3.6, *ramp])
    posterior = invert(rfs, vp=ri.Normal(6.33, 0.05))
    assert posterior.status == "resolved"
    assert holds(posterior, H=40, moho_width=12)
    assert np.quantile(posterior.draws["moho_width"], 0.05) > 6
    assert np.quantile(invert(layered([40], [3.6])[0]).draws["moho_width"], 0.95) < 3


@pytest.mark.parametrize(
    ("thickness", "vs"),
    [([32, 6], [3.5, 4.05]), ([30, 11], [3.5, 4.05]), ([16, 10, 28], [3.6, 3.0, 3.75])],
    ids=["thin basal layer", "thick basal layer", "slow zone"],
)
def test_the_moho_is_the_deepest_step(thickness, vs):
    rfs, vp = layered(thickness, vs)
    posterior = invert(rfs, vp=vp)
    assert posterior.status == "resolved"
    assert holds(posterior, H=sum(thickness))
    assert np.mean(posterior.draws["H"] < sum(thickness) - thickness[-1] / 2) < 0.05


def test_the_scale_of_q_is_inferred_where_it_cannot_be_right():
    rfs = replace(pulse_station(noise=0.02, sizes=(0, 0.12, 0.1, -0.09)), component="Q")
    assert "amplitude_scale" not in invert(rfs).findings
    for scale in (1e-3, 0.05, 50):
        posterior = invert(replace(rfs, data=scale * rfs.data))
        assert posterior.status == "resolved"
        assert holds(posterior, H=35, kappa=1.75)
        assert posterior.findings["amplitude_scale"] * scale == pytest.approx(1, abs=0.3)


def test_a_weak_interface_on_q_is_not_scaled_up_into_a_moho():
    rfs = replace(pulse_station(noise=0.02, sizes=(0, 0.03, 0.025, -0.02)), component="Q")
    posterior = invert(rfs)
    assert posterior.status == "unresolved"
    assert "too small for a Moho" in posterior.warnings[0]


def test_a_stack_that_a_moho_does_not_explain_is_named_and_widened():
    rfs = pulse_station(noise=0.01)
    ringing = 0.09 * np.sin(2.6 * rfs.time) * (np.abs(rfs.time - 9.5) < 3.6)
    clean, littered = invert(rfs), invert(replace(rfs, data=rfs.data + ringing))
    assert clean.findings["stack_misfit"] < 0.1 < 0.35 < littered.findings["stack_misfit"]
    assert "intervals were widened" in littered.warnings[0]
    # A twentieth of the clean one lies under a basal layer, so its 95 % quantile is unsteady.
    wide, narrow = (np.ptp(np.quantile(x.draws["H"], [0.1, 0.9])) for x in (littered, clean))
    assert wide > 2.5 * narrow


def test_an_unresolved_interface_with_strong_evidence_gets_a_reason():
    def reasons(log10_bayes_factor):
        posterior = ri.Posterior(
            kind="hk",
            station=ri.Station("XX.A"),
            draws={"H": np.linspace(25, 45, 100)},
            mode=mode,
            status="unresolved",
            log10_bayes_factor=log10_bayes_factor,
            n_traces=10,
            diagnostics={},
            settings={},
        )
        return [flag.sentence for flag in unresolved_flags(posterior, "H")]

    mode = np.zeros(100, int)
    assert "do not fix its depth (26 to 44 km)" in reasons(3)[0]
    mode[:40] = -1
    assert "only 60 %" in reasons(3)[0]
    assert reasons(0.5) == []


def test_a_real_station_on_q_is_resolved_at_any_scale(shared):
    rfs = ri.read(shared / "data" / "pab-q")
    for scale in (0.01, 1, 100):
        posterior = invert(replace(rfs, data=scale * rfs.data))
        assert posterior.status == "resolved"
        assert np.median(posterior.draws["H"]) == pytest.approx(31, abs=2)


def test_a_shape_does_not_make_a_moho_out_of_four_real_traces():
    made, drop = from_pb01(method="iterative"), [("CX.PB01", "P", "20110430T081916", "drop")]
    found = [
        ri.invert_hk(made, selection=drop, h_range=(25, deepest), sampler="grid", seed=seed)
        for seed, deepest in ((0, 80), (0, 90), (3, 90))
    ]
    assert {posterior.status for posterior in found} == {"unresolved"}
    assert any("too few to determine" in " ".join(posterior.warnings) for posterior in found)
