"""Processes one of many scans, so that its failure stops no other."""

import gc
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ader_stream.config.settings import Settings
from ader_stream.engine.run import Run, run
from ader_stream.errors import AderError, InputError, ignore
from ader_stream.files.disk import PARTIAL
from ader_stream.files.gate import require_writable
from ader_stream.plugin import validate
from ader_stream.store import folder as stores


@dataclass(frozen=True)
class Outcome:
    """What became of one scan. `status` is "done", "resumed", "skipped" or "failed"; `trust` is the Summary's."""

    scan: Path
    store: Path
    status: str
    frames: int = 0
    seconds: float = 0.0
    error: str = ""
    notes: list[str] = field(default_factory=list)
    trust: dict[str, Any] = field(default_factory=dict)


def check_folder(folder: Path) -> None:
    try:
        os.scandir(folder).close()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is not a folder. Name the folder that holds the scans.") from None
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}. Check its permissions.") from error


def check_out(out: Path, written_here: bool = True) -> None:
    """A cluster's workers may have rights that this process lacks, so only what is `written_here` is tried."""
    if os.path.lexists(out) and (out.is_file() or stores.is_store(out)):
        raise InputError(f"--out {out} is not a folder for stores. Name a folder; each scan gets a store in it.")
    if written_here:
        require_writable(out)


def check_settings(settings: dict[str, Any]) -> Settings:
    """Refuse, before any scan is touched, what would make every one fail."""
    if refused := [
        key
        for key in ("resume", "overwrite", "follow", "save_calibration", "known_ranges", "scan_time")
        if key in settings
    ]:
        raise InputError(f"'{refused[0]}' is a setting for one scan. Leave it out for many.")
    return Run(validate(Settings, settings, "run"), None, ignore).settings


def reason_of(error: Exception) -> str:
    """The same cause gives the same words, so that a watcher can tell that it has reported it."""
    if isinstance(error, AderError):
        return str(error).replace("use --overwrite", "delete that store")
    if isinstance(error, MemoryError):
        return "The memory ran out. Choose fewer --bands or --threads, or raise the limit (`ulimit -v`)."
    if isinstance(error, OSError) and error.strerror:
        place = str(error.filename or "A read or write failed")
        place = str(Path(place).parent) if place.endswith(PARTIAL) else place
        return f"{place}: {error.strerror}. Check the disk and the path."
    return f"{type(error).__name__}: {error}"


def process_scan(scan: Path, store: Path, settings: dict[str, Any], **callbacks: Any) -> Outcome:
    """Run, resume or skip one scan."""
    outcome = _outcome_of(scan, store, settings, callbacks)
    # Large arrays are few objects, so the collector would not come by itself for those that are caught in a cycle:
    # with the run, with a plugin, or with an error's traceback.
    if outcome.status != "skipped":
        gc.collect()
    return outcome


def _outcome_of(scan: Path, store: Path, settings: dict[str, Any], callbacks: dict[str, Any]) -> Outcome:
    try:
        before = stores.read_attributes(store) if stores.is_store(store) else {}
        final = stores.final_record(store, before["started"]) if before else None
        summary = run(scan, store, resume=True, **callbacks, **settings)
        if before.get("status") == "complete" and before["started"] != stores.attributes_of(store).get("started"):
            before = {}  # That store was moved away just as the run began.
    except Exception as error:
        return Outcome(scan, store, "failed", error=reason_of(error))
    untouched = before.get("status") == "complete" and summary.final == final
    status = "skipped" if untouched else "resumed" if before.get("frames") else "done"
    return Outcome(scan, store, status, summary.frames, summary.seconds, notes=summary.notes, trust=summary.trust)
