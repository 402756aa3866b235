"""Processes each scan that appears in a folder, or that a camera sends."""

import threading
import time
from collections.abc import Callable, Iterator
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from ader_stream.campaign.finding import files_of, find_scans
from ader_stream.campaign.scans import Outcome, check_folders, check_settings, process_scan
from ader_stream.campaign.station import receive_scans
from ader_stream.engine.progress import Progress
from ader_stream.errors import InputError, Note, ignore
from ader_stream.sources.envi import locate

POLL = 0.2  # s
SETTLE = 2.0  # s

Signature = tuple[tuple[int, int], ...]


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
    """Yield what became of each scan in a `folder`, or from a camera at "tcp://HOST:PORT", until `stop` is set.

    Each gets a store in `out`. A file is taken once it is whole and has not changed for `settle` s, 2 by default. With
    `carry_calibration`, the sensor's calibration from one of a camera's scans serves the next.
    `settings` are those of `run`.

    >>> for outcome in ader.watch("tcp://127.0.0.1:5555", "stores", sensor="ih-lwhsi1", weather="mast.csv"):
    ...     print(outcome.store, outcome.status)
    """
    out, stop, address = Path(out).expanduser(), stop or threading.Event(), str(folder)
    if address.startswith("tcp:"):
        if settle is not None:
            raise InputError("--settle is for files in a folder. Leave it out for a camera.")
        check_folders(None, out)
        return receive_scans(address, out, check_settings(settings), carry_calibration, stop, progress, note)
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
    """A scan that stays short for the quiet time is reported. The stores are the record of what is done."""
    check_folders(folder, out)
    checked = check_settings(settings)
    if settings.pop("drop", False):
        note("Warning: --drop has no effect on a recording, which waits for the pipeline.")
    note(f"Watching {folder}.")
    once = cache(note)
    settings.pop("quiet_time", None)
    seen: dict[Path, tuple[Signature, float]] = {}
    handled: dict[Path, Signature] = {}
    while not stop.is_set():
        for scan, store in find_scans(folder, out, checked, once).items():
            signature, whole = _look_at(scan)
            if scan not in seen or seen[scan][0] != signature:
                seen[scan] = signature, time.monotonic()
            patience = settle if whole else max(settle, checked.quiet_time)
            if handled.get(scan) != signature and time.monotonic() - seen[scan][1] >= patience and not stop.is_set():
                handled[scan] = signature
                yield process_scan(scan, store, settings, progress=progress)
        stop.wait(POLL)


def _look_at(scan: Path) -> tuple[Signature, bool]:
    """The sizes and times of a scan's files, and whether they look whole."""
    files, whole = files_of(scan), scan.suffix.lower() != ".hdr"
    try:
        if not whole:
            header, data = locate(scan)
            if data is not None:
                files.append(data)
                whole = data.stat().st_size >= header.data_bytes
    except (InputError, OSError):
        pass
    try:
        return tuple((status.st_size, status.st_mtime_ns) for status in map(Path.stat, files)), whole
    except OSError:
        return (), False
