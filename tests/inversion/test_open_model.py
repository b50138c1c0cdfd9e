"""The public density is the one that is sampled, and what is added to it counts."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rfinvert as ri
from tests.helpers import station

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")
SHARES = [0.05, 0.5, 0.95]
BASIN = ri.EarthModel.from_layers([1.2, 33, 0], [2.6, 6.3, 8.0], [1.1, 3.6, 4.5], qs=[60, 500, 500])


def quantiles(axis, density):
    return np.interp(SHARES, (np.cumsum(density) - density / 2) / density.sum(), axis)


def depth_of(mean, sd):
    return lambda crust: -0.5 * ((crust["H"] - mean) / sd) ** 2


def codes(posterior):
    return [flag.code for flag in posterior.flags]


def assert_a_grid_agrees(rfs, **options):
    draws, model = ri.invert_hk(rfs, **options).draws, ri.hk_model(rfs, **options)
    H, kappa = (np.linspace(*np.quantile(draws[x], [0, 1]), 160) for x in ("H", "kappa"))
    density = np.exp(model.log_prior(H=H[:, None], kappa=kappa))
    density *= np.exp(model.log_likelihood(H=H[:, None], kappa=kappa))
    assert quantiles(H, density.sum(1)) == pytest.approx(np.quantile(draws["H"], SHARES), abs=0.2)
    found = quantiles(kappa, density.sum(0))
    assert found == pytest.approx(np.quantile(draws["kappa"], SHARES), abs=0.007)


@pytest.mark.parametrize("name", ["ears-ta-z16a", "rfpy-mmpy", "zhu-hk-example"])
def test_a_grid_on_the_density_gives_the_posterior_at_real_stations(shared, name):
    assert_a_grid_agrees(ri.read(shared / "data" / name))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"vp": 6.3},
        {"h": ri.Normal(34, 1), "h_range": (20, 50)},
        {"constraint": depth_of(35, 0.5)},
    ],
)
def test_a_grid_on_the_density_gives_the_posterior_under_a_basin(options):
    assert_a_grid_agrees(ri.synthesize(BASIN, snr=15, events=20), sampler="grid", **options)


def test_the_prior_is_the_stated_one_and_the_likelihood_does_not_depend_on_it(rfs):
    model = ri.hk_model(rfs, vp=ri.Normal(6.3, 0.1), kappa=stats.norm(1.75, 0.04), sampler="grid")
    expected = -np.log(60) + stats.norm(6.3, 0.1).logpdf(6.4) + stats.norm(1.75, 0.04).logpdf(1.8)
    assert model.log_prior(H=30, kappa=1.8, vp=6.4) == pytest.approx(expected, abs=1e-3)
    assert model.log_prior(H=[5, 80]).tolist() == [-np.inf] * 2
    other = ri.hk_model(rfs, vp=ri.Normal(6.3, 0.1), h_range=(30, 45), sampler="grid")
    crusts = {"H": np.arange(20, 60.0), "kappa": 1.75, "vp": 6.3}
    assert other.log_likelihood(**crusts) == pytest.approx(model.log_likelihood(**crusts))
    assert model.log_likelihood(**crusts).argmax() == 15


def test_what_is_left_out_is_averaged_over(rfs):
    model, vp = ri.hk_model(rfs, sampler="grid"), np.linspace(5.5, 7.8, 800)
    joint = np.exp(model.log_posterior(H=36, kappa=1.75, vp=vp))
    assert np.exp(model.log_posterior(H=36, kappa=1.75)) == pytest.approx(joint.mean() * 2.3, 0.05)
    with pytest.raises(ri.SettingsError, match="no parameter 'depth'; it has H, kappa, vp"):
        model.log_likelihood(depth=35)


@pytest.mark.parametrize("scale", [1, 40])
def test_the_true_crust_predicts_the_traces(scale):
    earth = ri.EarthModel.from_layers([38, 0], [6.4, 8.0], [6.4 / 1.8, 4.47])
    rfs = ri.synthesize(earth, events=8, snr=200)
    model = ri.hk_model(replace(rfs, data=scale * rfs.data), sampler="grid")
    misses = [
        np.std(model.predict(H=H, kappa=1.8, vp=6.4).data / scale - rfs.data) for H in (38, 41)
    ]
    assert misses[0] < 0.2 * rfs.data.std() < misses[1] / 2


def test_a_constraint_equals_the_same_prior(rfs):
    constrained = ri.invert_hk(rfs, constraint=depth_of(36, 0.3))
    expected = ri.invert_hk(rfs, h=ri.Normal(36, 0.3)).summary()
    for name, tolerance in (("H", 0.06), ("vp", 0.02)):
        found = constrained.summary().loc[name, "median":"q95"].tolist()
        assert found == pytest.approx(expected.loc[name, "median":"q95"].tolist(), abs=tolerance)
    assert constrained.status == "resolved"
    assert constrained.diagnostics["ess_bulk"] > 1000
    assert "vp" in ri.invert_hk(rfs).unmeasured
    assert "vp" not in constrained.unmeasured


@pytest.mark.parametrize(
    "known",
    [
        {"h": ri.Normal(46, 1)},
        {"kappa": ri.Normal(1.9, 0.03)},
        {"constraint": depth_of(46, 1)},
        {"constraint": depth_of(28, 0.3)},
        {"constraint": lambda crust: np.where(crust["H"] > 43.5, 0, -np.inf)},
        {"priors": {"station": ["XX.SYN"], "H": [46], "H_sd": [1]}},
    ],
)
def test_a_conflict_is_named_and_bars_resolved(known):
    moho = ri.invert_hk(station(count=8), sampler="grid", **known)
    assert (moho.status, "conflict" in codes(moho)) == ("unresolved", True)


def test_a_true_constraint_is_seldom_called_a_conflict():
    rng, conflicts = np.random.default_rng(0), 0
    for seed in range(12):
        depth, vp = rng.uniform(25, 50), rng.normal(6.35, 0.2)
        earth = ri.EarthModel.from_layers([depth, 0], [vp, 8.1], [vp / 1.76, 4.55])
        known = depth_of(rng.normal(depth, 0.5), 0.5)
        rfs = ri.synthesize(earth, events=10, snr=10, seed=seed)
        conflicts += "conflict" in codes(ri.invert_hk(rfs, constraint=known, sampler="grid"))
    assert conflicts <= 1


def test_a_depth_below_sea_level_in_the_table_of_priors(rfs):
    high = replace(rfs, station=ri.Station("XX.SYN", 0, 0, 2.0))
    table = {"station": ["SYN"], "Moho depth (km)": ["33.5 ± 0.2"]}
    assert ri.invert_hk(high, priors=table).draws["H"].mean() == pytest.approx(35.5, abs=0.1)
    with pytest.raises(ri.InputError, match="needed together"):
        ri.invert_hk(high, priors={"station": ["SYN"], "H": [35]})


@pytest.mark.parametrize(
    ("constraint", "cause"),
    [
        (lambda crust: crust["depth"], "asks for 'depth', and the parameters are"),
        (lambda crust: 0 if crust["H"] > 30 else -1, "must take arrays"),
        (lambda crust: crust["H"] * np.nan, "NaN"),
        (lambda crust: -np.inf, "rules out every draw"),
        (35, "must be a function"),
        ({"XX.OTHER": depth_of(35, 1)}, "no station XX.OTHER"),
    ],
)
def test_a_faulty_constraint_is_refused(rfs, constraint, cause):
    with pytest.raises(ri.RFInvertError, match=cause):
        ri.invert_hk(rfs, constraint=constraint, sampler="grid")


@pytest.mark.parametrize(
    "known",
    [
        {"constraint": {"XX.N0": depth_of(37, 0.2)}, "jobs": 2},
        {"priors": {"station": ["XX.N0"], "H": [37], "H_sd": [0.2]}},
    ],
)
def test_a_known_depth_fixes_the_speed_of_a_whole_array(known):
    earth = ri.EarthModel.from_layers([37, 0], [6.6, 8.1], [6.6 / 1.76, 4.55])
    line = [
        ri.synthesize(earth, events=10, snr=15, seed=i, station=f"XX.N{i}", location=(34, 0.1 * i))
        for i in range(4)
    ]
    found = ri.invert_array(line, vp=ri.Normal(6.3, 0.2), sampler="grid", **known).summary()
    assert (found["status"] == "resolved").all()
    assert found["H_sd"].iloc[0] < 0.25
    assert found["H"].tolist() == pytest.approx([37] * 4, abs=0.7)  # alone, they give 35.1
    assert found["H_sd"].max() < 0.85 * 1.1 * 35 * 0.2 / 6.3  # what Vp's prior alone would give


def test_a_stored_posterior_has_all_that_arviz_and_a_paper_need(rfs, tmp_path, cli):
    rfs.save(tmp_path / "in")
    assert cli("hk", tmp_path / "in", "--out", tmp_path / "out", "--no-plots")[0] == 0
    moho = ri.load(tmp_path / "out/posteriors/XX.SYN.nc")
    data = moho.to_arviz()
    assert data.observed_data["stack"].dims == ("lag",)
    assert data.posterior_predictive["stack"].dims == ("chain", "draw", "lag")
    assert set(data.prior.data_vars) == set(data.posterior.data_vars)
    assert float(data.prior["H"].std()) == pytest.approx(60 / 12**0.5, abs=1)
    crusts = {name: moho.draws[name] for name in ("H", "kappa", "vp")}
    expected = ri.hk_model(tmp_path / "in").log_posterior(**crusts)
    assert data.sample_stats["lp"].to_numpy() == pytest.approx(expected, abs=1e-4)
    assert "30 Ps receiver functions at XX.SYN" in " ".join(moho.methods().split())
    assert "in the band" in moho.plot().axes[0].get_title("left")


def test_the_example_with_gravity_finds_its_crust_in_under_40_lines():
    path = Path(__file__).parents[2] / "examples/moho_with_gravity.py"
    low, high = np.quantile(runpy.run_path(str(path))["H"], [0.02, 0.98])
    assert 38 < low < 41 < high < 44  # by the traces alone, 36 to 45
    assert path.read_text().count("\n") < 40
