import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import rfinvert as ri
from rfinvert.core.section_model import SectionModel, shape
from rfinvert.io.tables.section_models import load_section_model
from rfinvert.physics.synthetics import Synthesiser
from rfinvert.physics.waves.grid import make_grid
from rfinvert.physics.waves.incident import Wave
from rfinvert.physics.waves.kirchhoff import Kirchhoff, Rocks
from rfinvert.physics.waves.solver import solve

FLAT = SectionModel(
    np.array([5.6, 6.6, 8.1, 7.8]),
    np.array([3.2, 3.75, 4.55, 4.2]),
    np.array([2.6, 2.9, 3.35, 3.3]),
    [np.array([[0, depth]]) for depth in (8.3, 31.7, 62.2)],
)
TIME = np.arange(-5, 28, 0.05)


def traces(model, wave, positions, gaussian=2.0, spacing=None):
    positions = np.array(positions, float)
    (motion,) = solve(make_grid(model, positions, gaussian, spacing), [wave], positions, 70)
    return motion.receiver_functions("zrt" if wave.phase == "P" else "psv", TIME)


def flat_trace(layers, wave, gaussian=2.0):
    maker, rotation = Synthesiser(8192, 0.05, -5, gaussian), "zrt" if wave.phase == "P" else "psv"
    return maker.trace(layers, abs(wave.slowness), wave.phase, rotation)[: TIME.size]


@pytest.mark.parametrize(
    "wave",
    [Wave("P", 0.045), Wave("P", -0.075), Wave("S", 0.1), Wave("S", -0.115), Wave("S", 0.127)],
    ids=str,
)
def test_flat_layers_give_the_propagators_traces_and_converge(wave):
    exact, errors = flat_trace(FLAT.column(0), wave, 1.0), []
    for spacing in (1.2, 0.6):
        found = traces(FLAT, wave, [-30, 0, 30], 1.0, spacing)
        assert min(np.corrcoef(exact[TIME > 2], x[TIME > 2])[0, 1] for x in found) > 0.99
        errors.append(np.abs(found - exact).max() / np.abs(exact).max())
    assert errors[1] < min(0.5 * errors[0], 0.02)


@pytest.mark.parametrize("wave", [Wave("P", 0.07), Wave("P", -0.07), Wave("S", 0.11)], ids=str)
def test_the_edges_of_the_grid_leave_no_trace(wave):
    model = load_section_model("step")
    narrow, wide = (traces(model, wave, [-5, 5, -x, x], 1.0) for x in (6, 200))
    assert np.abs(narrow - wide)[:2].max() < 0.04 * np.abs(wide[:2, TIME > 2]).max()
    for x, found in zip((-200, 200), wide[2:], strict=True):
        assert np.corrcoef(found, flat_trace(model.column(x), wave, 1.0))[0, 1] > 0.98


@pytest.mark.parametrize("slowness", [0.06, -0.06])
def test_a_dipping_moho_has_the_delay_of_ray_theory(slowness):
    model, dip = load_section_model("dip"), np.arctan(20 / 114)
    along = slowness * np.cos(dip) - np.sqrt(8.05**-2 - slowness**2) * np.sin(dip)
    delay = 35 * np.cos(dip) * (np.sqrt(3.6**-2 - along**2) - np.sqrt(6.3**-2 - along**2))
    found = traces(model, Wave("P", slowness), [0])[0]
    assert TIME[np.argmax(found * (TIME > 2) * (TIME < 8))] == pytest.approx(delay, abs=0.06)


def test_a_notch_has_a_second_pulse_that_a_step_lacks():
    notch = load_section_model("notch")
    step = replace(notch, interfaces=[shape("step", [-8], [38, 34])])
    seconds = []
    for model in (notch, step):
        found = traces(model, Wave("P", 0.07), [20], 2.5)[0][(TIME > 2.5) & (TIME < 7)]
        peaks = np.sort(found[signal.find_peaks(found)[0]])
        seconds.append(peaks[-2] / peaks[-1])
    assert seconds[0] > 0.7
    assert seconds[1] < 0.35


@pytest.mark.parametrize(("name", "least"), [("dip", 0.95), ("notch", 0.85)])
def test_the_kirchhoff_integral_follows_the_finite_differences(name, least):
    model, x, kept = load_section_model(name), np.array([-20.0, 0, 20]), (TIME > 2) & (TIME < 8)
    rocks = Rocks(model.vp[None], model.vs[None], model.density[None])
    for slowness in (0.07, -0.05):
        exact = traces(model, Wave("P", slowness), x)
        exact = exact[:, kept] / exact[:, np.abs(TIME) < 0.01]
        integral = Kirchhoff(x, np.full(3, slowness), TIME[kept], 2.0, 1.75)
        found = integral.traces(model.interfaces[0][None], rocks, np.zeros(1))[0]
        assert np.corrcoef(found.ravel(), exact.ravel())[0, 1] > least
        assert found.std() == pytest.approx(exact.std(), rel=0.3)


@given(st.sampled_from(["step", "notch", "rift"]), st.floats(30, 150), st.integers(0, 99))
def test_cells_hold_each_layers_true_area(name, dip, seed):
    depth = np.random.default_rng(seed).uniform(25, 40, 3)[: 3 if name == "notch" else 2]
    edges = [-20, 20][: 1 if name == "step" else 2]
    model = replace(load_section_model("step"), interfaces=[shape(name, edges, depth, dip)])
    x, top = np.arange(-49.95, 50, 0.1), np.arange(50.0)
    shares = model.shares(x, top, top + 1)
    upright = np.append(depth, depth[0])[np.searchsorted(edges, x)]
    assert shares.min() >= 0
    assert shares[0].sum() == pytest.approx(upright.sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("gaussian", "options", "cause"),
    [(2.5, {"spacing": 2}, "disperse"), (2.5, {"step": 1}, "unstable"), (90, {}, "too large")],
)
def test_a_bad_grid_is_refused_with_one_that_works(gaussian, options, cause):
    model, positions = load_section_model("notch"), np.array([-50.0, 50])
    with pytest.raises(ri.SettingsError, match=cause) as error:
        make_grid(model, positions, gaussian, **options)
    advice = dict(
        re.findall(
            r"(spacing|step|gaussian) of (?:at most )?([\d.]+)", str(error.value).split(";")[1]
        )
    )
    make_grid(model, positions, **{"gaussian": gaussian} | {k: float(x) for k, x in advice.items()})


@pytest.mark.parametrize(
    ("base", "message"),
    [
        ("[[0, 30], [5]]", "pairs of x and depth"),
        ('"30"', "base must be a number"),
        ("30\n[[layer]]\nvp = 7\nvs = 4\nbase = 10", "layer 2 exists nowhere"),
        ("30000", "needs km"),
        ("[[90, 30], [0, 35]]", "rising x"),
        ('{shape = "ridge", x = 0, depth = [1, 2]}', "shape must be one of"),
        ('{shape = "notch", x = 0, depth = [1, 2]}', "needs 2 x, rising, and 3 depths"),
        ('{shape = "rift", x = [0, 5], depth = [20, 40]}', "overlap"),
        ("30\nVs = 3", "layer 1: unknown key 'Vs'"),
    ],
)
def test_a_bad_model_is_named(tmp_path, base, message):
    path = tmp_path / "model.toml"
    path.write_text(f"[[layer]]\nvp = 6\nvs = 3.5\nbase = {base}\n[[layer]]\nvp = 8\nvs = 4.5")
    with pytest.raises(ri.InputError, match=f"model.toml.*{message}"):
        load_section_model(str(path))
