"""Finds the scans under a folder, and says why anything that looks like one is skipped."""

import os
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from ader_stream.config.registry import Registry
from ader_stream.config.settings import Settings
from ader_stream.errors import InputError, Note
from ader_stream.files.containers import CUBE_SUFFIXES, is_zarr, read_container
from ader_stream.files.envi import AXES, find_header, read_header
from ader_stream.files.gate import with_side_files
from ader_stream.store import folder as stores

# As Specim's, Headwall's and others' recorders name them: DARKREF_north, whiteReference, north_dark_ref, dark.
REFERENCE_VIEW = re.compile(r"(?i)(?<![a-z])(dark|white|black)[-_ ]?(ref(erence)?s?|current)(?![a-z])|^(dark|white)ref")


def find_scans(folder: Path, out: Path, settings: Settings, note: Note) -> dict[Path, Path]:
    """Each scan under `folder`, with its store. Stores mirror the subfolders, so scans of one name stay apart."""
    inputs = {each.resolve() for path in settings.inputs() for each in with_side_files(path)}
    plugins = [
        each.item for each in Registry(*settings.plugins).of_kind("source") if each.distribution != "ader-stream"
    ]
    found: dict[Path, Path] = {}
    for path in _walk(folder, note):
        suffix = path.suffix.lower()
        if path.resolve() in inputs or stores.is_store(path):
            continue
        if suffix in (*(f".{each}" for each in AXES), ".raw", ".img") and find_header(path) is None:
            note(f"Passing over {path}: no ENVI header lies beside it.")
        if not (
            suffix in (".hdr", *CUBE_SUFFIXES) or is_zarr(path) or any(each.accepts(str(path)) for each in plugins)
        ):
            continue
        if reason := _why_no_scan(path):
            note(f"Passing over {path}: {reason}.")
            continue
        store = out / path.relative_to(folder).with_name(f"{path.stem if suffix == '.hdr' else path.name}.zarr")
        found[path] = store.with_name(f"{path.name}.zarr") if store in found.values() else store
    return found


def files_of(path: Path) -> list[Path]:
    """A file itself, or all that a Zarr folder holds."""
    return sorted(path.rglob("*")) if path.is_dir() else [path]


def _walk(folder: Path, note: Note) -> Iterator[Path]:
    """The files and Zarr folders. Links are followed, each folder once. Hidden names are copies in progress."""

    def unreadable(error: OSError) -> None:
        note(f"Warning: passing over {error.filename}: {error.strerror}.")

    seen = {folder.resolve()}
    for top, folders, files in os.walk(folder, onerror=unreadable, followlinks=True):
        here, inner = Path(top), sorted(name for name in folders if not name.startswith("."))
        zarrs = [name for name in inner if is_zarr(here / name) or stores.starting_state(here / name)]
        folders.clear()
        for name in sorted(set(inner) - set(zarrs), key=lambda name: ((here / name).is_symlink(), name)):
            if (here / name).resolve() not in seen:
                seen.add((here / name).resolve())
                folders.append(name)
        yield from (here / name for name in sorted(files + zarrs) if not name.startswith("."))


def _why_no_scan(path: Path) -> str:
    if REFERENCE_VIEW.search(path.stem):
        return "its name says that it is a dark or white reference"
    try:
        return _look_inside(path, path.stat().st_mtime_ns)
    except OSError:
        return ""


@lru_cache(maxsize=4096)
def _look_inside(path: Path, version: int) -> str:
    """A file that cannot be read may be a scan, and its run will say what is wrong."""
    try:
        if path.suffix.lower() == ".hdr":
            fields = read_header(path).fields
            if fields.get("description", "").startswith("ader-stream:"):
                return "it is an exported result"
            if re.search("librar|classif", kind := fields.get("file type", ""), re.IGNORECASE):
                return f"its file type is {kind[:40]}"
        elif path.suffix.lower() in CUBE_SUFFIXES or is_zarr(path):
            return "" if any(each.is_cube for each in read_container(path).values()) else "it holds no cube"
    except InputError:
        pass
    return ""
