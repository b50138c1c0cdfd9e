import re

import pytest

import rfinvert as ri
from rfinvert.cli.main import commands
from rfinvert.study.study_file import read_study
from rfinvert.study.tables import reading_keys, study_tables
from tests.studies import QUICK


@pytest.fixture
def study(tmp_path):
    (tmp_path / "rfs").mkdir()

    def read(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        return read_study(tmp_path / "study.toml", {})

    return read


@pytest.mark.parametrize("stage", study_tables())
def test_a_table_has_the_options_of_its_command(stage):
    options = {x.name for x in commands.get_command(None, stage.partition(".")[0]).params}
    elsewhere = {
        "out",
        "seed",
        "jobs",
        "no_plots",
        *("figure_format", "figure_width", "font_size", "main_panel"),
        "table",
        "moho",
        "rfs",
        "phase",
    }
    elsewhere |= set() if stage.startswith("rf") else set(reading_keys())
    assert set(study_tables()[stage].keys) - {"input"} == options - elsewhere


def test_the_template_is_valid_with_every_line_switched_on(cli, study, tmp_path):
    path = tmp_path / "new.toml"
    assert cli("run", "--init", path)[0] == 0
    assert "exists already" in cli("run", "--init", path)[2]
    text = re.sub(r"(?m)^# (\[|\w+ = )", r"\1", path.read_text())
    for name in ("receiver_functions", "records", "basement.csv", "topography.csv", "ages.csv"):
        (tmp_path / name).touch()
    (tmp_path / "known.csv").write_text("station,H\nXX.A,30\n")
    (tmp_path / "selection.csv").write_text("station,trace,action\n")
    assert set(study(text).options) == {"read", *study_tables()}


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("vp_ds = 1", r"\[hk\] unknown key 'vp_ds' \(is it vp_sd\?\)"),
        ('vp = "6.3"', r"\[hk\] vp must be a number, not '6.3'"),
        ("vp = true", "vp must be a number"),
        ("vp = nan", "vp must be a number"),
        ("h_range = [60, 20]", "h-range must go from low to high"),
        ("h_range = 30", "h_range must be a list of 2 numbers"),
        ("h_range = [20, 60]\nh-range = [20, 50]", "given twice"),
        ("seed = 1", "belongs above the first table"),
        ("[clusters]", r"unknown table 'clusters' \(is it cluster\?\)"),
        ('[rf]\ninputs = "rfs"', r"use \[rf.P\] or \[rf.S\]"),
        ("[rf.P]", r"\[rf.P\] needs inputs"),
        ('[lab]\nmodel = "none.txt"', r"\[lab\] model: no such file"),
        ("[stretch]", r"\[stretch\] input must be a file, or a stage"),
        ("[flexure]", "needs a table of topography"),
        ("[station.XX.A.hk]\nvp = 6", r'write \[station."NET.STA".hk\]'),
        ('[station."A".hk]\nvp = 60', r'\[station."A".hk\] vp must be'),
        ('[station."A".lab]', r"needs a \[lab\] table too"),
        ('[station."A".read]\ninputs = "rfs"', "inputs cannot differ by station"),
        ("vp = 6,3", "line 7"),
        ("a = 1\n[cluster]\nb = 2", "unknown key 'a'.*unknown key 'b'"),
    ],
)
def test_faults_are_named_before_any_work(study, tmp_path, more, message):
    with pytest.raises(ri.SettingsError, match=message):
        study(QUICK + more)
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_may_come_from_windows(study, encoding):
    found = study(('title = "Mártir"\n' + QUICK + "vp-sd = 0").replace("\n", "\r\n"), encoding)
    assert (found.title, found.settings["hk"].settings.vp) == ("Mártir", ri.Normal(6.35, 0))
