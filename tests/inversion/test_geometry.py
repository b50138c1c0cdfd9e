from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rfinvert as ri
from rfinvert.imaging.profile import on_profile
from rfinvert.inversion.geometry.shapes import SHAPES, ShapeModel
from rfinvert.inversion.geometry.stacks import profile_of, usable, usual_depth
from rfinvert.inversion.section_settings import GeometrySettings
from tests.figures import legibility_faults
from tests.random_mohos import KINDS, SECTION, line_over, random_line

STEP = """
[[layer]]
vp = 6.45
vs = 3.62
base = {shape = "step", x = -3, depth = [38, 30]}
[[layer]]
vp = 8.1
vs = 4.55
"""


def flat_station(x=0.0, depth=35, elevation=0.0, cover=0.0):
    layers = [[cover, 2.5, 1.0]] * bool(cover) + [[depth + elevation, 6.3, 3.6], [0, 8.05, 4.5]]
    rays = {"slowness": np.linspace(0.05, 0.07, 12), "back_azimuth": 90}
    rfs = ri.synthesize(ri.EarthModel.from_layers(*np.transpose(layers)), snr=30, **rays)
    return replace(rfs, station=ri.Station(f"XX.S{x:.0f}", 0, x / 111.2, elevation))


def placed(*stations):
    return on_profile(stations, SECTION, 50, [])[1]


def test_a_step_is_found_and_measured_despite_wrong_hints(cli, tmp_path):
    (model := tmp_path / "step.toml").write_text(STEP)
    (wrong := tmp_path / "wrong.toml").write_text(STEP.replace("[38, 30]", "[30, 38]"))
    layout = "--array", -16, 14, 3, "--events", 24, "--distance", 35, 50, "--gaussian", 1.8
    assert cli("synth", model, "--out", tmp_path / "rfs", *layout)[0] == 0
    hints = {"depths": (38, 29, 34), "edges": (-8, 8), "candidate": [str(wrong)]}
    found = ri.compare_geometries(tmp_path / "rfs", tmp_path / "out", section=SECTION, **hints)
    best = pd.read_csv(tmp_path / "out/summary.csv").iloc[0]
    assert "favour a step" in found.text
    assert found.models.probability[str(wrong)] < 0.001
    assert best.edge_q05 < -3 < best.edge_q95 < best.edge_q05 + 5
    assert best.depth_left_q05 < 38 < best.depth_left_q95 < best.depth_left_q05 + 8
    assert best.depth_right / best.depth_left == pytest.approx(30 / 38, abs=0.04)
    stored = ri.load(tmp_path / "out/models/step.nc")
    assert (stored.status, stored.summary().unit["edge"]) == ("resolved", "km")
    assert "delay_factor" in stored.unmeasured
    assert stored.predictive["stacks"].coverage > 0.8
    assert "Kirchhoff" in found.methods()
    with ri.figure_style(85):
        assert legibility_faults(found.plot()) == []
        assert legibility_faults(found.plot(name="fits/XX.SYN1")) == []


@pytest.mark.long
@pytest.mark.parametrize("number", range(4), ids=KINDS)
def test_each_shape_is_recognised(number):
    kind, _, _, stations = random_line(0, number)
    found = ri.compare_geometries(stations, section=SECTION)
    assert f"favour {SHAPES[kind].title}" in found.text


@pytest.mark.long
def test_a_moho_of_none_of_the_shapes_gets_no_verdict():
    x = np.arange(-60, 61, 2.0)
    moho = np.column_stack([x, 34 + 5 * np.sin(x / 3.5)])
    found = ri.compare_geometries(
        line_over(moho, np.random.default_rng(0), snr=20), section=SECTION
    )
    assert found.text.startswith("There is no verdict, because the stacks do not fit")


def test_no_moho_has_two_shapes_and_each_prior_is_whole():
    profile = profile_of(placed(flat_station()), 35)
    notch, stairs, step = (
        ShapeModel(name, profile, GeometrySettings()) for name in ("notch", "two-steps", "step")
    )
    values = notch.values(np.random.default_rng(0).normal(size=(4000, len(notch.priors))))
    assert not np.any(notch.holds(values) & stairs.holds(values))
    assert notch.holds(values).mean() == pytest.approx(np.exp(notch.log_share()), rel=0.1)
    level = step.values(np.zeros((1, len(step.priors))))
    assert step.log_prior(**level) == -np.inf


def test_the_usual_depth_is_that_of_ps_and_not_of_a_multiple():
    for depth in (18, 35, 65):
        found = usual_depth(placed(flat_station(depth=depth)), 6.3, 1.75)
        assert found == pytest.approx(depth, rel=0.07)


def test_a_mountain_does_not_pass_for_a_deeper_moho():
    profile = profile_of(placed(flat_station(0), flat_station(20, elevation=4.0)), 37)
    low, high = (own.stacks[1] for own in profile.gathers)
    assert np.corrcoef(low[10:30], high[10:30])[0, 1] > 0.95


def test_a_station_on_sediment_is_left_out_with_its_reason():
    rejected = []
    kept = usable(placed(flat_station(0), flat_station(20, cover=1.0)), 45, rejected)
    assert [station.rfs.station.code for station in kept] == ["XX.S0"]
    assert all("sediment" in x.reason and x.station == "XX.S20" for x in rejected)
