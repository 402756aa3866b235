"""Any Python iterable of frames."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from ader_stream.contracts.sources import Frames, Layout, Request, Source, digest, pick_bands, saturation_of
from ader_stream.errors import InputError
from ader_stream.physics import Array


class IterableSource(Source):
    """Frames (pixel, band) with all of the profile's bands, in the profile's unit."""

    name = "iterable"
    live = True
    may_fall_silent = False

    @classmethod
    def accepts(cls, location: str) -> bool:
        return False

    def open(self, request: Request) -> Layout:
        self.shape = request.profile.pixels, len(request.profile.bands.centres_um)
        # A camera may reuse its buffer for the next frame. What is wholly in memory stays as it is.
        self.copy = not isinstance(request.location, list | tuple | np.ndarray)
        frames = self._frames(request)
        first = next(frames, None)
        if first is None:
            raise InputError("The source ended before its first frame. Check that it sends frames.")
        first = self._checked(first, 0)
        self.frames = chain([first], frames)
        return Layout(*self.shape, saturation=saturation_of(first.dtype), identity={"first_frame": digest(first)})

    def read(self, start: int, bands: Array) -> Iterator[Frames]:
        for number, frame in enumerate(self.frames):
            if number >= start:
                yield Frames(number, pick_bands(self._checked(frame, number), bands, self.copy))

    def _frames(self, request: Request) -> Iterator[Any]:
        try:
            return iter(request.location)
        except TypeError:
            kind = type(request.location).__name__
            raise InputError(f"A source is a path, an address or an iterable of frames, not {kind}.") from None

    def _checked(self, frame: Any, number: int) -> Array:
        values = np.asarray(frame)
        if values.shape != self.shape or values.dtype.kind not in "iuf":
            raise InputError(
                f"Frame {number} is {values.dtype} of shape {values.shape}, but the sensor's frames are numbers of "
                f"shape {self.shape}. Give each frame as (pixel, band), with all of the profile's bands."
            )
        return values
