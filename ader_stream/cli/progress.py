"""Shows a run's progress on standard error: a bar on a terminal, and a line now and then elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ader_stream.cli.output import say
from ader_stream.files.names import printable

if TYPE_CHECKING:
    from ader_stream import Progress

LINE_INTERVAL = 2.0


@contextmanager
def progress_display() -> Iterator[Callable[["Progress"], None]]:
    if not sys.stderr.isatty():
        shown = -LINE_INTERVAL

        def line(progress: "Progress") -> None:
            nonlocal shown
            if time.monotonic() - shown >= LINE_INTERVAL:
                shown = time.monotonic()
                say(_describe(progress))

        yield line
        return

    from rich import progress as bars
    from rich.console import Console

    columns = bars.BarColumn(16), bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("warming up", total=None)
        yield lambda now: bar.update(task, completed=now.frames, total=now.total, description=_describe(now))


def _describe(progress: "Progress") -> str:
    done = f"{progress.frames}/{progress.total}" if progress.total else str(progress.frames)
    rate = f"{progress.frames_per_second:.0f} frames/s, lag {progress.lag:.2f} s"
    return printable(f"{done} frames, {rate}, slowest: {progress.slowest_stage}")
