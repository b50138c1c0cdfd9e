"""Calibrated posterior distributions from seismic receiver functions.

The names in `__all__` are the whole public API. The subpackages are internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from rfinvert.core.errors import InputError, RFInvertError, RFInvertWarning, SettingsError
from rfinvert.core.station import Station
from rfinvert.core.version import __version__

if TYPE_CHECKING:
    from rfinvert.core.receiver_functions import ReceiverFunctions
    from rfinvert.imaging.hk_pick import HKStack
    from rfinvert.stats.posterior import Posterior
    from rfinvert.stats.priors import Normal
    from rfinvert.study.api import run_study
    from rfinvert.workflows.api import (
        invert_hk,
        invert_lab,
        invert_layers,
        load,
        read,
        read_stations,
        stack_hk,
    )
    from rfinvert.workflows.folder_api import (
        Verdict,
        cluster_stations,
        compare_cooling,
        compare_flexure,
        compare_geometries,
        compare_stretching,
        compute_rf,
        invert_refraction,
        make_map,
        recover_model,
        stack_ccp,
    )

__all__ = [
    "HKStack",
    "InputError",
    "Normal",
    "Posterior",
    "RFInvertError",
    "RFInvertWarning",
    "ReceiverFunctions",
    "SettingsError",
    "Station",
    "Verdict",
    "__version__",
    "cluster_stations",
    "compare_cooling",
    "compare_flexure",
    "compare_geometries",
    "compare_stretching",
    "compute_rf",
    "invert_hk",
    "invert_lab",
    "invert_layers",
    "invert_refraction",
    "load",
    "make_map",
    "read",
    "read_stations",
    "recover_model",
    "run_study",
    "stack_ccp",
    "stack_hk",
]


def __getattr__(name: str) -> Any:
    """Load the rest on first use, so that importing the package stays quick."""
    if name not in __all__:
        raise AttributeError(f"module 'rfinvert' has no attribute {name!r}")
    module = importlib.import_module("rfinvert.workflows.api")
    if not hasattr(module, name):
        module = importlib.import_module("rfinvert.workflows.folder_api")
    if not hasattr(module, name):
        module = importlib.import_module("rfinvert.study.api")
    return getattr(module, name)


def __dir__() -> list[str]:
    return list(__all__)
