from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.geodetics import gps2dist_azimuth

import rfinvert as ri
from rfinvert.core.files import atomic_path
from rfinvert.core.geodesy import distance_and_back_azimuth

GOOD = {"data": np.ones((2, 50)), "delta": 0.1, "start": -1, "slowness": [0.05, 0.06]}


def test_a_block_is_immutable_and_does_not_share_its_input():
    data = np.ones((2, 50))
    rfs = ri.ReceiverFunctions(**GOOD | {"data": data})
    data[:] = 2
    assert rfs.data.max() == 1
    with pytest.raises(ValueError, match="read-only"):
        rfs.data[0, 0] = 5


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"slowness": [6.4, 6.5]}, "s/km"),
        ({"slowness": [0.05] * 3}, "each of 2 traces"),
        ({"data": np.full((2, 50), np.nan)}, "NaN"),
        ({"data": np.zeros((2, 50))}, "all zero"),
        ({"data": [[1] * 9, [1] * 10]}, "one length"),
        ({"start": 5}, "direct wave"),
        ({"delta": 0}, "delta"),
        ({"component": "Z"}, "component"),
        ({"delta": "0.1"}, "numbers"),
        ({"span": (3, -1)}, "span"),
        ({"station": None}, "code"),
        ({"data": np.ones((0, 50))}, "no traces"),
    ],
)
def test_bad_arrays_are_named(change, cause):
    with pytest.raises(ri.InputError, match=cause):
        ri.ReceiverFunctions(**GOOD | change)


def test_indexing_keeps_headers_with_their_traces(rfs):
    steep = rfs[rfs.slowness < 0.06]
    assert steep.back_azimuth.tolist() == rfs.back_azimuth[rfs.slowness < 0.06].tolist()
    assert rfs[3].data.tolist() == [rfs.data[3].tolist()]


@pytest.mark.parametrize(("phase", "component", "shift"), [("P", "R", 0), ("S", "L", 0.05)])
def test_a_stream_comes_back_unchanged(rfs, phase, component, shift):
    rfs = replace(rfs, phase=phase, component=component, slowness=rfs.slowness + shift)
    back = ri.read(rfs.to_stream())
    assert (back.station, back.phase, back.gaussian) == (rfs.station, phase, rfs.gaussian)
    for name in ("data", "time", "slowness", "back_azimuth"):
        np.testing.assert_allclose(getattr(back, name), getattr(rfs, name), atol=1e-9)


@given(st.floats(-80, 80), st.floats(-180, 180), st.floats(-80, 80), st.floats(20, 100))
def test_geodesy_agrees_with_obspy(latitude, longitude, event_latitude, east):
    distance, back_azimuth = distance_and_back_azimuth(
        latitude, longitude, event_latitude, longitude + east
    )
    metres, azimuth, _ = gps2dist_azimuth(latitude, 0, event_latitude, east)
    assert distance == pytest.approx(metres / 111_195, rel=0.006)
    assert back_azimuth == pytest.approx(azimuth, abs=0.5)


def test_a_failed_write_leaves_the_old_file_and_no_scraps(tmp_path):
    target = tmp_path / "summary.csv"
    target.write_text("old")

    def fill_the_disk():
        with atomic_path(target) as scratch:
            scratch.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(ri.RFInvertError, match=r"summary\.csv: No space"):
        fill_the_disk()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_an_elevation_in_metres_is_refused():
    with pytest.raises(ri.InputError, match="elevation must be within ±12 km"):
        ri.Station("XX.A", 10, 20, 1500)
