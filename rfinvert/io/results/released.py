"""Recognising the output folders of release 0.1.0, which have no manifest.

The names here are those that it wrote. They do not follow later changes.
"""

from __future__ import annotations

import contextlib
import csv
import re
from pathlib import Path

from rfinvert.io.paths import file_stem
from rfinvert.io.results.manifest import FAILED, FINISHED, Manifest, Run
from rfinvert.io.results.tables import read_own_table

_REJECTED_HEADER = "source,station,reason,event"
_FIGURE = r"figures/(%s)\.(png|pdf|svg)"
_CCP = r"ccp\.nc|(moho_map|lab_map|leave_one_out|stations|sections|sections/\d+)\.csv"
_COMPARISON = r"verdict\.txt|(summary|models|parameters)\.csv|models/[a-z-]+\.nc"
_BY_STATION = r"(summary|modes|classical|back_azimuth)\.csv"
_STATION_FILE = r"(posteriors/(.+)\.nc|(stacks|profiles|harmonics)/(.+)\.csv)"
_SYNTHETIC = r"([^/]+)/\1\.[\dT-]+\.([PS])\.(\w+)\.sac"
_TRACE = r"traces/([^/]+)/\1\.[\w-]+\.([PS])\.\w\.sac"

# For each command: a table, columns that only that command's table has, and its files.
_SIGNS = {
    "hk": ("summary", {"sediment_log10_bayes_factor", "n_modes"}, _BY_STATION),
    "lab": ("summary", {"lab_width", "n_modes"}, _BY_STATION),
    "layers": ("summary", {"n_layers", "n_modes"}, _BY_STATION),
    "rf": ("summary", {"n_records", "sensor_azimuth_sd"}, r"(summary|picks)\.csv"),
    "delays": ("summary", {"delay_jackknife_sd"}, r"(summary|picks|events)\.csv"),
    "resolution": (
        "summary",
        {"interface", "pick_share"},
        rf"{_CCP}|(summary|recovery|migration_model)\.csv|" + _FIGURE % "resolution",
    ),
    "ccp": (
        "sections",
        {"section", "longitude_start"},
        f"{_CCP}|" + _FIGURE % r"section_\d+|moho_map|lab_map",
    ),
    "map": (
        "points",
        {"left_out", "left_out_sd"},
        r"map\.nc|(map|points|sections/\d+)\.csv|" + _FIGURE % r"map|section_\d+",
    ),
    "cluster": (
        "clusters",
        {"cluster", "probability", "item"},
        r"tree\.nwk|(clusters|co_assignment|groups|differences|pooled)\.csv|"
        + _FIGURE % r"dendrogram|co_assignment|map|cluster_\d+|cluster_posteriors",
    ),
    "stretch": (
        "summary",
        {"p_delta_over_beta"},
        f"{_COMPARISON}|" + _FIGURE % "stretching|predictive|densities",
    ),
    "flexure": ("summary", {"Te", "verdict"}, f"{_COMPARISON}|" + _FIGURE % "predictive"),
    "age": ("summary", {"isotherm", "verdict"}, f"{_COMPARISON}|" + _FIGURE % "predictive"),
    "geometry": (
        "summary",
        {"model", "depth_factor"},
        r"verdict\.txt|(summary|groups)\.csv|" + _FIGURE % "geometry|fits/[^/]+",
    ),
    "refraction": (
        "summary",
        {"fault", "dropped_side"},
        r"posterior\.nc|(summary|layers|models|residuals)\.csv|" + _FIGURE % "refraction",
    ),
}


def _headings(path: Path) -> list[str]:
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            return file.readline(20_000).strip().split(",")
    except OSError:
        return []


def _names_in(folder: Path) -> list[str]:
    """As deep as any output lies."""
    paths = (path for depth in ("*", "*/*", "*/*/*") for path in folder.glob(depth))
    return sorted(path.relative_to(folder).as_posix() for path in paths if path.is_file())


def _station_files(folder: Path, names: list[str]) -> list[str]:
    """Of the summary's stations, and of any that an earlier run left beside them."""
    stems = {Path(name).stem for name in names if re.fullmatch(r"posteriors/[^/]+\.nc", name)}
    with contextlib.suppress(KeyError, UnicodeError, csv.Error):  # the user has edited it
        stems |= {file_stem(row["station"]) for row in read_own_table(folder / "summary.csv")}
    pattern = re.compile(_STATION_FILE + "|" + _FIGURE % "(back_azimuth/)?[^/]+")
    return [name for name in names if pattern.fullmatch(name) and Path(name).stem in stems]


def _runs_of_rf(names: list[str], tables: list[str]) -> list[Run]:
    runs = {phase: Run(phase) for phase in "PS"}
    for name in names:
        if match := re.fullmatch(_TRACE, name):
            runs[match[2]].files[name] = ""
        elif match := re.fullmatch(r"figures/[^/]+\.([PS])\.(png|pdf|svg)", name):
            runs[match[1]].files[name] = ""
    present = [run for run in runs.values() if run.files] or [runs["P"]]
    present[-1].files |= dict.fromkeys(tables, "")
    return present


def released_manifest(folder: Path) -> Manifest | None:
    """The manifest that `folder` would have, or None if the release did not write it."""
    if ",".join(_headings(folder / "rejected.csv")) != _REJECTED_HEADER:
        return None
    for command, (table, columns, pattern) in _SIGNS.items():
        if columns <= set(_headings(folder / f"{table}.csv")):
            names = _names_in(folder)
            own = ["rejected.csv", *(name for name in names if re.fullmatch(pattern, name))]
            if command == "rf":
                return Manifest(command, _runs_of_rf(names, own))
            if pattern == _BY_STATION:
                own += _station_files(folder, names)
            return Manifest(command, [Run(files=dict.fromkeys(own, ""))])
    if any(folder.glob("stations-????????.xml")):
        return Manifest("fetch", [Run(status=FINISHED, files={"rejected.csv": ""})])
    # A run that found nothing usable left only its reasons, and for rf its empty picks.
    left = ["rejected.csv"]
    if _headings(folder / "picks.csv")[:4] == ["station", "event", "phase", "origin_time"]:
        left.append("picks.csv")
    return Manifest("", [Run(status=FAILED, files=dict.fromkeys(left, ""))])


def is_released_synthetic(name: str) -> bool:
    """`synth` left no table to be known by, so its files are known by their names alone."""
    return bool(re.fullmatch(_SYNTHETIC, name))
