"""An ENVI cube that a recorder is still appending to."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ader_stream.contracts.sources import Frames, Layout, Request, digest
from ader_stream.errors import InputError
from ader_stream.physics import Array
from ader_stream.sources.changes import rewritten
from ader_stream.sources.cube import Cube
from ader_stream.sources.envi import EnviSource, locate

POLL = 0.02  # s


class GrowingEnviSource(EnviSource):
    """Reads whole frames as they appear, whatever count the header gives, until the file has been quiet for a while."""

    name = "envi"
    live = may_fall_silent = True

    def open(self, request: Request) -> Layout:
        self.request, deadline = request, time.monotonic() + request.quiet_time
        # The run may start before the recorder has written its header, or all of it.
        while time.monotonic() < deadline and not _has_begun(Path(request.location)):
            time.sleep(POLL)
        return super().open(request)

    def read(self, start: int, bands: Array) -> Iterator[Frames]:
        while (frames := self._await_more(start)) > start:
            cube = self._cube(self.header.sizes | {"lines": frames}, "samples")
            for piece in cube.pieces(start, bands):
                if _first_frame(cube) != self.identity:  # The recorder has begun another scan in the same file.
                    raise rewritten(self.data)
                yield piece
            start = frames
        with suppress(InputError):
            if (stated := locate(self.header.path)[0].sizes["lines"]) > start and not self.request.stopped.is_set():
                self.request.note(f"Warning: {self.data.name} stopped at {start} of the {stated} frames in its header.")

    def _start(self, request: Request) -> tuple[Cube, dict[str, str]]:
        header = self.header = replace(self.header, fields=self.header.fields | {"lines": "0"})
        sizes = header.sizes
        if header.interleave == "bsq" or sizes["samples"] != request.profile.pixels:
            reason = f"has {sizes['samples']} samples, not the slit's {request.profile.pixels}, so a line is no frame"
            if header.interleave == "bsq":
                reason = "is BSQ, which spreads each frame over the whole file"
            raise InputError(
                f"{header.path} {reason}: it cannot grow by frames. "
                "Record BIL or BIP with a line for each frame, or leave out --follow."
            )
        self.frame_bytes = header.strides[1][0]
        if not self._await_more(0):
            raise InputError(
                f"{self.data} got no frame in {request.quiet_time:g} s. Raise --quiet-time to wait longer."
            )
        cube = self._cube(sizes | {"lines": 1}, "samples")
        return cube, _first_frame(cube)

    def _await_more(self, known: int) -> int:
        """How many whole frames there are, once that is more than `known` or the file has gone quiet."""
        last_size, changed = -1, 0.0
        while not self.request.stopped.is_set():
            try:
                size = max(self.data.stat().st_size - self.header.offset, 0)
            except FileNotFoundError:
                raise InputError(
                    f"{self.data} was moved or deleted after {known} frames. Name it where it is, and add --resume."
                ) from None
            frames, partial = divmod(size, self.frame_bytes)
            if frames > known:
                return frames
            if frames < known:
                raise InputError(
                    f"{self.data} shrank to {frames} frames after {known} were read. Record to a new file."
                )
            if size != last_size:
                last_size, changed = size, time.monotonic()
            elif time.monotonic() - changed > self.request.quiet_time:
                if partial:
                    raise InputError(
                        f"{self.data} stopped in frame {frames}, after {partial:,} of its {self.frame_bytes:,} bytes. "
                        "Check the recorder; if it goes on, so can you, with --resume."
                    )
                break
            time.sleep(POLL)
        return known


def _first_frame(cube: Cube) -> dict[str, str]:
    return {"first_frame": digest(cube.read(0, 1, np.arange(cube.shape[2])))}


def _has_begun(path: Path) -> bool:
    try:
        data = locate(path)[1]
        return data is not None and data.stat().st_size > 0
    except (InputError, FileNotFoundError):
        return False
