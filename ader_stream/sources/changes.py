"""Notices a recording that is rewritten while it is read, so that no store holds frames of two scans."""

import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from ader_stream.contracts.sources import Frames
from ader_stream.errors import InputError
from ader_stream.files.disk import stamps_of

READING_PER_LOOK = 10  # A Zarr folder of many chunks is slow to look over, so this much more time goes to reading.


class Original:
    """A file or a Zarr folder as it is now."""

    def __init__(self, path: Path) -> None:
        self.path, self._is_folder = path, path.is_dir()
        self._status, self._stamps = path.stat(), stamps_of(path)

    def watch(
        self, pieces: Iterator[Frames], frames: int, same_scan: Callable[[], bool] = lambda: False
    ) -> Iterator[Frames]:
        """The pieces of a scan of `frames`, while it is unchanged or `same_scan` vouches for it.

        HDF5 and Zarr give zeros or fill values for data that has gone, with no error.
        """
        next_look = 0.0
        for piece in pieces:
            began = time.monotonic()
            if not self._is_folder or began >= next_look or piece.first + len(piece.values) >= frames:
                changed = self._has_changed()
                next_look = began + READING_PER_LOOK * (time.monotonic() - began)
                if changed and not same_scan():
                    raise rewritten(self.path)
            yield piece

    def _has_changed(self) -> bool:
        """An open file can still be read when its name has gone, or has passed to another file."""
        try:
            stamps = stamps_of(self.path)
            if not self._is_folder and not os.path.samestat(self._status, self.path.stat()):
                return False
        except OSError:
            return self._is_folder
        changed, self._stamps = stamps != self._stamps, stamps
        return changed


def rewritten(path: Path) -> InputError:
    return InputError(
        f"{path} changed while it was being read. Once it is whole, go on with --resume; "
        "if it is now another scan, use --overwrite."
    )
