import shutil
from dataclasses import replace

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.ui import Select

import rfinvert as ri
from tests.helpers import pulse_station
from tests.review.test_selection import GOOD, NOISY, PB01, days, from_pb01
from tests.study.test_report import browser, find, until  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")

HOSTILE = [
    "</script><b>",
    '=1+"1",;',
    "../a#?%41",
    "#7",
    "007",
    "'@x",
    "臺北\u2028\n é",
    "__proto__",
]


@pytest.fixture
def page(browser, tmp_path):  # noqa: F811
    saved = {"behavior": "allow", "downloadPath": str(tmp_path)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", saved)
    yield browser
    assert browser.get_log("browser") == []
    browser.execute_script("localStorage.clear()")
    browser.get("about:blank")


def rows(page):
    return until(page, lambda: find(page, "#station:not([hidden]) .trace"))


def row_of(page, key):
    return next(row for row in rows(page) if key in row.text)


def click(page, name):
    page.find_element("id", name).click()


def press(page, *keys):
    ActionChains(page).send_keys(*keys).perform()


def saved(page, folder):
    (path := folder / "selection.csv").unlink(missing_ok=True)
    click(page, "save")
    until(page, lambda: path.exists() and path.stat().st_size)
    return path


def load(page, path):
    page.find_element("id", "file").send_keys(str(path))
    return until(page, lambda: path.name in (said := find(page, "#message")[0].text) and said)


def check_stack(page, rfs, name="stack"):
    rows(page)
    lags, shown = page.execute_script(f"return [view.lags, Array.from(view.{name})]")
    stack = rfs.correct_moveout().stack()
    expected = np.interp(
        lags["first"] + lags["delta"] * np.arange(len(shown)), stack.time, stack.data[0]
    )
    assert (lags["first"], lags["last"]) == pytest.approx((-5, min(40, stack.time[-1])), abs=0.3)
    assert shown == pytest.approx(expected, abs=2e-5)


def test_choices_on_real_records_reach_python(page, cli, tmp_path):
    from_pb01(rfs := tmp_path / "rfs")
    assert cli("review", rfs, "--out", tmp_path / "review")[0] == 0
    page.get((tmp_path / "review/index.html").as_uri())
    assert "signal-to-noise ratio: 1.62, under 2" in row_of(page, NOISY).text
    check_stack(page, ri.read(rfs))
    drawn = "return byId('stack').toDataURL()"
    before = page.execute_script(drawn)
    row_of(page, GOOD).click()
    assert page.execute_script(drawn) != before
    page.find_element("id", "note").send_keys("rings, unusably", Keys.ENTER)
    press(page, Keys.DOWN, " ", Keys.END, " ", "u")  # the noisy trace is next in back azimuth
    page.refresh()
    assert "were restored: 2 rows (1 to drop, 1 to keep)" in find(page, "#message")[0].text
    assert [row_of(page, x).get_attribute("aria-selected") for x in (GOOD, NOISY)] == [
        "false",
        "true",
    ]
    table = saved(page, tmp_path)
    assert table.read_text("utf-8-sig").splitlines() == [
        "station,phase,trace,action,note",
        f"{PB01},P,{NOISY},keep,",
        f'{PB01},P,{GOOD},drop,"rings, unusably"',
    ]
    chosen = ri.read(rfs, selection=table)
    assert days(chosen) == ["0225", "0301", "0407", "0430", "0513"]
    check_stack(page, chosen)

    text = table.read_bytes()
    table.write_bytes(text + b'XX.NONE,P,x,drop,"a, ""b"""\r\n')
    assert cli("review", rfs, "--selection", table, "--out", tmp_path / "again")[0] == 0
    page.get((tmp_path / "again/index.html").as_uri())
    assert find(page, "#unmatched li")[0].text == "XX.NONE P x drop"
    find(page, "#stations button")[0].click()
    check_stack(page, chosen)
    assert table.read_bytes() == saved(page, tmp_path).read_bytes()


def test_hostile_names_stay_text_and_come_back(page, tmp_path):
    rfs = pulse_station(count=3, noise=0.01)
    twins = replace(rfs, slowness=0.06, station="XX.FILES").save(tmp_path / "rfs")
    for path, name in zip(sorted(twins.iterdir()), ('=a,"b', "<img src=x>", "c#1;"), strict=True):
        path.rename(twins / f"{name}.sac")
    (twins / "<b>stray.txt").write_text("stray")
    inputs = [twins, *(replace(rfs, station=code) for code in HOSTILE)]
    ri.review_traces(inputs, tmp_path / "out #1%")
    page.get((tmp_path / "out #1%/index.html").as_uri())
    assert "</script><b>" in [x.text for x in find(page, "#stations button")]
    assert "<b>stray.txt" in find(page, "#unread")[0].text
    for _ in inputs:
        press(page, "n")
        rows(page)
        press(page, " ")
    assert not find(page, "b, img")
    table = shutil.copy(saved(page, tmp_path), tmp_path / "first.csv")
    assert '"\'=1+""1"",;"' in table.read_text("utf-8")
    assert '"\'007"' in table.read_text("utf-8")
    assert list(map(len, ri.read_stations(inputs, selection=table).values())) == [2] * len(inputs)

    click(page, "to-index")
    click(page, "reset")
    click(page, "discard")
    until(page, lambda: "No choices" in find(page, "#message")[0].text)
    assert {x.text for x in find(page, "#stations td:nth-child(3)")} == {"3"}
    assert load(page, table) == f"Loaded {len(inputs)} rows from first.csv."
    (tmp_path / "bad.csv").write_text("station;trace;action\n007;x;maybe", "utf-16")
    assert "line 2: the action is neither" in load(page, tmp_path / "bad.csv")
    (tmp_path / "idle.csv").write_text("action\tstation\ttrace\nDrop\t007\tp0.04200\ndrop\tA\tx")
    assert "No trace matches 1 of them" in load(page, tmp_path / "idle.csv")
    click(page, "undo")
    assert saved(page, tmp_path).read_bytes() == table.read_bytes()


def test_a_thousand_traces_sort_and_stack(page, tmp_path):
    rng, count = np.random.default_rng(0), 1000
    radial = replace(
        pulse_station(count=count, noise=0.05),
        back_azimuth=rng.uniform(0, 360, count),
        event_time=1e9 + 1e5 * rng.permutation(count),
        fit=rng.uniform(0.4, 1, count),
        span=np.column_stack([np.full(count, -10), rng.uniform(20, 50, count)]),
    )
    transverse = replace(radial, data=rng.normal(0, 0.02, radial.data.shape), component="T")
    ri.review_traces([radial, transverse[100:]], tmp_path, min_snr=0)
    page.get((tmp_path / "index.html").as_uri())
    assert len(rows(page)) < 60
    for name in ("back_azimuth", "slowness", "date", "fit"):
        Select(page.find_element("id", "sort")).select_by_value(name)
        values = getattr(radial, name.replace("date", "event_time"))
        assert page.execute_script("return view.order") == np.argsort(values).tolist()
    click(page, "drop-doubtful")
    click(page, "reverse")
    rows(page)[0].click()
    ActionChains(page).key_down(Keys.SHIFT).click(rows(page)[4]).key_up(Keys.SHIFT).perform()
    press(page, Keys.END, " ")
    assert find(page, ".current")[0].is_displayed()
    assert "kept despite fit: 0.40" in find(page, ".current")[0].text
    used = (radial.fit >= 0.5) & (radial.fit < np.sort(radial.fit)[-5])
    used[radial.fit.argmin()] = True
    chosen = ri.read(radial, selection=saved(page, tmp_path))
    assert np.array_equal(chosen.data, radial.data[used])
    check_stack(page, chosen)
    check_stack(page, transverse[100:][used[100:]], "transverseStack")


def test_a_notebook_shows_the_page_and_a_finger_works_it(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rfs = replace(ri.synthesize("ak135", phase="S", events=6, snr=10), station='"&amp;</iframe>')
    shown = ri.review_traces(rfs)._repr_html_()
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "cell.html").write_text(f"<meta charset=utf-8><body>{shown}", "utf-8")
    page.get((tmp_path / "cell.html").as_uri())
    page.execute_script("document.querySelector('iframe').style.width = '380px'")
    page.switch_to.frame(0)
    box = page.execute_script("return arguments[0].getBoundingClientRect()", rows(page)[1])
    assert box["height"] >= 44
    assert page.execute_script("return document.documentElement.scrollWidth") <= 380
    tap = {"x": box["x"] + 150, "y": box["y"] + 35}
    page.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [tap]})
    page.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    until(page, lambda: "5 of 6" in find(page, "#about")[0].text)
    click(page, "copy")
    until(page, lambda: "1 row (1 to drop)" in (x := find(page, "#message")[0].text) and "Cop" in x)
    exec(find(page, "#python")[0].get_property("value"), pasted := {})
    check_stack(page, ri.read(rfs, selection=pasted["selection"]))
    page.switch_to.default_content()

    monkeypatch.setattr("rfinvert.workflows.review._MOST_INLINE", 100)
    assert "save(folder)" in ri.review_traces(rfs)._repr_html_()


@pytest.fixture
def three_stations(page, tmp_path):
    """The first trace of each would fail quality control."""
    rfs = replace(pulse_station(count=60, noise=0.01), fit=[0.3] + [0.9] * 59)
    rfs = replace(rfs, back_azimuth=np.arange(60.0))
    ri.review_traces([replace(rfs, station=f"XX.{x}") for x in ("A1", "B12", "B1X")], tmp_path)
    page.get((tmp_path / "index.html").as_uri())
    return page


def actions(page):
    return page.execute_script("return choices.list().map(row => row[3])")


def test_a_double_click_changes_nothing_and_keeping_is_deliberate(three_stations):
    press(page := three_stations, "n")
    assert "doubtful" in rows(page)[0].text
    ActionChains(page).double_click(rows(page)[0]).perform()
    assert actions(page) == []
    assert "doubtful" in rows(page)[0].text
    click(page, "vouch")
    assert actions(page) == ["keep"]


@pytest.mark.parametrize("away", [Keys.HOME, "n"], ids=["scrolled", "at another station"])
def test_undo_shows_the_row_that_it_changed(three_stations, away):
    press(page := three_stations, "n")
    rows(page)
    press(page, Keys.END, Keys.UP, " ", away)
    rows(page)
    click(page, "undo")
    until(page, lambda: find(page, "#title")[0].text == "XX.A1, Ps" and rows(page))
    assert find(page, ".current")[0].get_attribute("id") == "trace-58"
    assert "trace-58" in whole_rows(page)


def whole_rows(page):
    """Those that nothing covers, and that lie within the screen."""
    return page.execute_script("""return [...document.querySelectorAll(".trace")].filter(row => {
        const {top, bottom} = row.getBoundingClientRect();
        return top >= byId("head").getBoundingClientRect().bottom && bottom <= innerHeight;
    }).map(row => row.id)""")


@pytest.mark.parametrize(("sought", "title"), [("b1", "XX.B12, Ps"), ("1x ", "XX.B1X, Ps")])
def test_enter_in_find_opens_the_match(three_stations, sought, title):
    three_stations.find_element("id", "filter").send_keys(sought, Keys.ENTER)
    rows(three_stations)
    assert find(three_stations, "#title")[0].text == title
    assert actions(three_stations) == []


def test_buttons_keep_the_keyboards_focus(three_stations):
    page = three_stations
    for name in ("next", "next", "next", "drop-doubtful", "undo", "previous", "to-index"):
        page.find_element("id", name).send_keys(Keys.ENTER)
        if name != "to-index":
            rows(page)
        assert page.switch_to.active_element.get_attribute("id") == name
    click(page, "next")  # after a click, the keys are for the traces
    rows(page)
    press(page, " ")
    assert actions(page) == ["drop"]


def test_a_small_phone_shows_four_rows(three_stations):
    screen = {"width": 375, "height": 553, "deviceScaleFactor": 1, "mobile": True}
    (page := three_stations).execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    page.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": True})
    try:
        page.refresh()
        press(page, "n")
        rows(page)
        assert len(whole_rows(page)) >= 4
        assert page.execute_script("return document.documentElement.scrollWidth") <= 375
    finally:
        page.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": False})
        page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
