"""A station's link to any source: a thread opens, reads and closes one for each scan, however busy the station is."""

import json
import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import chain

import numpy as np

from ader_stream.contracts.sources import (
    DRAIN_TIME,
    Announcement,
    Frames,
    Layout,
    Link,
    Request,
    Source,
    digest,
    require_shape,
)
from ader_stream.engine.streaming.frame_file import layout_as_json
from ader_stream.errors import AderError, CutShort
from ader_stream.network.connection import LinkLost
from ader_stream.physics import Array
from ader_stream.sources.choice import another_like

MOST_BYTES = 2**29  # of waiting frames: 20 s of 260 pixels and 256 bands at 100 frames/s, as long as compiling takes
MOST_SCANS = 64  # that wait, each of which gets a backlog at a stop
FIRST_WAIT, LONGEST_WAIT = 0.5, 30.0  # s until a source that failed, or had nothing new, is opened again. It doubles.
POLL = 0.05  # s
CLOSING_TIME = 2.0  # s for a source to close, after its time to drain


@dataclass(frozen=True, eq=False)
class _Scan:
    """What one opening of the source gave."""

    layout: Layout
    announced: Announcement


@dataclass(frozen=True)
class _End:
    """The scan is whole, with so many frames."""

    frames: int


_Message = Frames | _End | LinkLost


class Relay(Link):
    """`received` has the identities of the scans that a recording need not give again."""

    def __init__(self, source: Source, request: Request, received: list[dict[str, str]]) -> None:
        self.prototype, self._request, self._received = source, request, received
        self._waiting: deque[tuple[_Scan, _Message]] = deque()
        self._bytes = self._scans = 0
        self._changed = threading.Condition()
        self._announced: _Scan | None = None
        self._cut_off_at = math.inf
        self._said: set[str] = set()
        self._thread = threading.Thread(target=self._receive_scans, name="ader-relay", daemon=True)
        self._thread.start()

    # The station's side

    def await_scan(self, wake: threading.Event, expected: Announcement | None) -> Announcement | None:
        with self._changed:
            while True:
                # The station has already given up waiting for these scans.
                while self._waiting and isinstance(self._waiting[0][1], LinkLost):
                    self._pop()
                if self._waiting:
                    break
                if wake.is_set():
                    return None
                self._changed.wait(POLL)
            scan, message = self._waiting[0]
        goes_on, self._announced = scan is self._announced, scan
        if isinstance(message, Frames) and not goes_on and not self.prototype.rewinds:
            return replace(scan.announced, first=message.first)
        return scan.announced

    def source(self) -> Source:
        return _RelayedSource(self, self._announced)

    def recall(self, token: str) -> Announcement:
        return _announce(token)

    def take(self, scan: _Scan, stopped: threading.Event, silence: float) -> _Message | None:
        """The scan's next message, or None once `stopped`. The rest then goes on waiting."""
        deadline = time.monotonic() + silence
        with self._changed:
            while not self._waiting and not stopped.is_set():
                if self._request.stopped.is_set():
                    raise LinkLost(f"The link to {self._request.location} is closed.")
                if time.monotonic() > deadline:
                    raise LinkLost(
                        f"{self._request.location} has been silent for {silence:g} s in mid-scan. "
                        "Check the camera, or allow longer pauses with --quiet-time."
                    )
                self._changed.wait(POLL)
            if stopped.is_set():
                return None
            if self._waiting[0][0] is not scan:
                raise CutShort(f"{self._request.location} began another scan without ending this one. Check it.")
            return self._pop()

    def hang_up(self) -> None:
        if self._request.stopped.is_set():
            return
        # A recording can give its frames again, and a camera cannot.
        is_recording = self.prototype.rewinds and not self.prototype.live
        drain_time = 0.0 if is_recording else self.prototype.drain_time or DRAIN_TIME
        self._cut_off_at = time.monotonic() + drain_time
        self._request.stopped.set()
        self._thread.join(drain_time + CLOSING_TIME)
        if self._thread.is_alive():
            self._request.note(
                f"Warning: the source '{self.prototype.name}' does not stop, and is left open. "
                "Have it watch `request.stopped` while it waits."
            )

    def close(self) -> None:
        self.hang_up()
        with self._changed:
            lost = sum(len(message.values) for _, message in self._waiting if isinstance(message, Frames))
        if lost:
            self._request.note(f"Warning: {lost} frames from {self._request.location} are lost.")

    def _pop(self) -> _Message:
        _, message = self._waiting.popleft()
        self._count(message, -1)
        return message

    def _count(self, message: _Message, sign: int) -> None:
        if isinstance(message, Frames):
            self._bytes += sign * message.values.nbytes
        else:
            self._scans += sign
        self._changed.notify_all()

    # The thread's side

    def _receive_scans(self) -> None:
        stopped, wait = self._request.stopped, FIRST_WAIT
        while not stopped.is_set():
            try:
                with closing(another_like(self.prototype)) as source:
                    got_one = self._receive_scan(source)
            except (Exception, SystemExit) as error:
                got_one = False
                if not stopped.is_set():
                    self._say_once(f"Warning: {self._failure(error)} The station keeps trying.")
            if got_one:
                wait = FIRST_WAIT
                self._said.clear()
            else:
                stopped.wait(wait)
                wait = min(2 * wait, LONGEST_WAIT)

    def _receive_scan(self, source: Source) -> bool:
        """Whether a new scan came, and came whole."""
        layout = source.open(replace(self._request, note=self._say_once))
        pieces = (_own_copy(piece, layout) for piece in source.read(0, np.arange(layout.bands)))
        first = next((piece for piece in pieces if len(piece.values)), None)
        if first is None:
            if not self._request.stopped.is_set():
                self._say_once(f"{self._request.location} ended a scan with no frames. Waiting for another.")
            return False
        scan = _scan_of(source, layout, first)
        if source.rewinds and any(scan.layout.identity.items() <= each.items() for each in self._received):
            self._say_once(
                f"{self._request.location} gives the same scan again. Waiting for another. "
                "If it is a camera, its source should set rewinds = False."
            )
            return False
        try:
            frames = self._pass_on(scan, chain([first], pieces))
        except (Exception, SystemExit) as error:
            self._put(scan, LinkLost(self._failure(error)))
            raise
        if frames is None:
            return False
        # Frames that a recording promised and did not give must not go unnoticed.
        self._put(scan, _End(frames if source.live else max(frames, layout.frames or 0)))
        if source.rewinds:
            self._received.append(scan.layout.identity)
        return True

    def _pass_on(self, scan: _Scan, pieces: Iterator[Frames]) -> int | None:
        """The scan's length, or None if it was stopped before its end."""
        end, marked = 0, False
        for piece in pieces:
            end, marked = max(end, piece.first + len(piece.values)), not len(piece.values)
            if not marked:
                self._put(scan, piece)
            if time.monotonic() > self._cut_off_at:
                return None
        is_whole = marked or end == scan.layout.frames or not self._request.stopped.is_set()
        return end if is_whole else None

    def _put(self, scan: _Scan, message: _Message) -> None:
        with self._changed:
            self._waiting.append((scan, message))
            self._count(message, +1)
            while (self._bytes > MOST_BYTES or self._scans > MOST_SCANS) and not self._request.stopped.is_set():
                if self.prototype.live:
                    self._say_once(
                        f"Warning: the station is far behind {self._request.location}, which has to wait and may lose "
                        "frames. Choose fewer --bands or a slower camera, or add --drop."
                    )
                self._changed.wait(POLL)

    def _failure(self, error: BaseException) -> str:
        cause = str(error) if isinstance(error, AderError) else f"{type(error).__name__}: {error}"
        return f"The source '{self.prototype.name}' failed at {self._request.location}: {cause.rstrip('.')}."

    def _say_once(self, text: str) -> None:
        """Until a scan has come whole."""
        if text not in self._said:
            self._said.add(text)
            self._request.note(text)


class _RelayedSource(Source):
    """Stands in for the plugin's source in a run, under its name. One that runs a backlog alone is never opened."""

    rewinds = False
    is_lent = True
    drain_time = None

    def __init__(self, relay: Relay, scan: _Scan | None) -> None:
        self._relay, self._scan = relay, scan
        for fact in ("name", "options", "live", "may_fall_silent"):
            setattr(self, fact, getattr(relay.prototype, fact))

    @classmethod
    def accepts(cls, location: str) -> bool:
        return False

    def open(self, request: Request) -> Layout:
        assert self._scan is not None
        self._request, self.resume_token = request, self._scan.announced.token
        return self._scan.layout

    def read(self, start: int, bands: Array) -> Iterator[Frames]:
        assert self._scan is not None
        silence = self._request.quiet_time if self.may_fall_silent else math.inf
        while (message := self._relay.take(self._scan, self._request.stopped, silence)) is not None:
            if isinstance(message, LinkLost):
                raise message
            if isinstance(message, _End):
                yield Frames(message.frames, np.empty((0, self._scan.layout.pixels, len(bands)), np.float32))
                return
            yield replace(message, values=message.values.take(bands, axis=2))


def _own_copy(piece: Frames, layout: Layout) -> Frames:
    """It may wait long, while an SDK uses its buffer again."""
    require_shape(piece, layout.pixels, layout.bands)
    times = None if piece.times is None else np.array(piece.times, float)
    return Frames(int(piece.first), np.array(piece.values, np.float32), times)


def _scan_of(source: Source, layout: Layout, first: Frames) -> _Scan:
    """With an identity and a time, if the source gave none."""
    now = datetime.now(UTC)
    identity = dict(layout.identity)
    if source.rewinds:
        identity.setdefault("first_frame", digest(first.values[0]))
        identity.setdefault("length", str(layout.frames))
    elif not identity:  # Then no later frames can be known to be this scan's.
        identity["start"] = now.isoformat()
    taken = layout.taken
    if taken is None and source.live:
        taken = now if first.times is None else datetime.fromtimestamp(first.times[0], UTC)
    layout = replace(layout, identity=identity, taken=taken)
    # A source may state the time of each opening, which differs between the parts of one scan.
    announced = _announce(json.dumps(layout_as_json(replace(layout, taken=None)), sort_keys=True))
    return _Scan(layout, announced)


def _announce(token: str) -> Announcement:
    identity = json.loads(token)["identity"]
    return Announcement(token, str(identity.get("scan") or f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"), identity)
