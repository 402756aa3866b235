"""Reads frames from a three-dimensional array, whatever the order of its axes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ader_stream.contracts.sources import Frames, digest, saturation_of
from ader_stream.physics import Array, read_only
from ader_stream.sources.stated import Convert
from ader_stream.toolkit.jit import kernel

PIECE_BYTES = 2**24
PLANES = 8  # as many as a set of the fastest cache holds


@dataclass(frozen=True, eq=False)
class Cube:
    """`array` may be mapped or lazy. `axes` says which of its axes are the frames, the pixels and the bands."""

    array: Any
    axes: tuple[int, int, int]
    gains: Array | None = None
    offsets: Array | None = None
    ignore: float | None = None
    convert: Convert | None = None
    times: Array | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """(frames, pixels, bands)"""
        frames, pixels, bands = (int(self.array.shape[axis]) for axis in self.axes)
        return frames, pixels, bands

    @property
    def saturation(self) -> float | None:
        return saturation_of(self.array.dtype) if self.gains is self.offsets is self.convert is None else None

    def identity(self) -> dict[str, str]:
        """Fingerprints of the first frame and of a few along the scan."""
        frames, _, bands = self.shape
        some = np.arange(0, bands, -(-bands // 8))
        along = [self.read(frame, frame + 1, some) for frame in np.linspace(0, frames - 1, 5).astype(int)]
        return {"first_frame": digest(self.read(0, 1, np.arange(bands))), "later_frames": digest(np.array(along))}

    def pieces(self, start: int, bands: Array) -> Iterator[Frames]:
        """The frames from `start` on, in pieces large enough to use each page of a strided file well."""
        frames, pixels, _ = self.shape
        size = int(np.clip(PIECE_BYTES // (4 * pixels * len(bands)), 1, 64))
        for first in range(start, frames, size):
            times = None if self.times is None else self.times[first : first + size]
            yield Frames(first, self.read(first, min(first + size, frames), bands), times)

    def read(self, first: int, stop: int, bands: Array) -> Array:
        """Frames `first` to `stop` as float32 (frame, pixel, band). Only the bands asked for are touched."""
        index = [slice(None)] * 3
        low = int(bands.min())
        index[self.axes[0]], index[self.axes[2]] = slice(first, stop), slice(low, int(bands.max()) + 1)
        stored, picked = np.asarray(self.array[tuple(index)]), bands - low
        if stored.dtype != np.float32 or not stored.flags.aligned:
            with np.errstate(over="ignore"):
                stored = stored[(slice(None),) * self.axes[2] + (picked,)].astype(np.float32)
            picked = np.arange(len(bands))
        view = read_only(stored.transpose(self.axes))
        values = np.empty((stop - first, view.shape[1], len(bands)), np.float32)
        _gather(view, picked, values)
        if self.ignore is not None:
            with np.errstate(over="ignore"):
                values[values == np.float32(self.ignore)] = np.nan
        if self.gains is not None:
            values *= self.gains[bands].astype(np.float32)
        if self.offsets is not None:
            values += self.offsets[bands].astype(np.float32)
        with np.errstate(all="ignore"):
            return values if self.convert is None else self.convert(values, bands)


@kernel
def _gather(stored: Array, bands: Array, out: Array) -> None:
    """out = stored[:, :, bands], walking `stored` along whichever axis is contiguous."""
    frames, pixels, count = out.shape
    # Planes of a BSQ file may be whole pages apart and so share a cache set: visit only a few at a time.
    if stored.strides[0] < min(stored.strides[1], stored.strides[2]):
        for pixel in range(pixels):
            for left in range(0, count, PLANES):
                for frame in range(frames):
                    for column in range(left, min(left + PLANES, count)):
                        out[frame, pixel, column] = stored[frame, pixel, bands[column]]
        return
    step = PLANES if stored.strides[1] < stored.strides[2] else count
    for frame in range(frames):
        for left in range(0, count, step):
            for pixel in range(pixels):
                for column in range(left, min(left + step, count)):
                    out[frame, pixel, column] = stored[frame, pixel, bands[column]]
