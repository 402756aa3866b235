"""Who does a pipeline's work: the calling thread, or a pool of threads."""

import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Value = TypeVar("Value")


def finished(value: Value) -> Future[Value]:
    task: Future[Value] = Future()
    task.set_result(value)
    return task


class Workers:
    """Does each task at once, on the calling thread."""

    def submit(self, work: Callable[..., Value], *arguments: Any) -> Future[Value]:
        return finished(work(*arguments))

    def in_order(self, tasks: Iterable[Future[Value]]) -> Iterator[Value]:
        """The results of `tasks`, which submits each as it is drawn. An error comes after the results before it."""
        return (task.result() for task in tasks)


class Threads(Workers):
    """Does the tasks on `count` threads. Before `close`, wake whatever the drawing of a task may be waiting for."""

    def __init__(self, count: int) -> None:
        self._count, self._pool = count, ThreadPoolExecutor(count, "ader-worker")
        self._relays: list[tuple[threading.Thread, threading.Semaphore]] = []

    def submit(self, work: Callable[..., Value], *arguments: Any) -> Future[Value]:
        return self._pool.submit(work, *arguments)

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
            while task := drawn.get():
                yield task.result()
                room.release()

        relay = threading.Thread(target=draw, name="ader-relay", daemon=True)
        relay.start()
        self._relays.append((relay, room))
        return results()

    def close(self) -> None:
        """Drop the tasks that have not begun. Each relay then ends, since the pool refuses its next task."""
        self._pool.shutdown(wait=False, cancel_futures=True)
        for relay, room in self._relays:
            room.release()
            relay.join()
