"""Groups of named arrays as netCDF-4, in the layout that ArviZ reads.

netCDF-4 is HDF5 with dimension scales. h5netcdf and xarray take 5 and 9 times as long as h5py.
"""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import IO, Any, NamedTuple

import numpy as np


class Variable(NamedTuple):
    """One that has the name of its only dimension is that dimension's coordinate."""

    values: Any
    dimensions: tuple[str, ...]
    unit: str = ""


Groups = Mapping[str, Mapping[str, Variable]]


def netcdf_bytes(groups: Groups, attributes: Mapping[str, Any]) -> bytes:
    """The root and the first group get the `attributes`. Empty groups are left out.

    It is built in memory, because HDF5 can crash the process when a write to disk fails.
    """
    import h5py

    with h5py.File(content := io.BytesIO(), "w", track_order=True) as file:
        for title, variables in (item for item in groups.items() if item[1]):
            group = file.create_group(title, track_order=True)
            counted = {
                name: Variable(np.arange(size), (name,))
                for variable in variables.values()
                for name, size in zip(variable.dimensions, variable.values.shape, strict=True)
            }
            for name, (values, dimensions, unit) in {**counted, **variables}.items():
                stored = group.create_dataset(name, data=values)
                if unit:
                    stored.attrs["units"] = unit
                if name in counted:
                    stored.make_scale(name)
                    continue
                for dimension, axis in zip(stored.dims, dimensions, strict=True):
                    dimension.attach_scale(group[axis])
        for node in (file, file[next(iter(groups))]):
            node.attrs.update(attributes)
    return content.getvalue()


def _plain(value: Any) -> Any:
    """netCDF's own libraries store a number as an array of one, and text as bytes."""
    value = np.asarray(value).item()
    return value.decode() if isinstance(value, bytes) else value


def read_netcdf(stream: IO[bytes], described: str) -> tuple[Groups, dict[str, Any]]:
    """Every group, and the attributes of the one that is `described`."""
    import h5py

    def variable(stored: Any) -> Variable:
        scales = [axis[0] if len(axis) else stored for axis in stored.dims]
        names = tuple(scale.name.rpartition("/")[2] for scale in scales)
        return Variable(stored[()], names, _plain(stored.attrs.get("units", "")))

    with h5py.File(stream, "r") as file:
        groups = {
            title: {name: variable(stored) for name, stored in group.items()}
            for title, group in file.items()
            if isinstance(group, h5py.Group)
        }
        return groups, {x: _plain(y) for x, y in file[described].attrs.items() if np.size(y) == 1}
