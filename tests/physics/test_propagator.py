from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rfinvert import InputError
from rfinvert.core.earth_model import Layers
from rfinvert.physics.propagator import surface_spectra
from rfinvert.physics.reflectivity import plane_wave_response
from rfinvert.physics.synthetics import Synthesiser
from tests.helpers import delays, outside_tool

OMEGA = np.linspace(0, 15, 200)
seeds = st.integers(0, 2**32 - 1)


def layers_of(*rows, **more):
    """Rows of thickness, Vp, Vs and density."""
    return Layers(*np.array(rows, float).T.copy(), **more)


def random_layers(rng):
    count = rng.integers(2, 9)
    vp = np.append(rng.uniform(2, 8.4, count - 1), rng.uniform(6, 8))
    vs = vp / rng.uniform(1.6, 2.4, count)
    return Layers(rng.uniform(0.2, 25, count), vp, vs, rng.uniform(1.9, 3.4, count))


def barely_lossy(layers):
    """The same layers, for the general kernel."""
    return replace(layers, qp=1e13 * layers.vp, qs=1e13 * layers.vp)


def pulse_of(spectrum, omega, gaussian):
    pulse = np.exp(-(omega**2) / (4 * gaussian**2))
    return np.fft.irfft(spectrum * pulse) / np.fft.irfft(pulse)[0]


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize(("phase", "slowness"), [("P", 0.045), ("P", 0.078), ("S", 0.11)])
@pytest.mark.parametrize("family", ["layered", "sediment", "lab"])
def test_agrees_with_the_outside_propagator(shared, family, phase, slowness, general):
    tool = outside_tool(shared, "known_earth")
    earth = tool.random_earth(family, np.random.default_rng(5))
    layers = Layers(earth.thickness, earth.vp, earth.vs, earth.density)
    layers = barely_lossy(layers) if general else layers
    ours = surface_spectra(layers, slowness, phase, tool.OMEGA[1], tool.OMEGA.size)
    ours, theirs = (
        np.roll(pulse_of(np.array(x), tool.OMEGA, 2.5), 300, axis=1)[:, :850]
        for x in (ours, tool.surface_spectra(earth, slowness, phase))
    )
    assert np.abs(ours - theirs).max() < 0.01 * np.abs(theirs).max()


@given(seeds, st.sampled_from("PS"), st.sampled_from([0, 3.5]))
def test_both_kernels_agree(seed, phase, water):
    rng = np.random.default_rng(seed)
    layers, slowness = replace(random_layers(rng), water=water), rng.uniform(0.01, 0.115)
    both = layers, barely_lossy(layers)
    fast, general = (surface_spectra(x, slowness, phase, 0.07, 200) for x in both)
    np.testing.assert_allclose(fast, general, atol=1e-6 * np.abs(fast).max())
    maker = Synthesiser(512, 0.2, -20, 1.5)
    fast, general = (maker.trace(x, slowness, phase, "psv") for x in both)
    np.testing.assert_allclose(fast, general, atol=1e-5 * np.abs(fast).max())


def returned_energy(layers, slowness):
    """For incident P and S, the share of the energy flux that goes back down."""
    speeds = np.array([layers.vp[-1], layers.vs[-1]])
    flux = speeds**2 * np.sqrt(np.maximum(speeds**-2 - slowness**2, 0))
    reflection = plane_wave_response(layers, slowness, OMEGA[1:]).reflection
    return (flux @ np.abs(reflection) ** 2)[:, flux > 0] / flux[flux > 0]


@given(seeds, st.sampled_from([0, 3.5]))
def test_energy_is_conserved_even_where_p_is_evanescent(seed, water):
    rng = np.random.default_rng(seed)
    layers = replace(random_layers(rng), water=water)
    np.testing.assert_allclose(returned_energy(layers, rng.uniform(0.02, 0.15)), 1, atol=1e-7)


def test_a_thick_evanescent_lid_is_stable():
    layers = layers_of((35, 6.3, 3.6, 2.8), (400, 8.6, 4.7, 3.4), (0, 7.8, 4.3, 3.4))
    np.testing.assert_allclose(returned_energy(layers, 0.125), 1, atol=1e-7)


def test_attenuation_follows_t_star():
    elastic = layers_of((200, 8, 4.5, 3.3), (0, 8, 4.5, 3.3))
    lossy = replace(elastic, qp=np.full(2, 200.0), qs=np.full(2, 80.0))
    for phase, component, t_star in (("P", 1, 200 / 8 / 200), ("S", 0, 200 / 4.5 / 80)):
        with_loss, without = (
            surface_spectra(x, 1e-3, phase, OMEGA[1], OMEGA.size)[component]
            for x in (lossy, elastic)
        )
        decay = -2 * np.log(np.abs(with_loss / without))[20:] / OMEGA[20:]
        np.testing.assert_allclose(decay, t_star, rtol=0.03)


def test_water_multiples_have_their_closed_form_times_and_signs():
    omega, depth, slowness = 2 * np.pi * np.fft.rfftfreq(32768, 0.01), 4.0, 0.002
    layers = layers_of((5, 6, 3.5, 2.7), (0, 6, 3.5, 2.7), water=depth)
    up = pulse_of(surface_spectra(layers, slowness, "P", omega[1], omega.size)[1], omega, 5)
    reflection = (6 * 2.7 - 1.5 * 1.03) / (6 * 2.7 + 1.5 * 1.03)
    period = 2 * depth * np.sqrt(1.5**-2 - slowness**2)
    assert up[0] == pytest.approx(1 + reflection, rel=2e-3)
    for bounce in (1, 2, 3, 4):
        near = round(bounce * period / 0.01) + np.arange(-100, 101)
        peak = near[np.abs(up[near]).argmax()]
        assert peak * 0.01 == pytest.approx(bounce * period, abs=0.01)
        expected = (1 - reflection**2) * (-reflection) ** (bounce - 1)
        assert up[peak] == pytest.approx(expected, rel=0.01)


def test_a_receiver_function_has_the_closed_form_arrivals():
    layers = layers_of((35, 6.3, 3.6, 2.8), (0, 8, 4.5, 3.3))
    maker = Synthesiser(8192, 0.02, -5, 2.5)
    trace = maker.radial(layers, 0.06)
    np.testing.assert_allclose(trace, maker.trace(layers, 0.06, "P", "zrt"), atol=1e-9)
    assert trace.max() == pytest.approx(np.tan(2 * np.arcsin(3.6 * 0.06)), rel=1e-3)
    for delay, sign in zip(delays(35, 1.75, 6.3, 0.06), (1, 1, -1), strict=True):
        near = np.abs(maker.time - delay) < 1
        assert maker.time[near][(sign * trace[near]).argmax()] == pytest.approx(delay, abs=0.02)
    maker = Synthesiser(8192, 0.02, -80, 1.0)
    sp = maker.trace(layers, 0.11, "S", "psv")
    assert maker.time[sp.argmax()] == pytest.approx(delays(35, 1.75, 6.3, 0.11)[0], abs=0.03)


def test_a_wave_that_cannot_travel_is_refused():
    with pytest.raises(InputError, match=r"cannot travel at 9 km/s"):
        surface_spectra(layers_of((30, 6, 3.5, 2.7), (0, 9, 5, 3.4)), 0.12, "P", 0.1, 10)
