"""Hands blocks to the workers, and their results, in order, to the writer."""

import queue
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait

from ader_stream.engine.inbox import Rows
from ader_stream.physics import Array
from ader_stream.store.writer import StoreWriter

PUBLISH_WAIT = 0.15  # s that a finished frame waits for others, since a write costs the same for one as for many

Task = tuple[Rows, Future[dict[str, Array]]]


class Workers:
    """`process` runs on `threads` threads. `published` is told when the newest frame on disk arrived."""

    def __init__(
        self,
        process: Callable[[Rows], dict[str, Array]],
        writer: StoreWriter,
        threads: int,
        published: Callable[[float], None],
        failed: Callable[[], None],
    ) -> None:
        self._process, self._writer, self._threads = process, writer, threads
        self._published, self._failed = published, failed
        self._tasks: queue.SimpleQueue[Task | None] = queue.SimpleQueue()
        self._room = threading.Semaphore(2 * threads + 1)
        self._error: BaseException | None = None
        self._due: float | None = None
        self._arrived = 0.0

    def run(self, blocks: Iterable[Rows]) -> None:
        """Process and write all the blocks. Whatever stops it, the frames finished before that are published."""
        writing = threading.Thread(target=self._write, name="ader-writer")
        pool = ThreadPoolExecutor(self._threads, "ader-worker")
        writing.start()
        try:
            for rows in blocks:
                self._room.acquire()
                if self._error is not None:
                    break
                # The writer needs only the row numbers and times; the radiance can be freed once it is processed.
                stub = Rows(rows.first, rows.count, [], rows.times, rows.arrived)
                self._tasks.put((stub, pool.submit(self._process, rows)))
            pool.shutdown(cancel_futures=self._error is not None)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            self._tasks.put(None)
            writing.join()
        if self._error is not None:
            raise self._error

    def _write(self) -> None:
        try:
            try:
                self._write_tasks()
            finally:
                self._publish()
        except BaseException as error:
            self._error = error
            self._room.release()
            self._failed()

    def _write_tasks(self) -> None:
        while True:
            try:
                task = self._tasks.get(timeout=self._patience())
            except queue.Empty:
                continue
            if task is None:
                return
            rows, future = task
            while not future.done():
                wait([future], self._patience())
            if future.cancelled():
                return
            filled = self._writer.append(future.result(), rows.times)
            self._room.release()
            self._arrived = rows.arrived
            if filled:
                # A full chunk was written anyway. In a fast run, these are all the writes there are.
                self._due = None
                self._writer.publish(flush=False)
                self._published(self._arrived)
            if self._writer.pending:
                self._due = self._due or time.monotonic() + PUBLISH_WAIT

    def _patience(self) -> float:
        """Publish if that is due, and say how long to wait for more."""
        if self._due is not None and time.monotonic() >= self._due:
            self._publish()
        return PUBLISH_WAIT if self._due is None else max(self._due - time.monotonic(), 0)

    def _publish(self) -> None:
        if self._due is not None:
            self._due = None
            self._writer.publish()
            self._published(self._arrived)
