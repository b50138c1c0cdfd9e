"""The figure on each method's page: the package's own figure, of data whose truth is known.

The captions in the manual state these truths, so change the two together.
"""

import contextlib
import io
import runpy
import shutil
import sys
import tempfile
from dataclasses import replace
from importlib import resources
from pathlib import Path
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import rfinvert as ri
from rfinvert.plotting.section import section_figure
from tests import arrays, oblique_earths, refraction_lines
from tests.random_crusts import Crust, record

_EXAMPLES = Path(__file__).parents[1] / "examples"
_KM_PER_DEGREE = 111.195


def _crust(thickness: list[float], vp: list[float], kappa: list[float]) -> ri.EarthModel:
    return ri.EarthModel.from_layers(thickness, vp, np.divide(vp, kappa))


_ROCK = _crust([10, 13, 12, 0], [6.05, 6.35, 6.65, 8.05], [1.75, 1.75, 1.75, 1.79])


def _example(script: str) -> dict:
    """The variables that a program in examples/ leaves."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
        mock.patch.object(sys, "argv", [script]),
    ):
        return runpy.run_path(str(_EXAMPLES / script))


def receiver_functions() -> Figure:
    records = ri.synthesize(_ROCK, kind="records", events=80, snr=30, station="XX.ROCK")
    return ri.compute_rf(records).plot()


def hk() -> Figure:
    return ri.invert_hk(ri.synthesize(_ROCK, events=60, snr=20, station="XX.ROCK")).plot()


def sediment() -> Figure:
    basin = _crust([1.5, 15, 16.5, 0], [2.8, 6.15, 6.55, 8.05], [2.4, 1.75, 1.75, 1.79])
    return ri.invert_hk(ri.synthesize(basin, events=40, snr=20, station="XX.BASIN")).plot()


def _dipping_station() -> list[ri.ReceiverFunctions]:
    crust = oblique_earths.LEVEL._replace(dip=np.radians(12), dip_direction=np.radians(60))
    rng = np.random.default_rng(0)
    traces = oblique_earths.oblique_station(crust, 35, rng, rng.uniform(0, 360, 100), noise=0.02)
    return [replace(rfs, station=ri.Station("XX.DIP")) for rfs in traces]


def dip_traces() -> Figure:
    return section_figure(*_dipping_station())


def dip() -> Figure:
    return ri.invert_hk(_dipping_station()).plot()


def array() -> Figure:
    """36 stations of eight weak traces, 12 km apart, across a step from 32 to 40 km."""
    rng, stations = np.random.default_rng(0), []
    for number, place in enumerate(np.ndindex(4, 9)):
        north, east = 12 * np.array(place) + rng.normal(0, 1.5, 2)
        latitude, longitude = 45 + north / _KM_PER_DEGREE, 100 + east / _KM_PER_DEGREE * np.sqrt(2)
        crust = Crust(32 if east < 54 else 40, 1.75, 6.35, roughness=0.01)
        station = ri.Station(f"XX.N{number:02}", latitude, longitude, 0.0)
        stations.append(record(crust, rng, count=8, noise=0.28, station=station))
    return ri.invert_array(stations, sampler="grid", sediment="off", flat=True).plot()


def ccp() -> Figure:
    """The Moho is near 30 km, and the LAB steps from 80 km in the west to 50 km in the east."""
    stations = arrays.sp_array(np.random.default_rng(0), count=120)
    image = ri.stack_ccp(stations, section=[(-118, 34, -114, 34)], thin=65)
    return image.plot(name="section_1")


def point_map() -> Figure:
    """A Moho that deepens inland from 25 to 35 km, with a root of 6 km."""
    rng = np.random.default_rng(0)
    east, north = rng.uniform([-119, 34.2], [-115.5, 36.2], (70, 2)).T
    root = 6 * np.exp(-((east + 117) ** 2 + (north - 35.3) ** 2) / 0.3)
    depth = np.interp(east, [-119, -115.5], [25, 35]) + root
    points = {"longitude": east, "latitude": north, "H": rng.normal(depth, 1), "H_sd": [1] * 70}
    return ri.make_map(points).plot()


def clusters() -> Figure:
    return _example("station_clusters.py")["clusters"].plot(name="dendrogram")


def cluster_stacks() -> Figure:
    return _example("station_clusters.py")["clusters"].plot(name="stacks")


def back_azimuth() -> Figure:
    """Events from the south-east see a Moho at 26 km, and all the others one at 34 km."""
    rng = np.random.default_rng(0)
    shallow, deep = (record(Crust(h, 1.75, 6.35, 0.01), rng, count=90) for h in (26, 34))
    azimuth = rng.uniform(0, 360, 90)
    sees_shallow = (azimuth > 60) & (azimuth < 180)
    rfs = replace(
        deep,
        data=np.where(sees_shallow[:, None], shallow.data, deep.data),
        slowness=np.where(sees_shallow, shallow.slowness, deep.slowness),
        back_azimuth=azimuth,
        station=ri.Station("XX.STEP", 34.6, -115.4, 0.4),
    )
    found = ri.invert_hk({"XX.STEP": rfs}, by_back_azimuth=True, sampler="grid")
    return found.plot(name="back_azimuth/XX.STEP")


def stretch() -> Figure:
    return _example("stretching_test.py")["informed"].plot()


def forecast() -> Figure:
    table = _example("stretching_test.py")["synthetic_rift"]()
    found = ri.compare_stretching(table, extension=75, extension_sd=8, forecast=True)
    return found.plot(name="forecast")


def flexure() -> Figure:
    return _example("baja_flexure.py")["found"].plot()


def age() -> Figure:
    return _example("lab_and_age.py")["found"].plot()


def resolution() -> Figure:
    line = ri.synthesize("rift", phase="S", array=(-200, 200, 17), events=60)
    return ri.recover_model("rift", line).plot()


def geometry() -> Figure:
    line = ri.synthesize("notch", array=(-17, 17, 5), events=32, distance=(35, 55), gaussian=2)
    return ri.compare_geometries(line).plot()


def refraction() -> Figure:
    """A normal fault at 12 km, dipping 60°, drops the basement from 0.5 to 1.5 km."""
    speed = refraction_lines.faulted(
        [(12, 60)], [[0.5, 1.5]], [2.3, 4.3], gradients=[0, 0.6], limit=6
    )
    picks = refraction_lines.eikonal_picks(speed, np.linspace(1, 23, 7), bottom=4)
    noisy = refraction_lines.noisy(picks, np.random.default_rng(0))
    return ri.invert_refraction(noisy, faults=1).plot()


def lab() -> Figure:
    """Under 35 km of crust, Vs drops by 6 % at 80 km."""
    speeds = np.array([[6.35, 8.05, 8.05 * 0.94], [3.63, 4.5, 4.5 * 0.94]])
    earth = ri.EarthModel.from_layers([35, 45, 0], *speeds)
    crust = ri.invert_hk(ri.synthesize(earth, events=30, station="XX.LID"), sampler="grid")
    sp = ri.synthesize(earth, phase="S", events=80, station="XX.LID")
    return ri.invert_lab(sp, crust=crust).plot()


def layers() -> Figure:
    """38 km of crust, with a slow zone from 14 to 22 km."""
    earth = _crust([14, 8, 16, 0], [6.2, 5.6, 6.7, 8.05], [1.75, 1.75, 1.75, 1.79])
    return ri.invert_layers(ri.synthesize(earth, events=40, station="XX.SLOW")).plot()


def plot() -> Image.Image:
    """Four figures at 85 mm, of twelve stations over a Moho that deepens to the east."""
    rng, stations = np.random.default_rng(0), []
    for i in range(12):
        place = {"station": f"XX.S{i + 1}", "location": (46 + rng.uniform(-0.2, 0.2), 7 + 0.3 * i)}
        earth = _crust([30 + 1.1 * i, 0], [6.3, 8.05], [1.75, 1.79])
        stations.append(ri.synthesize(earth, events=12, snr=25, seed=i, **place))
    crust, first = ri.invert_hk(stations, sampler="grid"), stations[0]
    with ri.figure_style(85):
        left = [ri.plot("events", first), ri.plot("stations", stations, crust=crust)]
        right = [ri.plot("traces", first), ri.plot("profile", stations, crust=crust)]
    sheet, bottom = Image.new("RGB", (1100, 1400), "white"), 0
    for x, column in ((0, left), (560, right)):
        y = 0
        for found in column:
            found.figure.savefig(drawn := io.BytesIO(), format="png", dpi=160)
            sheet.paste(image := Image.open(drawn), (x, y))
            y += image.height + 20
        bottom = max(bottom, y)
    return sheet.crop((0, 0, 1100, bottom))


def _screenshot(page: Path, width: int, height: int) -> Image.Image:
    from selenium import webdriver

    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        raise SystemExit("the picture of a web page needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    size = f"window-size={width},{height}"
    for flag in ("headless", "no-sandbox", "disable-background-networking", size):
        options.add_argument("--" + flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.get(page.as_uri())
        return Image.open(io.BytesIO(browser.get_screenshot_as_png()))


def report() -> Image.Image:
    """The first screen of the demo's report."""
    with tempfile.TemporaryDirectory() as folder:
        return _screenshot(ri.run_demo(folder), 1200, 1100)


def review() -> Image.Image:
    """The review page of the real records at CX.PB01 that the rf package ships."""
    example = resources.files("rf") / "example"
    with tempfile.TemporaryDirectory() as folder:
        made = ri.compute_rf(str(example / "example_*"))
        ri.review_traces(made, folder)
        return _screenshot(Path(folder, "index.html"), 1280, 860)


FIGURES = {
    "receiver-functions": receiver_functions,
    "plot": plot,
    "hk": hk,
    "sediment": sediment,
    "dip-traces": dip_traces,
    "dip": dip,
    "array": array,
    "lab": lab,
    "layers": layers,
    "ccp": ccp,
    "map": point_map,
    "clusters": clusters,
    "cluster-stacks": cluster_stacks,
    "back-azimuth": back_azimuth,
    "stretch": stretch,
    "forecast": forecast,
    "flexure": flexure,
    "age": age,
    "resolution": resolution,
    "geometry": geometry,
    "refraction": refraction,
    "report": report,
    "review": review,
}
