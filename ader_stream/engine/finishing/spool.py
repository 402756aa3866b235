"""Holds a final map on disk until its scale is known, so that memory does not grow with the scan."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ader_stream.engine.finishing.yields import MAP
from ader_stream.physics import Array


class Spool:
    """A file in `folder` that has no name, and so ends with the process."""

    def __init__(self, folder: Path, pixels: int) -> None:
        self._frame = np.dtype([(name, output.dtype, (pixels,)) for name, output in MAP.items()])
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115

    def append(self, rows: Mapping[str, Array]) -> None:
        """Add the next frames. All come before the first `read`."""
        frames = np.empty(len(rows["distance"]), self._frame)
        for name in MAP:
            frames[name] = rows[name]
        self._file.write(frames.tobytes())

    def read(self, first: int, end: int) -> dict[str, Array]:
        self._file.seek(first * self._frame.itemsize)
        frames = np.frombuffer(self._file.read((end - first) * self._frame.itemsize), self._frame)
        return {name: frames[name] for name in MAP}

    def close(self) -> None:
        self._file.close()
