"""Notices when Numba compiles, so that a run can say so and blame no stage for the time."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class _LockTimer(event.Listener, threading.local):
    """For each thread, the seconds spent holding the compiler or waiting for it."""

    depth, since, seconds = 0, 0.0, 0.0

    def on_start(self, details: Any) -> None:
        self.since = self.since if self.depth else time.perf_counter()
        self.depth += 1

    def on_end(self, details: Any) -> None:
        self.depth -= 1
        if not self.depth:
            self.seconds += time.perf_counter() - self.since


class _FirstCompile(event.Listener):
    def __init__(self, tell: Callable[[], None]) -> None:
        self.untold = [tell]

    def on_start(self, details: Any) -> None:
        while self.untold:
            self.untold.pop()()

    def on_end(self, details: Any) -> None:
        pass


_timer = _LockTimer()
event.register("numba:compiler_lock", _timer)


def working_time() -> float:
    """A clock in s that stands still while this thread compiles or loads a kernel."""
    return time.perf_counter() - _timer.seconds


@contextmanager
def reported(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` once, if anything is compiled while this lasts."""
    with event.install_listener("numba:compile", _FirstCompile(tell)):
        yield
