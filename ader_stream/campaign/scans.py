"""Finds the scans in a folder, and processes one so that its failure stops no other."""

import os
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from ader_stream.config.settings import Settings
from ader_stream.contracts.plugin import validate
from ader_stream.engine.plan import Plan
from ader_stream.engine.run import run
from ader_stream.errors import AderError, InputError, ignore
from ader_stream.files.containers import CUBE_SUFFIXES, is_zarr, read_container
from ader_stream.store import folder as stores


@dataclass(frozen=True)
class Outcome:
    """What became of one scan. `status` is "done", "resumed", "skipped" or "failed"."""

    scan: Path
    store: Path
    status: str
    frames: int = 0
    seconds: float = 0.0
    error: str = ""
    notes: list[str] = field(default_factory=list)


def check_folders(folder: Path, out: Path) -> None:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the folder that holds the scans.")
    if out.exists() and (not out.is_dir() or stores.is_store(out)):
        raise InputError(f"--out {out} is not a folder for stores. Name a folder; each scan gets a store in it.")


def check_settings(settings: dict[str, Any]) -> Settings:
    """Refuse, before any scan is touched, what would make every one fail."""
    if refused := [
        key for key in ("resume", "overwrite", "follow", "save_calibration", "known_ranges") if key in settings
    ]:
        raise InputError(f"'{refused[0]}' is a setting for one scan. Leave it out for a folder.")
    return Plan(validate(Settings, settings, "run"), ignore).settings


def find_scans(folder: Path, out: Path, settings: Settings) -> dict[Path, Path]:
    """Each scan under `folder`, with its store. Stores mirror the subfolders, so scans of one name stay apart."""
    inputs = [settings.attenuation, settings.sky, *(path for _, path in settings.blackbody)]
    others = {path.resolve().with_suffix("") for path in inputs if path is not None}
    found = {}
    for top, folders, files in os.walk(folder):
        here = Path(top)
        zarrs = [name for name in folders if name.endswith(".zarr") or is_zarr(here / name)]
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name not in zarrs)
        for path in (here / name for name in sorted(files + zarrs) if not name.startswith(".")):
            if path.resolve().with_suffix("") in others:
                continue
            if path.suffix.lower() == ".hdr":
                found[path] = out / here.relative_to(folder) / f"{path.stem}.zarr"
            elif _is_cube(path):
                found[path] = out / here.relative_to(folder) / f"{path.name}.zarr"
    return found


def files_of(path: Path) -> list[Path]:
    """A file itself, or all that a Zarr folder holds."""
    return sorted(path.rglob("*")) if path.is_dir() else [path]


def _is_cube(path: Path) -> bool:
    if not (path.suffix.lower() in CUBE_SUFFIXES or (is_zarr(path) and not stores.is_store(path))):
        return False
    try:
        return _holds_cube(path, path.stat().st_mtime_ns)
    except OSError:
        return False


@lru_cache(maxsize=4096)
def _holds_cube(path: Path, version: int) -> bool:
    """A table or a truth file is no scan. A file that cannot be read may be one, and its run will say what is wrong."""
    try:
        return any(len(variable.shape) == 3 for variable in read_container(path).values())
    except InputError:
        return True


def process_scan(scan: Path, store: Path, settings: dict[str, Any], **callbacks: Any) -> Outcome:
    """Run, resume or skip one scan."""
    try:
        before = stores.read_attributes(store) if stores.is_store(store) else {}
        summary = run(scan, store, resume=True, **callbacks, **settings)
    except Exception as error:
        reason = str(error) if isinstance(error, AderError) else f"{type(error).__name__}: {error}"
        return Outcome(scan, store, "failed", error=reason)
    status = "skipped" if before.get("status") == "complete" else "resumed" if before.get("frames") else "done"
    return Outcome(scan, store, status, summary.frames, summary.seconds, notes=summary.notes)
