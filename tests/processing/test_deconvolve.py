import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rfinvert.processing.deconvolve import Deconvolver
from rfinvert.processing.settings import TAPERS
from tests.seismograms import source

TIME = np.arange(-400, 1000) * 0.1
ENGINE = Deconvolver(TIME.size, 0.1, 2.5, np.arange(-100, 700))
LAG = ENGINE.lags * 0.1
METHODS = {
    "waterlevel": lambda p, d: ENGINE.water_level(p, d, 0.001),
    "iterative": lambda p, d: ENGINE.iterative(p, d, 100),
    "lekic2013": lambda p, d: ENGINE.multitaper(p, d, TAPERS["lekic2013"], 400),
    "lekic2011": lambda p, d: ENGINE.multitaper(p, d, TAPERS["lekic2011"], 400),
    "simultaneous": lambda p, d: ENGINE.simultaneous(
        np.array([p, 3 * p]), np.array([d, 3 * d]), 0.001
    ),
}


@pytest.mark.parametrize("method", METHODS)
@given(
    st.integers(0, 99), st.integers(-50, 600), st.floats(0.05, 2), st.sampled_from([1e-9, 1, 1e9])
)
def test_every_method_gives_a_spike_its_amplitude(method, seed, sample, size, unit):
    daughters = np.outer([size, -0.5 * size], source(TIME - 0.1 * sample, seed))
    result = METHODS[method](unit * source(TIME, seed), unit * daughters)
    np.testing.assert_allclose(result[:, sample + 100], [size, -0.5 * size], rtol=0.01)
    assert abs(result[0].argmax() - sample - 100) <= 1


def test_iterative_gives_the_closed_form_and_a_full_fit():
    spikes = {0: 0.5, 4.4: 0.15, 19: -0.1}
    parent = source(TIME, 1)
    daughter = sum(size * source(TIME - lag, 1) for lag, size in spikes.items())
    result = ENGINE.iterative(parent, daughter[None], 300)[0]
    expected = sum(size * np.exp(-((2.5 * (LAG - lag)) ** 2)) for lag, size in spikes.items())
    np.testing.assert_allclose(result, expected, atol=0.01)
    assert ENGINE.fit(parent, daughter, result) > 0.999
    assert ENGINE.fit(parent, daughter, np.roll(result, 200)) < 0.1


def test_iterative_keeps_to_the_allowed_lags():
    result = ENGINE.iterative(source(TIME, 1), source(TIME + 4, 1)[None], 50, LAG >= 0)[0]
    assert np.abs(result[LAG < -1.5]).max() < 1e-5


def test_many_events_together_fill_each_others_spectral_holes():
    rng = np.random.default_rng(0)
    parents = np.array([source(TIME, 0) + source(TIME - echo, 0) for echo in rng.uniform(2, 9, 12)])
    daughters = np.roll(parents, 50, axis=1)[:, None] + rng.normal(0, 0.01, (12, 1, TIME.size))
    joint = ENGINE.simultaneous(parents, daughters, 1e-4)[0]
    each = [ENGINE.water_level(p, d, 1e-4)[0] for p, d in zip(parents, daughters, strict=True)]
    expected = np.exp(-((2.5 * (LAG - 5)) ** 2))
    assert np.std(joint - expected) < 0.6 * np.std(np.mean(each, axis=0) - expected)
