"""The demo: a study of a made-up rift, whose truth is known."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from rfinvert.core.errors import SettingsError
from rfinvert.core.figure_options import FigureOptions
from rfinvert.core.files import files_under
from rfinvert.io.results.kept import keeping
from rfinvert.io.results.tables import read_own_table
from rfinvert.io.results.transaction import make_folder
from rfinvert.study.precompile import precompile
from rfinvert.study.report.cells import cell, heading
from rfinvert.study.run import check_study_folder, run_study
from rfinvert.synthetics.demo import THINNING_RATIO, write_demo
from rfinvert.workflows.executors.local import on_the_side, one_pool
from rfinvert.workflows.framework.digest import Digest, TextTable
from rfinvert.workflows.framework.output import Context
from rfinvert.workflows.framework.product import warn

_SHOWN = (("hk", "H"), ("hk", "kappa"), ("lab", "lab_depth"))


def run_demo(seed: int, context: Context, say: Callable[[str], None] = lambda _: None) -> Path:
    """Write the records and the study file, and run it. Returns the report's path."""
    if not (output := context.output):
        raise SettingsError("the demo needs out, a folder for its files")
    check_study_folder(output.folder)
    make_folder(output.folder)
    given = {"out": output.folder, "seed": seed, "jobs": context.jobs}
    given |= {"figure_format": output.figures.format} if output.figures else {"no_plots": True}
    folder, tell = output.folder, context.tell or warn
    made = [folder / x for x in ("truth.csv", "basement.csv", "heat_flow.csv")]
    made += files_under(folder / "records")
    names = [path.relative_to(folder).as_posix() for path in made if path.is_file()]
    with one_pool(context.jobs), (output.figures or FigureOptions()).applied():
        on_the_side(precompile)
        with keeping(folder, names, "not as this demo makes them", tell):
            study = write_demo(folder, seed, context.progress, context.spread)
        outcome = run_study(study, given, None, context.progress, say, tell=tell)
    outcome.check()
    return outcome.report


def truth_beside_estimates(folder: Path) -> Digest:
    found = {
        stage: {row["station"]: row for row in read_own_table(folder / stage / "summary.csv")}
        for stage, _ in _SHOWN
    }
    rows = []
    for truth in read_own_table(folder / "truth.csv"):
        rows.append([code := truth["station"]])
        for stage, name in _SHOWN:
            rows[-1] += [cell(truth, name).text, cell(found[stage].get(code, {}), name).text]
    headings = ["station", *(text for _, name in _SHOWN for text in ("true", heading(name)))]
    return [
        TextTable(headings, rows),
        "Medians with 90 % intervals, so about one in ten should miss the truth.",
        "",
        f"In truth the mantle has thinned {THINNING_RATIO:g} times as much as the crust.",
        (folder / "stretch" / "verdict.txt").read_text("utf-8").splitlines()[0],
    ]
