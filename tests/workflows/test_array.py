"""`array` from traces to folders, and what reads those."""

import inspect

import numpy as np
import pandas as pd
import pytest

import rfinvert as ri
from rfinvert.cli.main import commands
from rfinvert.inversion.array import constants
from rfinvert.io.traces.sac_writer import write_sac
from rfinvert.study.study_file import read_study
from rfinvert.study.tables import study_tables
from rfinvert.workflows.hk.job import HKJob
from tests import nodes, studies
from tests.helpers import sp_station
from tests.random_crusts import Crust, record

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")

DEPTHS = np.append(32 + 0.15 * np.arange(10), 41 + 0.15 * np.arange(10))
ODD, FAR, LOST = "XX.N50", "XX.N51", "XX.LOST"


@pytest.fixture(scope="module", autouse=True)
def _short_chains():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(constants, "WARM_UP", 120)
        patch.setattr(constants, "DRAWS", 200)
        yield


@pytest.fixture(scope="module")
def traces():
    """A weak line across a step, with one good station on a thin crust, and two that are apart."""
    rng = np.random.default_rng(1)
    places = nodes.node(50, 35, 3), nodes.node(51, 1500), ri.Station(LOST)
    return nodes.line(DEPTHS) + [record(Crust(24, 1.8, 6.3), rng, station=x) for x in places]


@pytest.fixture(scope="module")
def joint(traces):
    return ri.invert_array(traces, **nodes.QUICK)


def test_it_takes_the_options_of_hk():
    assert inspect.signature(ri.invert_array) == inspect.signature(ri.invert_hk)
    array, hk = (
        [x.to_info_dict() for x in commands.get_command(None, name).params]
        for name in ("array", "hk")
    )
    assert array == hk
    assert study_tables()["array"].keys == study_tables()["hk"].keys


def test_weak_stations_are_resolved_together(joint):
    rows = joint.summary().iloc[1:21]
    assert np.mean(rows.own_status == "resolved") < 0.5
    assert np.mean(rows.status == "resolved") >= 0.85
    assert np.mean((rows.H_q05 < DEPTHS) & (rows.H_q95 > DEPTHS)) >= 0.85
    assert np.median(rows.H_q95 - rows.H_q05) < 4 < np.median(rows.own_H_q95 - rows.own_H_q05) / 3


def test_a_step_survives_and_is_placed(joint):
    (array,) = joint.tables["arrays"].to_dict("records")
    assert array["p_step"] > 0.9
    assert array["throw_q05"] < 7.7 < array["throw_q95"]
    assert array["deepens_to"] == pytest.approx(90, abs=20)
    assert array["step_longitude"] == pytest.approx(nodes.node(0, 95).longitude, abs=0.1)
    best = joint.tables["steps"].sort_values("probability").iloc[-1]
    assert (best["first"], best["second"]) == ("XX.N09", "XX.N10")
    assert joint.summary().loc[["XX.N02", "XX.N17"], "p_deep_side"].round().tolist() == [0, 1]


def test_a_good_station_that_differs_stays(joint):
    rows = joint.summary()
    assert rows.loc[ODD, "H"] == pytest.approx(24, abs=0.5)
    assert rows.loc[ODD, "p_unlike"] > 0.95
    assert "unlike its neighbours" in rows.loc[ODD, "warnings"]
    assert rows.drop(ODD)["p_unlike"].median() < 0.05


def test_stations_that_are_apart_are_named_and_keep_their_posteriors(joint, traces):
    for rfs, cause in zip(traces[-2:], ("far from", "no coordinates"), strict=True):
        code, own = rfs.station.code, ri.invert_hk(rfs, **nodes.QUICK)
        assert np.array_equal(joint[code].draws["H"], own.draws["H"])
        assert any(code in text and cause in text for text in joint.warnings)


def test_one_station_is_no_array(traces):
    assert "fewer than three" in ri.invert_array(traces[0], **nodes.QUICK).warnings[-1]


def test_a_shared_vp_does_not_average_out(traces):
    found = ri.invert_array(traces[:8], **nodes.QUICK | {"vp": ri.Uniform(5.9, 6.7)})
    h, vp = (np.array([x.draws[name].ravel() for x in found.values()]) for name in ("H", "vp"))
    assert vp.std(axis=1) == pytest.approx(np.full(8, 0.8 / np.sqrt(12)), rel=0.1)
    assert np.corrcoef(vp)[0, -1] > 0.8
    assert np.polyfit(vp.mean(axis=0), np.median(h, axis=0), 1)[0] == pytest.approx(6, abs=1.2)


def test_copies_of_one_station_add_nothing(traces):
    """All their noise is shared, so they may not be surer than one of them is."""
    copies = [nodes.moved(traces[0], **vars(nodes.node(i, 5.0 * i))) for i in range(12)]
    found = ri.invert_array(copies, **nodes.QUICK | {"vp": 6.3})
    assert found["XX.N05"].draws["vp"] == pytest.approx(6.3)
    (array,), own = found.tables["arrays"].to_dict("records"), found.summary().iloc[0]
    assert array["shared_noise"] > 0.95
    assert array["log10_bayes_factor"] < own.own_log10_bayes_factor + 0.5


def test_layering_is_no_moho():
    rng, crust = np.random.default_rng(3), Crust(35, 1.75, 6.3, 0.015, 0.08, has_moho=False)
    clean = record(crust, rng, count=6, noise=0.0)
    stations = [
        nodes.with_noise(nodes.moved(clean, **vars(nodes.node(i, 10.0 * i))), rng)
        for i in range(16)
    ]
    found = ri.invert_array(stations, **nodes.QUICK)
    assert found.tables["arrays"]["log10_bayes_factor"].item() < 1
    assert (found.summary()["status"] != "resolved").all()


def test_sediment_keeps_its_columns(traces):
    basin = ri.EarthModel.from_layers([1, 32, 0], vp=[2.6, 6.3, 8.0], vs=[1.1, 3.6, 4.5])
    rfs = ri.synthesize(basin, slowness=np.linspace(0.045, 0.075, 12), snr=20)
    stations = [*traces[:5], nodes.moved(rfs, **vars(nodes.node(60, 22, 4)))]
    draws = ri.invert_array(stations, **nodes.QUICK | {"sediment": "auto"})["XX.N60"].draws
    rock = draws["H"] - draws["sediment_thickness"]
    s_time = rock * draws["basement_kappa"] / draws["basement_vp"]
    s_time += draws["sediment_thickness"] / draws["sediment_vs"]
    assert draws["H"] * draws["kappa"] / draws["vp"] == pytest.approx(s_time)
    assert draws["moho_depth"] == pytest.approx(draws["H"] - 0.5)
    assert np.median(draws["H"]) == pytest.approx(33, abs=1)


def test_other_methods_read_its_folder(joint, traces, tmp_path):
    joint.save(tmp_path / "array")
    stored = ri.load(tmp_path / "array/posteriors/XX.N03.nc")
    assert np.array_equal(stored.draws["H"], joint["XX.N03"].draws["H"])
    assert np.nanmax(ri.make_map(tmp_path / "array/summary.csv").data["moho_depth"]) > 40
    sp = nodes.moved(sp_station(crust=(DEPTHS[3], 1.75, 6.3)), **vars(stored.station))
    lab = ri.invert_lab(sp, crust=tmp_path / "array", sampler="grid")
    assert np.median(lab.draws["lab_depth"]) == pytest.approx(80, abs=5)
    regions = {"station": [f"XX.N0{i}" for i in range(4)], "region": ["west"] * 4}
    pooled = ri.cluster_stations(
        traces[:4], crust=tmp_path / "array", regions=regions, bootstrap=10
    )
    assert pooled.tables["groups"]["mean_H"].item() == pytest.approx(32.2, abs=1.5)


def test_its_figure_has_maps_and_a_section(joint):
    labels = {axes.get_ylabel() for axes in joint.plot().axes}
    assert {"H (km)", "Latitude (°N)", "Delay at 0.06 s/km (s)"} <= labels


def test_a_study_joins_the_work_of_hk_and_passes_it_on(tmp_path, cli, monkeypatch):
    path = studies.make_study(tmp_path, studies.QUICK, stations=5)
    ri.run_study(path)
    options = ("--sampler", "grid", "--bootstrap", 0, "--no-plots", "--jobs", 2)
    status, said, _ = cli("array", tmp_path / "rfs", "--out", tmp_path / "direct", *options)
    assert (status, "5 stations were joined" in said) == (0, True)

    monkeypatch.setattr(HKJob, "fit", None)
    path.write_text(studies.QUICK + "[array]\n[map]\n", encoding="utf-8")
    assert "5 stations were joined" in ri.run_study(path).read_text(encoding="utf-8")
    made, direct = (pd.read_csv(tmp_path / x / "summary.csv") for x in ("results/array", "direct"))
    pd.testing.assert_frame_equal(made, direct)


def test_a_study_takes_crusts_and_tables_from_the_array(tmp_path):
    write_sac(nodes.line([30])[0], tmp_path / "rfs")
    text = 'read.inputs = "rfs"\nhk.vp = 6.1\narray.vp_sd = 0.1\n[lab]\n[map]\n'
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    study = read_study(tmp_path / "study.toml", {})
    assert (study.settings["lab"].crust.name, study.options["map"]["input"]) == ("array", "array")
    job = study.settings["array"]
    assert (job.settings.vp, job.crust) == (ri.Normal(6.1, 0.1), None)
