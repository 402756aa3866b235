"""Lets calibrations learn as the scan goes on, at fixed frame numbers and from earlier frames only.

Revision k is learned from the first half of epoch k − 1, so the workers have the other half in hand while it is. Over
epoch k a calibration passes from revision k − 1 to revision k. Revisions 0 and before are the warm-up's lesson.
"""

import threading
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.contracts.stages import EPOCH, Revision
from ader_stream.engine.streaming.inbox import Rows
from ader_stream.engine.streaming.window import Piece
from ader_stream.errors import InputError
from ader_stream.files.disk import replacing

SAMPLE = EPOCH // 2
Revisions = dict[int, Revision]  # by the place of each calibration that revises
InForce = tuple[Revisions, Revisions]  # the older and the newer
Revise = Callable[[Revisions, Revisions, list[Piece]], Revisions]


def finished(value: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(value)
    return future


class Epochs:
    """One thread passes each block through `split`, `in_force` and `saw`. `submit` has a function run elsewhere."""

    def __init__(self, revise: Revise | None, submit: Callable[..., Future[Any]], saved: dict[int, Revisions]) -> None:
        self._revise, self._submit = revise, submit
        self._revisions = {number: finished(revisions) for number, revisions in saved.items()}
        self._sample: list[Future[Piece]] = []
        self._lock = threading.Lock()

    def split(self, rows: Rows) -> Iterator[Rows]:
        """The rows in parts that span neither two epochs nor the end of a sample."""
        first, end = rows.first, rows.first + rows.count
        while first < end:
            stop = end if self._revise is None else min((first // SAMPLE + 1) * SAMPLE, end)
            yield rows.between(first, stop)
            first = stop

    def in_force(self, rows: Rows) -> Callable[[], InForce]:
        """Waits for the older and the newer revisions of these rows' epoch. The function gives them, or their error."""
        older, newer = (self._revision(rows.first // EPOCH + step) for step in (-1, 0))
        wait([each for each in (older, newer) if not each.done()])
        return lambda: (older.result(), newer.result())

    def saw(self, rows: Rows, piece: Future[Piece]) -> None:
        epoch, place = divmod(rows.first, EPOCH)
        if self._revise is None or place >= SAMPLE or epoch + 1 in self._revisions:
            return
        self._sample.append(piece)
        if place + rows.count == SAMPLE:
            revise, in_force, sample, self._sample = self._revise, self.in_force(rows), self._sample, []
            task = self._submit(lambda: revise(in_force()[1], in_force()[0], [each.result() for each in sample]))
            with self._lock:
                self._revisions[epoch + 1] = task

    def kept_from(self, frame: int) -> dict[int, Revisions]:
        """The finished revisions that `frame` and later ones need. Earlier ones are forgotten."""
        with self._lock:
            self._revisions = {key: each for key, each in self._revisions.items() if key >= frame // EPOCH - 1}
            ready = (key for key, each in self._revisions.items() if each.done() and not each.cancelled())
            return {key: self._revisions[key].result() for key in ready if not self._revisions[key].exception()}

    def _revision(self, number: int) -> Future[Revisions]:
        return finished({}) if self._revise is None or number <= 0 else self._revisions[number]


def revisions_path(store: Path) -> Path:
    return store / "calibration" / "revisions.npz"


def save_revisions(store: Path, revisions: dict[int, Revisions]) -> None:
    arrays: dict[str, Any] = {"epochs": np.array(list(revisions), int)}
    for number, stages in revisions.items():
        for stage, revision in stages.items():
            arrays |= {f"{number} {stage} {name}": array for name, array in revision.items()}
    with replacing(revisions_path(store)) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)


def load_revisions(store: Path, frame: int) -> dict[int, Revisions]:
    """Those that a run needs to go on from `frame`."""
    revisions: dict[int, Revisions] = {}
    try:
        if frame >= EPOCH:
            with np.load(revisions_path(store), allow_pickle=False) as saved:
                revisions = {int(number): {} for number in saved["epochs"]}
                for key in set(saved) - {"epochs"}:
                    number, stage, name = key.split(" ", 2)
                    revisions[int(number)].setdefault(int(stage), {})[name] = saved[key]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        revisions = {}
    if any(number > 0 and number not in revisions for number in (frame // EPOCH - 1, frame // EPOCH)):
        raise InputError(f"Cannot resume {store}: {revisions_path(store)} is lost or damaged. Use --overwrite.")
    return revisions
