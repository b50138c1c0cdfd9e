"""table.tex, table.md and methods.bib."""

import shutil
import subprocess

import pytest

import rfinvert as ri
from rfinvert.io.results.paper_tables import Estimate
from rfinvert.workflows.framework.digest import Column
from rfinvert.workflows.framework.paper_table import paper_table
from rfinvert.workflows.framework.references import WORKS, bibtex
from tests.studies import QUICK, make_study

COLUMNS = {
    "H": Column("H", "km"),
    "kappa": Column("Vp/Vs"),
    "sediment_thickness": Column("Sediment", "km"),
    "moho_dip": Column("Dip", "°", shown_from=("p_dip", 0.75)),
}


def row(code, status="resolved", **more):
    values = {"H": (38.44, 35.9, 42.61), "kappa": (1.7304, 1.713, 1.7431), "moho_dip": (9, 2, 15)}
    values["sediment_thickness"] = 0, 0, 0
    ends = ("", "_q05", "_q95")
    found = {x + end: y for x in values for end, y in zip(ends, values[x], strict=True)}
    place = {"latitude": -27.96623, "longitude": 22.00912}
    return {"station": code, "status": status, "n_traces": 7, **place, **found, **more}


TABLE = paper_table(
    [row("XX.A"), row("[X_1&%$#{~^\\|", p_dip=0.9, unmeasured="vp kappa"), row("*B", "unresolved")],
    COLUMNS,
)


@pytest.mark.parametrize(
    ("values", "printed"),
    [
        ((38.44, 35.9, 42.61), "38.4 [35.9, 42.6]"),
        ((26.42, 24.03, 42.89), "26 [24, 43]"),
        ((112.4, 61.2, 190.8), "112 [61, 191]"),
        ((1.7304, 1.713, 1.7431), "1.730 [1.713, 1.743]"),
        ((1.8312, 1.74, 1.9), "1.83 [1.74, 1.90]"),
        ((6.3, 6.3, 6.3), "6.30"),
    ],
)
def test_a_value_is_rounded_to_its_error(values, printed):
    assert Estimate(*values).as_markdown() == printed


def test_a_table_prints_only_what_was_measured():
    caption, _, headings, _, plain, dipping, weak = TABLE.as_markdown().splitlines()
    assert headings == "| Station | Lat. (°N) | Lon. (°E) | N | H (km) | Vp/Vs | Dip (°) |"
    assert plain.endswith("27.966 | 22.009 | 7 | 38.4 [35.9, 42.6] | 1.730 [1.713, 1.743] |  |")
    assert dipping.endswith("1.743]† | 9 [2, 15] |")
    assert weak.endswith("| 7 | unresolved |  |  |")
    assert "†As in the prior" in caption
    assert r"$38.4^{+4.2}_{-2.5}$ & $1.730^{+0.013}_{-0.017}$" in TABLE.as_tex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex and bibtex")
def test_latex_takes_the_table_and_every_reference(tmp_path):
    (tmp_path / "table.tex").write_text(TABLE.as_tex(), "utf-8")
    (tmp_path / "methods.bib").write_text(bibtex([x.cited_as for x in WORKS]), "ascii")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}\input{table}"
        r"\nocite{*}\bibliographystyle{plain}\bibliography{methods}\end{document}"
    )
    for command in ("pdflatex -halt-on-error", "bibtex", "pdflatex -halt-on-error"):
        given = {"cwd": tmp_path, "stdin": subprocess.DEVNULL, "capture_output": True}
        subprocess.run([*command.split(), "paper"], check=True, **given)
    assert (tmp_path / "paper.bbl").read_text().count(r"\bibitem") == len(WORKS) + 1


@pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")
def test_a_study_writes_its_methods_with_the_works_that_they_cite(tmp_path):
    folder = ri.run_study(make_study(tmp_path, QUICK + "[map]\n[cluster]\nbootstrap = 0")).parent
    text = " ".join((folder / "methods.txt").read_text("utf-8").split())
    for part in (
        "Moho depth at 4 points",
        "48 receiver functions at 4 stations",
        "mean and spread",
    ):
        assert part in text
    keys = [x for x in (folder / "methods.bib").read_text().splitlines() if x.startswith("@")]
    assert {"@article{zhu2000,", "@phdthesis{yan2007,", "@misc{rfinvert,"} <= set(keys)
    assert "@article{helffrich2006," not in keys
    assert (folder / "hk/table.md").read_text("utf-8").count("| XX.S") == 4
    mapped = ri.make_map(folder / "hk")
    assert " ".join(mapped.methods().split()).partition(" This was done")[0] in text
    assert "@phdthesis{yan2007," in mapped.bibtex()
