"""Processes one of many scans, so that its failure stops no other."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ader_stream.config.settings import Settings
from ader_stream.engine.run import Run, run
from ader_stream.errors import AderError, InputError, ignore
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


def check_folders(folder: Path | None, out: Path) -> None:
    if folder is not None and not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the folder that holds the scans.")
    if out.exists() and (not out.is_dir() or stores.is_store(out)):
        raise InputError(f"--out {out} is not a folder for stores. Name a folder; each scan gets a store in it.")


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
    reason = str(error) if isinstance(error, AderError) else f"{type(error).__name__}: {error}"
    return reason.replace("use --overwrite", "delete that store")


def process_scan(scan: Path, store: Path, settings: dict[str, Any], **callbacks: Any) -> Outcome:
    """Run, resume or skip one scan."""
    try:
        before = stores.read_attributes(store) if stores.is_store(store) else {}
        final = stores.final_record(store, before["started"]) if before else None
        summary = run(scan, store, resume=True, **callbacks, **settings)
    except Exception as error:
        return Outcome(scan, store, "failed", error=reason_of(error))
    untouched = before.get("status") == "complete" and summary.final == final
    status = "skipped" if untouched else "resumed" if before.get("frames") else "done"
    return Outcome(scan, store, status, summary.frames, summary.seconds, notes=summary.notes, trust=summary.trust)
