"""Reads a source on a thread of its own, and serves its frames as the warm-up and then as blocks."""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ader_stream.config.settings import Settings
from ader_stream.contracts.sources import Layout, Request, Source
from ader_stream.engine.backlog import Backlog
from ader_stream.engine.inbox import Inbox, Rows
from ader_stream.errors import InputError
from ader_stream.physics import Array

READER_GRACE = 0.5  # s: an iterable that is stuck cannot be stopped, only left behind


class Feed:
    """For the bands numbered `numbers` of an open source."""

    def __init__(
        self, source: Source, request: Request, layout: Layout, numbers: Array, store: Path, settings: Settings
    ) -> None:
        self.source, self.request, self.layout, self.numbers = source, request, layout, numbers
        self.settings, self.backlog = settings, Backlog(store)
        self._taken: deque[Rows] = deque()

    @contextmanager
    def reading(self, start: int, resumed: bool) -> Iterator[None]:
        """Frames from number `start` on are read while this lasts."""
        frame_bytes = 4 * self.layout.pixels * len(self.numbers)
        self.inbox = Inbox(start, frame_bytes, drop=self.settings.drop and self.source.live)
        pieces = self.source.read(start, self.numbers)
        if not self.source.rewinds:
            pieces = self.backlog.watch(pieces, resumed)
        self._reader = threading.Thread(target=self.inbox.fill, args=[pieces], name="ader-reader", daemon=True)
        self._reader.start()
        try:
            yield
        finally:
            self.stop()

    def another_source(self) -> Source:
        """One that reads the same scan without disturbing this."""
        return type(self.source)(**self.source.options.model_dump(exclude_unset=True))

    def stop(self) -> None:
        self.request.stopped.set()
        self.inbox.close()
        self._reader.join(READER_GRACE)

    def warmup(self) -> list[Array]:
        """The scan's first frames, in parts. They are served again as blocks."""
        wanted = self.settings.warmup
        while wanted and (rows := self.inbox.take(min(wanted, self.settings.block_size))):
            self._taken.append(rows)
            wanted -= rows.count if rows.parts else 0
        if wanted == self.settings.warmup:
            self.inbox.raise_error()
            raise InputError("The source ended before its first frame. Check that it sends frames.")
        return [part for rows in self._taken for part in rows.parts]

    def blocks(self) -> Iterator[Rows]:
        self.inbox.start_running()
        while self._taken:
            yield self._taken.popleft()
        while rows := self.inbox.take(self.settings.block_size):
            yield rows
