"""The report's opening: a map of the stations, and a section of the Moho and the LAB."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.text import printable
from rfinvert.imaging.survey_depths import Interface, SurveyDepths
from rfinvert.study.report.cells import Row, cell, number
from rfinvert.study.report.parts import Results

# Each interface's column, and the stages that give it, the preferred one first.
_INTERFACES = {"Moho": ("H", ("array", "hk", "layers")), "LAB": ("lab_depth", ("lab-array", "lab"))}


def _sources(results: Results) -> dict[str, tuple[str, str]]:
    """The stage and the column of each interface that the study found."""
    found = {}
    for name, (column, stages) in _INTERFACES.items():
        if stage := next((x for x in stages if x in results.folders), None):
            found[name] = stage, column
    return found


def _first_number(rows: Mapping[str, Row], name: str) -> float:
    """A stage at which a station failed may not know where it is."""
    return next((number(row, name) for row in rows.values() if row.get(name)), math.nan)


def _interface(results: Results, name: str, stage: str, column: str) -> Interface:
    rows = [own.get(stage, {}) for own in results.stations.values()]
    depths = [[number(row, column + end) for row in rows] for end in ("", "_q05", "_q95")]
    known = [results.known(code).get(column, [math.nan])[0] for code in results.stations]
    status = [row.get("status", "") for row in rows]
    return Interface(name, np.array(depths), np.array(status), np.array(known))


def survey_depths(results: Results) -> SurveyDepths:
    north, east, elevation = (
        np.array([_first_number(rows, name) for rows in results.stations.values()])
        for name in ("latitude", "longitude", "elevation_km")
    )
    interfaces = [_interface(results, name, *where) for name, where in _sources(results).items()]
    return SurveyDepths(list(results.stations), north, east, elevation, interfaces)


def _tip(results: Results, code: str) -> str:
    lines = [printable(code)]
    for name, (stage, column) in _sources(results).items():
        row = results.stations[code].get(stage, {})
        depth = f"{cell(row, column).text} km below the station, " if row.get(column) else ""
        lines.append(f"{name}: {depth}{row.get('status', 'no result')}")
    return "\n".join(lines)


def opening(results: Results, path: Path | None) -> dict[str, Any] | None:
    """What the page shows, if there is a place or a depth. The figure is also saved at `path`."""
    survey = survey_depths(results)
    if not (survey.codes and (survey.placed.size or survey.interfaces)):
        return None
    from rfinvert.core.shorelines import CREDIT
    from rfinvert.plotting.report.tiles import survey_tiles

    sentences = [
        f"The {name} is from the stage {stage}." for name, (stage, _) in _sources(results).items()
    ]
    sentences += [f"{CREDIT}."] if survey.placed.size else []
    return {
        "tiles": survey_tiles(survey, path),
        "stations": [(results.anchors[code], _tip(results, code)) for code in survey.codes],
        "caption": " ".join(sentences),
        "link": path.name if path else "",
    }
