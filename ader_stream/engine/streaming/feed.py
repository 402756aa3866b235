"""Reads a source on a thread of its own, and serves its frames as the warm-up and then as blocks."""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import numpy as np

from ader_stream.config.settings import Settings
from ader_stream.contracts.sources import Frames, Layout, Request, Source
from ader_stream.engine.provenance.resuming import FrameCheck
from ader_stream.engine.streaming.backlog import Backlog
from ader_stream.engine.streaming.blocks import Rows
from ader_stream.engine.streaming.inbox import Inbox
from ader_stream.engine.streaming.warmup import WarmUp
from ader_stream.errors import CutShort, InputError, ignore
from ader_stream.physics import Array
from ader_stream.sources.choice import another_like

READER_GRACE = 0.5  # s: an iterable that is stuck cannot be stopped, only left behind


class Feed:
    """For the bands numbered `numbers` of an open source."""

    def __init__(
        self,
        source: Source,
        request: Request,
        layout: Layout,
        numbers: Array,
        settings: Settings,
        backlog: Backlog | None = None,
    ) -> None:
        self.source, self.request, self.layout, self.numbers = source, request, layout, numbers
        self.settings, self.backlog = settings, backlog
        self._taken: deque[Rows] = deque()

    @contextmanager
    def reading(self, start: int, check: FrameCheck | None) -> Iterator[None]:
        """Frames from number `start` on are read while this lasts. A resumed run has earlier ones to `check`."""
        frame_bytes = 4 * self.layout.pixels * len(self.numbers)
        # Frames come from a backlog's file faster than from any camera, and that is no overload.
        drop = self.settings.drop and not (self.backlog and self.backlog.kept)
        self.inbox = Inbox(start, frame_bytes, self.source.live, drop)
        if self.backlog is None:
            pieces = self._pieces(start if check is None else check.start(start))
        else:
            pieces = self.backlog.read(self.numbers, resumed=check is not None)
        if check is not None:
            pieces = check.watch(pieces)
        self._reader = threading.Thread(target=self.inbox.fill, args=[pieces], name="ader-reader", daemon=True)
        self._reader.start()
        try:
            yield
        finally:
            self.stop()

    def reread(self, first: int, end: int) -> Generator[Rows, None, None]:
        """Frames `first` to `end` of a recording, from a second source, which does not disturb this one."""
        source = another_like(self.source)
        request = replace(self.request, note=ignore, stopped=threading.Event())
        with closing(source):
            feed = Feed(source, request, source.open(request), self.numbers, self.settings)
            with feed.reading(first, None):
                for rows in feed.blocks():
                    yield rows.between(first, end)
                    if rows.end >= end:
                        return

    def compare(self, check: FrameCheck) -> None:
        """Read the scan only to `check` that it is the one of a complete store."""
        if not check.untouched:
            pieces = (
                self.backlog.read(self.numbers, resumed=False) if self.backlog else self.source.read(0, self.numbers)
            )
            for _ in check.watch(pieces):
                self.forget(before=math.inf)

    def forget(self, before: float) -> None:
        """The store has no more need of the frames before that number."""
        if self.backlog is not None:
            self.backlog.forget(before)

    def gives_again(self, frames: int) -> bool:
        """Whether the scan can be read from its start, with so many frames that a store has."""
        return self.backlog is None or self.backlog.kept.keys() >= set(range(frames))

    def stop(self) -> None:
        self.request.stopped.set()
        self.inbox.close()
        self._reader.join(READER_GRACE)

    def _pieces(self, start: int) -> Iterator[Frames]:
        yield from self.source.read(start, self.numbers)
        # Frames that a recording promised and did not give must not go unnoticed.
        if not self.source.live and self.layout.frames and not self.request.stopped.is_set():
            yield Frames(self.layout.frames, np.empty((0, self.layout.pixels, len(self.numbers)), np.float32))

    def fill(self, warmup: WarmUp, meanwhile: Iterable[Callable[[], object]] = ()) -> None:
        """Offer it the scan's first frames. They are served again as blocks.

        Of the things to do `meanwhile`, as many are done as the wait for those frames leaves time for.
        """
        for do in meanwhile:
            if not self.inbox.would_wait(warmup.wants):
                break
            do()
        while warmup.wants and (rows := self.inbox.take(min(warmup.wants, self.settings.block_size))):
            self._taken.append(rows)
            for part in rows.parts:
                warmup.offer(part)
        if not warmup.parts:
            self.inbox.raise_error()
        if not any(rows.parts for rows in self._taken):
            raise InputError("The source ended before its first frame. Check that it sends frames.")

    def blocks(self) -> Iterator[Rows]:
        """All the scan's rows in order. Whatever ended the source early is raised after the last.

        Only CutShort is left in the inbox, since the stages are to finish the frames that wait for their neighbours.
        """
        self.inbox.start_running()
        while self._taken:
            yield self._taken.popleft()
        while rows := self.inbox.take(self.settings.block_size):
            yield rows
        with suppress(CutShort):
            self.inbox.raise_error()
