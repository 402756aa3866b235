"""Cuts each surface of a strip of the scan into patches, and gives each the mean spectrum that the run recorded."""

from dataclasses import dataclass

import numpy as np

from ader_stream import Quality, Recording, Surface
from ader_stream.toolkit import COLOURS, PATCH_NUMBER, PATCH_SPECTRA, Array, kernel

from .common import group_means
from .segments import segment

CELL_FRAMES, CELLS_ON_SLIT = 32, 20  # A patch lies within one cell of this grid.
NO_INPUT = Quality.BAD_INPUT | Quality.MISSING_FRAME
SPOILED_FRAME = 0.3  # of its pixels fit poorly: then the frame itself is at fault, and would spoil any mean


@dataclass(frozen=True, eq=False)
class Patches:
    """The first axis of each array is the patch, unless it says otherwise."""

    numbers: Array
    """(frame, pixel): each pixel's patch, or −1 for sky and for what is left alone."""
    segments: Array
    places: Array
    """(2,): the mean frame within the strip, and the mean pixel."""
    sizes: Array
    recorded: Array
    """How many pixels the spectrum is the mean of. With none, it is zero."""
    spectra: Array
    """(band,): less the air's radiance."""
    colours: Array
    """(colour,): in K."""

    def __len__(self) -> int:
        return len(self.sizes)

    def picture(self, values: Array, elsewhere: int = 0) -> Array:
        """(frame, pixel): each patch's value on its pixels."""
        return np.append(values, np.array(elsewhere, values.dtype))[self.numbers]

    def segment_picture(self) -> Array:
        return self.picture(self.segments, elsewhere=-1)

    def means(self, values: Array) -> Array:
        """Of the finite ones among `values` (frame, pixel). It is NaN for a patch that has none."""
        counted = (self.numbers >= 0) & np.isfinite(values)
        return group_means(self.numbers[counted], values[counted], len(self))


def read_patches(recording: Recording, first: int, end: int, offsets: Array, live: tuple[Array, Array]) -> Patches:
    """`offsets` (frame, band) are added to the spectra. `live` are the run's depths and their standard deviations."""
    colours = recording.read(COLOURS, first, end).astype(np.float32)
    quality = recording.read("quality", first, end)
    usable = recording.read("surface", first, end) != Surface.SKY
    usable &= (quality & NO_INPUT.value == 0) & np.isfinite(colours[..., 0])
    usable[np.sum(quality & Quality.POOR_FIT.value > 0, axis=1) > SPOILED_FRAME * usable.sum(axis=1)] = False
    segments = segment(colours, usable, *live)
    spectra = recording.read(PATCH_SPECTRA, first, end)
    records = _pure_records(recording.read(PATCH_NUMBER, first, end), spectra.shape[1], segments)

    # A record is not split between two cells.
    frames, pixels = np.indices(usable.shape)
    in_record = records >= 0
    middles = group_means(records[in_record], pixels[in_record], spectra.shape[0] * spectra.shape[1])
    rows = (np.where(in_record, middles[records], pixels) * CELLS_ON_SLIT / usable.shape[1]).astype(int)
    cells = (segments * len(usable) + frames // CELL_FRAMES) * CELLS_ON_SLIT + rows
    keys, members, sizes = np.unique(cells[usable], return_inverse=True, return_counts=True)
    numbers = np.full(usable.shape, -1)
    numbers[usable] = members

    recorded = np.bincount(numbers[in_record], minlength=len(keys))
    sums = np.zeros((len(keys), spectra.shape[2]))
    which, places, counts = np.unique(records[in_record], return_index=True, return_counts=True)
    _add_up(spectra.astype(np.float32), offsets, which, numbers[in_record][places], counts, sums)

    # A patch lies where its spectrum was taken.
    counted = usable & (in_record | (recorded[numbers] == 0)) if len(keys) else usable
    means = [
        group_means(numbers[counted], each[counted], len(keys))
        for each in (frames, pixels, *np.moveaxis(colours, 2, 0))
    ]
    return Patches(
        numbers,
        keys // (len(usable) * CELLS_ON_SLIT),
        np.transpose(means[:2]),
        sizes,
        recorded,
        sums / np.maximum(recorded, 1)[:, None],
        np.transpose(means[2:]),
    )


def _pure_records(numbers: Array, per_frame: int, segments: Array) -> Array:
    """(frame, pixel): the flat index of each pixel's record, or −1 if it has none that lies in one segment."""
    records = np.where(numbers > 0, per_frame * np.arange(len(numbers))[:, None] + numbers - 1, -1)
    crossing = (records[:, 1:] == records[:, :-1]) & (segments[:, 1:] != segments[:, :-1])
    mixed = np.zeros(per_frame * len(numbers) + 1, bool)
    mixed[records[:, 1:][crossing]] = True
    return np.where(mixed[records] | (segments < 0), -1, records)


@kernel
def _add_up(spectra: Array, offsets: Array, records: Array, patches: Array, counts: Array, sums: Array) -> None:
    for index in range(len(records)):
        frame, record = divmod(records[index], spectra.shape[1])
        for band in range(sums.shape[1]):
            sums[patches[index], band] += counts[index] * (spectra[frame, record, band] + offsets[frame, band])
