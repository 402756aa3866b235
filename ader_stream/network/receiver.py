"""Frames from a camera over ZeroMQ."""

import math
import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from ader_stream.contracts.sources import Frames, Layout, Request, Source, pick_bands, saturation_of
from ader_stream.errors import AderError, InputError, quoted
from ader_stream.network import wire
from ader_stream.network.connection import Connection, Received
from ader_stream.physics import Array

RECONNECT_WAIT = 2.0  # s
HEADER_WAIT_FRAMES, HEADER_WAIT_BYTES = 256, 2**28
# ZeroMQ deals messages out in turn, so each of two receivers sees a gap after nearly every frame.
SHARED_GAPS, SHARED_SHARE = 8, 0.75
LEAST_SHARE = 0.5  # of the frames since it joined must reach a run that is to count as a success
SECOND_RECEIVER = "Check that no second receiver is taking frames from the same sender."


class ZeroMQSource(Source):
    """A camera, or `ader replay`, at tcp://HOST:PORT."""

    name = "zeromq"
    live = True
    rewinds = False
    connection: Connection | None = None
    """A station lends its own, which stays open for the next scan."""
    over = False
    """Whether no more of the scan is to be expected."""
    _own: Connection | None = None
    _first_samples: bytes | None = None

    @classmethod
    def accepts(cls, location: str) -> bool:
        return location.startswith("tcp:")

    def open(self, request: Request) -> Layout:
        self.request = request
        if self.connection is None:
            self.connection = self._own = Connection(request.location)
        header = await_scan(self.connection, request.stopped, request.quiet_time)
        if header is None:
            raise AderError(f"Stopped while waiting for a scan from {request.location}.")
        self.header = header
        wavelengths, widths, good = (
            None if listed is None else np.array(listed)
            for listed in (header.wavelengths_um, header.widths_um, header.good_bands)
        )
        saturation = header.saturation or saturation_of(np.dtype(header.dtype))
        facts = header.pixels, header.bands, header.frames, wavelengths, widths, good, saturation, header.description
        first = self.connection.first_frame
        taken = datetime.fromtimestamp(time.time() if first is None or first.time is None else first.time, UTC)
        return Layout(*facts, timed=True, identity={"scan": header.scan}, taken=taken)

    def read(self, start: int, bands: Array) -> Iterator[Frames]:
        header, dtype, tally = self.header, np.dtype(self.header.dtype).newbyteorder("<"), _Tally()
        while received := self._receive(tally):
            message, payload = received
            if isinstance(message, wire.End):
                self.over = True
                yield Frames(message.frames, np.empty((0, header.pixels, len(bands)), np.float32))
                tally.require_most(message.frames)
                return
            if isinstance(message, wire.ScanHeader):
                continue
            if len(payload) != (size := header.pixels * header.bands * dtype.itemsize):
                raise wire.malformed(f"frame {message.number} has {len(payload):,} bytes and the header says {size:,}")
            if message.number == 0:
                self._notice_restart(received)
            if not tally.arrived and message.number > start + 1:
                self.request.note(
                    f"Joined in mid-scan, at frame {message.number}: earlier rows are flagged as missing."
                )
            tally.count(message.number)
            values = pick_bands(np.frombuffer(payload, dtype).reshape(header.pixels, header.bands), bands, copy=False)
            yield Frames(message.number, values, np.array([time.time() if message.time is None else message.time]))

    def close(self) -> None:
        if self._own is not None:
            self._own.close()

    def _notice_restart(self, received: Received) -> None:
        """A camera that always uses one id may restart in mid-scan. Its new frames are no repeats."""
        assert self.connection is not None
        self._first_samples = self._first_samples or bytes(received[1])
        if self._first_samples != received[1]:
            self.connection.put_back((self.header, b""), received)
            self.over = True
            raise AderError(f"The sender began {quoted(self.header.scan)} again with other frames, and no end mark.")

    def _receive(self, tally: "_Tally") -> Received | None:
        """The next message of this scan."""
        assert self.connection is not None
        try:
            received = self.connection.receive(self.request.stopped, self.request.quiet_time, RECONNECT_WAIT)
        except AderError as error:
            self.over = not isinstance(error, InputError)
            raise type(error)(f"{error} {SECOND_RECEIVER}" if tally.looks_shared else str(error)) from None
        if received is None:
            return None
        message = received[0]
        if message.scan != self.header.scan:
            self.connection.put_back(received)
            self.over = True
            raise AderError(
                f"The sender began the scan {quoted(message.scan)} without ending {quoted(self.header.scan)}. "
                "Check the sender. For scan after scan, use `ader watch`."
            )
        if isinstance(message, wire.ScanHeader) and message != self.header:
            raise wire.malformed("the scan's header changed in mid-scan")
        return received


class _Tally:
    """Which of the frames since the receiver joined have come."""

    def __init__(self) -> None:
        self.first = self.end = self.arrived = self.gaps = 0

    def count(self, number: int) -> None:
        if not self.arrived:
            self.first = self.end = number
        self.gaps += number > self.end
        self.end, self.arrived = max(self.end, number + 1), self.arrived + 1

    @property
    def looks_shared(self) -> bool:
        return self.gaps >= SHARED_GAPS and self.gaps > (1 - SHARED_SHARE) * self.arrived

    def require_most(self, frames: int) -> None:
        if self.looks_shared or self.arrived < LEAST_SHARE * (frames - self.first):
            raise AderError(f"Only {self.arrived} of the scan's {frames} frames arrived. {SECOND_RECEIVER}")


def await_scan(
    connection: Connection, stopped: threading.Event, absence: float, header: wire.ScanHeader | None = None
) -> wire.ScanHeader | None:
    """The header of the next scan that has frames, or None once `stopped`. All its messages are left to be received.

    A camera may announce a scan long before it starts, and restart in between, as long as it is back within `absence`
    s. Frames that come before a header are kept, since a sender may repeat its header for late receivers. `header`
    is that of a scan that may go on.
    """
    early: list[Received] = []
    while received := connection.receive(stopped, math.inf, math.inf if header is None else absence):
        message = received[0]
        if isinstance(message, wire.ScanHeader):
            header, early = message, [each for each in early if each[0].scan == message.scan]
        else:
            early.append(received)
        if header is not None and early and early[-1][0].scan == header.scan:
            connection.put_back((header, b""), *(each for each in early if each[0].scan == header.scan))
            return header
        held = sum(len(payload) for _, payload in early)
        if isinstance(message, wire.End) or len(early) > HEADER_WAIT_FRAMES or held > HEADER_WAIT_BYTES:
            raise AderError(
                f"{connection.address} is in mid-scan and sent no header, so its frames cannot be read. Start the "
                f"run before the scan, or have the sender repeat its header. {SECOND_RECEIVER}"
            )
    connection.put_back(*([] if header is None else [(header, b"")]), *early)
    return None
