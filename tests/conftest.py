import os
import re
from pathlib import Path

import pytest
from hypothesis import settings

import rfinvert as ri
from rfinvert.cli.main import main
from tests.figures import watching_legends
from tests.helpers import station

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
# The tests fill the cores themselves. One that wants workers asks for a number of jobs.
os.environ["RFINVERT_CORES"] = "1"


def pytest_addoption(parser):
    parser.addoption(
        "--narrow", metavar="DIR", help="Draw each figure at 85 mm, check it, and save it in DIR."
    )


@pytest.fixture(autouse=True)
def no_legend_hides_anything(request):
    if folder := request.config.getoption("--narrow"):
        Path(folder).mkdir(parents=True, exist_ok=True)
    narrow = folder and Path(folder, re.sub(r"\W", "_", request.node.name)[:80]).resolve()
    with watching_legends(narrow) as faults, ri.figure_style(85 if narrow else None):
        yield
    assert faults == []


@pytest.fixture(autouse=True)
def reports_without_their_map(request, monkeypatch):
    """It takes a third of a second to draw, so only the report's own tests have it."""
    if request.path.name != "test_report.py":
        monkeypatch.setattr("rfinvert.study.report.page.opening", lambda *_: None)


@pytest.fixture(scope="session")
def shared():
    """Real recordings and outside tools, which are not part of the project."""
    folder = Path(os.environ.get("RFINVERT_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("needs the real recordings in ../shared, or in $RFINVERT_SHARED")
    return folder


@pytest.fixture(scope="session")
def southern_africa(shared, tmp_path_factory):
    """The output folder of rf for the array's P records."""
    folder = tmp_path_factory.mktemp("southern_africa")
    ri.compute_rf(shared / "data/saexp-raw/P", folder)
    return folder


@pytest.fixture(scope="session")
def rfs():
    """A good station over 35 km of crust with κ = 1.75 and Vp = 6.3."""
    return station()


@pytest.fixture
def cli(capsys):
    """Run a command; returns its exit status, output and error output."""

    def run(*arguments):
        capsys.readouterr()
        try:
            main([str(argument) for argument in arguments])
            status = 0
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
