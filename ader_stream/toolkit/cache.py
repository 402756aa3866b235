"""Keeps arrays that are slow to compute in the user's cache folder."""

import hashlib
import zlib
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ader_stream.files.disk import cache_folder, write_safely
from ader_stream.physics import Array

CHECK_BYTES = 4
KEPT_FILES = 32


def cached_array(shelf: str, key: bytes, compute: Callable[[], Array]) -> Array:
    """What `compute` returns, flat and as float32, from the folder `shelf` if it was computed before.

    The `key` must cover all that the array depends on, code included. A damaged file is computed again, and the newest
    32 files are kept.
    """
    folder = cache_folder(shelf)
    if folder is None:
        return np.ravel(compute()).astype("<f4")
    path = folder / f"{hashlib.sha256(key).hexdigest()[:24]}.bin"
    with suppress(OSError):
        content = path.read_bytes()
        if content[:CHECK_BYTES] == _check(memoryview(content)[CHECK_BYTES:]):
            return np.frombuffer(content, "<f4", offset=CHECK_BYTES)
    values = np.ravel(compute()).astype("<f4")
    with suppress(OSError):
        write_safely(path, _check(values.data) + values.tobytes())
        for old in sorted(folder.glob("*.bin"), key=lambda file: file.stat().st_mtime)[:-KEPT_FILES]:
            old.unlink()
    return values


def _check(content: memoryview) -> bytes:
    """Never all zeros for a file that holds only zeros."""
    return zlib.crc32(content, 1).to_bytes(CHECK_BYTES)
