"""What each release stored opens whole, and feeds today's methods. store.py made the files."""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import rfinvert as ri
from rfinvert.inversion.layered.run import Run
from tests.release.contents import LAYERS, PS, RESULTS, SP, STORED, content, layout, lost_from

CONTENTS = {path.stem: json.loads(path.read_text()) for path in sorted(STORED.glob("*.json"))}
POSTERIORS = [(release, file) for release, files in CONTENTS.items() for file in files]
# From this release on, folders have manifests, and checkpoints are of today's sampler.
SINCE_MANIFESTS = [release for release in CONTENTS if release != "0.1.0"]
CODES = ["XX.A", "XX.B", "XX.C"]

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    for release in CONTENTS:
        with tarfile.open(STORED / f"{release}.tar.xz") as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
            archive.extractall(folder / release)
    return folder


@pytest.fixture(autouse=True)
def in_a_copy_of_what_was_stored(release, unpacked, tmp_path, monkeypatch):
    shutil.copytree(unpacked / release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def changed(posterior, released):
    today = json.loads(json.dumps(content(posterior)))
    tables = ("summary", "modes")
    lost = [x for table in tables for x in released[table] if x not in today[table]]
    # As text, so that NaN equals NaN.
    values = {name: repr(x) for name, x in released.items() if name not in tables}
    return lost + [name for name, text in values.items() if repr(today.get(name)) != text]


def bytes_under(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(("release", "file"), POSTERIORS)
def test_a_posterior_opens_whole_with_its_status_and_survives_saving(release, file):
    posterior, released = ri.load(file), CONTENTS[release][file]
    assert posterior.status == released["status"]
    assert changed(posterior, released) == []
    posterior.save("again.nc")
    assert changed(ri.load("again.nc"), released) == []
    if posterior.kind in ("hk", "lab", "layers"):
        assert isinstance(posterior.plot(), Figure)


@pytest.mark.parametrize("release", CONTENTS)
def test_traces_are_all_read():
    for folder, count in ((PS, 8), (SP, 5)):
        stations = ri.read_stations(folder)
        assert {code: len(rfs) for code, rfs in stations.items()} == dict.fromkeys(CODES, count)


@pytest.mark.parametrize("release", CONTENTS)
def test_the_crusts_of_hk_feed_lab_and_cluster():
    stored = {x: pd.read_csv(f"{RESULTS}/{x}/summary.csv", index_col=0) for x in ("hk", "lab")}
    lab = ri.invert_lab(f"{SP}/XX.A", crust=f"{RESULTS}/hk", sampler="grid")
    depth, released = lab.summary().loc["lab_depth"], stored["lab"].loc["XX.A"]
    assert depth["median"] == pytest.approx(released.lab_depth, abs=0.2 * released.lab_depth_sd)
    pooled = ri.cluster_stations(PS, crust=f"{RESULTS}/hk", bootstrap=0).tables["pooled"]
    depths = pooled.set_index("station").H[CODES]
    assert depths.between(stored["hk"].H_q05, stored["hk"].H_q95).all()


@pytest.mark.parametrize("release", SINCE_MANIFESTS)
@pytest.mark.parametrize("cover", ["sediment", "ice", "ocean"])
def test_a_crust_with_a_cover_feeds_ccp(cover):
    moho = ri.load(f"draws/hk-{cover}.nc")
    image = ri.stack_ccp(f"{SP}/XX.A", crust=moho, spacing=0.5, min_hits=1, bootstrap=0, jobs=1)
    assert image.tables["stations"].station.tolist() == ["XX.A"]


@pytest.mark.parametrize("release", CONTENTS)
def test_a_folder_of_mohos_gives_the_stored_map(release):
    released = xr.load_dataset(f"{RESULTS}/map/map.nc")
    mapped = "hk" if release == "0.1.0" else "array"
    today = ri.make_map(f"{RESULTS}/{mapped}", spacing=0.2).data
    xr.testing.assert_allclose(today.moho_depth.drop_vars("crs"), released.moho_depth, atol=0.5)


@pytest.mark.parametrize("release", CONTENTS)
def test_a_folder_of_lab_feeds_age():
    found = ri.compare_cooling(f"{RESULTS}/lab", ages="ages.csv", keep_unresolved=True)
    assert found.summary().n_points[0] == 3


@pytest.mark.parametrize("release", CONTENTS)
def test_the_moho_of_a_volume_feeds_flexure():
    longitude = np.linspace(-118, -114, 9)
    heights = {"longitude": longitude, "latitude": 33, "elevation_m": -400 * (longitude + 114)}
    ri.compare_flexure(f"{RESULTS}/ccp", "out", topography=heights)
    # The Moho is near 33 km, of which 800 m of topography accounts for about 4.5 km.
    reference = np.median(ri.load("out/models/airy.nc").draws["reference_depth"])
    assert reference == pytest.approx(28.5, abs=2.5)


@pytest.mark.parametrize("release", SINCE_MANIFESTS)
def test_a_folder_of_rf_gives_its_traces_its_picks_and_what_it_set_aside():
    assert [len(rfs) for rfs in ri.read_stations("rf").values()] == [3, 3, 2]
    noisy = pd.read_csv("rf/rejected.csv").iloc[0]
    restored = ri.read_stations("rf", selection=[(noisy.station, "P", noisy.event, "keep")])
    assert len(restored["XX.C"]) == 3
    assert ri.compute_delays("rf").summary().n_events.tolist() == [3, 3, 3]


@pytest.mark.parametrize("release", SINCE_MANIFESTS)
def test_fetched_records_give_the_stored_traces_again_in_their_folder():
    released, traces = layout(Path("rf")), ri.read("rf/traces/XX.A")
    made = ri.compute_rf("fetched", "rf", min_snr=48.5, method="iterative")
    np.testing.assert_allclose(made["XX.A"].data, traces.data, atol=1e-3)
    assert lost_from(Path("rf"), released) == []


@pytest.mark.parametrize("release", SINCE_MANIFESTS)
def test_a_study_runs_again_to_the_same_files_columns_and_statuses():
    results = Path(RESULTS)
    released = layout(results)
    before = {x: pd.read_csv(results / x / "summary.csv") for x in ("hk", "array", "lab")}
    volume = xr.load_dataset(results / "ccp/ccp.nc")
    ri.run_study("study/study.toml")
    assert lost_from(results, released) == []
    for stage, table in before.items():
        status = pd.read_csv(results / stage / "summary.csv").status
        gained = (stage == "lab") & (status == "resolved")  # a study's LAB now has Ps too
        assert ((status == table.status) | gained).all()
    today = xr.load_dataset(results / "ccp/ccp.nc")
    for name, values in volume.variables.items():
        assert today[name].dims == values.dims
        assert today[name].attrs.get("units") == values.attrs.get("units")


@pytest.mark.parametrize("release", SINCE_MANIFESTS)
def test_a_checkpoint_is_resumed(monkeypatch):
    step, blocks_done = Run.step, []

    def counted(run):
        blocks_done.append(run.done)
        step(run)

    monkeypatch.setattr(Run, "step", counted)
    ri.invert_layers(ri.read(f"{PS}/XX.A"), out="interrupted", **LAYERS)
    assert min(blocks_done) > 0.4 * max(blocks_done)


@pytest.mark.parametrize("release", ["0.1.0"])
def test_a_folder_without_a_manifest_is_not_run_into_again():
    before = bytes_under("study")
    with pytest.raises(ri.InputError, match=r"without a manifest.*choose another folder"):
        ri.run_study("study/study.toml")
    with pytest.raises(ri.InputError, match="without a manifest"):
        ri.invert_hk(PS, out=f"{RESULTS}/hk")
    assert bytes_under("study") == before
