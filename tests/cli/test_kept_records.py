"""Records as people keep them: rotated, short, zipped, and with few headers."""

import gzip
import struct
import zipfile

import numpy as np
import obspy
import pytest

import rfinvert as ri
from rfinvert.processing.rotate import apparent_angle
from tests import seismograms as raw
from tests.helpers import KM_PER_DEGREE, pulses

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")
SOME = range(3)


def listed(stream, **options):
    return ri.compute_rf(stream, events=raw.catalog(), stations=raw.inventory(), **options)


def rotated(event, how="NE->RT", phase="P", keep="ZRTLQ"):
    _, p, back_azimuth = raw.ray(event, "A", phase)
    tilt = np.degrees(apparent_angle(phase, 3.6, 6.3, p))
    stream = raw.record(event, phase=phase).rotate(how, back_azimuth, tilt)
    return obspy.Stream([trace for trace in stream if trace.stats.channel[-1] in keep])


def assert_is_the_crust(rfs, count=3, tolerance=0.03):
    assert len(rfs) == count
    for row, p, (_, last) in zip(rfs.data, rfs.slowness, rfs.span, strict=True):
        expected = pulses(rfs.time, p, sizes=(np.tan(2 * np.arcsin(3.6 * p)), 0.13, 0.12, -0.1))
        np.testing.assert_allclose(row[rfs.time < last], expected[rfs.time < last], atol=tolerance)


def write_sac(stream, folder, name, **headers):
    """Times among the headers are in s after the first sample."""
    folder.mkdir(exist_ok=True)
    for trace in stream:
        trace.stats.sac = dict(headers)
        trace.write(str(folder / f"{name}.{trace.stats.channel}.sac"), "SAC")


@pytest.mark.parametrize("phase", ["P", "S"])
@pytest.mark.parametrize(
    ("how", "keep"), [("NE->RT", "ZRT"), ("NE->RT", "ZR"), ("ZNE->LQT", "LQT"), ("ZNE->LQT", "LQ")]
)
def test_rotated_records_give_the_traces_of_unrotated_ones(how, keep, phase):
    options = {"phase": phase, "picker": "none", "surface_velocities": (3.6, 6.3)}
    options["rotation"] = "lqt" if "L" in keep else None
    expected = listed([raw.record(i, phase=phase) for i in SOME], **options)["XX.A"]
    made = listed([rotated(i, how, phase, keep) for i in SOME], **options)
    assert made["XX.A"].component == expected.component
    np.testing.assert_allclose(made["XX.A"].data, expected.data, atol=0.01)
    assert ("XX.A" in made.transverse) == ("T" in keep)


def test_q_may_point_either_way():
    streams = [rotated(i, "ZNE->LQT") for i in SOME]
    expected = listed(streams, q_direction="towards")["XX.A"].data
    for stream in streams:
        stream.select(component="Q")[0].data *= -1
    np.testing.assert_allclose(listed(streams)["XX.A"].data, expected, atol=1e-6)
    np.testing.assert_allclose(
        listed(streams, q_direction="towards")["XX.A"].data, -expected, atol=1e-6
    )


def test_a_stale_cmpaz_does_not_turn_rotated_records_again(tmp_path):
    for i in SOME:
        for trace, azimuth in zip(rotated(i), (0, 0, 90), strict=True):
            write_sac([trace], tmp_path, i, cmpaz=azimuth)
    assert_is_the_crust(listed(tmp_path)["XX.A"])


def test_short_records_with_a_stale_origin_need_only_their_onset(cli, tmp_path):
    for i, (_, latitude, longitude, depth) in enumerate(raw.EVENTS[:3]):
        arrival = raw.ray(i, "A", "P")[0]
        stream = rotated(i, keep="ZR").slice(arrival - 5, arrival + 25)
        place = {"stla": 0, "stlo": 0, "evla": latitude, "evlo": longitude, "evdp": depth}
        write_sac(stream, tmp_path / "in", i, o=-200, **place)
    status, _, error = cli("rf", tmp_path / "in", "--out", tmp_path / "out")
    assert (status, "--onset" in error) == (2, True)
    assert cli("rf", tmp_path / "in", "--out", tmp_path / "out", "--onset", 5, "--no-plots")[0] == 0
    rfs = ri.read(tmp_path / "out" / "traces")
    assert_is_the_crust(rfs, tolerance=0.05)  # the multiples' sources outlast the record
    assert rfs.time[-1] > 19
    np.testing.assert_allclose(rfs.event_time, [x[0].timestamp for x in raw.EVENTS[:3]], atol=2)


@pytest.mark.parametrize(
    ("headers", "options"),
    [
        (lambda p, d: {"gcarc": d, "a": 150}, {}),
        (lambda p, d: {"gcarc": d, "t3": 150}, {}),
        (lambda p, d: {"dist": d * KM_PER_DEGREE, "t0": 60, "t1": 150, "kt1": "P"}, {}),
        (lambda p, d: {"user0": p, "t9": 150}, {}),
        (lambda p, d: {"user3": p * KM_PER_DEGREE, "t1": 20, "t2": 150},
         {"slowness_header": "user3", "slowness_unit": "s/deg", "onset": "t2"}),
    ],
)  # fmt: skip
def test_a_pick_and_a_distance_or_slowness_are_enough(tmp_path, headers, options):
    for i in SOME:
        distance = obspy.geodetics.locations2degrees(0, 0, *raw.EVENTS[i][1:3])
        given = headers(raw.ray(i, "A", "P")[1], distance)
        write_sac(rotated(i, keep="ZR"), tmp_path, i, lcalda=0, **given)
    rfs = ri.compute_rf(tmp_path, **options)["XX.A"]
    assert_is_the_crust(rfs)
    assert rfs.slowness == pytest.approx([raw.ray(i, "A", "P")[1] for i in SOME], rel=0.01)
    assert np.isnan([*rfs.back_azimuth, rfs.station.latitude]).all()


def test_undated_records_without_any_place_go_through_hk(tmp_path):
    for i in range(6):
        stream = rotated(i, keep="ZR")
        for trace in stream:
            trace.stats.starttime = obspy.UTCDateTime(0)
        write_sac(stream, tmp_path / "in", f"e{i}", user0=raw.ray(i, "A", "P")[1])
    ri.compute_rf(tmp_path / "in", tmp_path / "out", onset=150)
    rfs = ri.read(tmp_path / "out" / "traces")
    assert_is_the_crust(rfs, 6)
    assert np.isnan(rfs.event_time).all()
    depth = np.median(ri.invert_hk(rfs, vp=6.3, sampler="grid").draws["H"])
    assert depth == pytest.approx(35, abs=1)


@pytest.mark.parametrize(
    ("headers", "cause"),
    [
        ({"gcarc": 60, "a": 150}, "no back azimuth"),
        ({"gcarc": 60, "baz": 5, "t1": 50, "t2": 150}, "--onset"),
        ({"baz": 5, "a": 150}, "no epicentre, distance or slowness"),
        ({"evla": 63, "evlo": 5, "a": 150}, "no coordinates for the station"),
    ],
)
def test_what_the_headers_lack_is_named(tmp_path, headers, cause):
    write_sac(raw.record(0), tmp_path, 0, lcalda=0, **headers)
    with pytest.raises(ri.InputError, match=cause):
        ri.compute_rf(tmp_path)


def as_version_7(path):
    content = bytearray(path.read_bytes())
    struct.pack_into("<i", content, 304, 7)
    return bytes(content) + np.zeros(22).tobytes()


def test_sac_version_7_and_metadata_are_read_from_packed_files(tmp_path):
    loose, folder = tmp_path / "loose", tmp_path / "in"
    raw.write_tables(loose)
    folder.mkdir()
    for i in SOME:
        write_sac(raw.record(i), loose, i)
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        for path in loose.glob("[01]*.sac"):
            archive.writestr(f"../data/{path.name}", as_version_7(path))
        for path in loose.glob("*.csv"):
            archive.write(path, path.name)
        archive.writestr("README", "Three events.")
    for path in loose.glob("2*.sac"):
        (folder / f"{path.name}.gz").write_bytes(gzip.compress(as_version_7(path)))
    made = ri.compute_rf(folder)
    assert_is_the_crust(made["XX.A"])
    assert made.tables["rejected"].source.str.endswith("all.zip/README").sum() == 1


def test_two_cuts_a_fraction_of_a_sample_apart_are_one_record():
    whole = raw.record(0).filter("lowpass", freq=2)
    one, other = whole.copy(), whole.slice(whole[0].stats.starttime + 1.1)
    for trace in one + other:
        trace.decimate(4, no_filter=True)
    assert len(listed(one + other, no_qc=True)["XX.A"]) == 1


def test_channels_that_disagree_about_the_event_are_named_and_p_decides(tmp_path):
    origin, latitude, longitude, depth = raw.EVENTS[0]
    for trace, wrong in zip(raw.record(0), (6, 0, -6), strict=True):
        event = {"evla": latitude + wrong, "evlo": longitude, "evdp": depth}
        write_sac([trace], tmp_path, 0, stla=0, stlo=0, o=origin - trace.stats.starttime, **event)
    made = ri.compute_rf(tmp_path)
    assert_is_the_crust(made["XX.A"], 1)
    assert "BHZ has 69.0°" in made.summary().warnings.item()
    assert "that of BHN fits P" in made.summary().warnings.item()


def test_info_describes_seismograms_and_points_to_rf(cli, tmp_path):
    raw.write_tables(tmp_path)
    for i in SOME:
        raw.record(i).write(tmp_path / f"{i}.mseed")
    status, printed, _ = cli("info", tmp_path)
    assert (status, "rfinvert rf" in printed, "BHE, BHN, BHZ" in printed) == (0, True, True)
    row = ri.inspect_traces(tmp_path).summary().loc["XX.A"]
    assert (row.n_pieces, row.n_events, row.n_for_P, row.n_for_S) == (9, 6, 3, 0)
