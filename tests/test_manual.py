"""The programs that the manual shows keep working, and print what it shows.

A block of `sh` or `python` is run. In a block of `console`, the line after `$` is run, and must
print the other lines. A block of `csv` or `toml` is saved under the last such name above it.
The README and the tutorial are run whole. Of the other pages, the Python is run, and the commands
and study files are checked as they are before any work, since their input is the reader's own.
"""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest

import rfinvert as ri
from rfinvert.cli.main import commands
from rfinvert.study.study_file import read_study
from tests.benchmarks.coverage_curves import held
from tests.figures import blank_figures

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(?<![\w.-])(-?\d+\.\d+)(?![\w.])")
PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted(ROOT.glob("docs/*.md")))]
SET_UP = "python3 -m venv"  # .ci/run runs these lines

pytestmark = pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")


def is_near(shown, printed, before):
    """As two seeds would give: within 6 % or 0.11, and within 15 in the last digit shown.

    The limit that opens an interval may lie in a long, thin tail, and is allowed 30.
    """
    last_digit = 10.0 ** -len(shown.partition(".")[2])
    by_digits = (30 if before.endswith("[") else 15) * last_digit
    return abs(float(printed) - float(shown)) <= min(max(0.06 * abs(float(shown)), 0.11), by_digits)


def is_printed(shown, printed):
    """Words and whole numbers must be the same, and decimals near."""
    parts = NUMBER.split(" ".join(shown.split()))
    words, decimals = parts[::2], parts[1::2]
    pattern = r"(-?\d+\.\d+)".join(map(re.escape, words))
    matches = re.finditer(rf"(?<!\w){pattern}(?!\w)", " ".join(printed.split()))
    return any(all(map(is_near, decimals, found.groups(), words)) for found in matches)


def blocks(page, language):
    found = BLOCK.findall((ROOT / page).read_text("utf-8"))
    return [code for kind, code in found if kind == language]


def run_line(line, cli):
    """rfinvert runs in this process, where its code is already loaded."""
    if line.startswith("rfinvert "):
        status, printed, errors = cli(*shlex.split(line, comments=True)[1:])
    else:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        # With no index, pip is content with what the test extra has installed.
        settings = os.environ | {"PATH": path, "PIP_NO_INDEX": "1"}
        done = subprocess.run(line, shell=True, env=settings, capture_output=True, encoding="utf-8")
        status, printed, errors = done.returncode, done.stdout, done.stderr
    assert status == 0, f"{line}\n{errors}"
    return printed


def run_cell(code, variables):
    """As a notebook does: the last line's value is rendered."""
    *body, last = ast.parse(code).body
    is_shown = isinstance(last, ast.Expr)
    exec(compile(ast.Module(body if is_shown else [*body, last], []), "cell", "exec"), variables)
    if is_shown:
        value = eval(compile(ast.Expression(last.value), "cell", "eval"), variables)
        getattr(value, "_repr_html_", value.__repr__)()


def follow(page, cli, languages, start="", end="\0"):
    """Run a page's blocks of these languages, in order. Returns the variables of its Python."""
    text, variables = (ROOT / page).read_text("utf-8"), {}
    text = text[text.index(start) :].partition(end)[0]
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        assert language in ("sh", "console", "csv", "toml", "python"), f"no test runs:\n{code}"
        if language not in languages or code.startswith(SET_UP):
            continue
        if language == "python":
            run_cell(code, variables)
        elif language == "sh":
            for line in code.splitlines():
                run_line(line, cli)
        elif language == "console":
            line, *shown = code.splitlines()
            printed = run_line(line.removeprefix("$ "), cli)
            assert [x for x in shown if not is_printed(x, printed)] == [], printed
        else:
            name = re.findall(rf"`([\w.]+\.{language})`", text[: block.start()])[-1]
            Path(name).write_text(code, "utf-8")
    return variables


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with blank_figures():
        yield tmp_path


def test_a_wrong_word_or_number_is_seen():
    printed = "XX.A   30   unresolved   35.3 [33.2, 37.6]   1.762"
    assert is_printed("XX.A 30 unresolved 35.4 [33.1, 37.6] 1.765", printed)
    for wrong in ("XX.A 31", "XX.A 3", "resolved", "37.0 [33.2, 37.6]", "37.6] 1.780"):
        assert not is_printed(wrong, printed)


def test_ci_runs_the_readmes_two_commands():
    patterns = re.findall(r"grep -m1 '(.*)' README.md", (ROOT / ".ci/run").read_text("utf-8"))
    readme = (ROOT / "README.md").read_text("utf-8")
    set_up = [code.strip() for _, code in BLOCK.findall(readme) if code.startswith(SET_UP)]
    assert [re.search(pattern, readme, re.MULTILINE)[0] for pattern in patterns] == set_up


def test_the_readme(here, cli):
    crusts = {  # those of the introduction's figure of the statuses
        "XX.ONE": ([35, 0], [6.3, 8.05]),
        "XX.TWO": ([22, 23, 0], [5.9, 6.9, 8.05]),
        "XX.ZERO": ([14, 17, 12, 0], [6.3, 6.4, 6.35, 6.45]),
    }
    slowness = np.linspace(0.042, 0.078, 30)
    for code, (thickness, vp) in crusts.items():
        model = ri.EarthModel.from_layers(thickness, vp, np.divide(vp, 1.76))
        ri.synthesize(model, slowness=slowness, snr=10, station=code, out="my_rfs")
    ri.synthesize("ak135", kind="records", events=3, snr=30, out="my_records")
    assert follow("README.md", cli, ("sh", "console", "python"))["moho"].status == "resolved"
    for name in ("moho/summary.csv", "review/index.html", "rfs/traces", "study.toml", "moho.png"):
        assert (here / name).exists()


def assert_modes_are_the_tutorials(modes):
    largest = modes[:3].sort_values("H")
    assert list(largest["H"]) == pytest.approx([21, 45, 63], abs=1.5)
    assert list(largest["probability"]) == pytest.approx([0.6, 0.1, 0.1], abs=0.07)


def test_the_tutorials_first_station(shared, here, cli):
    """The file that the tutorial downloads is among the shared recordings."""
    shutil.copytree(shared / "data/rfsed/rfstreams_Moho", "rfsed/rfsed/data/rfstreams_Moho")
    follow("docs/tutorial.md", cli, ("console",), end="## 2.")


def test_the_tutorials_commands(here, cli):
    follow("docs/tutorial.md", cli, ("sh", "console", "csv", "toml"), start="## 2.")
    assert_modes_are_the_tutorials(pd.read_csv("moho/modes.csv"))
    stack = pd.read_csv("moho/classical.csv").iloc[0]
    assert (stack.H, stack.H_curvature_sd) == pytest.approx((63.5, 0.6), abs=0.1)
    assert stack.H_bootstrap_sd == pytest.approx(12, abs=2)
    assert Path("results/hk/summary.csv").read_bytes() == Path("moho/summary.csv").read_bytes()
    assert (here / "results/report.html").exists()


def test_the_tutorials_notebook_writes_no_file(here, cli):
    cells = follow("docs/tutorial.md", cli, ("python",))
    assert list(here.iterdir()) == []
    assert (cells["moho"].status, cells["moho"].n_traces) == ("unresolved", 4)
    assert_modes_are_the_tutorials(cells["moho"].modes())
    good = cells["good"].summary().loc["H"]
    assert cells["good"].status == "resolved"
    assert (good.q05, good.q95) == pytest.approx((41, 50), abs=1)


def run_python_of(page):
    variables = {"ri": ri}
    for code in blocks(page, "python"):
        run_cell(code, variables)
    return variables


def test_the_python_of_the_page_on_the_api(here):
    depth = run_python_of("docs/api.md")["moho"].summary().loc["H"]
    assert 32 < depth.q05 < 35 < depth.q95 < 40.5


def test_the_python_of_the_page_on_review(here):
    cells = run_python_of("docs/review.md")
    assert cells["moho"].n_traces == len(cells["made"]["XX.SYN"]) - 2


def test_the_python_of_the_page_on_flags(here, capsys):
    run_python_of("docs/flags.md")
    assert "fewer than three traces" in capsys.readouterr().out


def test_the_python_of_the_page_on_tectonics(here):
    found = run_python_of("docs/tectonics.md")["found"]
    assert "favour plume" in found.text
    swell = found.tables["parameters"].iloc[0]
    assert swell.swell_q05 < 1.5 < swell.swell_q95
    assert blocks("docs/tectonics.md", "python")[0].count("\n") < 25


def test_the_page_on_figures(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    for number in range(3):
        place = {"station": f"XX.S{number}", "location": (34 + number**2 / 9, -116 + number / 3)}
        model = ri.EarthModel.from_layers([33 + 2 * number, 0], vp=[6.3, 8], vs=[3.6, 4.5])
        ri.synthesize(model, out="records", kind="records", events=10, snr=40, **place)
    follow("docs/figures.md", cli, ("toml", "sh"))
    run_python_of("docs/figures.md")
    drawn = [*Path("paper/figures").rglob("*.pdf"), Path("results/map/figures/map.pdf")]
    assert len(drawn) == 7
    for path in (*drawn, Path("traces.pdf")):
        points = re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", path.read_bytes())[1]
        assert 25.4 * float(points) / 72 == pytest.approx(85, abs=0.01)
    for name in ("hk/table.tex", "hk/table.md", "methods.txt", "methods.bib"):
        assert Path("results", name).exists()


def test_the_page_on_synthetics(here, cli):
    assert len(follow("docs/synthetics.md", cli, ("csv", "python"))["rfs"].transverse) == 12
    assert ri.synthesize("tilted.csv", events=1).transverse


def test_the_page_on_checking(here, cli, shared):
    (here / "Z16A").symlink_to(shared / "data/ears-ta-z16a")
    cells = follow("docs/checking.md", cli, ("console", "python"))
    assert (cells["both"].status, cells["wrong"].status) == ("resolved", "unresolved")
    assert cells["median"] == pytest.approx(cells["moho"].summary().loc["H", "median"], abs=0.2)


def test_the_page_on_the_lab(here, cli):
    assert follow("docs/lab.md", cli, ("python",))["lab"].status == "resolved"


def test_no_page_has_python_that_is_not_run():
    needs_a_cluster = {"docs/study.md"}
    are_run = {"README.md", "docs/tutorial.md", "docs/api.md", "docs/flags.md", "docs/review.md"}
    are_run |= {"docs/tectonics.md", "docs/synthetics.md", "docs/figures.md", "docs/checking.md"}
    are_run |= {"docs/lab.md"}
    assert {page for page in PAGES if blocks(page, "python")} == are_run | needs_a_cluster


def command_named(name):
    return commands.get_command(click.Context(commands), name)


def test_every_command_line_in_the_manual_is_accepted():
    code = "".join(code for page in PAGES for code in blocks(page, "sh")).replace("\\\n", "")
    lines = re.findall(r"^rfinvert (.*)", code, re.MULTILINE)
    assert len(lines) > 30
    for name, *arguments in (shlex.split(line, comments=True) for line in lines):
        command_named(name).make_context(name, arguments)


def test_every_option_that_the_manual_names_exists():
    options = (x for name in commands.list_commands(None) for x in command_named(name).params)
    known = {"--help", "--version", *(flag for option in options for flag in option.opts)}
    on_benchmarks = {"docs/architecture.md", "docs/calibration.md", "docs/performance.md"}
    for page in sorted(set(PAGES) - on_benchmarks):
        named = re.findall(r"`(--[a-z][a-z-]+)", (ROOT / page).read_text("utf-8"))
        assert set(named) - known == set(), page


def test_the_study_files_of_the_manual_are_accepted(here):
    (here / "records").mkdir()
    (here / "study.toml").write_text("\n".join(blocks("docs/study.md", "toml")), "utf-8")
    study = read_study(here / "study.toml", {})
    assert (list(study.options), study.skipped) == (["rf.P", "hk", "map"], {"CI.BAD"})


def test_true_ranks_give_the_claimed_coverage():
    counts = held(np.arange(0.0005, 1, 0.001))
    assert counts == {name: 10 * int(name.removeprefix("held_")) for name in counts}


def test_the_page_on_calibration_quotes_its_stored_counts():
    page = (ROOT / "docs/calibration.md").read_text("utf-8")
    table = pd.read_csv(ROOT / "docs/calibration.csv").dropna(subset="far_off")
    assert len(table) == 9
    for row in table.itertuples():
        counts = f"{row.earths} | {row.resolved} | {row.held_90:.0f} | {row.far_off:.0f}"
        assert f"| `{row.family}` | {counts} | {row.width_90:.1f} |" in page
