"""Named arrays from NumPy and MATLAB files. Nothing is ever unpickled."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.errors import AderError, InputError, extra_needed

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
        raise InputError(f"Cannot read {path} ({reason}). Check that it is whole, or save it again.") from error


def read_variables(path: Path, limit: int = MAX_LOADED_BYTES) -> dict[str, Any]:
    """The numeric arrays in a .npy, .npz or .mat file, mapped or lazy where the format allows.

    A format that must be loaded whole is refused over `limit` bytes.
    """
    with readable(path):
        match path.suffix.lower():
            case ".npy":
                with path.open("rb") as file:
                    _npy_size(file, path)
                variables = {path.stem: np.load(path, mmap_mode="r", allow_pickle=False)}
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

    h5py.File(path, "r").visititems(visit)
    return found


def _npy_size(file: Any, path: Path) -> int:
    major, _ = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds pickled Python objects, which are never loaded. Save a plain numeric array.")
    return prod(shape) * dtype.itemsize


def _read_npz(path: Path, limit: int) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        _check_size(sum(_npy_size(archive.open(name), path) for name in names), path, limit)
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
