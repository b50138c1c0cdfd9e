"""Telling what a user has passed, without importing the libraries that it may come from."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping

import numpy as np

from rfinvert.core.errors import InputError


def is_instance(value: object, module: str, name: str) -> bool:
    """Whether `value` is a `module`.`name`. It cannot be if that module was never imported."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def is_data_frame(value: object) -> bool:
    return is_instance(value, "pandas", "DataFrame")


def is_dataset(value: object) -> bool:
    return is_instance(value, "xarray", "Dataset")


def is_collection(value: object) -> bool:
    """Whether `value` only gathers other inputs, as a list, a generator or a dict does.

    Text, arrays of numbers, tables and ObsPy's objects can be looped over too, but are one input.
    """
    if isinstance(value, np.ndarray):
        return value.ndim > 0 and value.dtype.kind in "UO"
    libraries = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    if is_data_frame(value) or libraries & {"obspy", "xarray"}:
        return False
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | bytearray)


def is_plain_mapping(value: object) -> bool:
    """A dict or the like. A Dataset and ObsPy's Event are mappings only in form."""
    return isinstance(value, Mapping) and is_collection(value)


def wrong_type(name: str, value: object, accepted: str) -> InputError:
    """The error for the argument `name`, which says what is `accepted` instead of `value`."""
    given = "None" if value is None else f"a value of type {type(value).__name__}"
    return InputError(f"{name}: cannot read {given}; give {accepted}")
