"""`lab` on the records that `rf` keeps, with Ps, and as an open model."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import rfinvert as ri
from rfinvert.core.earth_model import Layers, density_from_vp
from rfinvert.inversion.lab.drops import Quadratic
from rfinvert.inversion.lab.records import record_stack
from rfinvert.physics.propagator import surface_spectra
from rfinvert.physics.settings import SynthSettings
from tests.helpers import sp_station, synthetic_rfs

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")

# 4.5 km of fill, a Moho at 23 km, and a drop of 7 % at 50 km.
VP = np.array([2.5, 3.2, 3.9, 6.1, 6.6, 8.0, 7.5])
VS = np.array([1.0, 1.6, 2.2, 3.5, 3.75, 4.47, 4.16])
RIFT = Layers(np.array([1.5, 1.5, 1.5, 9, 9.5, 27, 0]), VP, VS, density_from_vp(VP))


@pytest.fixture(scope="module")
def rift():
    records = ri.synthesize(RIFT, kind="records", phase="S", events=24, snr=15, distance=(60, 75))
    return ri.compute_rf(records, phase="S")["XX.SYN"]


def holds(posterior, name, truth):
    low, high = np.quantile(posterior.draws[name], [0.05, 0.95])
    return low < truth < high


def test_the_records_give_the_earths_own_ratio_within_their_noise(rift):
    stack = record_stack(rift.spectra, rift.slowness, (-14, 30))
    step, count = 2 * np.pi * stack.frequency[1], stack.frequency.size
    motions = [surface_spectra(RIFT, p, "S", step, count) for p in stack.slowness]
    exact = stack.traces(
        np.array([[-(up / radial).conj() for radial, up in motions]]) * stack.pulse
    )
    scores = np.linalg.solve(np.linalg.cholesky(stack.noise), stack.values - exact[0])
    assert np.abs(exact).max() > 10 * np.median(np.sqrt(np.diag(stack.noise)))
    assert 0.6 < scores.var() < 1.3
    assert np.polyfit(exact[0], stack.values, 1)[0] == pytest.approx(1, abs=0.1)


def test_a_rift_is_resolved_from_its_records_and_honest_without_them(rift):
    found = ri.invert_lab(rift, sampler="grid")
    assert (found.status, found.findings["pulse"]) == ("resolved", "records")
    assert found.findings["interface"] == "LAB"
    for name, truth in (("lab_depth", 50), ("vs_drop", 0.07), ("H", 23)):
        assert abs(np.median(found.draws[name]) - truth) < 2.5 * found.draws[name].std()
    assert np.ptp(np.quantile(found.draws["lab_depth"], [0.05, 0.95])) < 8
    from_traces = ri.invert_lab(replace(rift, spectra=None), sampler="grid")
    assert from_traces.findings["pulse"] == "measured"
    assert holds(from_traces, "lab_depth", 50)


def test_records_of_the_wrong_gain_resolve_nothing(rift):
    spectra = rift.spectra.copy()
    spectra["vertical"] *= 3
    found = ri.invert_lab(replace(rift, spectra=spectra), sampler="grid")
    assert found.status == "unresolved"
    assert "poor-sp-fit" in [flag.code for flag in found.flags]


def test_spectra_follow_their_traces_and_no_others(rift, tmp_path):
    folder = rift[:10].save(tmp_path)
    rift[10:].save(tmp_path)
    assert ri.read(folder, kind="Sp").spectra.tobytes() == rift.spectra.tobytes()
    one = ri.read(min(folder.glob("*0003*")), kind="Sp")
    assert one.spectra.tobytes() == rift.spectra[3:4].tobytes()
    changed = rift.lowpass(0.7), rift.stack(), rift.correct_moveout()
    for other in (*changed, ri.read(folder, kind="Sp", flip_polarity=True)):
        assert other.spectra is None
    (stored,) = folder.glob(".*spectra.npy")
    stored.write_bytes(stored.read_bytes()[:500])
    with pytest.raises(ri.InputError, match=r"spectra\.npy is damaged"):
        ri.read(folder, kind="Sp")


def test_clear_ps_finds_a_lab_that_noisy_sp_cannot():
    vp, vs = np.array([6.3, 8.04, 7.3]), np.array([3.6, 4.48, 4.03])
    earth = Layers(np.array([40.0, 30, 0]), vp, vs, density_from_vp(vp))
    sp = synthetic_rfs(earth, SynthSettings(phase="S", events=6, snr=4))
    ps = synthetic_rfs(earth, SynthSettings(events=30, snr=40))
    crust = ri.invert_hk(ps, sampler="grid")
    both, alone = (
        ri.invert_lab([ps, sp], crust=crust, sp_only=x, sampler="grid") for x in (False, True)
    )
    assert (both.findings["n_ps_traces"], alone.findings["n_ps_traces"]) == (30, 0)
    assert both.log10_bayes_factor > alone.log10_bayes_factor + 1
    assert np.median(both.draws["lab_depth"]) == pytest.approx(70, abs=3)


@pytest.mark.parametrize(("match", "energy"), [(0.01, 0.02), (400, 6e3), (-900, 4e3), (3e3, 1e4)])
def test_the_drop_is_integrated_and_drawn_exactly(match, energy):
    quadratic, drop = (
        Quadratic(np.array([match]), np.array([energy])),
        np.linspace(0.02, 0.12, 9999),
    )
    log_ratio = drop * match - drop**2 * energy / 2
    total = integrate.cumulative_trapezoid(np.exp(log_ratio - log_ratio.max()), drop, initial=0)
    expected = np.log(total[-1] / 0.1) + log_ratio.max()
    assert quadratic.averaged((0.02, 0.12))[0] == pytest.approx(expected, abs=1e-3)
    drawn = quadratic.draw((np.zeros(4000, int),), (0.02, 0.12), np.random.default_rng(0))
    assert stats.kstest(np.interp(drawn, drop, total / total[-1]), "uniform").statistic < 0.03


def test_the_open_model_is_the_density_that_was_sampled():
    sp = sp_station(count=20, noise=0.03)
    model, depth = ri.lab_model(sp, sampler="grid"), np.arange(15.5, 250)
    known = ri.invert_lab(
        sp, sampler="grid", constraint=lambda x: -((x["vs_drop"] - 0.06) ** 2) / 2e-5
    )
    assert np.exp(model.log_prior(lab_depth=depth)).sum() == pytest.approx(1, abs=0.05)
    evidence = np.exp(model.log_posterior(lab_depth=depth)).sum()
    assert np.log10(evidence) == pytest.approx(known.log10_bayes_factor, abs=0.1)
    assert known.draws["vs_drop"].std() < 0.004
    weights = np.exp(model.log_posterior(lab_depth=depth, vs_drop=0.06))
    mean = np.average(depth, weights=weights)
    assert mean == pytest.approx(known.draws["lab_depth"].mean(), abs=0.5)
    right, wrong = (model.predict(lab_depth=x, vs_drop=0.07, lab_width=10) for x in (80, 110))
    mantle = model.observed.time > 7
    misfits = [(x.data - model.observed.data)[:, mantle].std() for x in (right, wrong)]
    assert misfits[0] < 0.7 * misfits[1]


def test_a_constraint_that_the_traces_deny_is_a_conflict():
    found = ri.invert_lab(
        sp_station(), sampler="grid", constraint=lambda x: -((x["lab_depth"] - 95) ** 2) / 8
    )
    assert found.status == "unresolved"
    assert "conflict" in [flag.code for flag in found.flags]


def test_a_width_that_the_data_do_not_see_is_marked():
    found = ri.invert_lab(sp_station([], count=10), sampler="grid")
    assert "lab_width" in found.unmeasured
    assert any("(as prior)" in axes.get_xlabel() for axes in found.plot().axes)
