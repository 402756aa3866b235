"""Raw frames on standard input."""

import os
import select
from collections.abc import Iterator
from itertools import count
from typing import Any, Literal

import numpy as np

from ader_stream.contracts.sources import Request, SampleType
from ader_stream.errors import InputError
from ader_stream.plugin import BaseOptions
from ader_stream.sources.iterable import IterableSource


class StandardInput(IterableSource):
    """Raw frames with the profile's pixels and bands, one after another, from `-`."""

    name = "stdin"

    class Options(BaseOptions):
        dtype: SampleType = "float32"
        """The type of a sample."""
        byte_order: Literal["little", "big"] = "little"
        interleave: Literal["bip", "bil"] = "bip"
        """Whether a frame is (pixel, band), "bip", or (band, pixel), "bil"."""

    @classmethod
    def accepts(cls, location: str) -> bool:
        return location == "-"

    def _frames(self, request: Request) -> Iterator[Any]:
        if os.isatty(0):
            raise InputError("Standard input is a terminal. Pipe frames in, as in `camera | ader run - ...`.")
        dtype = np.dtype(self.options.dtype).newbyteorder(self.options.byte_order)
        size = self.shape[0] * self.shape[1] * dtype.itemsize
        for number in count():
            data, filled = memoryview(bytearray(size)), 0
            # Unbuffered: a thread that waits inside sys.stdin would keep Python from exiting.
            while filled < size and not request.stopped.is_set():
                if select.select([0], [], [], 0.1)[0]:
                    if not (got := os.readv(0, [data[filled:]])):
                        break
                    filled += got
            if not filled or request.stopped.is_set():
                return
            if filled < size:
                raise InputError(
                    f"Standard input ended in frame {number}, after {filled:,} of its {size:,} bytes. Check the "
                    f"sender, and that a frame is {self.shape[0]} × {self.shape[1]} {dtype.name} (--set source.dtype)."
                )
            frame = np.frombuffer(data, dtype)
            yield frame.reshape(self.shape) if self.options.interleave == "bip" else frame.reshape(self.shape[::-1]).T
