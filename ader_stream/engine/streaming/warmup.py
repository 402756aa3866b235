"""Picks the frames that the calibration learns from: the first usable ones."""

import numpy as np

from ader_stream.errors import InputError, Note
from ader_stream.physics import Array
from ader_stream.sources.conversion import HIGHEST, LOWEST, Conversion, UnitConversion

MOST_SKIPPED, MOST_SKIPPED_BYTES = 1024, 2**28  # Skipped frames wait in memory for their turn.
SOUND_BANDS = 0.5  # of a spectrum's values must be light
SOUND_PIXELS = 0.6  # of a frame's spectra must be sound
NO_RADIANCE = 1e30  # in any unit: a marker of missing data
SAMPLED = 32  # bands are enough to tell


class WarmUp:
    """Is offered a scan's frames in order, for as long as it `wants` any."""

    def __init__(self, frames: int, conversion: Conversion) -> None:
        self.parts: list[Array] = []
        self._wanted, self._conversion = frames, conversion
        self._skipped: list[Array] = []
        self._partly_sound: list[Array] = []  # They serve where most of the slit is masked throughout.
        self._last: Array | None = None
        self.gave_up = False

    @property
    def wants(self) -> int:
        return 0 if self.gave_up else self._wanted - len(self.parts)

    def offer(self, values: Array) -> None:
        """Frames (frame, pixel, band) as the source gave them."""
        for row in range(len(values)):
            frame = values[row : row + 1]
            if self.wants:
                (self.parts if self._is_usable(frame) else self._skipped).append(frame)
                self.gave_up = len(self._skipped) >= min(MOST_SKIPPED, MOST_SKIPPED_BYTES / frame.nbytes)

    def finish(self, note: Note) -> list[Array]:
        """The usable frames, each (1, pixel, band)."""
        if not self.parts and self._partly_sound:
            return self._partly_sound
        if not self.parts:
            raise InputError(
                f"The warm-up found no usable frame in the first {len(self._skipped)} frames: they are empty, constant "
                "or saturated. Check the recording and its byte order, and cut off a longer start that has no data."
            )
        if self._skipped:
            note(f"The warm-up passed over {len(self._skipped)} frames that are empty, saturated or repeated.")
        return self.parts

    def _is_usable(self, frame: Array) -> bool:
        some = np.s_[0, :, :: 1 + frame.shape[2] // SAMPLED]
        values, last, self._last = frame[some], self._last, frame[some]
        if last is not None and np.array_equal(values, last, equal_nan=True):
            return False
        if isinstance(self._conversion, UnitConversion):
            # A wrong unit is no reason to skip a frame: it gets a message of its own.
            light = (values > 0) & (values < NO_RADIANCE)
        else:
            radiance = self._conversion([frame])[0][some]
            light = (radiance > LOWEST) & (radiance < HIGHEST)
        varies = (values != values[:, :1]).any(axis=1) | (values.shape[1] == 1)
        sound = np.mean(varies & (light.mean(axis=1) >= SOUND_BANDS))
        if 0 < sound < SOUND_PIXELS and len(self._partly_sound) < self._wanted:
            self._partly_sound.append(frame)
        return bool(sound >= SOUND_PIXELS)


def empty_bands(parts: list[Array]) -> list[int]:
    """The bands that hold only zeros, missing values or one marker in all these frames."""
    low = np.fmin.reduce([np.fmin.reduce(part, axis=(0, 1)) for part in parts])
    high = np.fmax.reduce([np.fmax.reduce(part, axis=(0, 1)) for part in parts])
    constant = low == high
    empty = np.isnan(low) | (constant & ((low <= 0) | (constant.mean() < 0.5)))
    return [] if empty.all() else np.flatnonzero(empty).tolist()
