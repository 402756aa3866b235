"""Named arrays from NumPy and MATLAB files. Nothing is ever unpickled."""

import errno
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.errors import AderError, InputError, extra_needed
from ader_stream.files.disk import CANNOT_LOCK
from ader_stream.files.plain_array import PlainArray

MAX_LOADED_BYTES = 8 * 2**30
SUFFIXES = (".npy", ".npz", ".mat")
_HDF5 = b"\x89HDF\r\n\x1a\n"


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
    return {name: array for name, array in variables.items() if array.dtype.kind in "iuf"}


def is_hdf5(path: Path) -> bool:
    """Whether a file is HDF5, as NetCDF-4 and MATLAB v7.3 are. It may start after 512 bytes times a power of two."""
    with path.open("rb") as file:
        for place in (0, *(2**power for power in range(9, path.stat().st_size.bit_length()))):
            file.seek(place)
            if file.read(len(_HDF5)) == _HDF5:
                return True
    return False


def read_hdf5(path: Path) -> dict[str, Any]:
    """The datasets of an HDF5 file, unread."""
    try:
        import h5py
    except ImportError as error:
        raise extra_needed("hdf5", f"Reading {path}") from error
    found = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and not (item.external or item.is_virtual):
            found[name] = item

    try:
        file = h5py.File(path, "r")
    except OSError as error:
        if error.errno not in CANNOT_LOCK:
            raise
        file = h5py.File(path, "r", locking=False)
    file.visititems(visit)
    return found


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

    listed = [(name, shape) for name, shape, kind in whosmat(path) if kind in ("double", "single") or "int" in kind]
    _check_size(sum(prod(shape) * 8 for _, shape in listed), path, limit)
    content = loadmat(path, variable_names=[name for name, _ in listed])
    return {name: content[name] for name, _ in listed}


def _check_size(size: int, path: Path, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path} unpacks to {size:,} bytes, over the limit of {limit:,}. Save it as .npy or ENVI.")
