"""How a command answers Ctrl-C and SIGTERM, and the short steps that they must not cut in two."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from traceback import walk_stack
from types import FrameType
from typing import Any

STATUS = 130
SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
GRACE = 15.0  # s from the signal until the process ends, even if a stage will not give way
# An exception inside LLVM's bindings can abort the process, and one inside an import can pass for an ImportError.
FRAGILE = "llvmlite", "numba.core.codegen", "importlib._bootstrap", "_frozen_importlib"
POSTPONEMENT = 0.02  # s
_critical = threading.RLock()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A signal that comes meanwhile takes effect afterwards. Only the main thread is ever interrupted."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    deferred: list[int] = []
    handlers = {number: handler for number in SIGNALS if callable(handler := signal.getsignal(number))}
    for number in handlers:
        signal.signal(number, lambda number, frame: deferred.append(number))
    try:
        with _critical:
            yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if deferred:
            signal.raise_signal(deferred[0])


def stop_on_signals(last_words: Callable[[], list[str]]) -> None:
    """For a process that is ours alone. The first signal raises KeyboardInterrupt, and a second ends it at once."""
    # Under nohup, a hang-up stays ignored.
    numbers = [each for each in SIGNALS if each != signal.SIGHUP or signal.getsignal(each) == signal.SIG_DFL]

    def listen(handler: Any) -> None:
        for number in numbers:
            signal.signal(number, handler)

    def speak() -> None:
        with suppress(OSError):  # Past Python's buffer, which the signal may have found in use.
            os.write(2, "".join(f"{line}\n" for line in last_words()).encode())

    def signal_again() -> None:
        timer = threading.Timer(POSTPONEMENT, os.kill, [os.getpid(), signal.SIGTERM])
        timer.daemon = True
        timer.start()

    def interrupt(number: int, frame: FrameType | None) -> None:
        if any(str(each.f_globals.get("__name__")).startswith(FRAGILE) for each, _ in walk_stack(frame)):
            return signal_again()
        listen(signal.SIG_DFL)
        speak()
        raise KeyboardInterrupt

    def interrupt_again(swallowed: Any) -> None:
        """Python drops an exception that is raised in a finaliser or in a callback from C."""
        if not issubclass(swallowed.exc_type, KeyboardInterrupt):
            return sys.__unraisablehook__(swallowed)
        listen(interrupt)
        signal_again()

    def end_after_grace() -> None:
        while os.read(signals, 1)[0] not in numbers:
            continue
        time.sleep(GRACE)
        with _critical:
            speak()
            os._exit(STATUS)

    # A handler waits for the main thread to run Python again, but this pipe is written at once.
    signals, wakeup = os.pipe()
    os.set_blocking(wakeup, False)
    signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
    threading.Thread(target=end_after_grace, name="ader-grace", daemon=True).start()
    sys.unraisablehook = interrupt_again
    listen(interrupt)


def leave_stuck_threads(status: int) -> None:
    """For the process's last moment. A library that is unloaded under a thread which still works in it may crash."""
    if any(thread.name.startswith(("ader-worker", "ader-finisher")) for thread in threading.enumerate()):
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(status)
