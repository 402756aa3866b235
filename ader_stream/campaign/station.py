"""A field station: stays connected to one camera, and writes a store for each scan that it sends."""

import gc
import math
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from ader_stream.campaign.finishing_queue import FinishingQueue
from ader_stream.campaign.scans import Outcome, reason_of
from ader_stream.config.settings import Settings
from ader_stream.engine.blas import single_threaded_blas
from ader_stream.engine.progress import Progress
from ader_stream.engine.run import Run
from ader_stream.errors import AderError, InputError, Note, ignore
from ader_stream.network import wire
from ader_stream.network.connection import Connection, TurnedAway
from ader_stream.network.receiver import ZeroMQSource, await_scan
from ader_stream.store import folder

LONGEST_NAME = 80  # characters


def receive_scans(
    address: str,
    out: Path,
    settings: Settings,
    carry_calibration: bool,
    stop: threading.Event,
    progress: Callable[[Progress], None] | None,
    note: Note,
) -> Iterator[Outcome]:
    """Yield what became of each scan, in order. One is finished while the next is received."""
    Run(settings, None, ignore).plan.source_for(address)
    with closing(Connection(address)) as connection, closing(FinishingQueue(note)) as queue:
        note(f"Waiting for scans from {address}.")
        header, own = None, settings
        while not stop.is_set():
            try:
                announced = await_scan(connection, queue.ready_or(stop), math.inf, header)
            except TurnedAway:
                yield from queue.outcomes(wait=True)
                raise
            except AderError as error:
                note(f"Warning: {error}")
                continue
            if announced is not None:
                source = ZeroMQSource()
                source.connection = connection
                store = _process(source, announced, out, own, progress, queue)
                if not source.over:
                    yield from queue.outcomes(wait=True)
                    _skip_rest(connection, announced, stop)
                if carry_calibration and store is not None:
                    own = settings.model_copy(update={"load_calibration": store})
                header = announced if store is None else None
            yield from queue.outcomes()
            # A run's tables refer to each other, and are too few for the collector to come by itself.
            gc.collect()
        yield from queue.outcomes(wait=True)


def store_for(header: wire.ScanHeader, out: Path, joined_late: bool) -> tuple[Path, bool]:
    """A new store with a safe name; or the one that this very scan left unfinished, and True."""
    stem = re.sub(r"[^\w.-]+", "_", header.name or header.scan, flags=re.ASCII).strip("._-")[:LONGEST_NAME] or "scan"
    latest = None
    for number in count(1):
        store = out / (f"{stem}.zarr" if number == 1 else f"{stem}-{number}.zarr")
        if not store.exists() and not store.is_symlink():
            break
        latest = store
    stored = folder.read_metadata(latest).get("attributes", {}) if latest and joined_late else {}
    same = stored.get("source", {}).get("identity", {}).get("scan") == header.scan
    return (latest, True) if latest and same and stored["status"] != "complete" else (store, False)


def _process(
    source: ZeroMQSource,
    header: wire.ScanHeader,
    out: Path,
    settings: Settings,
    progress: Callable[[Progress], None] | None,
    queue: FinishingQueue,
) -> Path | None:
    """Receive one scan and leave the rest to the `queue`. Returns the store if its live map is complete."""
    assert source.connection is not None
    first, address = source.connection.first_frame, source.connection.address
    store, resumed = store_for(header, out, joined_late=first is None or first.number > 0)
    outcome = Outcome(Path(store.stem), store, "resumed" if resumed else "done")
    try:
        with single_threaded_blas(), ExitStack() as claim:
            run = Run(settings.model_copy(update={"resume": resumed}), progress, ignore)
            writer = claim.enter_context(run.claim(address, store))
            run.stream(source, address, writer)
            queue.finish(outcome, run, writer)
            claim.pop_all()
    except Exception as error:
        queue.add(replace(outcome, status="failed", error=reason_of(error)))
        return None
    return store


def _skip_rest(connection: Connection, header: wire.ScanHeader, stop: threading.Event) -> None:
    """Let the rest of a failed scan go by, up to its end mark or the start of the next."""
    begun, announced = False, (header, b"")
    while not stop.is_set():
        with suppress(InputError):  # A malformed message is part of what is skipped.
            if (received := connection.receive(stop, math.inf, math.inf)) is None:
                return
            message = received[0]
            if message.scan != header.scan:
                return connection.put_back(received)
            if isinstance(message, wire.End):
                return
            if isinstance(message, wire.ScanHeader):
                announced = message, b""
            elif message.number == 0 and begun:
                return connection.put_back(announced, received)
            else:
                begun = True
