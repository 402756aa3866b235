"""Frames from a camera over ZeroMQ."""

import time
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from ader_stream.contracts.sources import Frames, Layout, Request, Source, pick_bands, saturation_of
from ader_stream.errors import AderError, InputError, quoted
from ader_stream.network import wire
from ader_stream.physics import Array

QUEUED_MESSAGES = 64
RECONNECT_WAIT = 2.0  # s
HEADER_WAIT_FRAMES, HEADER_WAIT_BYTES = 256, 2**28


class ZeroMQSource(Source):
    """A camera, or `ader replay`, at tcp://HOST:PORT."""

    name = "zeromq"
    live = True
    rewinds = False
    context: Any = None

    @classmethod
    def accepts(cls, location: str) -> bool:
        return location.startswith("tcp:")

    def open(self, request: Request) -> Layout:
        import zmq

        wire.check_address(request.location)
        self.request, self.context = request, zmq.Context()
        self.socket = self.context.socket(zmq.PULL)
        self.socket.rcvhwm, self.socket.maxmsgsize = QUEUED_MESSAGES, wire.MAX_FRAME_BYTES
        self.hangups = self.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        try:
            self.socket.connect(request.location)
        except zmq.ZMQError as error:
            raise InputError(f"Cannot connect to {request.location}: {error}. Check the address.") from error
        self.messages = self._receive()
        self.header = header = self._await_header()
        wavelengths, widths, good = (
            None if listed is None else np.array(listed)
            for listed in (header.wavelengths_um, header.widths_um, header.good_bands)
        )
        saturation = header.saturation or saturation_of(np.dtype(header.dtype))
        facts = header.pixels, header.bands, header.frames, wavelengths, widths, good, saturation, header.description
        return Layout(*facts, timed=True, identity={"scan": header.scan})

    def read(self, start: int, bands: Array) -> Iterator[Frames]:
        header, dtype, first = self.header, np.dtype(self.header.dtype).newbyteorder("<"), True
        for message, payload in chain(self.early, self.messages):
            if message.scan != header.scan:
                raise AderError(
                    f"The sender began the scan {quoted(message.scan)} without ending {quoted(header.scan)}. "
                    "Start a run for each scan."
                )
            if isinstance(message, wire.End):
                yield Frames(message.frames, np.empty((0, header.pixels, len(bands)), np.float32))
                return
            if isinstance(message, wire.ScanHeader):
                if message != header:
                    raise wire.malformed("the scan's header changed in mid-scan")
                continue
            if len(payload) != (size := header.pixels * header.bands * dtype.itemsize):
                raise wire.malformed(f"frame {message.number} has {len(payload):,} bytes and the header says {size:,}")
            if first and self.early and message.number > start:
                self.request.note(
                    f"Joined in mid-scan, at frame {message.number}: earlier rows are flagged as missing."
                )
            first = False
            values = pick_bands(np.frombuffer(payload, dtype).reshape(header.pixels, header.bands), bands, copy=False)
            yield Frames(message.number, values, np.array([time.time() if message.time is None else message.time]))

    def close(self) -> None:
        if self.context is not None:
            self.context.destroy(linger=0)

    def _await_header(self) -> wire.ScanHeader:
        """Frames that come before it are kept, since a sender may repeat its header for late receivers."""
        self.early: list[tuple[wire.Message, Any]] = []
        for message, payload in self.messages:
            if isinstance(message, wire.ScanHeader):
                self.early = [each for each in self.early if each[0].scan == message.scan]
                return message
            self.early.append((message, payload))
            held = sum(len(payload) for _, payload in self.early)
            if isinstance(message, wire.End) or len(self.early) > HEADER_WAIT_FRAMES or held > HEADER_WAIT_BYTES:
                break
        raise AderError(
            f"{self.request.location} is in mid-scan and sent no header, so its frames cannot be read. "
            "Start the run before the scan, or have the sender repeat its header."
        )

    def _receive(self) -> Iterator[tuple[wire.Message, Any]]:
        """Waits for the first message as long as it takes, and for later ones as long as the quiet time."""
        where, quiet_time = self.request.location, self.request.quiet_time
        silence = np.inf
        while True:
            began, hangup = time.monotonic(), np.inf
            while not self.socket.poll(100):
                if self.request.stopped.is_set():
                    return
                while self.hangups.poll(0):
                    self.hangups.recv_multipart()
                    hangup = min(hangup, time.monotonic())
                if time.monotonic() - hangup > RECONNECT_WAIT:
                    raise AderError(
                        f"The sender at {where} vanished before its end mark, or sent a message over the limit of "
                        f"{wire.MAX_FRAME_BYTES:,} bytes. Check the sender, then go on with --resume."
                    )
                if time.monotonic() - began > silence:
                    raise AderError(
                        f"The sender at {where} has been silent for {quiet_time:g} s, with no end mark. "
                        "Check the sender, or allow longer pauses with --quiet-time."
                    )
            parts = [part.buffer for part in self.socket.recv_multipart(copy=False)]
            message = wire.parse(parts)
            # A camera may announce a scan well before it starts.
            silence = silence if isinstance(message, wire.ScanHeader) else quiet_time
            yield message, parts[-1]
