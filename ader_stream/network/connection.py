"""The receiving end of a ZeroMQ link. It outlasts the scans that come over it, and the sender's restarts."""

import math
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any

from ader_stream.errors import AderError, InputError
from ader_stream.network import wire

QUEUED_MESSAGES = 64
POLL = 100  # ms
RETRY_WAIT = 2.0  # s
Received = tuple[wire.Message, Any]  # and the samples, if it is a frame


class TurnedAway(InputError):
    """The sender admits no further receiver."""


class Connection:
    """One thread at a time may use it."""

    def __init__(self, address: str) -> None:
        import zmq

        wire.check_address(address)
        self.address, self._context = address, zmq.Context()
        self._socket = self._context.socket(zmq.PULL)
        self._socket.rcvhwm, self._socket.maxmsgsize = QUEUED_MESSAGES, wire.MAX_FRAME_BYTES
        watched = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED
        self._events = self._socket.get_monitor_socket(watched)
        self._hung_up: float | None = None
        self._unread: deque[Received] = deque()
        try:
            self._socket.connect(address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"Cannot connect to {address}: {error}. Check the address.") from error

    def receive(self, stopped: threading.Event, silence: float, absence: float) -> Received | None:
        """The next message, or None once `stopped`. The sender may be silent, or disconnected, for so many s."""
        if self._unread:
            return self._unread.popleft()
        began = time.monotonic()
        while not stopped.is_set():
            if self._socket.poll(POLL):
                parts = [part.buffer for part in self._socket.recv_multipart(copy=False)]
                return wire.parse(parts), parts[-1]
            self._read_events()
            away = 0.0 if self._hung_up is None else time.monotonic() - self._hung_up
            if away > RETRY_WAIT and absence == math.inf:
                self._reconnect()
            if away > absence:
                self._reconnect()
                raise AderError(
                    f"The sender at {self.address} vanished before its end mark, or sent a message over the limit of "
                    f"{wire.MAX_FRAME_BYTES:,} bytes. Check the sender, then go on with --resume."
                )
            if time.monotonic() - began > silence:
                raise AderError(
                    f"The sender at {self.address} has been silent for {silence:g} s, with no end mark. "
                    "Check the sender, or allow longer pauses with --quiet-time."
                )
        return None

    def put_back(self, *messages: Received) -> None:
        """Have these received again, before any others."""
        self._unread.extendleft(reversed(messages))

    @property
    def first_frame(self) -> wire.Frame | None:
        """Among the messages that were put back."""
        return next((message for message, _ in self._unread if isinstance(message, wire.Frame)), None)

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _read_events(self) -> None:
        """Events queue up apart from messages, so only the latest says how things stand."""
        import zmq
        from zmq.utils.monitor import recv_monitor_message

        while self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise TurnedAway(f"The sender at {self.address} already has another receiver. Stop that one first.")
            self._hung_up = time.monotonic() if event == zmq.EVENT_DISCONNECTED else None

    def _reconnect(self) -> None:
        """ZeroMQ does that by itself, except after a message that was too large."""
        import zmq

        with suppress(zmq.ZMQError):
            self._socket.disconnect(self.address)
        self._socket.connect(self.address)
        self._hung_up = None
