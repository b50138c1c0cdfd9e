import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

import rfinvert as ri
from rfinvert.core.fingerprint import fingerprint
from rfinvert.core.rejections import Rejection
from rfinvert.io.results.tables import Table
from rfinvert.study.report.page import write_report
from rfinvert.study.report.parts import Results
from rfinvert.study.report.settings import settings_table
from rfinvert.study.study_file import read_study
from tests.cli.test_station_history import PLACE, facing, in_years
from tests.release import demo_numbers
from tests.studies import QUICK, add_station, make_study

HOSTILE = ('<b>"x"&', "=1+1", "../a#?%")


@pytest.fixture(scope="module")
def browser():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver) and not os.environ.get("CI"):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in ("headless", "no-sandbox", "disable-background-networking", "window-size=1300,900"):
        options.add_argument("--" + flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        chrome.set_network_conditions(offline=True, latency=0, throughput=0)
        yield chrome


def find(browser, selector):
    return browser.find_elements("css selector", selector)


def until(browser, condition):
    return WebDriverWait(browser, 30, 0.02).until(lambda _: condition())


def column(browser, section, number):
    cells = find(browser, f"#{section} tbody td:nth-child({number})")
    return [cell.text for cell in cells if cell.is_displayed()]


def with_width(browser, width):
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)


def shown_figures(browser):
    script = "const i = arguments[0]; i.loading = 'eager'; return i.decode().then(() => i.width)"
    return [browser.execute_script(script, x) for x in find(browser, ".station:target img")]


def test_the_report_works_alone_and_offline(browser, tmp_path):
    title = "</title><script>document.title = 1</script>"
    text = (
        f"title = '{title}'\n" + QUICK.replace("no_plots = true", "") + "[cluster]\ncrust = false"
    )
    for number, code in enumerate(HOSTILE):
        add_station(tmp_path, number, "XX." * (code[0] == ".") + code)
    add_station(tmp_path, 3, "XX.BLANK", has_moho=False)
    (tmp_path / "rfs/<img src=x>.txt").write_text("stray")
    report = ri.run_study(make_study(tmp_path, text, 0))
    browser.get(shutil.copy(report, tmp_path / "sent.html").as_uri())
    assert browser.title == find(browser, "h1")[0].text == title
    assert column(browser, "attention", 1)[0] == "XX.BLANK"
    assert column(browser, "rejected", 4).count("rfs/<img src=x>.txt") == 1
    assert (report.parent / "report_overview.png").is_file()
    assert not find(browser, "b, img[src=x]")

    for sign in (1, -1):
        find(browser, "#stations th")[3].click()
        depths = [
            sign * float(text.split()[0].strip("()")) for text in column(browser, "stations", 4)
        ]
        assert depths == sorted(depths)
    for code in HOSTILE:
        find(browser, "#filter")[0].clear()
        find(browser, "#filter")[0].send_keys(code)
        (name,) = column(browser, "stations", 1)
        assert name.endswith(code)
        open_station(browser, name)
        assert shown_figures(browser)[0] > 500
    browser.execute_script("scrollTo(0, 0)")
    on_map = find(browser, "#opening svg:first-child a")
    (blank,) = (x for x in on_map if "XX.BLANK" in x.get_attribute("textContent"))
    assert "unresolved" in blank.get_attribute("textContent")
    blank.find_element("tag name", "circle").click()
    until(browser, lambda: find(browser, ".station:target h2")[0].text == "XX.BLANK")
    for width, is_stacked in ((1300, False), (390, True)):
        with_width(browser, width)
        left, right = (x.rect for x in find(browser, "#opening svg"))
        assert (right["y"] > left["y"], left["y"] < 400) == (is_stacked, True)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert browser.get_log("browser") == []


@pytest.fixture(scope="module")
def weak_array(tmp_path_factory):
    """The report of [hk] and [array], sent alone, as if only the array had resolved XX.WEAK."""
    folder = tmp_path_factory.mktemp("array")
    model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
    for i, code in enumerate(["XX.A", "XX.B", "XX.WEAK", "XX.C", "XX.D"]):
        rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 8), snr=15, seed=i)
        replace(rfs, station=ri.Station(code, 34, -116 + 0.1 * i, 0)).save(folder / "rfs")
    add_station(folder, 3, "XX.BLANK", has_moho=False)
    for number in (1, 2):
        (folder / f"rfs/{number}.sac").write_text("x" * number)
    text = QUICK.replace("no_plots = true", "main_panel = true") + "[array]"
    report = ri.run_study(study := make_study(folder, text, 0))
    folders = {stage: report.parent / stage for stage in ("hk", "array")}
    alone = pd.read_csv(folders["hk"] / "summary.csv", index_col="station")
    alone.loc["XX.WEAK", ["status", "H", "H_q95"]] = "unresolved", 49.6, 65
    alone.to_csv(folders["hk"] / "summary.csv")
    write_report(read_study(study, {}), folders, {}, [], [], report, None)
    return shutil.copy(report, tmp_path_factory.mktemp("mail") / "sent.html")


@pytest.fixture
def sent(browser, weak_array):
    browser.get(weak_array.as_uri())
    return browser


def open_station(browser, code):
    browser.find_element("id", "stations").find_element("link text", code).click()
    until(browser, lambda: [x.text for x in find(browser, ".station:target h2")] == [code])
    return [[x.text for x in find(row, "td")] for row in find(browser, ".station:target tbody tr")]


def test_map_headline_attention_and_page_speak_of_one_result(sent):
    tips = (x.get_attribute("textContent") for x in find(sent, "#opening svg:first-child title"))
    tip = next(x for x in tips if "XX.WEAK" in x)
    joint, alone = open_station(sent, "XX.WEAK")
    assert (joint[:2], alone[:2]) == (["Array", "resolved"], ["H-κ alone", "unresolved"])
    assert f"Moho: {joint[4]} km below the station, resolved" in tip
    title = find(sent, "#opening svg")[0].get_attribute("aria-label")
    count = re.search(r"resolved at (\d) of 6", title)[1]
    assert find(sent, ".lead")[0].text.startswith(f"Array: {count} resolved")
    assert "H-κ" not in find(sent, "#attention")[0].text


def test_with_the_array_alone_a_station_has_its_page(browser, tmp_path):
    report = ri.run_study(make_study(tmp_path, QUICK.replace("[hk]", "[array]"), 3))
    browser.get(report.as_uri())
    ((stage, status, _, traces, depth, *_),) = open_station(browser, "XX.S1")
    assert (stage, status, traces) == ("Array", "resolved", "12")
    assert float(depth.split()[0]) == pytest.approx(40, abs=2)


def test_the_filter_tells_resolved_from_unresolved(sent):
    status = dict(zip(column(sent, "stations", 1), column(sent, "stations", 2), strict=True))
    assert {"resolved", "unresolved"} <= set(status.values())
    for word in ("resolved", "unresolved"):
        find(sent, "#filter")[0].clear()
        find(sent, "#filter")[0].send_keys(word)
        assert column(sent, "stations", 1) == [x for x in status if status[x] == word]


def test_columns_have_their_own_names_and_unresolved_medians_their_own_look(sent):
    headings = [x.text for x in find(sent, "#stations th")]
    assert len(set(headings)) == len(headings)
    row = next(x for x in find(sent, "#stations tbody tr") if "XX.WEAK" in x.text)
    joint, alone = (find(row, "td")[headings.index(f"{x}: H (km)")] for x in ("Array", "H-κ alone"))
    assert (joint.text[0].isdigit(), alone.text[0]) == (True, "(")
    assert joint.value_of_css_property("color") != alone.value_of_css_property("color")


def test_a_report_that_was_sent_alone_marks_each_link_that_is_dead(sent):
    script = "return [...document.links].map(a => [a.getAttribute('href'), a.nextSibling?.data])"
    outside = [after for target, after in sent.execute_script(script) if target[0] != "#"]
    assert len(outside) > 6
    assert all(after.startswith("†") for after in outside)
    assert "are dead if it was sent alone" in find(sent, "#alone")[0].text


def test_print_has_every_station(sent):
    sent.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    shown = [x.is_displayed() for x in find(sent, ".station h2, .station table")]
    sent.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert shown == [True] * 12


def test_a_reason_for_many_holds_no_value_of_one(sent):
    (row,) = find(sent, "#rejected tbody tr")
    _, count, reason, example = (x.text for x in find(row, "td"))
    assert (count, ":" in reason, example[:9]) == ("2", False, "rfs/1.sac")


def test_figures_past_the_limit_are_linked(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("rfinvert.study.report.page._MOST_BYTES", 0)
    add_station(tmp_path, 0, "XX.a#?%")
    report = ri.run_study(make_study(tmp_path, QUICK.replace("no_plots = true", ""), 0))
    browser.get(report.as_uri() + "#s0")
    WebDriverWait(browser, 20).until(lambda _: browser.page_source)  # a busy browser answers early
    assert "1 figures are not inside" in browser.page_source
    assert shown_figures(browser)[0] > 500


@pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")
def test_a_turned_sensor_has_its_figure_in_the_report(tmp_path):
    stream, events = in_years(facing(113), facing(40))
    stream.write(tmp_path / "raw.mseed", "MSEED")
    events.to_csv(tmp_path / "events.csv", index=False)
    pd.DataFrame(PLACE).to_csv(tmp_path / "place.csv", index=False)
    text = '[rf.P]\ninputs = "raw.mseed"\nevents = "events.csv"\nstations = "place.csv"'
    report = ri.run_study(study := make_study(tmp_path, text, 0))
    page = report.read_text("utf-8")
    assert re.search(r'<img src="data:[^"]+" alt="XX.A: Ps traces, orientation"', page)
    assert 'aria-label="Stations"' in page
    overview = report.with_name("report_overview.png")
    overview.unlink()
    ri.run_study(study)
    assert overview.exists()


def test_the_settings_are_those_of_a_study_file(tmp_path):
    own = '[station."XX.S0".hk]\nh_range = [20, 50]'
    study = read_study(path := make_study(tmp_path, f"{QUICK}[lab]\n[array]\n{own}", 1), {})
    rows = [[cell.text for cell in row] for row in settings_table(study).rows]
    lines = [x for name, keys in rows for x in (name, *keys.split("; "))]
    path.write_text("\n".join(lines[1:]))
    assert {'stack = "sum"', "h_range = [20, 50]", "bootstrap = 0"} <= set(lines)
    again = read_study(path, {})
    assert fingerprint(again.settings, again.overrides) == fingerprint(
        study.settings, study.overrides
    )


def test_an_unresolved_station_has_its_grounds(tmp_path):
    row = {"station": "XX.A", "status": "unresolved", "log10_bayes_factor": 0.97, "warnings": ""}
    modes = [{"station": "XX.A", "H": h, "probability": p} for h, p in ((64, 0.7), (44, 0.2))]
    Table.of_rows([row]).write(tmp_path / "summary.csv")
    Table.of_rows(modes).write(tmp_path / "modes.csv")
    results = Results(read_study(make_study(tmp_path, QUICK, 1), {}), {"hk": tmp_path})
    why = results.attention().tables[0].rows[0][1].text
    assert "factor 0.9, and 1.0 needed" in why
    assert "modes at 64.0 km (70 %) and 44.0 km (20 %)" in why


def test_each_loss_is_listed_once(tmp_path):
    """Every stage that takes traces gets them all, and says which it could not use."""
    stray, lone = Rejection("notes.txt", "unreadable"), Rejection("b.sac", "wrong phase: Sp", "B")
    listed = {
        "hk": [stray, stray, lone, Rejection("c.sac", "correlation: 0.1", "C")],
        "cluster": [stray, stray, lone, Rejection("a.sac", "wrong phase: Sp", "A")],
    }
    (tmp_path / "rfs").mkdir()
    study = read_study(make_study(tmp_path, QUICK + "[cluster]", 0), {})
    folders = {stage: study.output.folder / stage for stage in listed}
    for stage, cases in listed.items():
        Table.of_rows(list(map(vars, cases))).write(folders[stage] / "rejected.csv")
    rows = Results(study, folders).rejected().tables[0].rows
    assert [[cell.text for cell in row[:3]] for row in rows] == [
        ["H-κ, Clusters", "2", "unreadable"],
        ["H-κ, Clusters", "1", "wrong phase"],
        ["H-κ", "1", "correlation"],
    ]


def test_the_demo_goes_from_records_to_a_verdict(cli, tmp_path):
    status, printed, _ = cli("demo", "--out", tmp_path, "--no-plots", "--jobs", 1)
    truth = pd.read_csv(tmp_path / "truth.csv")
    assert status == 0
    assert "favour depth-dependent stretching" in printed
    for stage, name, error in (("hk", "H", 2), ("lab", "lab_depth", 6), ("stretch", "beta", 0.15)):
        found = pd.read_csv(tmp_path / stage / "summary.csv")
        assert found[name].tolist() == pytest.approx(truth[name].tolist(), abs=error)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Known values" in page
    # The methods paragraphs say what was done with the transverse traces.
    rest = re.sub(r'<section id="methods">.*?</section>', "", page, flags=re.DOTALL)
    assert "transverse component" not in rest + (tmp_path / "hk/rejected.csv").read_text()
    assert "wrong phase" not in page
    assert demo_numbers.disagreements(tmp_path) == []
    (tmp_path / "study.toml").write_text("# mine")
    assert "not the demo's own" in cli("demo", "--out", tmp_path)[2]
