"""rfinvert plot, and that the figures of a survey can be read at a column's width."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from geographiclib.geodesic import Geodesic
from matplotlib.figure import Figure

import rfinvert as ri
from rfinvert.plotting.rays import _land
from tests.figures import legibility_faults

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")
THICKNESS = [30, 33, 36, 39, 42]


@pytest.fixture(scope="module")
def line():
    """Five stations 1 km high, along a parallel across the antimeridian."""
    stations = {}
    for i, h in enumerate(THICKNESS):
        model = ri.EarthModel.from_layers([h, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
        rfs = ri.synthesize(model, slowness=np.linspace(0.045, 0.075, 8), snr=30, seed=i)
        rfs = replace(
            rfs,
            station=ri.Station(f"XX.S{i}", -17, (179.5 + 0.25 * i + 180) % 360 - 180, 1.0),
            back_azimuth=np.array([300, 20, 80, 100, 170, 200, 250, 340]),
            event_time=1e9 + 1e5 * np.arange(8) + 0.3 * i,
            event_latitude=np.linspace(20, 55, 8),
            event_longitude=np.linspace(120, 160, 8),
            event_magnitude=np.linspace(5.5, 7.2, 8),
        )
        transverse = replace(rfs, component="T", data=0.1 * rfs.data)[1:]
        stations[rfs.station.code] = replace(rfs, transverse=transverse)
    return stations


@pytest.fixture(scope="module")
def mohos(line):
    return ri.invert_hk(line, sampler="grid", vp=6.3, bootstrap=0)


def test_each_earthquake_is_drawn_once_at_its_distance_and_azimuth(line):
    found = ri.plot("events", line)
    assert found.data["n_ps"].tolist() == [5] * 8
    x, y = next(x for x in found.figure.axes[0].collections if x.zorder == 3).get_offsets()[0]
    ray = Geodesic.WGS84.Inverse(-17, 180, 20, 120)
    assert np.hypot(x, y) == pytest.approx(ray["a12"], abs=0.3)  # its latitudes are not geocentric
    assert np.degrees(np.arctan2(x, y)) == pytest.approx(ray["azi1"], abs=0.3)


def test_an_earthquake_without_an_epicentre_is_placed_by_its_ray(line):
    rfs = replace(line["XX.S2"], event_latitude=np.nan, distance=[60] * 7 + [np.nan])
    found = ri.plot("events", rfs)
    assert found.data["back_azimuth"].tolist() == pytest.approx(rfs.back_azimuth[:7], abs=1e-6)
    assert found.tables["rejected-events"]["reason"].str.startswith("no epicentre").sum() == 1


def test_the_globe_has_land_where_the_earth_does():
    axis = np.arange(-180.0, 181, 2)
    land = dict(zip(axis, _land((0, 20), axis), strict=True))
    # The Congo, the Sahara, the Southern Ocean and Antarctica, then the Atlantic and the Amazon.
    assert [land[y][90] > 0.5 for y in (0, 22, -50, -84)] == [True, True, False, True]
    assert [land[0][90 + x // 2] > 0.5 for x in (-40, -84)] == [False, True]


def test_conversion_points_lie_towards_the_earthquake_by_snells_law(line):
    model = ri.EarthModel.from_layers([50, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
    points = ri.plot("piercing", line, station="S2", depth=39, model=model).data
    for point in points.itertuples():
        ray = Geodesic.WGS84.Inverse(-17, 180, point.latitude, point.longitude)
        offset = 40 * np.tan(np.arcsin(3.6 * point.slowness))
        assert ray["s12"] / 1000 == pytest.approx(offset, rel=0.025)
        assert ray["azi1"] % 360 == pytest.approx(point.back_azimuth, abs=0.5)
    assert len(points) == 8


def test_traces_are_in_order_whole_and_beside_their_own_transverse(line):
    radial, transverse = ri.plot("traces", line["XX.S0"]).figure.axes
    labels = [label.get_text() for label in radial.get_yticklabels()]
    assert labels == ["20", "80", "100", "170", "200", "250", "300", "340", "mean"]
    r, t = ([x[:, 1] for x in y.collections[2].get_segments()][::-1] for y in (radial, transverse))
    # The event at 300° has no transverse trace.
    for row, own in zip([0, 1, 2, 3, 4, 5, 7], t, strict=True):
        assert own - row == pytest.approx(0.1 * (r[row] - row))
    highest = radial.collections[-1].get_segments()[0][:, 1].max()
    assert np.max(r) < highest < radial.get_ylim()[1]


def test_many_traces_are_an_image_and_an_unknown_order_is_named(line):
    rfs = replace(line["XX.S0"][list(range(8)) * 20], back_azimuth=np.nan, event_time=np.nan)
    rfs = replace(rfs, data=rfs.data + np.random.default_rng(0).normal(0, 0.01, rfs.data.shape))
    found = ri.plot("traces", replace(rfs, transverse=None))
    panel, bar = found.figure.axes
    assert (len(panel.images[0].get_array()), bar.get_ylabel()) == (160, "Amplitude")
    assert panel.get_ylabel() == "Slowness (s/km)"
    assert "in order of slowness" in found.warnings[0]


def test_a_profile_has_each_pulse_under_its_posterior(line, mohos):
    axes = Figure().subplots()
    found = ri.plot("profile", line, crust=mohos, ax=axes)
    assert found.figure is axes.figure
    assert np.diff(found.data["distance"]) == pytest.approx(26.6, abs=0.1)
    (moho,) = (x for x in axes.lines if x.get_label() == "Moho")
    assert moho.get_ydata() == pytest.approx(np.subtract(THICKNESS, 1), abs=0.6)
    for stack, thickness in zip(axes.lines, THICKNESS, strict=False):
        swing, depth = stack.get_xydata()[stack.get_ydata() > 15].T
        assert depth[swing.argmax()] == pytest.approx(thickness - 1, abs=0.7)


def test_the_kinds_share_a_folder_and_say_what_they_leave_out(cli, line, tmp_path):
    for rfs in line.values():
        rfs.save(tmp_path / "rfs")
    given = tmp_path / "rfs", "--out", (out := tmp_path / "figures"), "--figure-format", "svg"
    assert cli("plot", "traces", *given, "--station", "S1,XX.S3")[0] == 0
    assert cli("plot", "profile", *given, "--section", 179.4, -17, -179.9, -17)[0] == 0
    drawn = sorted(x.name for x in out.rglob("*.svg"))
    assert drawn == ["XX.S1.P.svg", "XX.S3.P.svg", "profile.svg"]
    assert set(pd.read_csv(out / "rejected-profile.csv")["station"]) == {"XX.S3", "XX.S4"}
    assert "has no use for depth" in cli("plot", "events", *given, "--depth", 30)[2]
    assert "the input has XX.S0" in cli("plot", "events", *given, "--station", "Q*")[2]


def test_a_map_is_labelled_in_words_and_shows_the_stations_that_it_leaves_out(mohos):
    table = mohos.summary().reset_index()
    table.loc[4, ["status", "latitude"]] = "unresolved", -19
    main, *others = ri.make_map(table).plot().axes
    assert "Moho depth (km)" in [axes.get_xlabel() for axes in others]
    (shown,) = (x for x in main.lines if x.get_label().startswith("not resolved"))
    assert shown.get_ydata().tolist() == [-19]
    assert main.get_ylim()[0] < -19


def test_a_surveys_figures_can_be_read_at_85_mm(line, mohos):
    with ri.figure_style(85):
        figures = [ri.plot(kind, line).figure for kind in ("events", "piercing", "traces")]
        figures += [ri.plot(kind, line, crust=mohos).figure for kind in ("stations", "profile")]
        figures += [mohos.plot(), (mapped := ri.make_map(mohos)).plot()]
        figures.append(mapped.plot(name="section_1"))
    assert [legibility_faults(figure) for figure in figures] == [[]] * len(figures)
