"""The bounded queue between the reader and the workers. It puts frames in order and gives every number a row."""

import threading
import time
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ader_stream.contracts.sources import Frames
from ader_stream.engine.streaming.blocks import Rows
from ader_stream.errors import InputError

CAPACITY_BYTES = 2**25
FILL_WAIT = 0.08  # s that a frame waits for its block to fill, since a small block costs more for each frame
GAP_WAIT = 0.2  # s that frames wait for an earlier one before it counts as lost
MAX_GAP = 100_000
EXTRA_ROOM = 8  # times the capacity: while stages are being prepared, or a recording has yet to fill a gap


class Inbox:
    """One thread calls `fill`, another `take`. When it is full the reader waits, or with `drop` discards frames."""

    def __init__(self, start: int, frame_bytes: int, live: bool, drop: bool) -> None:
        self.counts: Counter[str] = Counter()
        self.end = start
        self._start = self._next = start
        self._live, self._drop = live, drop
        self._capacity = int(np.clip(CAPACITY_BYTES // frame_bytes, 4, 256))
        # Frames pile up while the stages are being prepared. That is no overload, so there is room for them at first.
        self._usual = self._capacity if live else self._capacity // 2  # A recording loses nothing by waiting.
        self._limit = EXTRA_ROOM * self._capacity if drop else self._usual
        self._waiting: dict[int, Rows] = {}
        self._held = 0
        self._running = self._ended = self._closed = False
        self._error: BaseException | None = None
        self._changed = threading.Condition()

    def fill(self, pieces: Iterator[Frames]) -> None:
        """Queue all of a source's frames. An error is kept for `raise_error`, so that earlier frames are not lost."""
        try:
            for piece in pieces:
                if not self._put(piece):
                    break
        except BaseException as error:
            self._error = error
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def would_wait(self, frames: int) -> bool:
        """Whether taking so many frames means waiting for the source."""
        with self._changed:
            return self._held < frames and not (self._ended or self._full)

    def start_running(self) -> None:
        """The warm-up is over: from now on a full queue means overload."""
        with self._changed:
            self._running = True
            self._changed.notify_all()

    def take(self, most: int) -> Rows | None:
        """The next rows, at most `most`; fewer after a short wait. None at the end."""
        with self._changed:
            while not self._closed:
                ready = self._ready(most)
                if sum(rows.count for rows in ready) >= most:
                    return self._pop(ready, most)
                hurry = self._ended or self._full
                oldest = min((rows.arrived for rows in self._waiting.values()), default=None)
                patience = GAP_WAIT
                if oldest is not None and (ready or self._live):
                    patience = oldest + (FILL_WAIT if ready else GAP_WAIT) - time.monotonic()
                if ready and (hurry or patience <= 0):
                    return self._pop(ready, most)
                if not ready and self._next < self.end and (hurry or patience <= 0):
                    count = min(most, min(self._waiting, default=self.end) - self._next)
                    self._next += count
                    return Rows(self._next - count, count, [], None, time.monotonic())
                if self._ended:
                    break
                self._changed.wait(patience)
        return None

    def close(self) -> None:
        """Wake both threads and make them stop."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def raise_error(self) -> None:
        """Raise whatever ended the source early."""
        if self._error is not None:
            raise self._error

    def _put(self, piece: Frames) -> bool:
        rows = Rows(piece.first, len(piece.values), [piece.values], piece.times, time.monotonic())
        with self._changed:
            require_no_jump(self.end, rows.first)
            while self._full and not (self._drop and self._running) and not self._closed:
                self._changed.wait()
            if self._closed:
                return False
            parts, full = self._new_parts(rows) if rows.first < self.end else [rows], self._full
            self.end = max(self.end, rows.end)
            for part in (part for part in parts if part.count):
                if full:
                    self.counts["dropped"] += part.count
                else:
                    self._waiting[part.first] = part
                    self._held += part.count
            self._changed.notify_all()
            return True

    @property
    def _full(self) -> bool:
        awaiting_gap = not self._live and self._next not in self._waiting
        return self._held >= (EXTRA_ROOM * self._capacity if awaiting_gap else self._limit)

    def _new_parts(self, rows: Rows) -> list[Rows]:
        """Rows that came out of order, less those that are already here or gone by."""
        parts, place, end = [], self._next, rows.end
        for first in sorted(self._waiting):
            parts.append(rows.between(place, first))
            place = first + self._waiting[first].count
        parts.append(rows.between(place, end))
        if stale := max(end - max(rows.first, self._start), 0) - sum(part.count for part in parts):
            self.counts["repeated_or_late"] += stale
        return parts

    def _ready(self, most: int) -> list[Rows]:
        ready, number = [], self._next
        while number in self._waiting and number - self._next < most:
            ready.append(self._waiting[number])
            number += ready[-1].count
        return ready

    def _pop(self, ready: list[Rows], most: int) -> Rows:
        for rows in ready:
            del self._waiting[rows.first]
        if (excess := sum(rows.count for rows in ready) - most) > 0:
            last, middle = ready[-1], ready[-1].end - excess
            ready[-1], self._waiting[middle] = last.between(last.first, middle), last.between(middle, last.end)
        count = sum(rows.count for rows in ready)
        self._next += count
        self._held -= count
        if self._running:
            self._limit = max(self._usual, min(self._limit, self._held + self._usual))
        self._changed.notify_all()
        times = [rows.times for rows in ready if rows.times is not None]
        joined = np.concatenate(times) if len(times) == len(ready) else None
        return Rows(ready[0].first, count, [rows.parts[0] for rows in ready], joined, ready[0].arrived)


class Jump(InputError):
    """A frame's number is too far ahead to be true."""


def require_no_jump(end: int, number: int) -> None:
    if number > end + MAX_GAP:
        raise Jump(
            f"The source jumped from frame {end} to {number}, past the limit of {MAX_GAP:,} lost frames in a row. "
            "Number the frames of each scan from 0."
        )
