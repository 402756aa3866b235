"""Lets one receiver at a time connect to a sender, and notices when it leaves.

A PUSH socket deals its messages out to all who connect, and drops those queued for one that hangs up.
"""

import threading
from typing import Any

from ader_stream.errors import Note

AUTHENTICATION = "inproc://zeromq.zap.01"  # where libzmq asks whether to admit a peer (ZeroMQ RFC 27)
POLL = 20  # ms


class Handshake:
    """For a socket that is not bound yet. `departures` counts the admitted receivers that have hung up."""

    def __init__(self, socket: Any, note: Note) -> None:
        import zmq

        self.departures, self._note = 0, note
        self._connections, self._admitted = 0, False
        self._requests = socket.context.socket(zmq.REP)
        self._requests.bind(AUTHENTICATION)
        socket.zap_domain = b"ader"
        self._events = socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="ader-handshake", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _serve(self) -> None:
        import zmq
        from zmq.utils.monitor import recv_monitor_message

        while not self._closed.is_set():
            asked = self._requests.poll(POLL)
            while self._events.poll(0):
                self._connections += 1 if recv_monitor_message(self._events)["event"] == zmq.EVENT_ACCEPTED else -1
                if self._admitted and not self._connections:
                    self._admitted, self.departures = False, self.departures + 1
            if asked:
                self._answer(self._requests.recv_multipart())

    def _answer(self, request: list[bytes]) -> None:
        if self._admitted:
            self._note("Warning: a second receiver tried to connect, and was turned away.")
        status = b"400" if self._admitted else b"200"
        self._requests.send_multipart([*request[:2], status, b"", b"", b""])
        self._admitted = True
