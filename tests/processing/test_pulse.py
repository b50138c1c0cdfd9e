import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rfinvert.processing.pulse import broaden, choose_gaussian
from rfinvert.processing.resample import interpolate
from rfinvert.processing.weights import weigh_traces
from tests.helpers import pulse_station, pulses

TIME = np.arange(-200, 1000) * 0.05


def spiky(a, direct, seed=0):
    rng = np.random.default_rng(seed)
    lags, sizes = rng.uniform(-8, 48, (2, 12, 60, 1))[0], rng.normal(0, 0.03, (12, 60, 1))
    clutter = np.sum(sizes * np.exp(-((a * (TIME - lags)) ** 2)), axis=1)
    return clutter + direct * np.exp(-((a * TIME) ** 2))


@given(st.floats(0.8, 7), st.sampled_from([0, 0.5]), st.integers(0, 99))
def test_pulse_width_is_measured_with_and_without_direct_p(a, direct, seed):
    measured, _ = choose_gaussian(spiky(a, direct, seed), -10, 0.05, None)
    assert measured == pytest.approx(a, rel=0.15)


def test_a_header_stands_unless_the_traces_contradict_it():
    assert choose_gaussian(spiky(3, 0.5), -10, 0.05, 3.0) == (3.0, "from the header")
    measured, how = choose_gaussian(spiky(3, 0.5), -10, 0.05, 0.3)
    assert measured == pytest.approx(3, rel=0.1)
    assert "0.3 does not fit" in how


def test_unfiltered_spikes_become_unit_peak_pulses():
    data = np.random.default_rng(0).normal(0, 1e-4, (5, TIME.size))
    data[:, 200] = 0.5
    assert choose_gaussian(data, -10, 0.05, None) == (np.inf, "unfiltered")
    expected = 0.5 * np.exp(-((2.5 * TIME) ** 2))
    np.testing.assert_allclose(broaden(data, 0.05, np.inf, 2.5)[0], expected, atol=2e-3)


def test_broadening_gives_the_closed_form():
    wide = broaden(pulses(TIME, 0.06, a=5), 0.05, 5, 1.5)
    np.testing.assert_allclose(wide, pulses(TIME, 0.06, a=1.5), atol=1e-6)


@given(st.lists(st.floats(-1e6, 1e6) | st.floats(1, 17), min_size=1))
def test_interpolation_is_exact_for_a_parabola_and_zero_outside(times):
    times = np.array(times)
    values = interpolate(np.arange(20.0) ** 2, 0, 1, times)[0]
    inner, outside = (times >= 1) & (times <= 17), (times < -0.01) | (times > 19.01)
    np.testing.assert_allclose(values[inner], times[inner] ** 2)
    assert not values[outside].any()


def test_noisy_and_reversed_traces_get_little_weight():
    rfs = pulse_station(noise=0.02)
    data = rfs.data.copy()
    data[3] = pulse_station(noise=0.3, seed=1).data[3]
    data[7] *= -1
    weight = weigh_traces(type(rfs)(data, delta=0.1, start=-10, slowness=rfs.slowness), 2.5).weight
    assert max(weight[3], weight[7]) < 0.03 * np.median(weight)
