import io
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest
from obspy import UTCDateTime

import rfinvert as ri
from rfinvert.io.records import fdsn
from tests import seismograms as raw
from tests.release import outputs


def encoded(thing, form):
    thing.write(buffer := io.BytesIO(), form)
    return buffer.getvalue()


class Centre(BaseHTTPRequestHandler):
    """An FDSN mock. `server.faults` lists the replies to give first, by service or station."""

    def do_GET(self):
        url = urlsplit(self.path)
        service, query = url.path.split("/")[2], dict(parse_qsl(url.query))
        key = query["station"] if service == "dataselect" else service
        self.server.asked.append(key)
        waiting = self.server.faults.get(key)
        status, body = (waiting.pop(0), None) if waiting else (200, self.answer(service, query))
        if status == "hang up":
            return
        if status == "garbage":
            status, body = 200, b"<html>Please log in</html>"
        if body is None:
            body = b"" if status in (200, 204) else f"Error {status}: Fault\n\nDetails".encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def answer(self, service, query):
        if service == "event":
            return encoded(raw.catalog()[:3], "QUAKEML")
        if service == "station":
            return encoded(raw.inventory(), "STATIONXML")
        start, end = UTCDateTime(query["starttime"]), UTCDateTime(query["endtime"])
        (event,) = (i for i in range(3) if start < raw.ray(i, query["station"], "P")[0] < end)
        return encoded(raw.record(event, query["station"]).slice(start, end), "MSEED")

    def log_message(self, *_):
        pass


@pytest.fixture
def centre(monkeypatch):
    monkeypatch.setattr(fdsn, "FIRST_WAIT", 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = ThreadingHTTPServer(("127.0.0.1", 0), Centre)
    server.asked, server.faults = [], {}
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def fetch(cli, centre, tmp_path):
    service = f"http://127.0.0.1:{centre.server_port}"
    fixed = "--network", "XX", "--start", "2020-01-01", "--end", "2021-01-01", "--retries", 2
    return lambda *more: cli(
        "fetch", "--service", service, "--out", tmp_path / "raw", *fixed, *more
    )


def test_what_is_fetched_goes_straight_into_rf(fetch, centre, tmp_path):
    centre.faults = {"event": [503], "A": [500, "hang up"], "B": ["garbage", 429]}
    assert fetch()[0] == 0
    assert ri.compute_rf(tmp_path / "raw", tmp_path / "rf").n_traces.tolist() == [3, 3, 3]
    assert outputs.lost_from(tmp_path / "raw", outputs.FETCHED) == []


def test_empty_replies_and_refusals_are_listed_and_not_retried(fetch, centre, tmp_path):
    centre.faults = {"A": [204, 404, 200], "B": [403, 400]}
    assert fetch()[0] == 0
    reasons = pd.read_csv(tmp_path / "raw" / "rejected.csv").reason.str.split(":").str[0]
    assert sorted(reasons) == ["no data at the centre"] * 3 + ["refused"] * 2
    assert [centre.asked.count(name) for name in "ABC"] == [3, 3, 3]


def test_a_second_run_asks_only_for_what_failed(fetch, centre):
    centre.faults = {"B": [500] * 3}
    status, _, error = fetch()
    assert (status, centre.asked.count("B")) == (2, 3 + 2)
    assert "run again" in error
    centre.asked.clear()
    status, printed, _ = fetch()
    assert (status, centre.asked) == (0, ["station", "event", "B"])
    assert "1 downloaded, 8 already there" in printed


def test_a_centre_that_is_down_is_given_up(fetch, centre):
    centre.faults = {name: [503] * 99 for name in "ABC"}
    status, _, error = fetch()
    assert (status, len(centre.asked)) == (2, 2 + 5 * 3)
    assert "giving up" in error


@pytest.mark.parametrize(
    ("faults", "options", "cause"),
    [
        ({"station": [204]}, [], "no station"),
        ({"event": [204]}, [], "no event"),
        ({"event": [404]}, [], "--event-service"),
        ({}, ["--start", "soon"], "times like"),
        ({}, ["--distance", "10", "20"], "distance"),
    ],
)
def test_nothing_to_fetch_gives_one_line(fetch, centre, faults, options, cause):
    centre.faults = faults
    status, _, error = fetch(*options)
    assert (status, error.count("\n")) == (2, 1)
    assert cause in error
