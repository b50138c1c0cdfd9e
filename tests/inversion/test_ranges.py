"""A range never makes an answer."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rfinvert as ri
from rfinvert.stats.ranges import Range, within_ranges


def earth(thickness, vp, kappa=1.75):
    return ri.EarthModel.from_layers([*thickness, 0], [*vp, 8.1], [*np.divide(vp, kappa), 4.7])


def lithosphere(moho, lab, drop=0.06):
    vs = [3.63, 4.5, 4.5 * (1 - drop)]
    return ri.EarthModel.from_layers([moho, lab - moho, 0], [6.35, 8.05, 8.05 * (1 - drop / 2)], vs)


def codes(posterior):
    return [flag.code for flag in posterior.flags]


def holds(posterior, name, truth):
    low, high = np.quantile(posterior.draws[name], [0.02, 0.98])
    return low < truth < high


@pytest.mark.parametrize(("h", "kappa"), [(71, 1.75), (78, 1.75), (88, 1.8), (30, 1.52), (30, 2.1)])
def test_a_crust_outside_the_default_ranges_is_found(h, kappa):
    found = ri.invert_hk(
        ri.synthesize(earth([h], [6.35], kappa), events=20, snr=15), sampler="grid"
    )
    assert (found.status, codes(found)) == ("resolved", ["range-widened"])
    assert holds(found, "H", h)
    assert holds(found, "kappa", kappa)
    assert "range was widened" in found.methods()


def test_a_step_within_thick_crust_is_not_taken_for_its_moho():
    rfs = ri.synthesize(earth([51, 32], [5.9, 6.7]), events=25, snr=8)
    found = ri.invert_hk(rfs, sampler="grid")
    assert np.mean(found.draws["H"] > 75) > 0.3


@pytest.mark.parametrize(
    "given", [{"h_range": (10, 33)}, {"h_range": (37, 60)}, {"kappa_range": (1.6, 1.74)}]
)
def test_a_users_range_is_kept_and_bars_what_it_cuts(given):
    rfs = ri.synthesize(earth([35], [6.35]), events=20, snr=15)
    found = ri.invert_hk(rfs, sampler="grid", **given)
    assert (found.status, codes(found)[0]) == ("unresolved", "prior-edge")
    assert {name: tuple(found.settings[name]) for name in given} == given
    assert ri.invert_hk(rfs, sampler="grid", h_range=(30, 40)).status == "resolved"


def test_an_array_widens_the_ranges_of_stations_that_see_little_alone():
    model = earth([73], [6.35])
    stations = [
        ri.synthesize(
            model, events=6, snr=4, seed=i, station=f"XX.S{i}", location=(30, 90 + i / 10)
        )
        for i in range(6)
    ]
    found = ri.invert_array(stations, sampler="grid", sediment="off", flat=True)
    assert all(holds(x, "H", 73) and "prior-edge" not in codes(x) for x in found.values())
    assert found.summary()["H"].median() == pytest.approx(73, abs=2)


@pytest.mark.parametrize(
    ("moho", "lab", "drop"), [(78, 115, 0.06), (35, 132, 0.06), (20, 39, 0.07), (35, 80, 0.16)]
)
def test_a_lab_outside_the_default_ranges_is_found(moho, lab, drop):
    rfs = ri.synthesize(lithosphere(moho, lab, drop), phase="S", events=30, snr=40)
    found = ri.invert_lab(rfs, sampler="grid")
    assert found.status == "resolved"
    assert ("range-widened" in codes(found)) == (drop > 0.12)
    assert holds(found, "lab_depth", lab)
    assert holds(found, "vs_drop", drop)


def test_a_users_range_that_cuts_the_lab_bars_it():
    rfs = ri.synthesize(lithosphere(35, 80), phase="S", events=30, snr=40)
    found = ri.invert_lab(rfs, sampler="grid", depth_range=(50, 77))
    barring = [flag.code for flag in found.flags if flag.bars]
    assert (found.status, barring) == ("unresolved", ["prior-edge"])


@pytest.mark.long
def test_layers_go_as_deep_as_the_moho(tmp_path):
    rfs = ri.synthesize(earth([78], [6.35]), events=20, snr=15)
    found = ri.invert_layers(rfs, checkpoint=tmp_path / "run.npz")
    assert (found.status, codes(found)) == ("resolved", ["range-widened"])
    assert holds(found, "H", 78)
    assert ri.invert_layers(rfs, max_depth=72).status == "unresolved"


def test_a_column_of_ccp_at_the_end_of_its_range_is_not_resolved():
    model = earth([40], [6.35])
    line = [ri.synthesize(model, station=f"XX.S{i}", location=(0, 0.1 * i)) for i in range(3)]
    options = {"model": model, "bootstrap": 20, "min_hits": 10}
    assert "resolved" in set(ri.stack_ccp(line, moho_range=(20, 50), **options).summary().status)
    cut = ri.stack_ccp(line, moho_range=(20, 39), **options).summary()
    assert "resolved" not in set(cut.status)


@pytest.mark.parametrize(
    ("value", "judge", "verdicts"),
    [
        ("lab_depth", "lab_status", ["resolved", "unresolved"]),
        ("mid_depth", "mid_status", ["resolved", "multimodal"]),
        ("own_H", "own_status", ["resolved", "unresolved"]),
        ("moho_dip", "p_dip", [0.99, 0.1]),
    ],
)
@pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")
def test_a_map_honours_each_parameters_own_status(value, judge, verdicts):
    table = pd.DataFrame({"latitude": np.arange(8) % 3, "longitude": np.arange(8) // 3})
    table = table.assign(status="resolved", **{judge: verdicts * 4, value: [20, 90] * 4})
    table[value] += 0.1 * np.arange(8)
    grid = ri.make_map(table, value=value, spacing=0.5).data
    assert (grid.n_points, round(float(grid[value].max()), -1)) == (4, 20)


def test_a_rare_depth_needs_more_than_modest_evidence():
    made = ri.invert_hk(ri.synthesize(earth([35], [6.35]), events=20, snr=20), sampler="grid")
    deep = replace(made, draws=made.draws | {"H": made.draws["H"] + 45})
    ranges = [Range.of("H", "--h-range", (10, 70), (10, 70), (3, 100))]
    for evidence, status in ((1.5, "unresolved"), (2.5, "resolved")):
        found = replace(deep, log10_bayes_factor=evidence)
        assert within_ranges(lambda _, x=found: (x, None), ranges)[0].status == status
