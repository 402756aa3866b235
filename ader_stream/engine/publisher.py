"""Writes finished pieces to the store, and decides when its readers get to see them."""

import math
import queue
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

from ader_stream.engine.streaming.blocks import Piece
from ader_stream.store.writer import StoreWriter

LIVE_WAIT = 0.05  # s that a finished frame waits for others, since a write costs the same for one as for many
RECORDING_WAIT = 1.0  # s: the same where nobody waits for each frame
BEHIND = 0.4  # s: frames that are this late belong to a backlog,
BACKLOG_WAIT = 0.2  # s: which fewer writes clear sooner. A camera's frames stay in memory until they are written.
ROOM = 4  # pieces that may wait for the disk


class Publisher:
    """`publish(flush, arrived)` has the writer count its frames, the last of which `arrived` at that time."""

    def __init__(self, writer: StoreWriter, publish: Callable[[bool, float], None], live: bool) -> None:
        self._writer, self._publish_now = writer, publish
        self._live = live
        self._waiting: queue.SimpleQueue[Piece | None] = queue.SimpleQueue()
        self._room = threading.Semaphore(ROOM)
        self._due: float | None = None
        self._arrived = 0.0

    def write(self, pieces: Iterable[Piece], stop_reading: Callable[[], None]) -> None:
        """Write all the pieces. Whatever stops that, those that came before are published.

        The writing has a thread of its own, so that Ctrl-C never lands in the middle of it.
        """

        def wake_caller(writing: Future[None]) -> None:
            stop_reading()
            self._room.release()

        with ThreadPoolExecutor(1, "ader-writer") as thread:
            try:
                writing = thread.submit(self._write_waiting)
                writing.add_done_callback(wake_caller)
                for piece in pieces:
                    self._room.acquire()
                    if writing.done():
                        break
                    self._waiting.put(replace(piece, radiance=[]))  # The store has no use for it.
            finally:
                self._waiting.put(None)
            writing.result()

    def _write_waiting(self) -> None:
        try:
            while piece := self._next_piece():
                self._arrived = piece.arrived
                if self._writer.append(piece.results, piece.times):
                    # A full chunk was written anyway. In a fast run, these are all the writes there are.
                    self._publish(flush=False)
                if self._writer.pending:
                    self._due = min(self._due or math.inf, time.monotonic() + self._wait())
                self._room.release()
        finally:
            if self._writer.pending:
                self._publish()

    def _wait(self) -> float:
        """In s, for the frames that were just appended. A camera's first are published at once."""
        if not self._live:
            return RECORDING_WAIT
        if not self._writer.frames:
            return 0.0
        return LIVE_WAIT if time.monotonic() - self._arrived < BEHIND else BACKLOG_WAIT

    def _next_piece(self) -> Piece | None:
        """Wait for it, and meanwhile publish the frames that are due."""
        if self._due is not None:
            if (patience := self._due - time.monotonic()) > 0:
                with suppress(queue.Empty):
                    return self._waiting.get(timeout=patience)
            self._publish()
        return self._waiting.get()

    def _publish(self, flush: bool = True) -> None:
        self._due = None
        self._publish_now(flush, self._arrived)
