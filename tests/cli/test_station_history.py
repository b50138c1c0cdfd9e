"""Stations that change with time, metadata that fall short, and why records were lost."""

import numpy as np
import obspy
import pandas as pd
import pytest

import rfinvert as ri
from tests import seismograms as raw
from tests.cli.test_kept_records import assert_is_the_crust, write_sac

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")
EVERY, YEAR = range(len(raw.EVENTS)), 365 * 86_400


def in_years(*recorders):
    """The six events once a year, as each year's function records them, and their catalogue."""
    stream, events = obspy.Stream(), []
    for year, recorder in enumerate(recorders):
        for i, (origin, *place) in enumerate(raw.EVENTS):
            for trace in recorder(i):
                trace.stats.starttime += year * YEAR
                stream += trace
            events.append((str(origin + year * YEAR), *place, 6.5))
    return stream, pd.DataFrame(events, columns=["time", "lat", "lon", "depth", "mag"])


def facing(north, codes="Z12", signs=(1, 1, 1)):
    def recorder(event):
        stream = raw.record(event, north=north, codes=codes, noise=0.001 + 0.0002 * signs[0])
        for trace, sign in zip(stream, signs, strict=True):
            trace.data *= sign
        return stream

    return recorder


def only_a(channels=None, **changes):
    inventory = (raw.inventory(channels) if channels else raw.inventory()).select(station="A")
    for channel in inventory[0][0]:
        for name, value in changes.items():
            setattr(channel, name, value)
    return inventory


PLACE = {"station": ["A"], "lat": [0], "lon": [0]}


def test_each_period_has_its_own_azimuth_and_polarity(tmp_path):
    recorders = facing(113), facing(40), facing(40, signs=(-1, 1, 1)), facing(9, signs=(1, 1, -1))
    stream, events = in_years(*recorders)
    ri.compute_rf(stream, tmp_path, events=events, stations=PLACE, figure_format="png")
    periods = pd.read_csv(tmp_path / "orientation.csv")
    np.testing.assert_allclose(periods.sensor_azimuth, [113, 40, 220, 9], atol=2)
    assert periods.n_records.tolist() == [6] * 4
    assert periods.begun_by.tolist() == ["start", "data", "data", "data"]
    assert periods.polarity.tolist()[2:] == ["normal", "mirrored"]
    assert_is_the_crust(ri.read(tmp_path / "traces" / "*" / "*.R.sac"), 24)
    assert (tmp_path / "figures" / "orientation" / "XX.A.P.png").exists()


def test_a_change_that_the_metadata_miss_is_put_right():
    stream, events = in_years(facing(0, "ZNE"), facing(60, "ZNE"))
    made = ri.compute_rf(stream, events=events, stations=only_a())
    assert made.tables["orientation"].turned.tolist() == [False, True]
    assert "was turned between 2020-03-02 and 2021-03-02" in made.summary().warnings.item()
    assert "sensor-turned" in made.summary()["flags"].item().split()
    assert_is_the_crust(made["XX.A"], 12)


def test_a_change_in_the_metadata_begins_a_period():
    stream, events = in_years(facing(10), facing(200))
    change = obspy.UTCDateTime(2021, 1, 1)
    before, after = (
        only_a((("BHZ", 0, -90, 1), ("BH1", north, 0, 1), ("BH2", north + 90, 0, 1)), **epoch)
        for north, epoch in ((10, {"end_date": change}), (200, {"start_date": change}))
    )
    made = ri.compute_rf(stream, events=events, stations=[before, after])
    periods = made.tables["orientation"]
    assert (periods.stated_azimuth.tolist(), periods.begun_by[1]) == ([10, 200], "metadata")
    assert_is_the_crust(made["XX.A"], 12)


def test_a_table_may_state_an_azimuth_for_each_period():
    stream, events = in_years(facing(10), facing(200))
    change = "2021-01-01T00:00:00"
    table = {name: 2 * values for name, values in PLACE.items()} | {"orientation": [10, 200]}
    table |= {"starttime": ["", change], "endtime": [change, ""]}
    made = ri.compute_rf(stream, events=events, stations=table, orient="never")
    assert_is_the_crust(made["XX.A"], 12)


def test_one_channel_with_a_wrong_place_is_no_move(tmp_path):
    for trace, latitude in zip(raw.record(0), (0, 0, 5), strict=True):
        write_sac([trace], tmp_path, 0, stla=latitude, stlo=0)
    made = ri.compute_rf(tmp_path, events=raw.catalog())
    assert "disagree about the station's place" in made.summary().warnings["XX.A"]
    assert_is_the_crust(made["XX.A"], 1)


@pytest.mark.parametrize("source", ["headers", "list"])
def test_a_station_that_moved_becomes_two(tmp_path, source):
    for i, (origin, latitude, longitude, depth) in enumerate(raw.EVENTS):
        name = "AB"[i >= 3]
        stream = raw.record(i, name)
        for trace in stream:
            trace.stats.station = "A"
        headers = dict(zip(("stla", "stlo"), raw.STATIONS[name], strict=True))
        headers |= {"evla": latitude, "evlo": longitude, "o": origin - stream[0].stats.starttime}
        write_sac(stream, tmp_path, i, **(headers | {"evdp": depth} if source == "headers" else {}))
    moved = str(raw.EVENTS[3][0] - 600)
    places = {"station": ["A", "A"], "lat": [0, 0.3], "lon": [0, 0.2]}
    places |= {"starttime": ["2019-01-01T00:00:00", moved], "endtime": [moved, ""]}
    lists = {"events": raw.catalog(), "stations": places} if source == "list" else {}
    made = ri.compute_rf(tmp_path, **lists)
    assert made.summary().latitude.to_dict() == pytest.approx({"XX.A": 0, "XX.A-2": 0.3})
    assert "moved by 39.9 km" in made.summary().warnings["XX.A"]
    for rfs in made.values():
        assert_is_the_crust(rfs)


def test_records_outside_every_epoch_are_not_given_their_letters_silently():
    stream, events = in_years(facing(70, "ZNE"))
    ended = {"end_date": obspy.UTCDateTime(2010, 1, 1)}
    turned = only_a((("BHZ", 0, -90, 1), ("BHN", 30, 0, 1), ("BHE", 120, 0, 1)), **ended)
    made = ri.compute_rf(stream, events=events, stations=turned)
    assert "outside every epoch" in made.summary().warnings.item()
    assert_is_the_crust(made["XX.A"], 6)
    unequal = only_a((("BHZ", 0, -90, 1), ("BHN", 0, 0, 5), ("BHE", 90, 0, 1)), **ended)
    with pytest.raises(
        ri.InputError, match=r"(6 records|6 left out), such as .* outside every epoch"
    ):
        ri.compute_rf(stream, events=events, stations=unequal)


def test_one_location_does_not_borrow_the_azimuths_of_another():
    stream, events = in_years(facing(130))
    for trace in stream:
        trace.stats.location = "10"
    channels = ("BHZ", 0, -90, 1), ("BH1", 20, 0, 1), ("BH2", 110, 0, 1)
    made = ri.compute_rf(stream, events=events, stations=only_a(channels, location_code="00"))
    assert "do not list 10.BH1" in made.summary().warnings.item()
    assert_is_the_crust(made["XX.A"], 6)


@pytest.mark.parametrize("table", [False, True])
def test_a_boreholes_depth_goes_with_its_traces(table, tmp_path):
    stations = PLACE | {"channel": ["BHZ"], "depth": [145]} if table else only_a(depth=145)
    made = ri.compute_rf(raw.record(0), events=raw.catalog(), stations=stations)
    assert "the sensor is 145 m deep" in made.summary().warnings.item()
    made["XX.A"].save(tmp_path)
    for traces in (made["XX.A"], ri.read(tmp_path), ri.read(made["XX.A"].to_stream())):
        assert traces.station.sensor_depth == pytest.approx(0.145)


@pytest.mark.parametrize(
    ("late", "words"), [(-8 * 3600, "8 h earlier.*time zone"), (75, "s later")]
)
def test_origin_times_that_are_off_are_found_from_the_waveforms(late, words):
    stream, events = in_years(lambda i: raw.record(i, noise=0.005))
    events["time"] = [str(obspy.UTCDateTime(x) + late) for x in events.time]
    with pytest.raises(ri.InputError, match=words) as caught:
        ri.compute_rf(stream, events=events, stations=PLACE)
    shift = float(str(caught.value).split("--origin-shift ")[1].split()[0])
    assert shift == pytest.approx(-late, abs=4)
    assert (
        len(ri.compute_rf(stream, events=events, stations=PLACE, origin_shift=shift)["XX.A"]) == 6
    )


def test_noise_is_not_blamed_on_the_clock():
    stream, events = in_years(lambda i: raw.record(i, noise=1))
    with pytest.raises(
        ri.InputError, match=r"(6 records|6 left out), such as .* signal-to-noise ratio"
    ):
        ri.compute_rf(stream, events=events, stations=PLACE)


def test_a_catalogue_is_compared_with_the_headers(tmp_path):
    origin, latitude, longitude, _ = raw.EVENTS[0]
    stream = raw.record(0)
    lead = origin - stream[0].stats.starttime
    write_sac(stream, tmp_path, 0, stla=0, stlo=0, evla=latitude, evlo=longitude, o=lead)
    events = {"time": [str(origin + 300), "2020-01-01T00:00:00"], "mag": [6, 4]}
    with pytest.raises(ri.InputError, match="catalogue's times are 300 s later than the headers'"):
        ri.compute_rf(tmp_path, events=events | {"lat": [latitude] * 2, "lon": [longitude] * 2})


def test_the_first_line_names_the_magnitude_limit(cli, tmp_path):
    stream, events = in_years(facing(0, "ZNE"))
    stream.write(tmp_path / "records.mseed")
    events.assign(mag=[6, 6, 5.3, 5.5, 5.2, 4.1]).to_csv(tmp_path / "events.csv", index=False)
    pd.DataFrame(PLACE).to_csv(tmp_path / "stations.csv", index=False)
    first = cli("rf", tmp_path, "--out", tmp_path / "out", "--no-plots")[1].splitlines()[0]
    assert "2 traces a station; --min-magnitude 5.2 would try 3 more" in first
