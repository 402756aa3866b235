"""The frames of a stream that a resumed run will need, and that the stream cannot send again."""

import threading
import zipfile
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ader_stream.contracts.sources import Frames
from ader_stream.errors import InputError
from ader_stream.files.disk import replacing


def backlog_path(store: Path) -> Path:
    """Not at the store's top, where Zarr readers would take it for an array."""
    return store / "calibration" / "backlog.npz"


class Backlog:
    """Remembers the frames that pass through `watch`, until they are forgotten."""

    def __init__(self, store: Path) -> None:
        self.path = backlog_path(store)
        self._pieces: deque[Frames] = deque()
        self._lock = threading.Lock()

    def watch(self, stream: Iterator[Frames], resumed: bool) -> Iterator[Frames]:
        """What an earlier run saved, if this one is `resumed`, and then the stream less what that repeats."""
        saved = self._load() if resumed and self.path.exists() else []
        known = {piece.first for piece in saved}
        for piece in saved:
            yield self._remember(piece)
        for piece in stream:
            if not (len(piece.values) == 1 and piece.first in known):
                yield self._remember(piece)

    def forget(self, before: int) -> None:
        with self._lock:
            while self._pieces and self._pieces[0].first + len(self._pieces[0].values) <= before:
                self._pieces.popleft()

    def save(self) -> None:
        with self._lock:
            pieces = [piece for piece in self._pieces if len(piece.values)]
        if not pieces:
            return
        numbers = np.concatenate([piece.first + np.arange(len(piece.values)) for piece in pieces])
        times = [np.full(len(piece.values), np.nan) if piece.times is None else piece.times for piece in pieces]
        with replacing(self.path) as scratch, scratch.open("wb") as file:
            values = np.concatenate([piece.values for piece in pieces])
            np.savez(file, numbers=numbers, values=values, times=np.concatenate(times))

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)

    def _remember(self, piece: Frames) -> Frames:
        with self._lock:
            self._pieces.append(piece)
        return piece

    def _load(self) -> list[Frames]:
        try:
            with np.load(self.path, allow_pickle=False) as saved:
                numbers, values, times = saved["numbers"], saved["values"], saved["times"]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{self.path} is damaged. Delete it: its frames then count as missing.") from error
        return [Frames(int(number), values[row : row + 1], times[row : row + 1]) for row, number in enumerate(numbers)]
