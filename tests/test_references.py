"""docs/references.md is the one complete list of what the code and the manual cite."""

import re
from pathlib import Path

from rfinvert.workflows.framework.references import WORKS

ROOT = Path(__file__).parents[1]
LIST = ROOT / "docs" / "references.md"
_NAME = r"[A-Z][a-zćí]+(?:[A-Z-][A-Za-z]+)?"
# "Yan (2007)", "Zhu and Kanamori 2000" or "Lekić et al. (2011)". A bare "Name 2000" is too often
# something else, so it counts only just inside brackets.
CITATION = re.compile(
    rf"({_NAME})(?: and {_NAME}| et al\.) \(?((?:19|20)\d\d)\b"
    rf"|({_NAME}) \(((?:19|20)\d\d)[,)]"
    rf"|[(\[;] ?({_NAME}) ((?:19|20)\d\d)[,;)\]]"
)


def cited(text):
    """The first author and the year of each citation."""
    return {tuple(filter(None, found)) for found in CITATION.findall(" ".join(text.split()))}


def test_citations_are_recognised():
    text = (
        "as in Yan (2007, chapter 4), (Zhu and\nKanamori 2000; Brocher 2005), Lekić et al. (2011)"
    )
    expected = {("Yan", "2007"), ("Zhu", "2000"), ("Brocher", "2005"), ("Lekić", "2011")}
    assert cited(text) == expected


def test_every_citation_is_in_the_list():
    entries = " ".join(LIST.read_text(encoding="utf-8").split())
    listed = {
        (name, year)
        for authors, year in re.findall(r"</a>([^<]*?)\((\d{4})\)", entries)
        for name in re.findall(r"[\w-]+", authors)
    }
    files = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    files += [*(ROOT / "rfinvert").rglob("*.py"), *(ROOT / "examples").glob("*.py")]
    missing = {
        (path.name, *citation)
        for path in files
        if path != LIST
        for citation in cited(path.read_text(encoding="utf-8")) - listed
    }
    assert not missing


def test_each_work_that_a_paragraph_may_cite_is_as_the_list_has_it():
    entries = " ".join(LIST.read_text(encoding="utf-8").replace("*", "").split())
    for work in WORKS:
        (entry,) = (x for x in entries.split("</a>") if f"({work.year}). {work.title}." in x)
        entry = entry.replace("13,599–13,611", "13599–13611")
        assert [x for x in (*work.surnames, *work[3:]) if x not in entry] == []
