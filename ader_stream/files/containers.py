"""Arrays with their attributes and axis names, from NumPy, MATLAB, HDF5, NetCDF and Zarr files."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.errors import InputError
from ader_stream.files.text import require_file
from ader_stream.files.variables import SUFFIXES, is_hdf5, read_hdf5, read_variables, readable

CUBE_SUFFIXES = (*SUFFIXES, ".nc", ".nc4", ".cdf", ".h5", ".hdf5")
MAX_VARIABLES = 10_000
_ATTRIBUTES = ("units", "scale_factor", "add_offset", "_FillValue", "missing_value")


@dataclass(frozen=True, eq=False)
class Variable:
    """`array` may be lazy. With `flipped`, its author sees its axes in the reverse order, as MATLAB does of HDF5."""

    array: Any
    dimensions: tuple[str, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)
    flipped: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """As its author sees it."""
        return tuple(int(size) for size in self.array.shape)[:: -1 if self.flipped else 1]

    def number(self, *keys: str) -> float | None:
        values = (np.ravel(self.attributes[key]) for key in keys if key in self.attributes)
        return next((float(value[0]) for value in values if value.size and value.dtype.kind in "iuf"), None)

    @property
    def units(self) -> str:
        text = self.attributes.get("units", "")
        return text.decode(errors="replace") if isinstance(text, bytes) else str(text)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def read_container(path: Path) -> dict[str, Variable]:
    """The numeric arrays of a file or a Zarr folder, by name."""
    if not is_zarr(path):
        require_file(path, "scan")
    with readable(path):
        if is_zarr(path):
            found = _read_zarr(path)
        elif path.suffix.lower() in SUFFIXES:
            flipped = path.suffix.lower() == ".mat" and is_hdf5(path)
            found = {name: Variable(array, flipped=flipped) for name, array in read_variables(path).items()}
        else:
            found = _read_hdf5(path) if is_hdf5(path) else _read_classic_netcdf(path)
        return {name: each for name, each in found.items() if np.dtype(each.array.dtype).kind in "iuf"}


def _read_hdf5(path: Path) -> dict[str, Variable]:
    found = {}
    for name, dataset in read_hdf5(path).items():
        dimensions = tuple(axis[0].name.rpartition("/")[2] if len(axis) else "" for axis in dataset.dims)
        found[name] = Variable(
            dataset, dimensions, {key: dataset.attrs[key] for key in _ATTRIBUTES if key in dataset.attrs}
        )
    return found


def _read_classic_netcdf(path: Path) -> dict[str, Variable]:
    import warnings

    from scipy.io import netcdf_file

    # The arrays keep the file mapped after it is closed, which is what is wanted and what scipy warns of.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), netcdf_file(path) as file:
        return {
            name: Variable(
                each.data, each.dimensions, {key: getattr(each, key) for key in _ATTRIBUTES if hasattr(each, key)}
            )
            for name, each in file.variables.items()
        }


def _read_zarr(path: Path) -> dict[str, Variable]:
    import zarr

    found = {}
    for place in (path, *sorted(path.iterdir())[:MAX_VARIABLES]):
        old, new = place / ".zarray", place / "zarr.json"
        if not (old.is_file() or new.is_file()):
            continue
        require_file(metadata := old if old.is_file() else new, "Zarr metadata", 2**24)
        content = json.loads(metadata.read_bytes())
        if content.get("node_type") == "group":
            continue
        if "pickle" in json.dumps([content.get(key) for key in ("filters", "compressor", "codecs")]).lower():
            raise InputError(
                f"{place} holds pickled Python objects, which are never loaded. Save a plain numeric array."
            )
        array = zarr.open_array(place, mode="r")
        attributes: dict[str, Any] = dict(array.attrs)
        names = content.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS") or ()
        found[place.stem if place == path else place.name] = Variable(array, tuple(map(str, names)), attributes)
    return found
