"""Frames from a camera over ZeroMQ."""

import math
import threading
import time
import zlib
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import islice

import numpy as np

from ader_stream.contracts.sources import Announcement, Frames, Layout, Link, Request, Source, pick_bands, saturation_of
from ader_stream.errors import AderError, CutShort, Note, quoted
from ader_stream.interrupts import uninterrupted
from ader_stream.network import wire
from ader_stream.network.connection import Connection, LinkLost, Received, TurnedAway
from ader_stream.physics import Array

RECONNECT_WAIT = 2.0  # s
HEADER_WAIT_FRAMES, HEADER_WAIT_BYTES = 256, 2**28
REMEMBERED = 256  # of a scan's first numbers: a camera that restarts begins among them
LATEST = 32  # frames by which one from before the first may be overtaken
# ZeroMQ deals messages out in turn, so each of two receivers sees a gap after nearly every frame.
SHARED_GAPS, SHARED_SHARE = 8, 0.75
LEAST_SHARE = 0.5  # of the frames since it joined must reach a run that is to count as a success
SECOND_RECEIVER = "Check that no second receiver is taking frames from the same sender."


class ZeroMQSource(Source):
    """A camera, or `ader replay`, at tcp://HOST:PORT."""

    name = "zeromq"
    live = True
    rewinds = False
    drain_time = None  # It ends once it has handed all over, however slow the disk is.
    _connection: Connection | None = None

    @classmethod
    def accepts(cls, location: str) -> bool:
        return location.startswith("tcp:")

    def borrow(self, connection: Connection) -> None:
        self._connection, self.is_lent = connection, True

    def station_link(self, request: Request) -> Link:
        return ZeroMQLink(request.location, request.note)

    def open(self, request: Request) -> Layout:
        self.request = request
        if self._connection is None and not request.stopped.is_set():
            self._connection = Connection(request.location, request.note)
        header = None
        if self._connection is not None:
            # A scan that was begun may go on without another header.
            expected = None if self.resume_token is None else wire.ScanHeader.model_validate_json(self.resume_token)
            header = await_scan(self._connection, request.stopped, request.quiet_time, request.note, expected)
        if self._connection is None or header is None:
            raise AderError(f"Stopped while waiting for a scan from {request.location}.")
        self.header, self.resume_token = header, header.model_dump_json()
        wavelengths, widths, good = (
            None if listed is None else np.array(listed)
            for listed in (header.wavelengths_um, header.widths_um, header.good_bands)
        )
        saturation = header.saturation or saturation_of(np.dtype(header.dtype))
        facts = header.pixels, header.bands, header.frames, wavelengths, widths, good, saturation, header.description
        first = self._connection.first_frame
        taken = datetime.fromtimestamp(time.time() if first is None or first.time is None else first.time, UTC)
        return Layout(*facts, timed=True, identity={"scan": header.scan}, taken=taken)

    def read(self, start: int, bands: Array) -> Iterator[Frames]:
        header, dtype, tally = self.header, np.dtype(self.header.dtype).newbyteorder("<"), _Tally()
        while received := self._receive(tally):
            message, payload = received
            if isinstance(message, wire.End):
                yield Frames(message.frames, np.empty((0, header.pixels, len(bands)), np.float32))
                tally.require_most(message.frames)
                return
            if isinstance(message, wire.ScanHeader):
                continue
            if len(payload) != (size := header.pixels * header.bands * dtype.itemsize):
                raise wire.malformed(f"frame {message.number} has {len(payload):,} bytes and the header says {size:,}")
            if not tally.arrived and message.number > start + 1:
                self.request.note(
                    f"Joined in mid-scan, at frame {message.number}: the rows that never came are flagged as missing."
                )
            tally.count(message.number, payload)
            values = pick_bands(np.frombuffer(payload, dtype).reshape(header.pixels, header.bands), bands, copy=False)
            yield Frames(message.number, values, np.array([time.time() if message.time is None else message.time]))

    def close(self) -> None:
        if self._connection is not None and not self.is_lent:
            self._connection.close()

    def _receive(self, tally: "_Tally") -> Received | None:
        """The next message of this scan. One that begins another scan stays unread."""
        connection, request = self._connection, self.request
        assert connection is not None
        try:
            if not connection.unread and not request.stopped.is_set():
                connection.wait(request.stopped, request.quiet_time, RECONNECT_WAIT)
        except AderError as error:
            raise type(error)(f"{error} {SECOND_RECEIVER}" if tally.looks_shared else str(error)) from None
        if request.stopped.is_set() and not self.is_lent:
            connection.hang_up()
        if not connection.unread and not request.stopped.is_set():
            raise LinkLost(f"The link to {connection.address} is closed.")
        if not connection.unread:
            return None
        message, payload = connection.unread[0]
        if message.scan != self.header.scan:
            raise self._cut_short(f"began the scan {quoted(message.scan)} without ending {quoted(self.header.scan)}")
        if isinstance(message, wire.ScanHeader) and message != self.header:
            if not self.is_lent:
                raise wire.malformed("the scan's header changed in mid-scan")
            raise self._cut_short(f"began {quoted(message.scan)} again with another header, and no end mark")
        if isinstance(message, wire.Frame) and tally.starts_again(message.number, payload):
            connection.unread.appendleft((self.header, b""))
            raise self._cut_short(f"began {quoted(message.scan)} again with other frames, and no end mark")
        return connection.unread.popleft()

    def _cut_short(self, what: str) -> AderError:
        """A station takes the next scan, so this one is over. A run can still be resumed from a replay."""
        if self.is_lent:
            return CutShort(f"The sender {what}. Check the sender.")
        return AderError(f"The sender {what}. Check the sender. For scan after scan, use `ader watch`.")


class ZeroMQLink(Link):
    """One socket for scan after scan. A scan's token is its header."""

    def __init__(self, address: str, note: Note) -> None:
        self._connection, self._note = Connection(address, note), note

    def await_scan(self, wake: threading.Event, expected: Announcement | None) -> Announcement | None:
        known = None if expected is None else wire.ScanHeader.model_validate_json(expected.token)
        while True:
            try:
                header = await_scan(self._connection, wake, math.inf, self._note, known)
                break
            except TurnedAway:
                raise
            except AderError as error:
                self._note(f"Warning: {error}")
        return None if header is None else _announce(header, self._connection.first_frame)

    def source(self) -> Source:
        source = ZeroMQSource()
        source.borrow(self._connection)
        return source

    def recall(self, token: str) -> Announcement:
        return _announce(wire.ScanHeader.model_validate_json(token), None)

    def hang_up(self) -> None:
        self._connection.hang_up()

    def close(self) -> None:
        self._connection.close()
        if lost := sum(isinstance(message, wire.Frame) for message, _ in self._connection.unread):
            self._note(f"Warning: {lost} frames are lost, since their scan had no header.")


def _announce(header: wire.ScanHeader, first: wire.Frame | None) -> Announcement:
    number = math.inf if first is None else first.number
    return Announcement(header.model_dump_json(), header.name or header.scan, {"scan": header.scan}, number)


class _Tally:
    """Which of the frames since the receiver joined have come."""

    def __init__(self) -> None:
        self.first = self.end = self.arrived = self.gaps = 0
        self._checksums: dict[int, int] = {}

    def count(self, number: int, samples: bytes) -> None:
        if not self.arrived:
            self.first = self.end = number
        self.gaps += number > self.end
        self.end, self.arrived = max(self.end, number + 1), self.arrived + 1
        if number < REMEMBERED:
            self._checksums[number] = zlib.crc32(samples)

    def starts_again(self, number: int, samples: bytes) -> bool:
        """A camera that always uses one id may restart in mid-scan. Its new frames are no repeats, and not late."""
        if number in self._checksums:
            return self._checksums[number] != zlib.crc32(samples)
        return number < self.first and number + LATEST < self.end

    @property
    def looks_shared(self) -> bool:
        return self.gaps >= SHARED_GAPS and self.gaps > (1 - SHARED_SHARE) * self.arrived

    def require_most(self, frames: int) -> None:
        if self.looks_shared or self.arrived < LEAST_SHARE * (frames - self.first):
            raise CutShort(f"Only {self.arrived} of the scan's {frames} frames arrived. {SECOND_RECEIVER}")


def await_scan(
    connection: Connection, stopped: threading.Event, absence: float, note: Note, expected: wire.ScanHeader | None
) -> wire.ScanHeader | None:
    """The header of the next scan that has frames, or None once `stopped`. All its messages stay unread.

    A camera may announce a scan long before it starts, and restart in between, as long as it is back within `absence`
    s. Frames that come before a header are kept, since a sender may repeat its header for late receivers. The
    `expected` scan may go on without one.
    """
    unread, announced, place = connection.unread, None, 0
    while place < len(unread) or connection.wait(stopped, absence=math.inf if announced is None else absence):
        message = unread[place][0]
        announced = message if isinstance(message, wire.ScanHeader) else announced
        header = announced or expected
        if header is not None and message.scan == header.scan:
            with uninterrupted():
                passed = [unread.popleft() for _ in range(place + 1)]
                own = [each for each in passed if each[0].scan == header.scan and not _is_header(each)]
                unread.extendleft(reversed([(header, b""), *own]))
            if lost := sum(each[0].scan != header.scan and not _is_header(each) for each in passed):
                note(f"Warning: {lost} frames are lost, since their scan had no header.")
            if own:
                return header
            place = 0
        elif _waits_in_vain(list(islice(unread, place + 1))):
            passed = [unread.popleft() for _ in range(place + 1)]
            raise AderError(
                f"{connection.address} is in mid-scan and sent no header for {quoted(message.scan)}, so "
                f"{sum(isinstance(each[0], wire.Frame) for each in passed)} frames are lost. Start the run before "
                f"the scan, or have the sender repeat its header. {SECOND_RECEIVER}"
            )
        place += 1
    return None


def _is_header(received: Received) -> bool:
    return isinstance(received[0], wire.ScanHeader)


def _waits_in_vain(early: list[Received]) -> bool:
    """For the header of these messages."""
    size = sum(len(payload) for _, payload in early)
    return isinstance(early[-1][0], wire.End) or len(early) > HEADER_WAIT_FRAMES or size > HEADER_WAIT_BYTES
