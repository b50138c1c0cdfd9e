"""The list of methods. A line here gives a method its function, command, stage and report.

A method's module is imported only when it is used, so that `rfinvert --help` stays quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from rfinvert.workflows.framework.method import Method


class Entry(NamedTuple):
    """`module` holds the public `function`, and a `Method` named METHOD."""

    module: str
    function: str
    short_help: str


def _own(module: str, function: str, short_help: str) -> Entry:
    return Entry(f"{__package__}.{module}", function, short_help)


# By command, in the order in which a study runs them.
METHODS = {
    "fetch": _own("fetch", "fetch_records", "Download events and waveforms from a data centre."),
    "synth": _own("synth", "synthesize", "Synthetic receiver functions or seismograms."),
    "rf": _own("rf", "compute_rf", "Receiver functions from three-component seismograms."),
    "delays": _own("delays", "compute_delays", "Station and event terms of travel times."),
    "info": _own("info", "inspect_traces", "What the input holds, and how its headers are read."),
    "review": _own("review", "review_traces", "A page on which to drop or restore traces by eye."),
    "plot": _own("plot", "plot", "Figures for a paper: events, stations, traces and more."),
    "hk": _own("hk", "invert_hk", "Posterior of crustal thickness and Vp/Vs."),
    "array": _own("array", "invert_array", "The same at all stations of an array, jointly."),
    "lab": _own("lab", "invert_lab", "Posterior of the LAB's depth, drop in Vs and width."),
    "lab-array": _own("lab.array", "invert_lab_array", "The same at all stations, jointly."),
    "check": _own("check", "check_stations", "Whether the intervals hold on your own records."),
    "layers": _own("layers", "invert_layers", "Posterior of Vs against depth."),
    "cluster": _own("cluster", "cluster_stations", "Which stations share a kind of crust."),
    "ccp": _own("ccp", "stack_ccp", "Common-conversion-point image, with maps of LAB and Moho."),
    "map": _own("maps", "make_map", "Map with errors, from a summary or a table of points."),
    "stretch": _own("stretch", "compare_stretching", "Stretching factors, and their relation."),
    "flexure": _own("flexure", "compare_flexure", "Elastic thickness, and what holds up the land."),
    "age": _own("age", "compare_cooling", "Whether the LAB deepens with the sea floor's age."),
    "resolution": _own("resolution", "recover_model", "What your array makes of a known Earth."),
    "geometry": _own("geometry", "compare_geometries", "Whether the Moho has a step or a notch."),
    "refraction": _own("refraction", "invert_refraction", "Layers and faults from first breaks."),
}


def method_named(name: str) -> Method:
    return importlib.import_module(METHODS[name].module).METHOD


def all_methods() -> list[Method]:
    return [method_named(name) for name in METHODS]
