"""Writing so that a crash leaves the old file or the new one, and the user's cache folder."""

import errno
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

PARTIAL = ".ader-partial"
# What network shares and FUSE file systems answer to a call that they lack.
UNSUPPORTED = (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EBADF)
CANNOT_LOCK = (*UNSUPPORTED, errno.ENOLCK)


@contextmanager
def replacing(path: Path, make_folder: bool = True) -> Iterator[Path]:
    """A scratch path that takes the place of `path`, safely on disk, once the block ends without an error.

    Within a store, pass `make_folder=False`: one that was moved away must not grow again in its old place.
    """
    if make_folder and not path.parent.is_dir():
        path.parent.mkdir(parents=True, exist_ok=True)
        sync(path.parent.parent)
    scratch = _scratch_for(path)
    try:
        yield scratch
        sync(scratch)
        scratch.replace(path)
        sync(path.parent)
    finally:
        scratch.unlink(missing_ok=True)


def write_safely(path: Path, data: bytes, make_folder: bool = True) -> None:
    """Replace `path` with `data` in one step."""
    with replacing(path, make_folder) as scratch:
        scratch.write_bytes(data)


def write_together(files: Iterable[tuple[Path, bytes]]) -> None:
    """As `write_safely`, in folders that exist. Taking each step for all files at once spares the disk."""
    scratches: dict[Path, Path] = {}
    try:
        for path, data in files:
            scratches[path] = _scratch_for(path)
            scratches[path].write_bytes(data)
        for scratch in scratches.values():
            sync(scratch)
        for path, scratch in scratches.items():
            scratch.replace(path)
        for folder in dict.fromkeys(path.parent for path in scratches):
            sync(folder)
    except BaseException:
        for scratch in scratches.values():
            scratch.unlink(missing_ok=True)
        raise


def _scratch_for(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(6)}{PARTIAL}")


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on disk, where the file system can tell."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:
        return  # A drop folder may be written but not read.
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
    finally:
        os.close(descriptor)


def stamps_of(path: Path) -> list[tuple[int, int]]:
    """The size and the time of the last write of a file, or of each file in a Zarr folder."""
    files = sorted(Path(top, name) for top, _, names in os.walk(path) for name in names) if path.is_dir() else [path]
    return [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, files)]


def cache_folder(name: str) -> Path | None:
    """A folder in the user's cache, which ADER_CACHE_DIR moves, or None where it cannot be written."""
    try:
        folder = Path(os.environ.get("ADER_CACHE_DIR") or platformdirs.user_cache_dir("ader-stream")) / name
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
