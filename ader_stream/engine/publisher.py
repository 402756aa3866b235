"""Hands blocks to the workers, pass after pass, and their results, in order, to the writer."""

import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import Any

from ader_stream.engine.chain import Chain
from ader_stream.engine.streaming.epochs import Epochs, load_revisions, save_revisions
from ader_stream.engine.streaming.inbox import Inbox, Rows
from ader_stream.engine.streaming.window import Piece, Window
from ader_stream.store.writer import StoreWriter
from ader_stream.weather.logged import VapourFollower
from ader_stream.weather.range_scale import Scaler

PUBLISH_WAIT = 0.1  # s that a finished frame waits for others, since a write costs the same for one as for many
RECORDING_WAIT = 1.0  # s: the same where nobody waits for each frame


class _Stopped(Exception):
    """Another thread has failed, or the run was interrupted."""


class _Queue:
    """One pass's tasks in frame order. One thread submits and another takes the results."""

    def __init__(self, pool: ThreadPoolExecutor, room: int) -> None:
        self._pool, self._room = pool, threading.Semaphore(room)
        self._tasks: queue.SimpleQueue[Future[Piece] | None] = queue.SimpleQueue()
        self._abandoned = False
        self.whole = False
        """Whether its tasks reach to the end of the scan."""

    def submit(self, work: Callable[..., Piece], *arguments: Any) -> Future[Piece]:
        self._room.acquire()
        if self._abandoned:
            raise _Stopped
        try:
            task = self._pool.submit(work, *arguments)
        except RuntimeError:  # The pool has been shut down.
            raise _Stopped from None
        self._tasks.put(task)
        return task

    def close(self, whole: bool) -> None:
        self.whole = whole
        self._tasks.put(None)

    def abandon(self) -> None:
        """No more results will be taken, so nobody may wait for room."""
        self._abandoned = True
        self._room.release()

    def results(self, patience: Callable[[], float | None]) -> Iterator[Piece]:
        """`patience` is called whenever there is a wait, and says how long it may last before the next call."""
        while True:
            try:
                task = self._tasks.get(timeout=patience())
            except queue.Empty:
                continue
            while task is not None and not task.done():
                wait([task], patience() or PUBLISH_WAIT)
            if task is None:
                return
            if task.cancelled() or isinstance(task.exception(), CancelledError):
                raise _Stopped
            yield task.result()
            self._room.release()


class Workers:
    """The chain's passes run on `threads` threads. `publish(flush, arrived)` has the writer count its frames."""

    def __init__(
        self,
        chain: Chain,
        writer: StoreWriter,
        threads: int,
        block_size: int,
        publish: Callable[[bool, float], None],
        scaler: Scaler | VapourFollower | None,
        live: bool,
    ) -> None:
        self._chain, self._writer, self._block_size, self._publish_now = chain, writer, block_size, publish
        self._wait = PUBLISH_WAIT if live else RECORDING_WAIT
        self._pool = ThreadPoolExecutor(threads, "ader-worker")
        self._queues = [_Queue(self._pool, threads + 2) for _ in chain.passes]
        saved = load_revisions(writer.path, chain.first_needed(writer.frames)) if chain.revising else {}
        self._epochs = Epochs(chain.revise if chain.revising else None, self._pool.submit, saved)
        self._saved_epochs, self._scaler = set(saved), scaler
        self._errors: list[BaseException] = []
        self._due: float | None = None
        self._arrived = 0.0

    def run(self, blocks: Iterable[Rows], inbox: Inbox) -> None:
        """Process and write all the blocks. Whatever stops it, the frames finished before that are published."""
        jobs = [partial(self._relay, number) for number in range(1, len(self._queues))] + [self._write]
        threads = [
            threading.Thread(target=self._guarded, args=(job, taken, inbox), name="ader-passer")
            for job, taken in zip(jobs, self._queues, strict=True)
        ]
        for thread in threads:
            thread.start()
        try:
            try:
                with suppress(_Stopped):
                    for rows in (part for block in blocks for part in self._epochs.split(block)):
                        # Waiting here for a revision leaves the workers free for later passes.
                        in_force = self._epochs.in_force(rows)
                        piece = self._queues[0].submit(self._chain.first_pass, rows, in_force)
                        self._epochs.saw(rows, piece)
            finally:
                self._queues[0].close(whole=inbox.ended_well)
            for thread in threads:
                thread.join()
        finally:
            self._pool.shutdown(wait=False, cancel_futures=True)
            for thread in threads:
                thread.join()
        if self._errors:
            raise self._errors[0]

    def _guarded(self, job: Callable[[], None], taken: _Queue, inbox: Inbox) -> None:
        try:
            job()
        except BaseException as error:
            if not isinstance(error, _Stopped):
                self._errors.append(error)
            taken.abandon()
            inbox.close()

    def _relay(self, number: int) -> None:
        """Carry one pass's results through a window to the next pass."""
        earlier, later = self._queues[number - 1], self._queues[number]
        window, whole = Window(self._chain.passes[number].reach, self._block_size), False
        try:
            for piece in earlier.results(lambda: None):
                for job in window.add(piece):
                    later.submit(self._chain.later_pass, number, job)
            # The last frames of a scan that broke off still wait for their margin, which a resumed run brings.
            for job in window.finish() if earlier.whole else ():
                later.submit(self._chain.later_pass, number, job)
            whole = earlier.whole
        finally:
            later.close(whole)

    def _write(self) -> None:
        # A resumed run goes back for its margins. Those frames are in the store already.
        resumed_at = self._writer.frames
        try:
            for piece in self._queues[-1].results(self._patience):
                if piece.end > resumed_at:
                    self._append(piece.between(resumed_at, piece.end))
        finally:
            if self._writer.pending:
                self._publish()

    def _append(self, piece: Piece) -> None:
        if self._scaler is not None:
            piece = self._scaler.apply(piece)
        filled = self._writer.append(piece.results, piece.times)
        self._arrived = piece.arrived
        if filled:
            # A full chunk was written anyway. In a fast run, these are all the writes there are.
            self._publish(flush=False)
        if self._writer.pending:
            self._due = self._due or time.monotonic() + self._wait

    def _patience(self) -> float:
        """Publish if that is due, and say how long to wait for more."""
        if self._due is not None and time.monotonic() >= self._due:
            self._publish()
        return PUBLISH_WAIT if self._due is None else max(self._due - time.monotonic(), 1e-3)

    def _publish(self, flush: bool = True) -> None:
        """All that a resumed run needs goes to disk before the frames that used it are counted."""
        self._due = None
        revisions = self._epochs.kept_from(self._chain.first_needed(self._writer.frames))
        if set(revisions) - self._saved_epochs:
            save_revisions(self._writer.path, revisions)
            self._saved_epochs = set(revisions)
        self._publish_now(flush, self._arrived)
