"""Record the release's names, keywords, flags and study keys. Part of regenerate.py.

Only this file looks inside the release, to find the keywords behind each `**options`.
"""

import dataclasses
import inspect
import typing
from pathlib import Path

from rfinvert.io.options import ReadOptions

import rfinvert as ri
from rfinvert.imaging.cluster_settings import ClusterSettings
from rfinvert.imaging.map_settings import CCPSettings, MapSettings
from rfinvert.inversion import section_settings
from rfinvert.inversion.settings import LayerSettings
from rfinvert.processing.settings import QualitySettings, RFSettings
from rfinvert.study.study_file import _COMMON, _TOP, TABLES
from rfinvert.tectonics.settings import AgeSettings, FlexureSettings, StretchSettings
from tests.release import surface


def defaults(*kinds, without=(), **more):
    found = {x.name: x.default for kind in kinds for x in dataclasses.fields(kind)} | more
    return {name: repr(value) for name, value in found.items() if name not in without}


OUTPUT = {"figure_format": None, "jobs": 1}
HIDDEN = {
    "read": defaults(ReadOptions),
    "read_stations": defaults(ReadOptions),
    "invert_layers": defaults(LayerSettings),
    "compute_rf": defaults(
        RFSettings,
        QualitySettings,
        without=["quality"],
        events=(),
        stations=(),
        no_qc=False,
        **OUTPUT,
    ),
    "stack_ccp": defaults(ReadOptions, CCPSettings, **OUTPUT),
    "make_map": defaults(MapSettings, **OUTPUT),
    "cluster_stations": defaults(ReadOptions, ClusterSettings, **OUTPUT),
    "compare_stretching": defaults(StretchSettings, **OUTPUT),
    "compare_flexure": defaults(FlexureSettings, topography="topography.csv", **OUTPUT),
    "compare_cooling": defaults(AgeSettings, **OUTPUT),
    "recover_model": defaults(
        ReadOptions,
        CCPSettings,
        section_settings.ResolutionSettings,
        without=["model"],
        migration_model="",
        **OUTPUT,
    ),
    "compare_geometries": defaults(
        ReadOptions, section_settings.GeometrySettings, depths=(38, 29, 34), edges=(-8, 8), **OUTPUT
    ),
    "invert_refraction": defaults(section_settings.RefractionSettings, **OUTPUT),
}


def signature(function):
    public = {k: x for k, x in surface.parameters(function).items() if not k.startswith("_")}
    optional = {name: x.default for name, x in public.items() if x.default is not x.empty}
    return {
        "positional": [name for name in surface.positional(function) if name in public],
        "required": [name for name in public if name not in optional],
        "defaults": {name: repr(value) for name, value in optional.items()},
    }


def api():
    callables, classes = {}, {}
    for name in ri.__all__:
        item = getattr(ri, name)
        if inspect.isfunction(item):
            callables[name] = signature(item)
            assert surface.takes_any_keyword(item) == (name in HIDDEN)
        elif inspect.isclass(item):
            bases = [x.__name__ for x in item.__mro__[1:-1]]
            classes[name] = {"bases": bases, "members": sorted(surface.members(item))}
            if not issubclass(item, BaseException):
                callables[name] = signature(item)
                for member in classes[name]["members"]:
                    if inspect.isfunction(method := getattr(item, member, None)):
                        callables[f"{name}.{member}"] = signature(method)
    return {"names": ri.__all__, "classes": classes, "callables": callables, "hidden": HIDDEN}


def commands():
    return {name: surface.describe_command(name) for name in surface.command_names()}


def values_of(kind):
    """A TOML value for each type that a key takes. "FILE" stands for a file that exists."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin is tuple and ... not in parts:
        return [[float(i + 1) for i in range(len(parts))]]
    if origin is not None and origin not in (typing.Union, type(int | None)):
        return [[value] for value in values_of(parts[0])]
    if origin is not None:
        return [value for part in parts if part is not type(None) for value in values_of(part)]
    return [{float: 1.5, int: 2, bool: True, str: "text", Path: "FILE"}[kind]]


def study_keys():
    tables = {"": _TOP} | {name: table.keys for name, table in TABLES.items()}
    return {
        "tables": {
            name: {key: values_of(kind) for key, kind in keys.items()}
            for name, keys in tables.items()
        },
        "same_for_every_station": _COMMON,
    }
