"""Writing so that a crash leaves the old file or the new one, and the user's cache folder."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

PARTIAL = ".ader-partial"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path`, safely on disk, once the block ends without an error."""
    if not path.parent.is_dir():
        path.parent.mkdir(parents=True, exist_ok=True)
        sync(path.parent.parent)
    scratch = path.with_name(f".{secrets.token_hex(6)}{PARTIAL}")
    try:
        yield scratch
        sync(scratch)
        scratch.replace(path)
        sync(path.parent)
    finally:
        scratch.unlink(missing_ok=True)


def write_safely(path: Path, data: bytes) -> None:
    """Replace `path` with `data` in one step."""
    with replacing(path) as scratch:
        scratch.write_bytes(data)


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def cache_folder(name: str) -> Path | None:
    """A folder in the user's cache, which ADER_CACHE_DIR moves, or None where it cannot be written."""
    try:
        folder = Path(os.environ.get("ADER_CACHE_DIR") or platformdirs.user_cache_dir("ader-stream")) / name
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None
