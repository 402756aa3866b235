"""Plays a recorded scan over ZeroMQ, as a camera would send it."""

import hashlib
import time
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ader_stream.config.profile import Profile
from ader_stream.config.registry import Registry
from ader_stream.contracts.sources import Layout, Request, Source
from ader_stream.errors import AderError, InputError, Note, ignore
from ader_stream.network import wire
from ader_stream.sources.choice import choose_source

HEADER_EVERY = 32  # frames, so that a receiver can join in mid-scan
QUEUED_MESSAGES = 64
PATIENCE = 60  # s to wait for a receiver that has gone or stalled


def replay(
    scan: str | PathLike[str], to: str, *, sensor: str | Path | Profile, rate: float | None = None, note: Note = ignore
) -> int:
    """Bind the address `to`, wait for a receiver, and send `scan` at `rate` frames a second or as fast as it is taken.

    Returns how many frames were sent.
    """
    import zmq

    wire.check_address(to)
    if rate is not None and not 0 < rate < np.inf:
        raise InputError(f"--rate {rate:g} is not a rate. Give frames a second, as in --rate 200, or leave it out.")
    registry = Registry()
    source, location = choose_source(registry, scan, {})
    with closing(source), zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        layout = source.open(Request(location, registry.sensor(sensor), note=note))
        socket.sndhwm, socket.linger = QUEUED_MESSAGES, 0
        try:
            socket.bind(to)
        except zmq.ZMQError as error:
            raise InputError(
                f"Cannot bind {to}: {error}. Choose another port, on an address of this machine."
            ) from error
        note(f"Waiting for a receiver at {to}.")
        socket.poll(flags=zmq.POLLOUT)
        socket.sndtimeo = 1000 * PATIENCE
        try:
            sent = _send(socket, source, layout, rate)
        except zmq.Again:
            raise AderError(f"No receiver has taken a frame from {to} for {PATIENCE} s. Start both again.") from None
        socket.linger = 1000 * PATIENCE
    return sent


def _send(socket: Any, source: Source, layout: Layout, rate: float | None) -> int:
    # The same file always has the same name, so that a receiver can resume from a second replay.
    name = hashlib.sha256(repr(layout.identity).encode()).hexdigest()[:16]
    facts = {key: getattr(layout, key) for key in ("pixels", "bands", "frames", "saturation", "description")}
    lists = {"wavelengths_um": layout.wavelengths, "widths_um": layout.widths, "good_bands": layout.good_bands}
    facts |= {key: array.tolist() for key, array in lists.items() if array is not None}
    header = wire.ScanHeader(scan=name, **facts)
    sent, started = 0, None
    for piece in source.read(0, np.arange(layout.bands)):
        started = started or time.time()
        for number, values in enumerate(piece.values, piece.first):
            # A frame carries the time it was due, so that a receiver that holds the sender back sees its own lag.
            due = started + number / rate if rate else time.time()
            time.sleep(max(due - time.time(), 0))
            if number % HEADER_EVERY == 0:
                socket.send(header.model_dump_json(exclude_none=True).encode())
            head = wire.Frame(scan=name, number=number, time=due).model_dump_json().encode()
            socket.send_multipart([head, values.astype("<f4", copy=False)])
            sent = number + 1
    socket.send(wire.End(scan=name, frames=sent).model_dump_json().encode())
    return sent
