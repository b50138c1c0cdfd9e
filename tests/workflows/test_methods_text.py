"""The paragraph for a paper says what was run, and is the same from a command and from Python."""

import pytest

import rfinvert as ri
from rfinvert.processing.settings import NO_QUALITY_CONTROL, RFSettings
from rfinvert.workflows.framework.methods_text import paragraph
from rfinvert.workflows.hk import METHOD as HK
from rfinvert.workflows.hk.paragraph import hk_paragraph
from rfinvert.workflows.registry import method_named
from rfinvert.workflows.rf.paragraph import rf_paragraph


def words(text):
    return " ".join(text.split())


def test_a_command_and_its_function_give_one_paragraph(rfs, cli, tmp_path):
    rfs.save(tmp_path / "rfs")
    options = "--vp", 6.1, "--h-range", 20, 50, "--flat", "--sampler", "grid", "--no-plots"
    assert cli("hk", tmp_path / "rfs", *options, "--out", tmp_path / "out")[0] == 0
    same = {"vp": ri.Normal(6.1, 0.2), "h_range": (20, 50), "flat": True, "sampler": "grid"}
    text = ri.invert_hk(rfs, **same).methods()
    assert (tmp_path / "out/methods.txt").read_text("utf-8") == text
    said, *_, options = map(words, text.split("\n\n"))
    assert options.endswith("vp = 6.1 ± 0.2; h_range = 20 to 50; flat; sampler = grid.")
    done = f"{len(rfs)} Ps receiver functions at XX.SYN", "taken as flat", "20 to 50 km", "a grid"
    assert [x for x in done if x not in said] == []
    assert [x for x in ("dipping", "sea", "emcee", "=", "_") if x in said] == []
    assert "Zhu, L. and H. Kanamori (2000)" in text
    assert text.startswith(ri.load(tmp_path / "out/posteriors/XX.SYN.nc").methods())


def test_priors_of_other_shapes_and_tables_are_named(rfs):
    priors = {"station": ["XX.SYN"], "h_max": [60]}
    found = ri.invert_hk(
        {"XX.SYN": rfs},
        vp=ri.Uniform(6, 6.6),
        kappa=ri.Normal(1.75, 0.05),
        priors=priors,
        sampler="grid",
    )
    assert found.methods() == found["XX.SYN"].methods()
    for part in ("from 6 to 6.6 km/s", "at 1.75 ± 0.05 within 1.6 to 2", "its own", "10 to 70"):
        assert part in words(found.methods())


def test_a_row_that_matches_nothing_drops_nothing(rfs):
    with pytest.warns(ri.RFInvertWarning, match="1 had no effect"):
        moho = ri.invert_hk(rfs, selection=[("XX.SYN", "P", "x", "drop")], sampler="grid")
    assert "left out" not in words(moho.methods())


def test_a_survey_says_what_was_done_where():
    rows = [
        {"n_traces": 10, "model": "flat", "p_dip": 0.1, "sampler": "emcee", "n_dispersion": 9},
        {"n_traces": "20", "model": "sea floor", "water_depth": "2", "sampler": "tempering"},
        {"n_traces": 5, "status": "failed"},
    ]
    text = paragraph(hk_paragraph, HK.settings(HK.arguments_from({})), rows)
    for part in (
        *("30 Ps receiver functions at 2 stations", "At 1 station, a dipping", "under water"),
        *("by 9 surface-wave speeds", "10 to 70 km or 3 to 40 km", "sequential Monte Carlo"),
    ):
        assert part in text


@pytest.mark.parametrize(("site", "band"), [("land", "0.03 to 2 Hz"), ("ocean", "0.03 to 0.12 Hz")])
def test_rf_speaks_only_of_the_sites_that_it_had(site, band):
    rows = [{"station": "XX.A", "n_traces": 5, "site": site}]
    text = paragraph(rf_paragraph, RFSettings(quality=NO_QUALITY_CONTROL), rows)
    assert band in text
    assert ("sea floor" in text) == (site == "ocean")
    assert "Quality control" not in text


def test_a_result_without_a_paragraph_says_so(rfs):
    with pytest.raises(ri.RFInvertError, match="no methods paragraph"):
        ri.inspect_traces(rfs).methods()


def test_rf_claims_no_limit_that_it_could_not_apply():
    def said(*flags):
        rows = [{"station": "XX.A", "n_traces": 5, "site": "land", "flags": x} for x in flags]
        return paragraph(rf_paragraph, RFSettings(phase="S"), rows)

    assert "75° away, of magnitude 5.8 or more and no deeper than 300 km were" in said("")
    assert "5.8 or more where that was known and no deeper" in said("", "no-magnitude")
    blind = said("no-magnitude no-distance no-event-depth noise-untested")
    assert [x for x in ("magnitude", "away", "deeper", "signal-to-noise") if x in blind] == []


@pytest.mark.parametrize(
    ("name", "options", "row", "absent"),
    [
        ("array", {}, {"flags": "not-joined"}, "jointly"),
        ("hk", {"by_back_azimuth": True}, {"n_groups": 0}, "groups"),
        ("hk", {"mid_crust": True}, {"flags": "no-mid-crust"}, "within the crust"),
        ("lab", {"crust": "moho"}, {"flags": "no-crust"}, "Ps had given"),
        ("ccp", {"bootstrap": 0}, {}, "replicate"),
        ("cluster", {"bootstrap": 0}, {}, "resample"),
    ],
)
def test_no_paragraph_claims_a_step_that_was_not_taken(name, options, row, absent):
    method = method_named(name)
    settings = method.settings(method.arguments_from(options))
    text = paragraph(method.stage.paragraph, settings, [{"station": "A", "n_traces": 5} | row])
    assert absent not in text
    usual = method.settings(method.arguments_from({} if "bootstrap" in options else options))
    rows = [{"station": x, "n_traces": 5, "n_groups": 2} for x in "AB"]
    assert absent in paragraph(method.stage.paragraph, usual, rows)
