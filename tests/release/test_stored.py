"""Files that the release stored open whole. test_runs.py feeds them to the commands."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import rfinvert as ri
from tests.release import outputs, runs
from tests.release.surface import pinned

STORED = pinned("stored")


def changed(posterior, released):
    today = json.loads(json.dumps(outputs.content(posterior)))
    tables = ("summary", "modes")
    lost = [x for table in tables for x in released[table] if x not in today[table]]
    # As text, so that NaN equals NaN.
    values = {name: repr(x) for name, x in released.items() if name not in tables}
    return lost + [name for name, text in values.items() if repr(today.get(name)) != text]


@pytest.mark.parametrize("file", STORED)
def test_a_posterior_opens_whole_and_survives_saving(file, stored):
    posterior = ri.load(file)
    assert changed(posterior, STORED[file]) == []
    posterior.save("again.nc")
    assert changed(ri.load("again.nc"), STORED[file]) == []
    if posterior.kind in ("hk", "lab", "layers"):
        assert isinstance(posterior.plot(), Figure)


@pytest.mark.parametrize("kind", ["ccp", "map"])
def test_a_grid_has_the_variables_units_and_axes_of_a_stored_one(kind, stored):
    if kind == "ccp":
        ri.stack_ccp(runs.SP, "out", spacing=0.5, min_hits=2, bootstrap=10)
    else:
        ri.make_map(f"{runs.RESULTS}/hk", "out", spacing=0.2)
    released = xr.load_dataset(f"{runs.RESULTS}/{kind}/{kind}.nc")
    today = xr.load_dataset(f"out/{kind}.nc")
    assert released.attrs["kind"] == today.attrs["kind"]
    for name, values in released.variables.items():
        assert today[name].dims == values.dims
        assert today[name].attrs.get("units") == values.attrs.get("units")


def test_a_study_runs_again_and_takes_a_change(stored):
    results = stored / runs.RESULTS
    released, before = outputs.layout(results), pd.read_csv(results / "hk/summary.csv")
    assert ri.run_study("study/study.toml") == results / "report.html"
    assert outputs.lost_from(results, released) == []

    # This stage has no receipt, and rests on the stored traces and crusts.
    with (stored / "study/study.toml").open("a") as file:
        file.write("[cluster]\nbootstrap = 20\n")
    ri.run_study("study/study.toml")
    pooled = pd.read_csv(results / "cluster/pooled.csv").set_index("station").loc[before.station]
    assert pooled.H.between(before.H_q05.to_numpy(), before.H_q95.to_numpy()).all()


@pytest.mark.parametrize("through", ["command", "function"])
def test_a_checkpoint_is_resumed_not_restarted(through, stored):
    """The stored run took a random stream that no restart takes, and had kept its first draws."""
    if through == "command":
        runs.layers()
        resumed = ri.load("out/posteriors/XX.A.nc")
    else:
        shutil.copy("interrupted/checkpoints/XX.A.npz", "kept.npz")
        rfs = ri.read(f"{runs.PS}/XX.A")
        resumed = ri.invert_layers(rfs, checkpoint="kept.npz", **runs.LAYERS)
    released, today = (x.layers["layer_vs"] for x in (ri.load("draws/layers.nc"), resumed))
    assert today.shape == released.shape
    np.testing.assert_allclose(today[:, :20], released[:, :20], rtol=1e-6)
    assert (today[:, -1, 0] > 0).all()


def test_a_restart_would_be_told_from_resuming(stored):
    restarted = ri.invert_layers(ri.read(f"{runs.PS}/XX.A"), **runs.LAYERS).layers["layer_vs"]
    assert not np.allclose(
        restarted[:, :20, 0], ri.load("draws/layers.nc").layers["layer_vs"][:, :20, 0]
    )


def test_the_moho_of_a_stored_volume_feeds_flexure(stored):
    longitude = np.linspace(-118, -114, 9)
    heights = {"longitude": longitude, "latitude": 33, "elevation_m": -400 * (longitude + 114)}
    pd.DataFrame(heights).to_csv("topography.csv", index=False)
    runs.command(f"flexure {runs.RESULTS}/ccp --topography topography.csv --no-plots --out out")
    # The Moho is near 33 km, of which 800 m of topography accounts for about 4.5 km.
    reference = np.median(ri.load("out/models/airy.nc").draws["reference_depth"])
    assert reference == pytest.approx(28.5, abs=2.5)
