"""Arrays with their attributes and axis names, from NumPy, MATLAB, HDF5, NetCDF and Zarr files."""

import json
import posixpath
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.errors import InputError
from ader_stream.files.conventions import EXPOSURE, Decoded, needs_decoding, numbers_of, text_of
from ader_stream.files.hdf5 import is_hdf5, read_hdf5
from ader_stream.files.plain_array import PlainArray
from ader_stream.files.text import require_file
from ader_stream.files.variables import SUFFIXES, read_variables, readable
from ader_stream.physics import Array

CUBE_SUFFIXES = (*SUFFIXES, ".nc", ".nc4", ".cdf", ".h5", ".hdf5")
MAX_VARIABLES = 10_000
MAX_DEPTH = 4  # of Zarr groups
_LISTS = re.compile(r"(wavelength|wavenumber)s?(_(um|nm))?|fwhm|bbl|good_bands", re.IGNORECASE)
_OF_THE_CUBE = re.compile(
    rf"({_LISTS.pattern})([ _]units?)?|{EXPOSURE.pattern}", re.IGNORECASE
)  # among a file's attributes
# What NetCDF leaves in a value that was never written, unless the variable has its own fill value.
NETCDF_FILLS = {"float32": 9.969209968386869e36, "float64": 9.969209968386869e36, "int16": -32767, "int32": -2147483647}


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

    @property
    def is_cube(self) -> bool:
        """MATLAB's 1 × 1 × K arrays are lists."""
        return len(self.shape) == 3 and sorted(self.shape)[:2] != [1, 1]

    @property
    def decoded(self) -> Any:
        """The array as its attributes mean it, as lazy as it is."""
        return Decoded(self.array, self.attributes) if needs_decoding(self.attributes) else self.array

    @property
    def listed(self) -> Array:
        return np.ravel(self.decoded[...]).astype(float)

    @property
    def units(self) -> str:
        keys = ("units", "unit", "Units", "Unit", "UNITS")
        return next((text_of(self.attributes[key]) for key in keys if key in self.attributes), "")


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
        return numeric_variables(found, {})


def numeric_variables(found: dict[str, Variable], attributes: dict[str, Any]) -> dict[str, Variable]:
    """Those that may be a cube or describe one, with the lists among its own or its file's `attributes`."""
    # Booleans may list the good bands. A cube of them is a mask.
    kept = {
        name: each
        for name, each in found.items()
        if np.dtype(each.array.dtype).kind in "iuf" + "b" * (not each.is_cube)
    }
    return _lists_in_attributes(kept, attributes) | _without_bounds(kept)


def _without_bounds(variables: dict[str, Variable]) -> dict[str, Variable]:
    """The edges of a CF coordinate's cells are neither a cube nor a coordinate."""
    bounds = {
        posixpath.normpath(posixpath.join("/", posixpath.dirname(name), text_of(each.attributes["bounds"])))
        for name, each in variables.items()
        if "bounds" in each.attributes
    }
    return {name: each for name, each in variables.items() if f"/{name}" not in bounds}


def _lists_in_attributes(variables: dict[str, Variable], shared: dict[str, Any]) -> dict[str, Variable]:
    """Plain HDF5 and Zarr files often keep the wavelengths as an attribute. A variable of that kind wins."""
    lists, own = (
        {},
        {name.rpartition("/")[2].lower()[:4] for name in variables if _LISTS.fullmatch(name.rpartition("/")[2])},
    )
    for cube in (each for each in variables.values() if each.is_cube):
        attributes = {re.sub(" ", "_", str(key).lower()): each for key, each in (shared | cube.attributes).items()}
        for key in (key for key in attributes if _LISTS.fullmatch(key) and key[:4] not in own):
            names = (f"{stem}_{word}" for stem in (key, key.rstrip("s")) for word in ("units", "unit"))
            units = next((attributes[name] for name in names if name in attributes), "")
            with suppress(ValueError):
                lists[key] = Variable(numbers_of(attributes[key]), attributes={"units": units})
    return lists


def _read_hdf5(path: Path) -> dict[str, Variable]:
    found = {}
    for name, dataset in read_hdf5(path).items():
        dimensions = tuple(axis[0].name.rpartition("/")[2] if len(axis) else "" for axis in dataset.dims)
        attributes = {key: dataset.attrs[key] for key in dataset.attrs if not key.endswith("_LIST")}
        for owner in (dataset.parent, dataset.file) if len(dataset.shape or ()) == 3 else ():
            attributes = {key: owner.attrs[key] for key in owner.attrs if _OF_THE_CUBE.fullmatch(key)} | attributes
        if dataset.dtype.kind in "iuf" and dataset.fillvalue:
            attributes.setdefault("_FillValue", dataset.fillvalue)
        # NetCDF gives an axis without coordinates a dataset that holds nothing.
        if "not a netCDF variable" not in text_of(attributes.get("NAME", "")):
            found[name] = Variable(dataset, dimensions, attributes)
    return found


def _read_classic_netcdf(path: Path) -> dict[str, Variable]:
    from scipy.io import netcdf_file

    found = {}
    # scipy maps the file, and warns that its arrays outlive it. Of a cube's we take only where it lies.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning), netcdf_file(path) as file:
        for name, each in file.variables.items():
            attributes = dict(each._attributes)
            if each.data.dtype.name in NETCDF_FILLS and "_Unsigned" not in attributes:
                attributes.setdefault("_FillValue", NETCDF_FILLS[each.data.dtype.name])
            if each.data.ndim < 3 or not each.data.size:
                array: Any = np.array(each.data)
            else:
                offset = each.data.ctypes.data - file._mm_buf.ctypes.data
                array = PlainArray(path, each.data.dtype, each.data.shape, offset, each.data.strides)
            found[name] = Variable(array, each.dimensions, attributes)
    return found


def _read_zarr(path: Path) -> dict[str, Variable]:
    import zarr

    found = {}
    for place, content in islice(_zarr_arrays(path, MAX_DEPTH), MAX_VARIABLES):
        if "pickle" in json.dumps([content.get(key) for key in ("filters", "compressor", "codecs")]).lower():
            raise InputError(
                f"{place} holds pickled Python objects, which are never loaded. Save a plain numeric array."
            )
        array = zarr.open_array(place, mode="r")
        attributes: dict[str, Any] = dict(array.attrs)
        # Zarr's own fill value is xarray's _FillValue in format 2, and in both is what an unwritten chunk holds.
        if array.fill_value or ("_ARRAY_DIMENSIONS" in attributes and content.get("fill_value") is not None):
            attributes.setdefault("_FillValue", array.fill_value)
        names = content.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS") or ()
        name = place.stem if place == path else place.relative_to(path).as_posix()
        found[name] = Variable(array, tuple(str(each or "") for each in names), attributes)
    _require_equal_axes(found, path)
    if found and not any(place == path for place, _ in islice(_zarr_arrays(path, 0), 1)):
        shared = {
            key: each for key, each in zarr.open_group(path, mode="r").attrs.items() if _OF_THE_CUBE.fullmatch(key)
        }
        found = {name: replace(each, attributes=shared | each.attributes) for name, each in found.items()}
    return found


def _zarr_arrays(folder: Path, depth: int) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The folder and the metadata of each array."""
    for metadata in (folder / ".zarray", folder / "zarr.json"):
        if metadata.is_file():
            require_file(metadata, "Zarr metadata", 2**24)
            if (content := json.loads(metadata.read_bytes())).get("node_type") != "group":
                yield folder, content
                return
    for inner in sorted(folder.iterdir())[:MAX_VARIABLES] if depth else ():
        yield from _zarr_arrays(inner, depth - 1) if is_zarr(inner) else ()


def _require_equal_axes(variables: dict[str, Variable], path: Path) -> None:
    """An append lengthens one array after another, each before it is filled."""
    lengths: dict[tuple[str, str], tuple[str, int]] = {}
    for name, variable in variables.items():
        for axis, length in zip(variable.dimensions, variable.shape, strict=False):
            other, expected = lengths.setdefault((name.rpartition("/")[0], axis), (name, length))
            if axis and length != expected:
                raise InputError(
                    f"In {path}, the axis '{axis}' has the length {length} in '{name}' and {expected} in '{other}'. "
                    "It is still being written, or an append was cut short. Wait for it, or save it again."
                )
