"""No choice is lost, or put on another trace, in Chromium or in Firefox."""

import json
import shutil
from dataclasses import replace

import pytest
from selenium import webdriver

import rfinvert as ri
from tests.helpers import pulse_station
from tests.review.test_page import click, load, press, rows
from tests.study.test_report import browser, find, until  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")

FIRST = replace(pulse_station(count=3, noise=0.01), station="XX.A")
OTHER = replace(FIRST, data=FIRST.data[::-1])  # the same names on other samples
KEYS = ["p0.04200", "p0.06000", "p0.07800"]
# As the page of 0.2.0 left it after a drop on FIRST.
STORED_BY_0_2_0 = (
    "rfinvert review c0a26b02f91dc7d86c7b5579da8de866",
    json.dumps({"rows": [["XX.A", "P", KEYS[1], "drop", "rings"]], "isSaved": False}),
)
NO_NETWORK = {
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
}


@pytest.fixture(scope="module")
def firefox():
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if not (program and (driver := shutil.which("geckodriver"))):
        pytest.skip("needs Firefox and geckodriver")
    options = webdriver.FirefoxOptions()
    options.binary_location = program
    options.add_argument("--headless")
    for name, value in NO_NETWORK.items():
        options.set_preference(name, value)
    with webdriver.Firefox(options, webdriver.FirefoxService(driver)) as started:
        started.set_window_size(1300, 900)
        yield started


@pytest.fixture(params=["browser", "firefox"], ids=["chromium", "firefox"])
def page(request):
    yield (page := request.getfixturevalue(request.param))
    page.execute_script("localStorage.clear()")


def review(page, traces, folder):
    """Make the page and open it. Firefox has a storage for each file, and Chromium one for all."""
    make(traces, folder)
    page.get((folder / "index.html").as_uri())


def make(traces, folder):
    shutil.rmtree(folder, ignore_errors=True)
    ri.review_traces(traces, folder)


def chosen(page):
    """The stored rows, which must be as many as the page counts. Firefox hides its variables."""
    identity = json.loads(find(page, "#survey")[0].get_property("textContent"))["identity"]
    script = "return [localStorage.getItem(arguments[0]), window.rowsInWords()]"
    text, counted = page.execute_script(script, f"rfinvert review {identity}")
    stored = json.loads(text)["rows"] if text else []
    assert counted.startswith(f"{len(stored)} row")
    return [row[2:] for row in stored]


def message(page):
    return find(page, "#message")[0].text


def answer(page, button):
    until(page, lambda: find(page, "#question[open]"))
    click(page, button)
    until(page, lambda: not find(page, "#question[open]"))


def test_choices_belong_to_the_samples(page, tmp_path):
    review(page, FIRST, folder := tmp_path / "review")
    rows(page)[0].click()
    review(page, OTHER, folder)
    assert chosen(page) == []
    press(page, "n")
    rows(page)[1].click()
    page.refresh()
    click(page, "afresh")
    answer(page, "discard")
    until(page, lambda: chosen(page) == [])
    review(page, FIRST, folder)
    until(page, lambda: chosen(page) == [[KEYS[0], "drop", ""]])


def test_choices_from_other_pages_are_offered_and_stay_stored(page, tmp_path):
    review(page, FIRST, tmp_path / "review")
    page.execute_script("localStorage.setItem(...arguments)", *STORED_BY_0_2_0)
    elsewhere = json.dumps({"rows": [["XX.B", "P", KEYS[1], "drop", ""]]})
    page.execute_script("localStorage.setItem('rfinvert review b', arguments[0])", elsewhere)
    page.refresh()
    assert chosen(page) == []
    (offer,) = find(page, "#offers li")
    assert "1 row (1 to drop) at XX.A" in offer.text
    find(page, "#offers button")[0].click()
    assert chosen(page) == [[KEYS[1], "drop", "rings"]]
    assert not find(page, "#offers li")
    kept = page.execute_script("return localStorage.getItem(arguments[0])", STORED_BY_0_2_0[0])
    assert kept == STORED_BY_0_2_0[1]

    review(page, [FIRST, replace(OTHER, station="XX.NEW")], tmp_path / "review")
    assert chosen(page) == []
    assert len(find(page, "#offers li")) == 2


def test_unsaved_choices_are_not_replaced_unasked(page, tmp_path):
    review(page, FIRST, tmp_path / "review")
    rows(page)[0].click()
    mine = chosen(page)
    (alien := tmp_path / "alien.csv").write_text(f"station,trace,action\nXX.B,{KEYS[1]},drop")
    assert "not loaded: none of its rows matches" in load(page, alien)
    (table := tmp_path / "table.csv").write_text(f"station,trace,action\nXX.A,{KEYS[1]},drop")
    page.find_element("id", "file").send_keys(str(table))
    answer(page, "cancel")
    click(page, "to-index")
    click(page, "reset")
    answer(page, "cancel")
    assert chosen(page) == mine
    page.find_element("id", "file").send_keys(str(table))
    answer(page, "discard")
    until(page, lambda: chosen(page) == [[KEYS[1], "drop", ""]])
    click(page, "reset")  # these are in a table, so nothing is asked
    until(page, lambda: chosen(page) == [])


def test_a_note_is_kept_while_it_is_typed(page, tmp_path):
    review(page, [FIRST, replace(OTHER, station="XX.B")], tmp_path / "review")
    page.execute_script("window.errors = []; window.onerror = text => window.errors.push(text)")
    press(page, "n", "n")
    rows(page)[0].click()
    page.find_element("id", "note").send_keys("rin")
    page.back()
    until(page, lambda: find(page, "#title")[0].text == "XX.A, Ps" and rows(page))
    assert page.execute_script("return window.errors") == []
    assert page.find_element("id", "note").get_property("value") == ""
    assert chosen(page) == [[KEYS[0], "drop", "rin"]]
    press(page, "u")  # the whole note is one step
    assert chosen(page) == [[KEYS[0], "drop", ""]]

    rows(page)
    page.find_element("id", "note").send_keys("late")
    address, closing = page.current_url, page.current_window_handle
    page.switch_to.new_window("tab")
    page.get(address)
    assert chosen(page) == [[KEYS[0], "drop", "late"]]
    other = page.current_window_handle
    page.switch_to.window(closing)
    page.close()
    page.switch_to.window(other)


def test_a_tab_shows_no_traces_of_a_folder_that_was_made_again(page, tmp_path):
    review(page, [FIRST, replace(FIRST, station="XX.B")], folder := tmp_path / "review")
    make([FIRST, replace(OTHER, station="XX.B")], folder)
    press(page, "n")
    assert len(rows(page)) == 3
    press(page, "n")
    until(page, lambda: find(page, "#message.problem, #station:not([hidden])"))
    assert "made again" in message(page)
    assert not find(page, "#station")[0].is_displayed()


@pytest.mark.parametrize("page", ["browser"], indirect=True)
def test_a_refused_download_is_not_called_saved(page, tmp_path):
    page.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "deny"})
    review(page, FIRST, tmp_path / "review")
    rows(page)[0].click()
    click(page, "save")
    assert "Saved" not in message(page)
    assert "Check that it is among your downloads" in message(page)
    page.refresh()
    click(page, "afresh")
    assert "cannot tell whether" in find(page, "#question")[0].text
    answer(page, "cancel")
    assert chosen(page) == [[KEYS[0], "drop", ""]]
