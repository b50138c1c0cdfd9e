"""Objects in, results out: no file is written unless asked for, and `save` writes the command's."""

import filecmp
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import rfinvert as ri
from rfinvert.io.results.manifest import MANIFEST
from tests.figures import legend_faults
from tests.helpers import sp_station, station

GRID = {"sampler": "grid", "sediment": "off"}
AGES = pd.DataFrame({"age": [10, 20, 30, 40], "lab_depth": [60, 58, 61, 59], "lab_depth_sd": 2})


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def line():
    stations = {}
    for i in range(4):
        rfs = station(i, f"XX.S{i}", count=15, thickness=30 + 2 * i)
        stations[rfs.station.code] = replace(
            rfs, station=ri.Station(rfs.station.code, 34 + 0.03 * i**2, -117 + 0.1 * i, 0.0)
        )
    return stations


@pytest.fixture(scope="module")
def mohos(line):
    return ri.invert_hk(line, **GRID)


def files_in(folder):
    """But for the manifest, which tells files from objects."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return sorted(str(path.relative_to(folder)) for path in files)


def check_result(result):
    assert isinstance(result.summary(), pd.DataFrame)
    assert len(result.summary())
    assert " at 0x" not in repr(result)
    axes = Figure().subplots()
    assert result.plot(ax=axes) is axes.figure
    assert axes.has_data()
    assert legend_faults(axes.figure) == []


def test_from_a_model_to_a_posterior_without_a_file(here):
    model = ri.EarthModel.from_layers(thickness=[35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
    rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 20), snr=20, seed=0)
    moho = ri.invert_hk(rfs, kappa=ri.Normal(1.75, 0.05))
    assert moho.summary().loc["H", "q05"] < 35 < moho.summary().loc["H", "q95"]
    verdict = ri.compare_cooling(AGES)
    assert "constant" in verdict.text
    for result in (moho, verdict, ri.stack_hk(rfs, bootstrap=0), ri.inspect_traces(rfs)):
        check_result(result)
    assert files_in(here) == []


def test_results_feed_the_next_method_as_their_folders_do(here, line, mohos):
    made = {
        "cluster": (ri.cluster_stations, line, {"bootstrap": 10}),
        "ccp": (ri.stack_ccp, line, {"bootstrap": 10, "min_hits": 5}),
    }
    in_memory = {name: run(x, crust=mohos, **options) for name, (run, x, options) in made.items()}
    with pytest.warns(ri.RFInvertWarning, match="fewer than 15"):
        in_memory["map"] = ri.make_map(mohos)
    for result in (mohos, *in_memory.values()):
        check_result(result)
    assert files_in(here) == []

    mohos.save("hk")
    for name, (run, inputs, options) in made.items():
        returned = run(inputs, f"out/{name}", crust="hk", **options)
        assert type(returned) is type(in_memory[name])
        in_memory[name].save(f"saved/{name}")
    assert (tables := [x for x in files_in(here / "out") if not x.endswith(".nc")])
    assert files_in(here / "out") == files_in(here / "saved")
    assert filecmp.cmpfiles("out", "saved", tables, shallow=False)[0] == tables
    with pytest.warns(ri.RFInvertWarning):
        xr.testing.assert_allclose(ri.make_map("hk", "map").data, in_memory["map"].data, rtol=1e-3)


def test_saving_stations_writes_what_the_command_does(here, cli, line):
    for rfs in line.values():
        rfs.save("rfs")
    flags = "--sampler", "grid", "--sediment", "off", "--by-back-azimuth", "--qc", "--no-plots"
    cli("hk", "rfs", "--out", "command", *flags)
    ri.invert_hk("rfs", **GRID, by_back_azimuth=True, qc=True).save("saved")
    names = files_in(here / "command")
    assert "back_azimuth.csv" in names
    assert files_in(here / "saved") == names
    assert filecmp.cmpfiles("command", "saved", names, shallow=False)[0] == names


def test_streams_become_traces_and_a_moho_without_a_file(here):
    model = ri.EarthModel.from_layers([32, 0], vp=[6.35, 8.0], vs=[3.6, 4.5])
    stream = ri.synthesize(model, kind="records", events=12, snr=30)
    made = ri.compute_rf(stream)
    check_result(made)
    assert len(made.transverse["XX.SYN"]) == len(made["XX.SYN"]) == made.summary().n_traces.iloc[0]
    moho = ri.invert_hk(made, **GRID)
    assert moho.summary().loc["H", "median"] == pytest.approx(32, abs=1)
    assert files_in(here) == []
    made.save("saved")
    ri.compute_rf(stream, "out")
    assert files_in(here / "saved") == (names := files_in(here / "out"))
    assert filecmp.cmpfiles("out", "saved", names, shallow=False)[0] == names


def test_a_result_and_its_warnings_are_the_same_with_and_without_out():
    stream = ri.synthesize("ak135", kind="records", events=5, snr=30)[1:]  # one lacks a channel
    results, warned = [], []
    for out in (None, "out"):
        with pytest.warns(ri.RFInvertWarning, match="1 left out") as caught:
            results.append(ri.compute_rf(stream, out))
        warned.append([str(warning.message) for warning in caught])
    assert warned[0] == warned[1]
    without, with_out = results
    np.testing.assert_array_equal(with_out["XX.SYN"].data, without["XX.SYN"].data)
    for name, table in without.tables.items():
        pd.testing.assert_frame_equal(with_out.tables[name], table)


def test_a_station_that_fails_is_a_row_and_a_warning(line):
    corrected = line["XX.S1"].correct_moveout()
    with pytest.warns(ri.RFInvertWarning, match="XX.S1: .*moveout"):
        found = ri.invert_hk([line["XX.S0"], corrected], **GRID)
    assert list(found) == ["XX.S0"]
    assert found.summary().status["XX.S1"] == "failed"
    with pytest.raises(ri.InputError, match="moveout"):
        ri.invert_hk(corrected)


def test_another_stations_data_is_never_used_silently(line, mohos):
    sp = sp_station(count=20)
    with pytest.warns(ri.RFInvertWarning, match=r"crust is from XX.S0, not from XX.SYN") as said:
        lab = ri.invert_lab(sp, crust=mohos["XX.S0"], sampler="grid")
    assert said[0].filename == __file__
    assert "XX.S0" in lab.warnings[0]
    assert lab.settings["crust"] == "hk"
    for function, options in ((ri.invert_hk, GRID), (ri.stack_hk, {"bootstrap": 0})):
        with pytest.warns(ri.RFInvertWarning, match=r"sp is from XX.SYN, not from XX.S2"):
            function(line["XX.S2"], sp=sp, **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda rfs, wrong: ri.invert_hk(wrong),
        lambda rfs, wrong: ri.invert_hk(rfs, sp=wrong),
        lambda rfs, wrong: ri.invert_hk(rfs, kappa=wrong),
        lambda rfs, wrong: ri.invert_hk(rfs, out=wrong),
        lambda rfs, wrong: ri.stack_hk(wrong),
        lambda rfs, wrong: ri.invert_lab(wrong),
        lambda rfs, wrong: ri.invert_lab([rfs], crust=wrong),
        lambda rfs, wrong: ri.invert_lab([rfs], model=wrong),
        lambda rfs, wrong: ri.invert_layers(rfs, dispersion=wrong),
        lambda rfs, wrong: ri.invert_layers(rfs, checkpoint=wrong),
        lambda rfs, wrong: ri.compute_rf(wrong),
        lambda rfs, wrong: ri.compute_delays(wrong),
        lambda rfs, wrong: ri.stack_ccp(rfs, model=wrong),
        lambda rfs, wrong: ri.cluster_stations(wrong),
        lambda rfs, wrong: ri.make_map(wrong),
        lambda rfs, wrong: ri.compare_stretching(wrong),
        lambda rfs, wrong: ri.compare_flexure(AGES, topography=wrong),
        lambda rfs, wrong: ri.compare_cooling(AGES, ages=wrong),
        lambda rfs, wrong: ri.recover_model(wrong, rfs),
        lambda rfs, wrong: ri.invert_refraction(wrong),
        lambda rfs, wrong: ri.synthesize(wrong),
        lambda rfs, wrong: ri.load(wrong),
        lambda rfs, wrong: ri.run_study(wrong),
    ],
)
@pytest.mark.parametrize("wrong", [object(), np.zeros((3, 4))])
def test_a_wrong_type_is_an_input_error(call, wrong, rfs):
    with pytest.raises(ri.InputError):
        call(rfs, wrong)


def test_a_stack_and_a_verdict_are_summed_up_and_saved(rfs, here):
    stack, verdict = ri.stack_hk(rfs, bootstrap=0), ri.compare_cooling(AGES)
    assert stack.findings["H"] == stack.summary().H[0]
    stack.save("stack.nc")
    assert xr.load_dataset("stack.nc").attrs["H"] == stack.H
    copy = pickle.loads(pickle.dumps(verdict))
    assert (copy.text, copy.models.index[0]) == (verdict.text, "constant")
    assert copy.summary().depth[0] == pytest.approx(59.5, abs=2)
    verdict.save("age", figure_format="svg")
    assert {"verdict.txt", "figures/predictive.svg", "models/plate.nc"} <= {*files_in(here / "age")}


def test_save_does_not_replace_the_input(mohos, line):
    mohos.save("hk")
    with pytest.raises(ri.InputError, match="replace those of hk"):
        ri.cluster_stations(line, crust="hk", bootstrap=0).save("hk")


def test_names_stay_text_in_a_notebook(rfs):
    hostile = replace(rfs, station=ri.Station("<img src=x>"))
    page = ri.invert_hk({"any": hostile}, **GRID)._repr_html_()
    assert "<img" not in page
    assert "&lt;img src=x&gt;" in page
