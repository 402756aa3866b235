"""Follows a store while a run writes it."""

import time
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from ader_stream.physics import Array
from ader_stream.store import folder
from ader_stream.store.reader import Store

POLL = 0.02  # s
MOST_FRAMES = 1024


def follow(
    path: str | PathLike[str], *names: str, start: int = 0, wait: float = 60.0
) -> Iterator[tuple[int, dict[str, Array]]]:
    """Yield the number of the first new frame and the new rows of the named arrays, or of all, until the run ends.

    Waits up to `wait` s for the store to appear. `Store(path).status` then tells how the run ended.
    """
    deadline = time.monotonic() + wait
    while not folder.is_store(Path(path)) and time.monotonic() < deadline:
        time.sleep(POLL)
    store = Store(path)
    while True:
        ended = store.status != "running"
        attributes = store.attributes
        if start < attributes["frames"]:
            stop = min(attributes["frames"], start + MOST_FRAMES)
            yield start, {name: store.read(name, start, stop) for name in names or attributes["arrays"]}
            start = stop
        elif ended:
            return
        else:
            time.sleep(POLL)
