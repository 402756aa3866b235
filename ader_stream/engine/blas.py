"""Keeps BLAS to one thread. It would start more on top of the loop's own, and its sums would depend on how many."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401  Only a library that is loaded can be limited.
from threadpoolctl import threadpool_limits

_lock, _limits, _users = threading.Lock(), ExitStack(), set[object]()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last of several runs has ended."""
    token = object()
    with _lock:
        if not _users:
            _limits.enter_context(threadpool_limits(1))
        _users.add(token)
    try:
        yield
    finally:
        with _lock:
            _users.remove(token)
            if not _users:
                _limits.close()
