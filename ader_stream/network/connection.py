"""The receiving end of a ZeroMQ link. It outlasts the scans that come over it, and the sender's restarts."""

import math
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any

from ader_stream.errors import AderError, InputError, Note
from ader_stream.interrupts import uninterrupted
from ader_stream.network import wire

QUEUED_MESSAGES = 64
POLL = 100  # ms
RETRY_WAIT = 2.0  # s
HANDSHAKE_TIME = 5000  # ms
FAILED_HANDSHAKES = 2  # in a row: one may be a sender that was just closing
# A sender that lost power cannot close the link. The kernel asks after so many s of silence, and gives up after 30.
KEEP_ALIVE = {"tcp_keepalive": 1, "tcp_keepalive_idle": 10, "tcp_keepalive_intvl": 5, "tcp_keepalive_cnt": 4}
# Hanging up loses what is on its way, so it waits for a pause: at first a long one, then one between two frames.
PAUSE, SHORT_PAUSE = 100, 1  # ms
PAUSE_TIME, HANG_UP_TIME, HANG_UP_BYTES = 1.0, 2.0, 2**29  # s until a short pause will do; s and bytes at most
Received = tuple[wire.Message, Any]  # and the samples, if it is a frame


class TurnedAway(InputError):
    """The sender admits no further receiver."""


class LinkLost(AderError):
    """The sender has vanished or fallen silent. It may yet go on."""


class Connection:
    """One thread at a time may use it. `unread` holds the messages that have arrived and are not taken yet."""

    def __init__(self, address: str, note: Note) -> None:
        import zmq

        wire.check_address(address)
        self.address, self._note, self._context = address, note, zmq.Context()
        self.unread: deque[Received] = deque()
        self._socket = self._context.socket(zmq.PULL)
        self._socket.rcvhwm, self._socket.maxmsgsize = QUEUED_MESSAGES, wire.MAX_FRAME_BYTES
        self._socket.handshake_ivl = HANDSHAKE_TIME
        for option, value in KEEP_ALIVE.items():
            setattr(self._socket, option, value)
        self._events = self._socket.get_monitor_socket()
        self._lost_at: float | None = None
        self._greeted = self._retrying = False
        self._failed_handshakes = 0
        try:
            self._socket.connect(address)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(f"Cannot connect to {address}: {error}. Check the address.") from error

    def wait(self, stopped: threading.Event, silence: float = math.inf, absence: float = math.inf) -> bool:
        """Add the next message to `unread`, unless `stopped`. The sender may be silent, or away, for so many s."""
        began = time.monotonic()
        while not self._socket.closed:
            self._read_events()
            if self._socket.poll(0 if stopped.is_set() else POLL):
                self._take_in()
                return True
            if stopped.is_set():
                break
            self._read_events()
            away = 0.0 if self._lost_at is None else time.monotonic() - self._lost_at
            if away > RETRY_WAIT and not self._retrying:
                self._reconnect()
            if away > absence:
                raise LinkLost(
                    f"The sender at {self.address} vanished before its end mark, or sent a message over the limit of "
                    f"{wire.MAX_FRAME_BYTES:,} bytes. Check the sender, then go on with --resume."
                )
            if time.monotonic() - began > silence:
                raise LinkLost(
                    f"The sender at {self.address} has been silent for {silence:g} s, with no end mark. "
                    "Check the sender, or allow longer pauses with --quiet-time."
                )
        return False

    @property
    def first_frame(self) -> wire.Frame | None:
        """Of the unread messages, unless an end mark comes before it."""
        first = next((message for message, _ in self.unread if not isinstance(message, wire.ScanHeader)), None)
        return first if isinstance(first, wire.Frame) else None

    def hang_up(self) -> None:
        """Take all that has reached this machine into `unread`, and close the link."""
        began, size = time.monotonic(), 0
        while not self._socket.closed and size < HANG_UP_BYTES and (spent := time.monotonic() - began) < HANG_UP_TIME:
            if not self._socket.poll(PAUSE if spent < PAUSE_TIME else SHORT_PAUSE):
                break
            with suppress(InputError):
                self._take_in()
                size += len(self.unread[-1][1])
        self.close()

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _take_in(self) -> None:
        with uninterrupted():
            parts = [part.buffer for part in self._socket.recv_multipart(copy=False)]
            self.unread.append((wire.parse(parts), parts[-1]))

    def _read_events(self) -> None:
        """Events queue up apart from messages, so only the latest says how things stand."""
        import zmq
        from zmq.utils.monitor import recv_monitor_message

        while self._events.poll(0):
            with uninterrupted():
                event = recv_monitor_message(self._events)["event"]
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise TurnedAway(f"The sender at {self.address} already has another receiver. Stop that one first.")
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._lost_at, self._greeted, self._failed_handshakes = None, True, 0
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self._retrying = True
            elif event == zmq.EVENT_DISCONNECTED:
                self._failed_handshakes += not self._greeted
                self._lost_at, self._greeted, self._retrying = self._lost_at or time.monotonic(), False, False
                if self._failed_handshakes == FAILED_HANDSHAKES:
                    self._note(
                        f"Warning: {self.address} answers, but the handshake fails. Check the port, and that the "
                        "sender binds a ZeroMQ PUSH socket with no password or encryption. Still trying."
                    )

    def _reconnect(self) -> None:
        """ZeroMQ does that by itself, except after a failed handshake or a message that was too large."""
        import zmq

        with suppress(zmq.ZMQError):
            self._socket.disconnect(self.address)
        self._socket.connect(self.address)
        self._retrying = True
