"""Processes each scan that appears in a folder, or that a camera sends."""

import threading
import time
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from ader_stream.campaign.finding import Finder
from ader_stream.campaign.scans import Outcome, check_folder, check_out, check_settings, process_scan
from ader_stream.campaign.station import Station
from ader_stream.campaign.watched_scan import State, WatchedScan
from ader_stream.config.registry import Registry
from ader_stream.engine.progress import Progress
from ader_stream.errors import InputError, Note, ignore
from ader_stream.sources.choice import is_address

POLL = 0.2  # s
SETTLE = 2.0  # s
REST = 2  # times as long as the search took, so that a crowded folder does not keep a core busy
RETRYING = 5.0  # s of each round, after which no further failed scan is begun
REMEMBERED = 7 * 86400.0  # s: a scan that is gone may be on a share that comes back


def watch(
    folder: str | PathLike[str],
    out: str | PathLike[str],
    *,
    settle: float | None = None,
    carry_calibration: bool = False,
    stop: threading.Event | None = None,
    progress: Callable[[Progress], None] | None = None,
    note: Note = ignore,
    **settings: Any,
) -> Iterator[Outcome]:
    """Yield what became of each scan in a `folder`, or from a camera, until `stop` is set.

    A camera is at "tcp://HOST:PORT", or at any location that a plugin's source accepts. Each scan gets a store in
    `out`. A file is taken once it is whole and has not changed for `settle` s, 2 by default. One that fails is tried
    again, and yielded again when that ends otherwise. With `carry_calibration`, the sensor's calibration from one of a
    camera's scans serves the next. `settings` are those of `run`.

    >>> for outcome in ader.watch("tcp://127.0.0.1:5555", "stores", sensor="ih-lwhsi1", weather="mast.csv"):
    ...     print(outcome.store, outcome.status)
    """
    out, stop, address = Path(out).expanduser(), stop or threading.Event(), str(folder)
    if not Path(address).expanduser().is_dir() and is_address(Registry(*settings.get("plugins", ())), address):
        if settle is not None:
            raise InputError("--settle is for files in a folder. Leave it out for a camera.")
        check_out(out)
        return Station(address, out, check_settings(settings), carry_calibration, progress, note).outcomes(stop)
    if carry_calibration:
        raise InputError("--carry-calibration is for a camera's scans. For a folder, use --load-calibration.")
    return _watch_folder(
        Path(folder).expanduser(), out, SETTLE if settle is None else settle, stop, progress, note, settings
    )


def _watch_folder(
    folder: Path,
    out: Path,
    settle: float,
    stop: threading.Event,
    progress: Callable[[Progress], None] | None,
    note: Note,
    settings: dict[str, Any],
) -> Iterator[Outcome]:
    """The stores are the record of what is done, so a watcher that starts knows nothing."""
    check_folder(folder)
    check_out(out)
    checked = check_settings(settings)
    if settings.pop("drop", False):
        note("Warning: --drop has no effect on a recording, which waits for the pipeline.")
    note(f"Watching {folder}.")
    settings.pop("quiet_time", None)
    finder, inputs = Finder(folder, out, checked, note), checked.inputs()
    watched: dict[Path, WatchedScan] = {}

    def attempt(scan: WatchedScan) -> Iterator[Outcome]:
        outcome = process_scan(scan.path, scan.store, settings, progress=progress)
        if scan.record(outcome):
            yield outcome

    while not stop.is_set():
        began = time.monotonic()
        found = finder.scans()
        searching = time.monotonic() - began

        for path, store in found.items():
            if stop.is_set():
                return
            scan = watched.setdefault(path, WatchedScan(path, store, inputs, settle, checked.quiet_time))
            scan.look()
            if scan.state is State.SETTLING and scan.is_due:
                yield from attempt(scan)

        # Those that failed take turns, and only for a while, so that they keep no new scan waiting.
        failed = [watched[path] for path in found if watched[path].state is State.FAILED and watched[path].is_due]
        deadline = time.monotonic() + RETRYING
        for scan in sorted(failed, key=lambda scan: scan.since):
            if stop.is_set() or time.monotonic() > deadline:
                break
            scan.look()
            if scan.state is State.FAILED:
                yield from attempt(scan)

        watched = {path: scan for path, scan in watched.items() if began - scan.last_seen < REMEMBERED}
        stop.wait(max(POLL, REST * searching))
