"""The `ader` command: a thin layer over the Python API. Commands import it only when they run."""

import atexit
import ctypes
import gc
import os
import sys
import traceback

from ader_stream import interrupts
from ader_stream.errors import AderError, InputError


def main() -> None:
    """Exit with 0 when done, 2 on bad input or usage, 130 when interrupted and 1 on any other failure."""
    tune_process()
    interrupts.stop_on_signals(last_words=_slow_stages)
    status = interrupts.STATUS
    atexit.register(lambda: interrupts.leave_stuck_threads(status))  # The first to be registered is the last to run.
    debug = "--debug" in sys.argv[1:]
    try:
        status = _dispatch([argument for argument in sys.argv[1:] if argument != "--debug"])
    except KeyboardInterrupt:
        status = interrupts.STATUS
    except Exception as error:
        if debug:
            traceback.print_exc()
        status = _report(error)
    gc.freeze()
    sys.exit(status)


def tune_process() -> None:
    """Settings for a process that is ours alone. Call it before NumPy is imported."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a great many objects and no garbage. Collecting less often saves a tenth of the start-up.
    gc.set_threshold(100_000)
    # Have glibc reuse large arrays, since fresh pages from the kernel are slow.
    trim_threshold, mmap_threshold, most_arenas = -1, -3, -8  # from malloc.h
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    for setting, size in ((mmap_threshold, 2**25), (trim_threshold, 2**27), (most_arenas, 1)) if mallopt else ():
        mallopt(setting, size)  # type: ignore[misc]


def _dispatch(arguments: list[str]) -> int:
    from ader_stream.cli.app import app

    return int(app(arguments or ["--help"], prog_name="ader", standalone_mode=False) or 0)


def _slow_stages() -> list[str]:
    """Whoever stops a run that seems to hang should learn which stage it was."""
    return list(getattr(sys.modules.get("ader_stream.engine.stage_checks"), "slow_stages", list)())


def _report(error: Exception) -> int:
    from ader_stream.cli.output import say

    if isinstance(error, AderError):
        text, status = str(error), 2 if isinstance(error, InputError) else 1
    elif hasattr(error, "format_message"):
        context = getattr(error, "ctx", None)
        text, status = f"{error.format_message()} See `{context.command_path if context else 'ader'} --help`.", 2
    elif isinstance(error, MemoryError):
        text, status = "There is not enough memory. Use fewer --threads or --bands, or raise the limit.", 1
    elif isinstance(error, OSError) and error.strerror:
        text, status = (
            f"{error.filename or 'A read or write failed'}: {error.strerror}. Check the disk and the path.",
            1,
        )
    else:
        text, status = f"{type(error).__name__}: {error}. Add --debug for the traceback.", 1
    say(f"Error: {text}")
    return status
