"""Finds the scans under a folder, and says why anything that looks like one is skipped."""

import os
import re
from collections.abc import Iterator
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
DATA_SUFFIXES = (*(f".{each}" for each in AXES), ".raw", ".img")


class Finder:
    """It remembers only its last search: to open no file twice, and to say nothing twice while it stays true."""

    def __init__(self, folder: Path, out: Path, settings: Settings, note: Note) -> None:
        self._folder, self._out, self._note = folder, out, note
        self._inputs = {os.path.realpath(each) for path in settings.inputs() for each in with_side_files(path)}
        sources = Registry(*settings.plugins).of_kind("source")
        self._plugins = [each.item for each in sources if each.distribution != "ader-stream"]
        self._remarks: list[str] = []
        self._contents: dict[tuple[Path, int, int], str] = {}

    def scans(self) -> dict[Path, Path]:
        """Each scan under the folder, with its store. Stores mirror the subfolders, so scans of one name stay apart."""
        said, self._remarks = set(self._remarks), []
        known, self._contents = self._contents, {}
        by_store: dict[Path, Path] = {}
        for path in self._walk():
            try:
                if not self._is_scan(path, known):
                    continue
            except OSError as error:
                self._unreadable(path, error)
                continue
            name = path.stem if path.suffix.lower() == ".hdr" else path.name
            store = self._out / path.relative_to(self._folder).with_name(f"{name}.zarr")
            by_store[store.with_name(f"{path.name}.zarr") if store in by_store else store] = path
        for remark in self._remarks:
            if remark not in said:
                self._note(remark)
        return {scan: store for store, scan in by_store.items()}

    def _walk(self) -> Iterator[Path]:
        """The files and Zarr folders. Links are followed, each folder once. Hidden names are copies in progress."""
        seen = {os.path.realpath(self._folder)}
        walk = os.walk(self._folder, onerror=lambda error: self._unreadable(error.filename, error), followlinks=True)
        for top, folders, files in walk:
            inner = [Path(top, name) for name in folders if not name.startswith(".")]
            folders.clear()
            for path in sorted(inner, key=lambda path: (os.path.islink(path), path)):  # noqa: PTH114  It never raises.
                try:
                    if is_zarr(path) or stores.starting_state(path):
                        files.append(path.name)
                    elif (real := os.path.realpath(path)) not in seen:
                        seen.add(real)
                        folders.append(path.name)
                except OSError as error:
                    self._unreadable(path, error)
            yield from (Path(top, name) for name in sorted(files) if not name.startswith("."))

    def _is_scan(self, path: Path, known: dict[tuple[Path, int, int], str]) -> bool:
        suffix = path.suffix.lower()
        if os.path.realpath(path) in self._inputs:
            return False
        if suffix in DATA_SUFFIXES and find_header(path) is None:
            self._remarks.append(f"Passing over {path}: no ENVI header lies beside it.")
        built_in = suffix in (".hdr", *CUBE_SUFFIXES) or is_zarr(path)
        if not (built_in or any(each.accepts(str(path)) for each in self._plugins)) or stores.is_store(path):
            return False
        if reason := self._why_no_scan(path, known):
            self._remarks.append(f"Passing over {path}: {reason}.")
        return not reason

    def _why_no_scan(self, path: Path, known: dict[tuple[Path, int, int], str]) -> str:
        if REFERENCE_VIEW.search(path.stem):
            return "its name says that it is a dark or white reference"
        try:
            status = path.stat()
        except OSError:
            return ""
        version = path, status.st_size, status.st_ctime_ns
        self._contents[version] = known[version] if version in known else _look_inside(path)
        return self._contents[version]

    def _unreadable(self, path: Path | str, error: OSError) -> None:
        self._remarks.append(f"Warning: passing over {path}: {error.strerror}.")


def _look_inside(path: Path) -> str:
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
    except (InputError, OSError):
        pass
    return ""
