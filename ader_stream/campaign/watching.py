"""Processes each scan that appears in a folder."""

import threading
import time
from collections.abc import Callable, Iterator
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from ader_stream.campaign.finding import files_of, find_scans
from ader_stream.campaign.scans import Outcome, check_folders, check_settings, process_scan
from ader_stream.engine.run import Progress
from ader_stream.errors import InputError, Note, ignore
from ader_stream.sources.envi import locate

POLL = 0.2  # s

Signature = tuple[tuple[int, int], ...]


def watch(
    folder: str | PathLike[str],
    out: str | PathLike[str],
    *,
    settle: float = 2.0,
    stop: threading.Event | None = None,
    progress: Callable[[Progress], None] | None = None,
    note: Note = ignore,
    **settings: Any,
) -> Iterator[Outcome]:
    """Yield what became of each scan, until `stop` is set. `settings` are those of `run`.

    A scan is taken once it is as long as its header says and has not changed for `settle` s. One that stays
    short for the quiet time is reported. The stores are the record of what is done, so a restart repeats nothing.
    """
    folder, out, stop = Path(folder), Path(out), stop or threading.Event()
    check_folders(folder, out)
    checked = check_settings(settings)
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
