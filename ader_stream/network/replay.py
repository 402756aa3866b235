"""Plays recorded scans over ZeroMQ, as a camera would send them."""

import hashlib
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.config.registry import Registry
from ader_stream.contracts.profile import Profile
from ader_stream.contracts.sources import Layout, Request, Source
from ader_stream.errors import AderError, InputError, Note, ignore
from ader_stream.network import wire
from ader_stream.network.handshake import Handshake
from ader_stream.sources.choice import choose_source

HEADER_EVERY = 32  # frames, so that a receiver can join in mid-scan
QUEUED_MESSAGES = 64
PATIENCE = 30  # s to wait for a receiver that has gone or stalled
TIME_TO_REFUSE = 0.5  # s: a short scan fits in the network's buffers, so a receiver that refuses it shows only then
TIME_TO_NOTICE = 0.05  # s for the handshake thread to learn of a hang-up


def replay(
    scan: str | PathLike[str] | Sequence[str | PathLike[str]],
    to: str,
    *,
    sensor: str | Path | Profile,
    rate: float | None = None,
    note: Note = ignore,
) -> int:
    """Bind the address `to`, wait for a receiver, and send one scan, or several back to back.

    `rate` is in frames a second; without it they go as fast as they are taken. Returns how many frames were sent, and
    raises AderError if the receiver hangs up before the last of them has left.

    >>> ader.replay(["north.hdr", "south.hdr"], "tcp://127.0.0.1:5555", sensor="ih-lwhsi1", rate=200)
    """
    import zmq

    wire.check_address(to)
    if rate is not None and not 0 < rate < np.inf:
        raise InputError(f"--rate {rate:g} is not a rate. Give frames a second, as in --rate 200, or leave it out.")
    scans, registry = [scan] if isinstance(scan, str | PathLike) else list(scan), Registry()
    if not scans:
        raise InputError("There is no scan to replay. Name at least one.")
    with ExitStack() as stack:
        opened = []
        for each in scans:
            source, location = choose_source(registry, each, {})
            layout = stack.enter_context(closing(source)).open(Request(location, registry.sensor(sensor), note=note))
            opened.append((source, _header(layout, Path(location).stem)))
        context = zmq.Context()
        stack.callback(context.destroy)
        context.linger = 0
        socket = context.socket(zmq.PUSH)
        socket.sndhwm, socket.sndtimeo = QUEUED_MESSAGES, 1000 * PATIENCE
        handshake = stack.enter_context(closing(Handshake(socket, note)))
        try:
            socket.bind(to)
        except zmq.ZMQError as error:
            raise InputError(
                f"Cannot bind {to}: {error}. Choose another port, on an address of this machine."
            ) from error
        note(f"Waiting for a receiver at {to}.")
        socket.poll(flags=zmq.POLLOUT)
        try:
            sent = _send_all(socket, handshake, opened, rate)
        except (zmq.Again, zmq.NotDone):
            raise AderError(
                f"No receiver has taken a frame from {to} for {PATIENCE} s: the rest did not arrive. Replay it."
            ) from None
        socket.close(linger=1000 * PATIENCE)
    return sent


def _header(layout: Layout, stem: str) -> wire.ScanHeader:
    # The same file always has the same id, so that a receiver can resume from a second replay.
    scan = hashlib.sha256(repr(layout.identity).encode()).hexdigest()[:16]
    facts = {key: getattr(layout, key) for key in ("pixels", "bands", "frames", "saturation", "description")}
    lists = {"wavelengths_um": layout.wavelengths, "widths_um": layout.widths, "good_bands": layout.good_bands}
    facts |= {key: array.tolist() for key, array in lists.items() if array is not None}
    return wire.ScanHeader(scan=scan, name=stem.encode(errors="replace").decode()[:200], **facts)


def _send_all(
    socket: Any, handshake: Handshake, scans: list[tuple[Source, wire.ScanHeader]], rate: float | None
) -> int:
    import zmq

    began, earlier_departures = time.monotonic(), handshake.departures
    total = lost = 0
    for number, (source, header) in enumerate(scans, 1):
        frames, last = _send_frames(socket, source, header, rate)
        if number == len(scans):
            # A receiver has reason to hang up only after the end mark, so that is held back until all else has left.
            if last is not None:
                last.wait(PATIENCE)
            time.sleep(max(began + TIME_TO_REFUSE - time.monotonic(), TIME_TO_NOTICE))
            lost = handshake.departures - earlier_departures
        if not lost or socket.poll(0, zmq.POLLOUT):
            socket.send(wire.End(scan=header.scan, frames=frames).model_dump_json().encode())
        total += frames
    if lost:
        socket.close(linger=1000 * PATIENCE)
        raise AderError("The receiver hung up in mid-scan, so some frames did not arrive. See its message, and replay.")
    return total


def _send_frames(socket: Any, source: Source, header: wire.ScanHeader, rate: float | None) -> tuple[int, Any]:
    """How many were sent, and a tracker of the last one."""
    import zmq

    sent, started, tracker = 0, None, None
    for piece in source.read(0, np.arange(header.bands)):
        started = started or time.time()
        for number, values in enumerate(piece.values, piece.first):
            # A frame carries the time it was due, so that a receiver that holds the sender back sees its own lag.
            due = started + number / rate if rate else time.time()
            time.sleep(max(due - time.time(), 0))
            if number % HEADER_EVERY == 0:
                socket.send(header.model_dump_json(exclude_none=True).encode())
            socket.send(wire.Frame(scan=header.scan, number=number, time=due).model_dump_json().encode(), zmq.SNDMORE)
            samples = zmq.Frame(np.ascontiguousarray(values, "<f4"), track=True, copy=False)
            tracker, sent = socket.send(samples, copy=False, track=True), number + 1
    return sent, tracker
