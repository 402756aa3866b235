"""Named arrays from NumPy and MATLAB files. Nothing is ever unpickled."""

import errno
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.errors import AderError, InputError
from ader_stream.files.hdf5 import is_hdf5, read_hdf5
from ader_stream.files.plain_array import PlainArray

MAX_LOADED_BYTES = 8 * 2**30
SUFFIXES = (".npy", ".npz", ".mat")
_MATLAB_COMPRESSED = 15


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Turn whatever another library raises over a damaged file into an InputError."""
    try:
        yield
    except AderError:
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"[:200]
        raise InputError(f"Cannot read {path} ({reason}). {_remedy(error)}") from error


def _remedy(error: Exception) -> str:
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return "It needs more memory than this process may have. Raise the limit (`ulimit -v`), or cut the file up."
    if isinstance(error, PermissionError):
        return "Check its permissions."
    return "Check that it is whole, or save it again."


def read_variables(path: Path, limit: int = MAX_LOADED_BYTES) -> dict[str, Any]:
    """The numeric arrays in a .npy, .npz or .mat file, lazy where they are cubes and the format allows.

    A format that must be loaded whole is refused over `limit` bytes.
    """
    with readable(path):
        match path.suffix.lower():
            case ".npy":
                variables = {path.stem: _read_npy(path, limit)}
            case ".npz":
                variables = _read_npz(path, limit)
            case _:
                variables = read_hdf5(path) if is_hdf5(path) else _read_matlab(path, limit)
    return {name: array for name, array in variables.items() if array.dtype.kind in "biuf"}


def _npy_header(file: Any, path: Path) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether the order is Fortran's, and the type."""
    major, _ = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled Python objects, which are never loaded. Save a plain numeric array.")
    return shape, fortran, dtype


def _read_npy(path: Path, limit: int) -> Any:
    with path.open("rb") as file:
        shape, fortran, dtype = _npy_header(file, path)
        offset, size = file.tell(), prod(shape) * dtype.itemsize
    if path.stat().st_size < offset + size:
        raise ValueError(f"it is too short for its shape {shape}")
    if len(shape) < 3:
        _check_size(size, path, limit)
        return np.load(path, allow_pickle=False)
    inner = (shape[:axis] if fortran else shape[axis + 1 :] for axis in range(len(shape)))
    return PlainArray(path, dtype, shape, offset, [prod(lengths) * dtype.itemsize for lengths in inner])


def _read_npz(path: Path, limit: int) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        headers = (_npy_header(archive.open(name), path) for name in names)
        _check_size(sum(prod(shape) * dtype.itemsize for shape, _, dtype in headers), path, limit)
        return {name[:-4]: np.lib.format.read_array(archive.open(name), allow_pickle=False) for name in names}


def _read_matlab(path: Path, limit: int) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    kinds = {name: (shape, kind) for name, shape, kind in whosmat(path)}
    plain = [name for name, (_, kind) in kinds.items() if kind in ("double", "single", "logical") or "int" in kind]
    structs = [name for name, (shape, kind) in kinds.items() if kind == "struct" and prod(shape) == 1]
    _check_size(_unpacked_size(path) if structs else sum(prod(kinds[name][0]) * 8 for name in plain), path, limit)
    content = loadmat(path, variable_names=plain + structs)
    return {name: array for top in plain + structs for name, array in _fields(top, content[top])}


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """An array, or the arrays in a struct."""
    if isinstance(value, np.ndarray) and value.dtype.names is None:
        yield name, value
    elif isinstance(value, np.ndarray) and value.size == 1:
        for field in value.dtype.names or ():
            yield from _fields(f"{name}/{field}", value[field].item())


def _unpacked_size(path: Path) -> int:
    """Of all the variables of a MATLAB 5 file. Each begins with its type and size, also inside its compression."""
    total = 0
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(128).endswith(b"IM") else ">II")
        while len(head := file.read(tag.size)) == tag.size:
            (kind, size), start = tag.unpack(head), file.tell()
            inner = zlib.decompressobj().decompress(file.read(1024), tag.size) if kind == _MATLAB_COMPRESSED else head
            total += tag.unpack(inner)[1]
            file.seek(start + size)
    return total


def _check_size(size: int, path: Path, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path} unpacks to {size:,} bytes, over the limit of {limit:,}. Save it as .npy or ENVI.")
