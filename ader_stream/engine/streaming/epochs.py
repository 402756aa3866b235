"""Lets calibrations learn as the scan goes on, at fixed frame numbers and from earlier frames only.

Revision k is learned from the sample of epoch k − 1, its first half, so the workers have the other half in hand while
it is. Over epoch k a calibration passes from revision k − 1 to revision k. Revisions 0 and before are empty: the
warm-up's parameters stand.
"""

import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future

from ader_stream.contracts.stages import EPOCH
from ader_stream.engine.provenance.revisions import Revisions
from ader_stream.engine.streaming.blocks import Rows
from ader_stream.engine.streaming.workers import finished

SAMPLE = EPOCH // 2
InForce = tuple[Revisions, Revisions]  # the older and the newer


def split_at_samples(blocks: Iterable[Rows]) -> Iterator[Rows]:
    """The same rows, in blocks that lie wholly inside a sample or wholly outside."""
    for rows in blocks:
        for first in range(rows.first // SAMPLE * SAMPLE, rows.end, SAMPLE):
            yield rows.between(first, first + SAMPLE)


class Epochs:
    """The revisions of one scan by their numbers: those `known` at the start, and those being learned."""

    def __init__(self, known: dict[int, Revisions] | None = None) -> None:
        self._tasks = {number: finished(revisions) for number, revisions in (known or {}).items()}
        self._lock = threading.Lock()

    def in_force(self, frame: int) -> InForce:
        """The older and the newer revisions of a frame's epoch, once they are learned."""
        epoch = frame // EPOCH
        older, newer = (self._tasks[number].result() if number > 0 else {} for number in (epoch - 1, epoch))
        return older, newer

    def learns_from(self, frame: int) -> bool:
        """Whether a frame lies in the sample for a revision that is still to be learned."""
        return frame % EPOCH < SAMPLE and frame // EPOCH + 1 not in self._tasks

    def first_unlearned(self, frame: int) -> int:
        """From where the scan must be read to learn the revisions in force at `frame`: itself, if they are known."""
        epoch = frame // EPOCH
        if all(number <= 0 or number in self._tasks for number in (epoch - 1, epoch)):
            return frame
        return EPOCH * next(number for number in range(epoch) if number + 1 not in self._tasks)

    def add(self, number: int, task: Future[Revisions]) -> None:
        with self._lock:
            self._tasks[number] = task

    def keep_from(self, frame: int) -> dict[int, Revisions]:
        """Forget the revisions that no frame from `frame` on needs, and return those of the rest that are finished."""
        with self._lock:
            self._tasks = {number: task for number, task in self._tasks.items() if number >= frame // EPOCH - 1}
            done = {number: task for number, task in self._tasks.items() if task.done() and not task.cancelled()}
        return {number: task.result() for number, task in done.items() if not task.exception()}
