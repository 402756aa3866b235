"""Reads frames from a three-dimensional array, whatever the order of its axes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ader_stream.contracts.sources import Frames, digest, saturation_of
from ader_stream.files.plain_array import PlainArray
from ader_stream.physics import Array, read_only
from ader_stream.sources.stated import Convert
from ader_stream.toolkit.jit import kernel

PIECE_BYTES = 2**23
SWEEP_BYTES = 48 * 2**20  # read at once where the frames are the innermost axis, since each read sweeps the whole file
PLANES = 8  # as many as a set of the fastest cache holds


@dataclass(frozen=True, eq=False)
class Cube:
    """`array` may be lazy. `axes` says which of its axes are the frames, the pixels and the bands."""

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
        """The frames from `start` on, in pieces."""
        frames, pixels, _ = self.shape
        size = int(np.clip(PIECE_BYTES // (4 * pixels * len(bands)), 1, 64))
        sweep = size
        if isinstance(self.array, PlainArray) and self.array.axes[-1] == self.axes[0]:
            frame_bytes = self.array.dtype.itemsize * pixels * len(self._bands_to_fetch(bands))
            sweep *= max(SWEEP_BYTES // (size * frame_bytes), 1)
        for begin in range(start, frames, sweep):
            end = min(begin + sweep, frames)
            stored = self._fetch(begin, end, bands)
            for first in range(begin, end, size):
                part = stored[(slice(None),) * self.axes[0] + (slice(first - begin, first - begin + size),)]
                times = None if self.times is None else self.times[first : first + size]
                yield Frames(first, self._radiance(part, bands), times)
            del stored, part  # Two sweeps are not held at once.

    def read(self, first: int, stop: int, bands: Array) -> Array:
        """Frames `first` to `stop` as float32 (frame, pixel, band)."""
        return self._radiance(self._fetch(first, stop, bands), bands)

    @property
    def _skips_bands(self) -> bool:
        """Whether each band is a plane of the file, which need not be read unless it is wanted."""
        return isinstance(self.array, PlainArray) and self.array.axes[0] == self.axes[2]

    def _bands_to_fetch(self, bands: Array) -> Array:
        return np.unique(bands) if self._skips_bands else np.arange(bands.min(), bands.max() + 1)

    def _fetch(self, first: int, stop: int, bands: Array) -> Array:
        """The samples as they are stored."""
        fetched = self._bands_to_fetch(bands)
        index: list[Any] = [slice(None)] * 3
        index[self.axes[0]] = slice(first, stop)
        index[self.axes[2]] = fetched if self._skips_bands else slice(int(fetched[0]), int(fetched[-1]) + 1)
        return np.asarray(self.array[tuple(index)])

    def _radiance(self, stored: Array, bands: Array) -> Array:
        picked = np.searchsorted(self._bands_to_fetch(bands), bands)
        if stored.dtype != np.float32 or not stored.flags.aligned:
            with np.errstate(over="ignore"):
                stored = stored[(slice(None),) * self.axes[2] + (picked,)].astype(np.float32)
            picked = np.arange(len(bands))
        view = read_only(stored.transpose(self.axes))
        values = np.empty((*view.shape[:2], len(bands)), np.float32)
        _gather(view, picked, values)
        if self.ignore is not None:
            with np.errstate(over="ignore"):
                values[values == np.float32(self.ignore)] = np.nan
        # Once converted, a value that was clipped can no longer be known by the layout's saturation.
        if self.saturation is None and (highest := saturation_of(np.dtype(self.array.dtype))) is not None:
            values[values == np.float32(highest)] = np.nan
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
    if stored.strides[0] < min(stored.strides[1], stored.strides[2]):
        # Both the planes and the frames lie far apart, so each pixel is turned over in a tile that stays in the cache.
        tile = np.empty((count, frames), np.float32)
        for pixel in range(pixels):
            for column in range(count):
                along_scan = stored[:, pixel, bands[column]]
                for frame in range(frames):
                    tile[column, frame] = along_scan[frame]
            for frame in range(frames):
                for column in range(count):
                    out[frame, pixel, column] = tile[column, frame]
        return
    # Planes of a BSQ file may be whole pages apart and so share a cache set: visit only a few at a time.
    step = PLANES if stored.strides[1] < stored.strides[2] else count
    for frame in range(frames):
        for left in range(0, count, step):
            for pixel in range(pixels):
                for column in range(left, min(left + step, count)):
                    out[frame, pixel, column] = stored[frame, pixel, bands[column]]
