"""The one gate for every file that a command writes: it is asked before any work is done."""

import os
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ader_stream.errors import InputError
from ader_stream.files.disk import PARTIAL
from ader_stream.files.envi import data_candidates, find_header


class Gate:
    """Knows a command's inputs, which are files or folders. No output may replace one, even with `overwrite`."""

    def __init__(self, inputs: Iterable[Path], overwrite: bool) -> None:
        self.inputs = [each for path in inputs for each in with_side_files(path) if _can_be_seen(each)]
        self.overwrite = overwrite

    def allow(self, *outputs: Path) -> None:
        """Refuse any of the files that may not be written."""
        for path in outputs:
            require_writable(path.parent, path)
            self.spare_inputs(path)
            if path.is_dir():
                raise InputError(f"{path} is a folder. Name a file to write.")
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is a device or a pipe. Name a plain file to write.")
            if (path.exists() or path.is_symlink()) and not self.overwrite:
                raise InputError(f"{path} already exists. Add --overwrite to replace it, or choose another name.")

    def spare_inputs(self, path: Path) -> None:
        """Refuse to replace a file or a folder that is an input, lies in one, or holds one."""
        for given in self.inputs if path.exists() else ():
            if _lies_in(path, given) or _lies_in(given, path):
                raise InputError(f"Writing {path} would replace the input {given}. Choose another name.")


def require_writable(folder: Path, output: Path | None = None) -> None:
    """Refuse a folder in which no file can be made, or that cannot be made itself. `output` is what would go there.

    It is tried, since a share's permission bits need not tell the truth. Nothing is left behind.
    """
    output = output or folder
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
    try:
        if nearest.is_file():
            raise InputError(f"Cannot write {output}, because {nearest} is a file. Choose another folder.")
        tempfile.NamedTemporaryFile(prefix=".", suffix=PARTIAL, dir=nearest).close()
        output.exists()  # It raises for a name that is too long.
    except OSError as error:
        raise InputError(
            f"Cannot write {output}: {error.strerror}. Check that {nearest} may be written and has room, "
            "or choose another place."
        ) from error


def with_side_files(path: Path) -> list[Path]:
    """A file, and the other half of an ENVI cube."""
    with suppress(OSError, ValueError):
        if path.suffix.lower() == ".hdr":
            return [path, *data_candidates(path)]
        if (header := find_header(path)) and (path in data_candidates(header) or not data_candidates(header)):
            return [path, header]
    return [path]


def _can_be_seen(path: Path) -> bool:
    """A store's old inputs may lie in a folder that this user cannot enter."""
    return os.access(path, os.F_OK)


def _lies_in(path: Path, folder: Path) -> bool:
    """By what the names lead to, so that no link and no other spelling gets past."""
    real = path.resolve()
    return any(place.samefile(folder) for place in (real, *real.parents))
