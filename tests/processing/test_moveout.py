import numpy as np
import pytest
from obspy.taup import TauPyModel

from rfinvert.physics.reference import reference_model
from rfinvert.processing.moveout import correct_moveout, delay_curves, migrate
from tests.helpers import delays, pulse_station

IASP91 = reference_model("iasp91")


@pytest.mark.parametrize(
    ("direct", "converted", "distance", "depth"),
    [("P", "P410s", 60, 410), ("P", "P660s", 80, 660), ("S", "S210p", 78, 210)],
)
def test_delays_in_a_sphere_agree_with_taup(direct, converted, distance, depth):
    first, second = (
        TauPyModel("iasp91").get_travel_times(0, distance, [name])[0]
        for name in (direct, converted)
    )
    # The two rays differ in slowness, and their mean gives the delay to second order.
    slowness = (first.ray_param + second.ray_param) / 2 / 6371
    delay = delay_curves(IASP91, slowness, np.array([depth]))[0, 0]
    assert delay == pytest.approx(abs(second.time - first.time), abs=0.05)


def test_a_stations_own_crust_replaces_the_models():
    model = IASP91.with_crust(48, 1.82, 6.5)
    for phase, expected in zip(("Ps", "PpPs", "PpSs"), delays(48, 1.82, 6.5, 0.07), strict=True):
        found = delay_curves(model, 0.07, np.array([48.0]), phase, spherical=False)
        assert found[0, 0] == pytest.approx(expected)
    assert model.at(100.0, "vs") == IASP91.at(100.0, "vs")


def test_there_is_no_delay_below_where_p_turns():
    curve = delay_curves(IASP91, 0.12, np.array([100.0, 300.0]))[0]
    assert np.isfinite(curve).tolist() == [True, False]


def test_migration_and_moveout_line_the_moho_up():
    rfs, model = pulse_station(sizes=(0, 1, 0, 0)), IASP91.with_crust(35, 1.75, 6.3)
    depth, time = np.arange(0, 60, 0.05), np.arange(0, 10, 0.01)
    np.testing.assert_allclose(depth[migrate(rfs, model, depth)[0].argmax(axis=1)], 35, atol=0.2)
    peaks = time[correct_moveout(rfs, model, 0.06, time)[0].argmax(axis=1)]
    np.testing.assert_allclose(peaks, delays(35, 1.75, 6.3, 0.06)[0], atol=0.02)
