"""Finishes a station's scans on a thread of their own, and hands back their outcomes in order."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from dataclasses import replace

from ader_stream.campaign.scans import Outcome, reason_of
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.engine.finishing.final_map import finish_command
from ader_stream.engine.run import Run
from ader_stream.engine.streaming.workers import Threads
from ader_stream.errors import FinishingInterrupted, Note
from ader_stream.store.writer import StoreWriter

MOST_WAITING = 8  # scans, each with its model in memory: beyond that, the camera waits for the finisher


class FinishingQueue:
    """Closing it abandons the scans that are not finished yet. Their live maps stay."""

    def __init__(self, note: Note) -> None:
        self._note, self._abandoned = note, threading.Event()
        self._thread = Threads(1, "ader-finisher")
        self._waiting: deque[tuple[Outcome, Future[Outcome]]] = deque()

    def add(self, outcome: Outcome) -> None:
        """One to which nothing remains to be done."""
        self._waiting.append((outcome, settled := Future[Outcome]()))
        settled.set_result(outcome)

    def finish(self, outcome: Outcome, run: Run, writer: StoreWriter, done: Callable[[], None]) -> None:
        """Conclude a run whose live map is complete, release its store, and call `done` unless it is abandoned."""
        run.finishing.abandoned = self._abandoned
        if run.plan.finisher is None:
            self.add(_concluded(outcome, run, writer, done))
        else:
            run.finishing.forget_tables()
            self._waiting.append((outcome, self._thread.submit(_concluded, outcome, run, writer, done)))
            # A task that is dropped before it begins must release its store too.
            self._waiting[-1][1].add_done_callback(lambda task: writer.__exit__())

    def outcomes(self, wait: bool = False) -> Iterator[Outcome]:
        """Those that are ready, or with `wait` all."""
        while self._waiting and (wait or self.is_ready or len(self._waiting) > MOST_WAITING):
            outcome = self._waiting[0][1].result()
            self._waiting.popleft()
            yield outcome

    def close(self) -> None:
        self._abandoned.set()
        self._thread.close()
        for outcome, task in self._waiting:
            if not task.done() or isinstance(task.exception(), FinishingInterrupted | CancelledError):
                self._note(
                    f"{outcome.store} has its live map. The final one comes at the next start, "
                    f"or with {finish_command(outcome.store)}."
                )
            elif task.result().error:
                self._note(f"Warning: {outcome.scan}: {task.result().error}")

    @property
    def is_ready(self) -> bool:
        return bool(self._waiting) and self._waiting[0][1].done()


class Polled(threading.Event):
    """Is set for as long as a condition holds."""

    def __init__(self, condition: Callable[[], bool]) -> None:
        super().__init__()
        self._condition = condition

    def is_set(self) -> bool:
        return self._condition()


def _concluded(outcome: Outcome, run: Run, writer: StoreWriter, done: Callable[[], None]) -> Outcome:
    try:
        with writer, single_threaded_blas():
            summary = run.conclude(writer)
    except Exception as error:
        done()
        return replace(outcome, status="failed", error=reason_of(error))
    done()
    return replace(outcome, frames=summary.frames, seconds=summary.seconds, notes=summary.notes, trust=summary.trust)
