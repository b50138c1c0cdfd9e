import json
import os
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import rfinvert as ri

STORED = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def posterior(rfs):
    return ri.invert_hk(rfs, sampler="grid", seed=7)


def test_a_saved_posterior_comes_back_whole(posterior, tmp_path):
    posterior.save(tmp_path / "a.nc")
    back = ri.load(tmp_path / "a.nc")
    assert back.summary().equals(posterior.summary())
    assert back.modes().equals(posterior.modes())
    for name in ("kind", "station", "status", "log10_bayes_factor", "n_traces", "warnings"):
        assert getattr(back, name) == getattr(posterior, name)
    assert json.dumps(back.settings) == json.dumps(posterior.settings)
    assert back.plot().axes[-1].get_xlabel() == "Crustal thickness H (km)"


def test_arviz_opens_the_file_and_the_object(posterior, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz
    posterior.save(tmp_path / "a.nc")
    for data in (arviz.from_netcdf(str(tmp_path / "a.nc")), posterior.to_arviz()):
        np.testing.assert_array_equal(data.posterior["H"], posterior.draws["H"])
        assert data.posterior.attrs["seed"] == 7
        assert data.posterior.attrs["format_version"] == 1
        assert float(arviz.summary(data, var_names=["H"]).loc["H", "ess_bulk"]) > 3000


@pytest.mark.parametrize(
    ("kind", "count", "name", "truth"), [("hk", 30, "H", 35), ("lab", 60, "lab_depth", 80)]
)
def test_files_of_format_1_open(kind, count, name, truth):
    old = ri.load(STORED / f"{kind}-format-1.nc")
    assert (old.station.code, old.status, old.n_traces) == ("XX.SYN", "resolved", count)
    assert old.summary().loc[name, "median"] == pytest.approx(truth, rel=0.014)
    assert old.plot().axes


def test_foreign_and_future_files_are_refused(posterior, tmp_path):
    (tmp_path / "text.nc").write_text("hello")
    with pytest.raises(ri.InputError, match=r"text\.nc: not a posterior"):
        ri.load(tmp_path / "text.nc")
    posterior.save(tmp_path / "new.nc")
    with h5py.File(tmp_path / "new.nc", "a") as file:
        file["posterior"].attrs["format_version"] = 99
    with pytest.raises(ri.InputError, match="version 99 needs a newer"):
        ri.load(tmp_path / "new.nc")


def test_a_file_that_xarray_holds_open_is_read_and_replaced(posterior, tmp_path):
    path = tmp_path / "a.nc"
    posterior.save(path)
    with xr.open_dataset(path, group="posterior", engine="h5netcdf") as held:
        np.testing.assert_array_equal(ri.load(path).draws["H"], held["H"])
        if os.name == "posix":  # Windows refuses, which is reported as an OutputError
            replace(posterior, n_traces=3).save(path)
            assert ri.load(path).n_traces == 3
            np.testing.assert_array_equal(held["kappa"], posterior.draws["kappa"])


def test_a_dip_is_shown_beside_its_probability(posterior):
    draws = dict.fromkeys(("moho_dip", "dip_direction"), posterior.draws["H"])
    findings = {"model": "flat", "p_dip": 0.09}
    page = replace(posterior, draws=draws, findings=findings, units={"moho_dip": "°"})._repr_html_()
    assert page.count("<td>degree</td><td>p_dip = 0.09</td>") == 2


def test_the_notebook_table_has_the_numbers_and_keeps_text_as_text(posterior):
    page = replace(posterior, station=ri.Station("<i>"), flags=[ri.Flag("x", "<i>")])._repr_html_()
    assert f"<td>H</td><td>{np.median(posterior.draws['H']):.4g}</td>" in page
    assert (page.count("&lt;i&gt;"), page.count("<i>")) == (2, 0)
