"""An array that lies uncompressed in a file, and is read as it is sliced.

The file is not mapped into memory: a mapped file that shrinks, or whose share drops out, kills the process with SIGBUS.
"""

import os
import weakref
from collections.abc import Sequence
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.errors import InputError
from ader_stream.physics import Array

WIDEST_GAP = 2**14  # bytes between two rows: reading across more costs more than a call for each row
LONGEST_READ = 2**22  # bytes: so that rows are still in the processor's cache when they are picked out


class PlainArray:
    """`offset` and `strides` are in bytes. The file stays open, so deleting or renaming it does no harm."""

    def __init__(
        self, path: Path, dtype: np.dtype[Any], shape: Sequence[int], offset: int, strides: Sequence[int]
    ) -> None:
        self.path, self.dtype, self.shape = path, dtype, tuple(shape)
        self.ndim, self.size = len(shape), prod(shape)
        self.axes = sorted(range(self.ndim), key=lambda axis: (-strides[axis], -shape[axis]))
        """From the outermost in the file to the innermost. There are at least three."""
        self._offset, self._strides = offset, tuple(strides)
        try:
            self._descriptor = os.open(path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
        weakref.finalize(self, os.close, self._descriptor)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def __getitem__(self, index: Any) -> Array:
        """`...`, or for each axis a slice without a step. All but the two innermost may have a list instead."""
        index = [slice(None)] * self.ndim if index is ... else index
        wanted = [
            range(length)[each] if isinstance(each, slice) else each
            for each, length in zip(index, self.shape, strict=True)
        ]
        values = np.empty([len(wanted[axis]) for axis in self.axes], self.dtype)
        rows, columns = self.axes[-2:]
        for plane in np.ndindex(values.shape[:-2]) if values.size else ():
            corner = zip(self.axes, (*plane, 0, 0), strict=True)
            offset = self._offset + sum(int(wanted[axis][place]) * self._strides[axis] for axis, place in corner)
            self._read_plane(values[plane], offset, self._strides[rows], self._strides[columns])
        return values.transpose(np.argsort(self.axes))

    def _read_plane(self, plane: Array, offset: int, row_stride: int, column_stride: int) -> None:
        row_bytes = (plane.shape[1] - 1) * column_stride + plane.itemsize
        packed, gap = row_bytes == plane[0].nbytes, row_stride - row_bytes
        if packed and not gap:
            self._fill(plane, offset)
        elif packed and gap > WIDEST_GAP:
            for number, row in enumerate(plane):
                self._fill(row, offset + number * row_stride)
        else:
            count = max(LONGEST_READ // row_stride, 1)
            for first in range(0, len(plane), count):
                part = plane[first : first + count]
                span = np.empty((len(part) - 1) * row_stride + row_bytes, np.uint8)
                self._fill(span, offset + first * row_stride)
                part[...] = np.ndarray(part.shape, self.dtype, span, strides=(row_stride, column_stride))

    def _fill(self, values: Array, offset: int) -> None:
        try:
            done = os.preadv(self._descriptor, [values.data], offset)
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}. Check its disk or its share.") from error
        if not done:
            raise InputError(f"{self.path} shrank while it was being read. Once it is whole, go on with --resume.")
        if done < values.nbytes:
            self._fill(values.reshape(-1).view(np.uint8)[done:], offset + done)
