"""A method that is one module and one line of the registry has all that the others have."""

import pandas as pd
import pytest

import rfinvert as ri
from rfinvert.workflows.registry import METHODS, Entry
from tests.helpers import delays, station

PS_DELAY = delays(35, 1.75, 6.3, 0.06)[0]


@pytest.fixture(autouse=True)
def the_one_line(monkeypatch):
    entry = Entry("tests.workflows.toy_method", "invert_delay", "Delay of the largest pulse.")
    monkeypatch.setitem(METHODS, "delay", entry)


@pytest.fixture
def folder(tmp_path):
    for seed, code in enumerate(("XX.A", "XX.B")):
        station(seed, code, count=10).save(tmp_path / "rfs")
    return tmp_path


def test_it_has_a_function(rfs):
    found = ri.invert_delay(rfs).summary().loc["pulse_delay"]
    assert (found["median"], found["unit"]) == (pytest.approx(PS_DELAY, abs=0.2), "s")


def test_it_has_a_command(cli, folder):
    assert "Delay of the largest pulse." in cli("--help")[1]
    assert "--lags LO HI" in (usage := cli("delay", "--help")[1])
    assert "Where to seek the pulse, in s." in usage
    assert cli("delay", folder / "rfs", "--out", folder / "out", "--lags", 9, 3)[0] == 2

    status, said, _ = cli("delay", folder / "rfs", "--out", folder / "out", "--lags", 3, 6)
    assert (status, "Pulse delay (s)" in said) == (0, True)
    summary = pd.read_csv(folder / "out/summary.csv")
    assert summary.pulse_delay.tolist() == pytest.approx([PS_DELAY] * 2, abs=0.2)
    assert {"pulse_delay_q95", "pulse_height"} <= set(summary)
    assert (folder / "out/figures/XX.A.png").exists()
    stored = ri.load(folder / "out/posteriors/XX.B.nc")
    assert (stored.settings["lags"], stored.summary().unit.tolist()) == ([3, 6], ["s"])


def test_it_has_a_stage_that_resumes_and_a_part_in_the_report(cli, folder):
    study = folder / "study.toml"
    study.write_text(
        'jobs = 1\n[read]\ninputs = "rfs"\n[delay]\nlags = [3, 6]\n'
        '[station."XX.B".delay]\nlags = [12, 18]\n'
    )
    assert "delay: 2 of 2 stations done" in cli("run", study)[1]
    assert "delay: up to date" in cli("run", study)[1]
    near, late = pd.read_csv(folder / "results/delay/summary.csv").pulse_delay
    assert near == pytest.approx(PS_DELAY, abs=0.2)
    assert late == pytest.approx(delays(35, 1.75, 6.3, 0.06)[1], abs=0.6)
    report = (folder / "results/report.html").read_text("utf-8")
    for text in ("Largest pulse: 2 resolved", "Pulse delay (s)", "sought from 3 to 6 s"):
        assert text in report
    assert "XX.A: Largest pulse" in report  # its figure's caption
