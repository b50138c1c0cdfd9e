import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from obspy.taup import TauPyModel
from obspy.taup.taup_create import build_taup_model
from scipy import ndimage

import rfinvert as ri
from rfinvert.core.velocity_volume import VelocityVolume
from rfinvert.imaging.ccp import picks, stacks
from rfinvert.imaging.ccp.migration import trace_rays
from rfinvert.io.traces.sac_writer import write_sac
from rfinvert.physics.reference import reference_model
from tests.arrays import KM, sp_array, step_scores
from tests.ps_arrays import line, ps_array, ready_to_stack


def one_trace(phase, slowness, azimuth=90, station=None):
    return ri.ReceiverFunctions(
        np.ones(400),
        delta=0.2,
        start=-10,
        slowness=slowness,
        back_azimuth=azimuth,
        gaussian=1.0,
        phase=phase,
        station=station or ri.Station("XX.A", 0, 0, 0),
    )


@pytest.fixture(scope="module")
def array():
    return sp_array(np.random.default_rng(1))


@pytest.fixture(scope="module")
def taup(tmp_path_factory):
    """iasp91, with a tiny step at 77.5 km so that phases can convert there."""
    import obspy.taup

    folder = tmp_path_factory.mktemp("taup")
    with open(f"{obspy.taup.__path__[0]}/data/iasp91.tvel") as file:  # noqa: PTH123
        lines = file.read().splitlines()
    at = next(i for i, line in enumerate(lines) if line.split()[0] == "77.500")
    depth, vp, vs, density = map(float, lines[at].split())
    lines.insert(at + 1, f"{depth} {vp + 1e-4} {vs + 1e-4} {density}")
    (folder / "stepped.tvel").write_text("\n".join(lines) + "\n")
    build_taup_model(str(folder / "stepped.tvel"), str(folder), verbose=False)
    return TauPyModel(str(folder / "stepped.npz"))


@pytest.mark.parametrize(("phase", "distance"), [("P", 40), ("P", 80), ("S", 65), ("S", 78)])
@pytest.mark.parametrize("depth", [35, 77.5])
def test_conversion_points_and_delays_are_taups(taup, phase, distance, depth):
    direct = taup.get_travel_times(35, distance, [phase])[0]
    converted = taup.get_pierce_points(35, distance, [f"{phase}{depth}{'sp'[phase == 'S']}"])[0]
    crossing = converted.pierce[np.isclose(converted.pierce["depth"], depth)][-1]
    axis = np.arange(0, depth + 0.1, 0.5)
    rfs = one_trace(phase, direct.ray_param / 6371)
    delay, north, east = trace_rays(rfs, reference_model("iasp91"), axis)[:, -1, 0]
    assert east * KM == pytest.approx((distance - np.degrees(crossing["dist"])) * KM, abs=1)
    assert north == pytest.approx(0, abs=1e-5)
    assert delay == pytest.approx(abs(converted.time - direct.time), abs=0.03)


def test_weights_follow_the_papers_formula():
    rfs = one_trace("S", 0.1, 40, ri.Station("XX.A", 60, 179.9, 2.0))
    sources, layout = ready_to_stack([rfs], model="ak135", bootstrap=0)
    image, model = stacks.stack(sources, layout), sources[0].model
    assert layout.depth[0] == -2
    assert image.hits[0].any()
    k = np.flatnonzero(layout.depth == 70)[0]
    _, north, east = trace_rays(rfs, model, layout.depth)[:, k, 0]
    (lat, lon), here = np.radians(layout.grid.nodes()), np.radians([60 + north, 179.9 + east])
    haversine = np.sin((lat - here[0]) / 2) ** 2
    haversine += np.cos(lat) * np.cos(here[0]) * np.sin((lon - here[1]) / 2) ** 2
    knot = 0.5 * np.sqrt((11 * model.at(70, "vs") / 3 + 70) ** 2 - 70**2)
    x = 2 * 6301 * np.arcsin(np.sqrt(haversine)) / knot
    expected = np.select([x <= 1, x <= 2], [0.75 * x**3 - 1.5 * x**2 + 1, 0.25 * (2 - x) ** 3])
    assert image.weight[k] == pytest.approx(expected, abs=1e-3)
    assert image.amplitude[k][expected > 0.01] == pytest.approx(1)
    # The manual's width of the smoothing: 35 km at half weight, for Sp at 65 km.
    assert stacks.spline_weight(stacks.HALF_WEIGHT_WIDTH / 2) == pytest.approx(0.5, abs=1e-4)
    assert stacks.HALF_WEIGHT_WIDTH * layout.knots[layout.depth == 65] == pytest.approx(35, abs=0.5)


def test_a_volume_gives_the_velocities_along_the_ray():
    model, depth = reference_model("ak135"), np.arange(0, 100.0)
    z, axis = np.arange(0, 200, 0.25), np.array([-5, -0.01, 0.01, 5])
    vp, vs = (model.at(z, x)[:, None, None] * np.ones((1, 4, 4)) for x in ("vp", "vs"))
    vs[z > 35, :, 2:] *= 0.95
    volume = VelocityVolume(z, axis, axis, vp, vs)
    west, east = (trace_rays(one_trace("S", 0.1, x), model, depth, volume)[0] for x in (270, 90))
    assert west == pytest.approx(trace_rays(one_trace("S", 0.1), model, depth)[0], abs=0.02)
    slower = 64 * (np.sqrt((0.95 * 4.49) ** -2 - 0.01) - np.sqrt(4.49**-2 - 0.01))
    assert (east - west)[-1] == pytest.approx(slower, abs=0.04)


def test_replicates_are_stacks_of_resampled_traces_whatever_the_partition(array, monkeypatch):
    options = {"model": "ak135", "exact_velocities": True, "spacing": 0.3, "resample": "events"}
    sources, layout = ready_to_stack(array[:3], bootstrap=10, **options)
    assert np.array_equal(sources[0].counts, sources[1].counts)
    image = stacks.stack(sources, layout)
    picks = np.repeat(np.arange(80), sources[0].counts[:, 4].astype(int))
    resampled, _ = ready_to_stack([x[picks] for x in array[:3]], bootstrap=0, **options)
    monkeypatch.setattr(stacks, "_PARTITION", 100)
    again = stacks.stack(resampled, layout, threads=2).amplitude
    np.testing.assert_allclose(image.replicates[3], again, atol=1e-4)


def test_bands_change_no_number(array, monkeypatch):
    ringing = ps_array(np.random.default_rng(1), line(3), moho=35, fill=3, fill_vs=1.5)
    for blocks, spacing in ((array[:4], 0.2), (ringing, 0.1)):
        options = {"bootstrap": 10, "spacing": spacing, "depth_step": 1, "jobs": 1}
        whole = ri.stack_ccp(blocks, **options)
        with monkeypatch.context() as patch:
            patch.setattr(stacks, "BAND_BYTES", 1)
            by_rows = ri.stack_ccp(blocks, **options)
        xr.testing.assert_identical(by_rows.data, whole.data)
        pd.testing.assert_frame_equal(by_rows.summary(), whole.summary())
        # Ps tests the ringing's share of each band, and Sp the random numbers of the draws.
        assert whole.tables["stations"].ringing_removed.all() or whole.data["moho_draws"].count()


def test_the_replicates_of_the_whole_grid_are_never_held(array, monkeypatch):
    monkeypatch.setattr(stacks, "BAND_BYTES", 8 * 2**20)
    options = {"bootstrap": 200, "spacing": 0.1, "depth_step": 2, "jobs": 1}
    blocks = [array[0][:2]]
    ri.stack_ccp(blocks, **options | {"spacing": 1})  # so that no import is counted
    tracemalloc.start()
    volume = ri.stack_ccp(blocks, region=(-120, -112, 30, 38), **options).data
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * volume["amplitude"].nbytes / 2


def test_the_three_rules_and_the_pulse_shape():
    depth = np.arange(0, 150, 0.5)
    column = -0.1 * np.exp(-0.5 * ((depth - 70) / 6) ** 2)[None]
    found = picks.lab_picks(depth, column, (30, 110))
    assert [x[0] for x in found.values()] == pytest.approx([70, -0.1, 6 * 1.1774], abs=0.3)
    hits = np.full((4, depth.size), 35)
    hits[1, (depth < 28) | (depth > 130)] = hits[2, 100:111] = hits[3, 100:110] = 34
    reasons = picks.poor_coverage(depth, hits, (30, 110), 35)
    assert [x[:9] for x in reasons] == ["", "over 30 %", "over 5 km", ""]


def test_a_step_in_the_lab_is_mapped_across_the_date_line(cli, tmp_path):
    centre = (-20.0, 179.8)
    for rfs in sp_array(np.random.default_rng(2), centre=centre):
        write_sac(rfs, tmp_path / "rfs")
    out, more = tmp_path / "out", ["--leave-out", -179, -20, "--compare-model", "iasp91"]
    status, text, error = cli("ccp", tmp_path / "rfs", "--out", out, "--thin", 65, *more)
    assert status == 0, error
    scores = step_scores(pd.read_csv(out / "lab_map.csv"), centre)
    assert scores["median_error"] < 4
    assert scores["coverage"] >= 0.8
    assert scores["width"] < 16
    assert scores["resolved"] > 0.8
    moho = pd.read_csv(out / "moho_map.csv").query("status == 'resolved'")
    assert moho.moho_depth.median() == pytest.approx(30, abs=3)
    section = pd.read_csv(out / "sections.csv").iloc[0]
    assert section.thin_width == pytest.approx(section.length / 2, abs=25)
    assert section.lower_bound
    left = pd.read_csv(out / "leave_one_out.csv")
    assert left.share_of_weight.sum() == pytest.approx(1)
    assert left.lab_pick.between(45, 55).all()
    assert "The other model moves picks" in text
    with xr.open_dataset(out / "ccp.nc") as volume:
        assert volume.longitude.units == "degrees_east"
        assert np.ptp(volume.longitude.values) < 8
        assert volume.significant.sel(longitude=181, latitude=-20, depth=50, method="nearest")
    assert {x.stem for x in (out / "figures").iterdir()} == {
        "lab_map",
        "lab_picks",
        "moho_map",
        "section_1",
    }


def test_no_lab_is_found_where_there_is_none(tmp_path):
    ri.stack_ccp(sp_array(np.random.default_rng(3), (3, 4), lab=np.zeros_like), tmp_path)
    assert np.mean(pd.read_csv(tmp_path / "lab_map.csv").status == "resolved") < 0.03


def test_bad_input_is_named(array, tmp_path):
    with pytest.raises(ri.SettingsError, match=r"would need [\d,.]+ GB.*--spacing"):
        ri.stack_ccp("nowhere", tmp_path, region=(-130, -60, 20, 50), spacing=0.01)
    with pytest.raises(ri.SettingsError, match="would need"):
        ri.stack_ccp(array, tmp_path, spacing=0.001)
    lost = replace(array[0], station=ri.Station("XX.LOST"), source="lost.sac")
    with pytest.warns(ri.RFInvertWarning, match="80 left out, like lost.sac: no coordinates"):
        ri.stack_ccp([lost, array[1]], bootstrap=0)
    with pytest.raises(ri.InputError, match="no trace reaches the grid"):
        ri.stack_ccp(array[:1], tmp_path, region=(0, 1, 0, 1))
    np.savez(tmp_path / "m.npz", dep=[0, 1], lat=[0, 1], lon=[0, 1], vp=np.ones(3), vs=np.ones(3))
    with pytest.raises(ri.InputError, match=r"m\.npz: vp and vs must be dep"):
        ri.stack_ccp(array, tmp_path, model=str(tmp_path / "m.npz"))


def test_southern_africa_shows_its_moho(southern_africa, cli, tmp_path):
    cli(
        "hk",
        southern_africa / "traces",
        "--out",
        tmp_path / "hk",
        "--no-plots",
        "--sampler",
        "grid",
    )
    options = "--crust", tmp_path / "hk", "--min-hits", 3, "--period", 20, "--no-plots"
    assert cli("ccp", southern_africa / "traces", "--out", tmp_path / "ccp", *options)[0] == 0
    moho = pd.read_csv(tmp_path / "ccp/moho_map.csv").query("status == 'resolved'").moho_depth
    assert len(moho) > 100
    assert moho.between(30, 50).mean() > 0.9
    assert 30 < pd.read_csv(tmp_path / "ccp/sections/1.csv").moho_pick.median() < 50


def test_a_thin_lid_is_found_beside_a_deeper_ghost_and_its_edge_is_not_resolved():
    """Under a rift's axis, the flanks' LAB leaves a weaker pulse."""
    rng, east = np.random.default_rng(0), np.arange(-150, 151, 30)
    time, blocks = np.arange(-5, 25, 0.25), []
    for x in east:
        azimuth = rng.uniform(0, 360, 60)
        # Each level converts so many km from the station.
        thin, deep = (x + offset * np.sin(np.radians(azimuth))[:, None] for offset in (60, 107))
        pulses = (2.9, 0.18), (6.5, -0.05 * (thin < 0)), (10.3, np.where(deep < 0, -0.02, -0.05))
        trace = sum(height * np.exp(-((time - lag) ** 2)) for lag, height in pulses)
        noise = ndimage.gaussian_filter1d(rng.normal(0, 0.05, (60, time.size)), 3)
        blocks.append(
            ri.ReceiverFunctions(
                trace + noise,
                delta=0.25,
                start=-5,
                slowness=0.105,
                back_azimuth=azimuth,
                gaussian=1.0,
                phase="S",
                station=ri.Station(f"XX.S{x + 150}", 0, x / KM, 0),
            )
        )
    found = ri.stack_ccp(blocks, bootstrap=20, spacing=0.15, phase_weighted=True)
    row = found.tables["lab_map"].query("abs(latitude) < 0.01").set_index("longitude")
    west, east = row.loc[-1.2:-0.8], row.loc[0.8:1.2]
    assert set(west.status) == set(east.status) == {"resolved"}
    assert (west.lab_depth.median(), east.lab_depth.median()) == pytest.approx((48, 77), abs=4)
    resolved = row[row.status == "resolved"]
    thin, thick = (resolved.index[(resolved.lab_depth < 60) == x] for x in (True, False))
    assert thick.min() - thin.max() > 0.3
    column = found.data.sel(longitude=1, latitude=0, method="nearest")
    assert column.coherence.sel(depth=20) > 0.95
    quiet = column.sel(depth=slice(100, 130))
    assert quiet.amplitude_pws.std() < 0.3 * quiet.amplitude.std()
    assert "Schimmel" in found.methods()
