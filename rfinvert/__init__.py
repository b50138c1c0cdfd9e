"""Calibrated posterior distributions from seismic receiver functions.

The names in `__all__` are the whole public API. The subpackages are internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from rfinvert.core.errors import InputError, RFInvertError, RFInvertWarning, SettingsError
from rfinvert.core.flags import Flag
from rfinvert.core.station import Station
from rfinvert.core.version import __version__
from rfinvert.workflows.registry import METHODS as _METHODS

if TYPE_CHECKING:
    from rfinvert.core.earth_model import EarthModel as EarthModel
    from rfinvert.core.figure_options import figure_style as figure_style
    from rfinvert.core.receiver_functions import ReceiverFunctions as ReceiverFunctions
    from rfinvert.imaging.hk_pick import HKStack as HKStack
    from rfinvert.processing.waves_to_rfs import deconvolve as deconvolve
    from rfinvert.stats.model import Model as Model
    from rfinvert.stats.posterior import Posterior as Posterior
    from rfinvert.stats.priors import Normal as Normal
    from rfinvert.stats.priors import Uniform as Uniform
    from rfinvert.study.api import run_demo as run_demo
    from rfinvert.study.api import run_study as run_study
    from rfinvert.tectonics.hypotheses import Hypothesis as Hypothesis
    from rfinvert.workflows.age import compare_cooling as compare_cooling
    from rfinvert.workflows.array import invert_array as invert_array
    from rfinvert.workflows.basics import load as load
    from rfinvert.workflows.basics import read as read
    from rfinvert.workflows.basics import read_stations as read_stations
    from rfinvert.workflows.basics import stack_hk as stack_hk
    from rfinvert.workflows.ccp import stack_ccp as stack_ccp
    from rfinvert.workflows.check import check_stations as check_stations
    from rfinvert.workflows.cluster import cluster_stations as cluster_stations
    from rfinvert.workflows.delays import compute_delays as compute_delays
    from rfinvert.workflows.fetch import fetch_records as fetch_records
    from rfinvert.workflows.flexure import compare_flexure as compare_flexure
    from rfinvert.workflows.framework.result import Result as Result
    from rfinvert.workflows.framework.result import StationPosteriors as StationPosteriors
    from rfinvert.workflows.framework.result import StationTraces as StationTraces
    from rfinvert.workflows.framework.result import Verdict as Verdict
    from rfinvert.workflows.geometry import compare_geometries as compare_geometries
    from rfinvert.workflows.geometry_models import geometry_models as geometry_models
    from rfinvert.workflows.hk import invert_hk as invert_hk
    from rfinvert.workflows.hk.model import hk_model as hk_model
    from rfinvert.workflows.info import inspect_traces as inspect_traces
    from rfinvert.workflows.lab import invert_lab as invert_lab
    from rfinvert.workflows.lab.array import invert_lab_array as invert_lab_array
    from rfinvert.workflows.lab.model import lab_model as lab_model
    from rfinvert.workflows.layers import invert_layers as invert_layers
    from rfinvert.workflows.maps import make_map as make_map
    from rfinvert.workflows.plot import Plot as Plot
    from rfinvert.workflows.plot import plot as plot
    from rfinvert.workflows.refraction import invert_refraction as invert_refraction
    from rfinvert.workflows.refraction_model import refraction_model as refraction_model
    from rfinvert.workflows.resolution import recover_model as recover_model
    from rfinvert.workflows.review import review_traces as review_traces
    from rfinvert.workflows.rf import compute_rf as compute_rf
    from rfinvert.workflows.stretch import compare_stretching as compare_stretching
    from rfinvert.workflows.synth import synthesize as synthesize

# The public names that are no method's function, by the module that holds them.
_BUILDING_BLOCKS = {
    "core.earth_model": ("EarthModel",),
    "core.figure_options": ("figure_style",),
    "core.receiver_functions": ("ReceiverFunctions",),
    "imaging.hk_pick": ("HKStack",),
    "processing.waves_to_rfs": ("deconvolve",),
    "stats.model": ("Model",),
    "stats.posterior": ("Posterior",),
    "stats.priors": ("Normal", "Uniform"),
    "study.api": ("run_demo", "run_study"),
    "tectonics.hypotheses": ("Hypothesis",),
    "workflows.basics": ("load", "read", "read_stations", "stack_hk"),
    "workflows.lab.model": ("lab_model",),
    "workflows.plot": ("Plot",),
    "workflows.hk.model": ("hk_model",),
    "workflows.geometry_models": ("geometry_models",),
    "workflows.refraction_model": ("refraction_model",),
    "workflows.framework.result": ("Result", "StationPosteriors", "StationTraces", "Verdict"),
}


def _modules() -> dict[str, str]:
    """The module of each name that is loaded on first use, so that importing stays quick."""
    blocks = {
        x: f"{__name__}.{module}" for module, names in _BUILDING_BLOCKS.items() for x in names
    }
    return blocks | {entry.function: entry.module for entry in _METHODS.values()}


__all__ = [
    "Flag",
    "InputError",
    "RFInvertError",
    "RFInvertWarning",
    "SettingsError",
    "Station",
    "__version__",
]
__all__ += sorted(_modules())


def __getattr__(name: str) -> Any:
    if (module := _modules().get(name)) is None:
        raise AttributeError(f"module 'rfinvert' has no attribute {name!r}")
    return getattr(importlib.import_module(module), name)


def __dir__() -> list[str]:
    return list(__all__)
