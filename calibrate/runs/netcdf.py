"""Writes a tree of draws as netCDF-4, and reads it back.

xarray's own writer and reader take several times as long on so many small variables, and on a Dask worker its writer
asks the scheduler for a lock that it is not given.
"""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

# The attributes by which HDF5 ties a variable to its dimensions.
_OF_DIMENSIONS = ("CLASS", "NAME", "REFERENCE_LIST", "DIMENSION_LIST")


def nodes_of(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """Each node that holds any data, by its path."""
    return {node.path.lstrip("/"): node.to_dataset(inherit=False) for node in tree.subtree if node.data_vars}


def as_netcdf(tree: xr.DataTree) -> bytes:
    """The file, made in memory, since HDF5 does not survive a full disk. Every dimension must have a coordinate."""
    content = io.BytesIO()
    with h5py.File(content, "w", track_order=True) as file:
        for node in tree.subtree:
            _fill(
                file if node.is_root else file.create_group(node.path, track_order=True), node.to_dataset(inherit=False)
            )
    return content.getvalue()


def _fill(group: Any, dataset: xr.Dataset) -> None:
    group.attrs.update(dataset.attrs)
    stored = {name: _store(group, str(name), variable) for name, variable in dataset.variables.items()}
    for dimension in dataset.dims:
        stored[dimension].make_scale(dimension)
    labels = [str(name) for name in dataset.coords if name not in dataset.dims]
    for name, variable in dataset.variables.items():
        if name not in dataset.dims:
            for axis, dimension in enumerate(variable.dims):
                stored[name].dims[axis].attach_scale(stored[dimension])
        if labels and name in dataset.data_vars:
            stored[name].attrs["coordinates"] = " ".join(labels)


def _store(group: Any, name: str, variable: xr.Variable) -> Any:
    values, attributes = variable.values, dict(variable.attrs)
    if values.dtype == bool:
        values, attributes["dtype"] = values.astype(np.int8), "bool"  # xarray's convention.
    elif values.dtype.kind in "OUT":
        values = values.astype(object).astype(h5py.string_dtype())
    stored = group.create_dataset(name, data=values, track_order=True)
    stored.attrs.update(attributes)
    return stored


def read_netcdf(path: Path) -> xr.DataTree:
    """A file's whole tree, in memory. One that a netCDF library saved may use any convention, so xarray reads it."""
    with h5py.File(path, "r") as file:
        if "_NCProperties" not in file.attrs:
            return xr.DataTree.from_dict(dict(_datasets(file, {})))
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return tree.load()


def _datasets(group: Any, outer_names: Mapping[Any, str]) -> Iterator[tuple[str, xr.Dataset]]:
    """The group and all within it, by path. `outer_names` are those of the variables around it, by their HDF5 ids."""
    members = dict(group.items())
    stored = {name: member for name, member in members.items() if isinstance(member, h5py.Dataset)}
    names = {**outer_names, **{member.id: name for name, member in stored.items()}}
    variables = {name: _variable(member, names) for name, member in stored.items()}
    labels = {label for variable in variables.values() for label in variable.attrs.pop("coordinates", "").split()}
    dataset = xr.Dataset(variables, attrs=dict(group.attrs))
    yield group.name, dataset.set_coords(labels) if labels else dataset
    for name, member in members.items():
        if name not in stored:
            yield from _datasets(member, names)


def _variable(stored: Any, names: Mapping[Any, str]) -> xr.Variable:
    attributes = {name: stored.attrs[name] for name in stored.attrs if name not in _OF_DIMENSIONS}
    values = stored.asstr()[...].astype(str) if stored.dtype == object else stored[...]
    if attributes.pop("dtype", None) == "bool":
        values = values.astype(bool)
    scales = [stored] if stored.is_scale else [dimension[0] for dimension in stored.dims]
    return xr.Variable([names[scale.id] for scale in scales], values, attributes)
