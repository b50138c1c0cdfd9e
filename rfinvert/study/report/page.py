"""A study's report.html."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rfinvert.core.text import printable
from rfinvert.core.version import __version__
from rfinvert.io.results.tables import read_own_table, write_text
from rfinvert.plotting.report.page import Picture, inlined, render
from rfinvert.study.report.opening import opening
from rfinvert.study.report.parts import Part, Results
from rfinvert.study.report.settings import settings_table
from rfinvert.study.stages import METHODS_BIB, METHODS_TEXT
from rfinvert.study.study_file import Study
from rfinvert.study.tables import READ
from rfinvert.workflows.executors.local import ordered_map
from rfinvert.workflows.framework import methods_text as methods
from rfinvert.workflows.framework.account import counted, selection_sentences
from rfinvert.workflows.framework.references import bibtex, citations

# Of figures inside the page, so that it can go by mail.
_MOST_BYTES = 15 * 2**20


def _embed(pictures: Sequence[Picture], study: Study) -> int:
    """The first go inside the page, and the rest are linked. Returns how many those are."""
    shown, used, inside = [x for x in pictures if x.path.suffix != ".pdf"], 0, 0
    for picture in shown:
        picture.source = picture.link
    sources: Any = ordered_map(inlined, [picture.path for picture in shown], study.jobs)
    with contextlib.closing(sources):
        for picture, source in zip(shown, sources, strict=True):
            if (used := used + len(source)) > _MOST_BYTES:
                break
            picture.source, picture.is_inside, inside = source, True, inside + 1
    return len(pictures) - inside


def _paragraphs(results: Results) -> list[str]:
    study, paragraphs = results.study, []
    for stage, folder in results.folders.items():
        part = study.tables[stage].stage
        rows = read_own_table(folder / f"{part.account_table}.csv")
        text = methods.paragraph(part.paragraph, study.settings[stage], rows)
        if own := len(study.overrides.get(stage, ())):
            text += f" The settings differed at {counted(own, 'station')}, as the report lists."
        paragraphs.append(text)
    # All readers get the same traces, and the selection comes between making and using them.
    made = len(results.rf_stages)
    for stage in results.readers[:1]:
        rejected = read_own_table(results.folders[stage] / "rejected.csv")
        paragraphs[made:made] = selection_sentences(study.settings[READ].selection, rejected)
    return paragraphs


def write_report(
    study: Study,
    folders: Mapping[str, Path],
    failures: Mapping[str, str],
    notes: Sequence[str],
    readings: Sequence[str],
    path: Path,
    figure: Path | None,
) -> list[str]:
    """`folders` are those of the stages that ran. Returns the report's headlines.

    The figure that the report opens with is also saved at `figure`, if that is given.
    """
    results = Results(study, folders)
    by_station = [x for x in folders if study.tables[x].inverts_stations] + results.rf_stages
    joint = [results.stage(x) for x in folders if x not in by_station]
    parts = [results.attention(), results.overview()] if results.stations else []
    parts += [results.beside_reference()] if study.reference else []
    stations = {code: results.station(code) for code in results.stations}
    by_need = [stations[code] for code in dict.fromkeys([*results.needing_attention(), *stations])]
    # Every station's posteriors come before any station's traces.
    ranked = [(i, x) for part in by_need for i, x in enumerate(part.pictures)]
    pictures = [x for part in joint for x in part.pictures]
    pictures += [x for _, x in sorted(ranked, key=lambda pair: pair[0])]
    paragraphs = _paragraphs(results)
    problems = [f"The stage {stage} failed: {cause}" for stage, cause in failures.items()]
    headlines = results.counts() + [f"{x.title}: {x.lead}" for x in joint if x.lead]
    tables_read = [Part("readings", "Tables read", notes=list(map(printable, readings)))]
    content = {
        "title": printable(study.title),
        "problems": [printable(x) for x in (*problems, *(f"Note: {note}." for note in notes))],
        "headlines": headlines,
        "linked": _embed(pictures, study),
        "parts": [*parts, *joint, *(tables_read if readings else []), results.rejected()],
        "opening": opening(results, figure),
        "stations": stations.values(),
        "methods": paragraphs,
        "citations": citations(paragraphs),
        "settings": settings_table(study),
        "study_text": study.roots.removed_from(study.text),
        "versions": methods.versions(),
    }
    write_text(render(content), path)
    ending = f"This was done with rfinvert {__version__}."
    write_text(
        methods.filled([*paragraphs, ending, *citations(paragraphs)]), path.with_name(METHODS_TEXT)
    )
    write_text(bibtex(paragraphs), path.with_name(METHODS_BIB))
    return headlines
