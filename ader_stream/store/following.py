"""Follows a store while a run writes it."""

import time
import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from ader_stream.errors import InputError
from ader_stream.physics import Array
from ader_stream.store import folder
from ader_stream.store.reader import Store

POLL = 0.02  # s
MOST_FRAMES = 1024


def follow(
    path: str | PathLike[str], *names: str, start: int = 0, wait: float = 60.0
) -> Iterator[tuple[int, dict[str, Array]]]:
    """Yield the number of the first new frame and the new rows of the named arrays, or of all, until the run ends.

    Waits up to `wait` s for a run to claim the store, and then for that run's first frames. `Store(path).status` tells
    how the run ended. All the rows are of one run: if another replaces it, InputError is raised.
    `start` is the first frame wanted.

    >>> for first, rows in ader.follow("out.zarr", "distance"):
    ...     print(first, rows["distance"].shape)
    """
    store = _await_run(Path(path).expanduser(), wait)
    started = store.attributes["started"]
    final = store.final if set(names) & set(folder.FINAL_ARRAYS.values()) else None
    while True:
        try:
            ended = not folder.is_locked(store.path)
        except FileNotFoundError:
            raise InputError(f"{store.path} was moved or deleted after frame {start}. Follow it where it is.") from None
        with store.reading(started, final):
            run = folder.read_run_state(store.path)
            stop = min(run.frames, start + MOST_FRAMES)
            wanted = (names or folder.result_arrays(store.attributes)) if start < stop else ()
            rows = {name: store.read(name, start, stop) for name in wanted}
        if rows:
            yield start, rows
            start = stop
        elif ended or run.status == "complete":
            if run.status == "running":
                text = f"The run that wrote {store.path} gives no sign of life after {run.frames} frames."
                warnings.warn(f"{text} If it was killed, repeat it with --resume.", RuntimeWarning, stacklevel=2)
            return
        else:
            time.sleep(POLL)


def _await_run(path: Path, wait: float) -> Store:
    """The store, once no run is about to replace it."""
    deadline, doomed = time.monotonic() + wait, None
    while True:
        old = folder.attributes_of(path)
        if folder.starting_state(path):
            doomed = doomed or (old["started"] if old.get("frames") else None)
        elif folder.is_store(path) or time.monotonic() >= deadline:
            break
        time.sleep(POLL)
    store = Store(path)
    if store.attributes["started"] == doomed:
        raise InputError(
            f"The run that was to replace {path} failed, so the store holds the scan before. Run it again."
        )
    return store
