"""Who does a pipeline's work: the calling thread, or a pool of threads."""

import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from ader_stream.engine.stage_checks import require_progress

WATCH_EVERY = 1.0  # s
CLOSING_TIME = 2.0  # s for the tasks under way to end, before they are left behind
Value = TypeVar("Value")


def finished(value: Value) -> Future[Value]:
    task: Future[Value] = Future()
    task.set_result(value)
    return task


class _Job(NamedTuple):
    task: Future[Any]
    work: Callable[[], Any]
    after: Sequence[Future[Any]]


class Workers:
    """Does each task at once, on the calling thread."""

    def submit(self, work: Callable[..., Value], *arguments: Any, after: Sequence[Future[Any]] = ()) -> Future[Value]:
        """The task takes no worker until the earlier ones that it comes `after` are done."""
        return finished(work(*arguments))

    def in_order(self, tasks: Iterable[Future[Value]]) -> Iterator[Value]:
        """The results of `tasks`, which submits each as it is drawn. An error comes after the results before it."""
        return (task.result() for task in tasks)


class Threads(Workers):
    """Does the tasks on `count` threads. Before `close`, wake whatever the drawing of a task may be waiting for.

    The standard library's pool would keep the process alive for a task that never returns.
    """

    def __init__(self, count: int, name: str = "ader-worker") -> None:
        self._count, self._closed = count, False
        self._waiting: list[_Job] = []
        self._rooms: list[threading.Semaphore] = []
        self._workers = [threading.Thread(target=self._work, name=name, daemon=True) for _ in range(count)]
        self._relays: list[threading.Thread] = []
        self._changed = threading.Condition()
        for thread in self._workers:
            thread.start()

    def submit(self, work: Callable[..., Value], *arguments: Any, after: Sequence[Future[Any]] = ()) -> Future[Value]:
        task: Future[Value] = Future()
        with self._changed:
            if self._closed:
                raise CancelledError
            self._waiting.append(_Job(task, partial(work, *arguments), after))
            self._changed.notify()
        return task

    def in_order(self, tasks: Iterable[Future[Value]]) -> Iterator[Value]:
        """A thread of its own draws the tasks, only so far ahead of the results that every worker stays busy."""
        drawn: queue.SimpleQueue[Future[Value] | None] = queue.SimpleQueue()
        room = threading.Semaphore(self._count + 1)

        def draw() -> None:
            try:
                for task in tasks:
                    drawn.put(task)
                    room.acquire()
            except BaseException as error:
                failed: Future[Value] = Future()
                failed.set_exception(error)
                drawn.put(failed)
            drawn.put(None)

        def results() -> Iterator[Value]:
            while task := self._watching(drawn.get):
                self._watching(task.exception)
                yield task.result()
                room.release()

        self._relays.append(threading.Thread(target=draw, name="ader-relay", daemon=True))
        self._rooms.append(room)
        self._relays[-1].start()
        return results()

    def close(self) -> None:
        """Drop the tasks that have not begun. Each relay then ends, since its next task is refused."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        for room in self._rooms:
            room.release()
        deadline = time.monotonic() + CLOSING_TIME
        for thread in (*self._workers, *self._relays):
            thread.join(max(deadline - time.monotonic(), 0))

    def _work(self) -> None:
        while job := self._next_job():
            try:
                if self._closed:
                    raise CancelledError
                job.task.set_result(job.work())
            except BaseException as error:
                job.task.set_exception(error)
            del job

    def _next_job(self) -> _Job | None:
        """The oldest that may begin. None once the pool is closed and all are dropped."""
        with self._changed:
            while self._waiting or not self._closed:
                for place in range(len(self._waiting)):
                    if self._closed or all(each.done() for each in self._waiting[place].after):
                        # The task that has just ended may have freed more than this one.
                        self._changed.notify()
                        return self._waiting.pop(place)
                self._changed.wait()
        return None

    def _watching(self, wait: Callable[..., Value]) -> Value:
        """What `wait` returns, unless a stage hangs meanwhile."""
        while True:
            with suppress(queue.Empty, TimeoutError):
                return wait(timeout=WATCH_EVERY)
            require_progress(self._workers)
