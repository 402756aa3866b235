"""Keeps arrays that are slow to compute in the user's cache folder."""

import hashlib
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ader_stream.files.disk import cache_folder, write_safely
from ader_stream.physics import Array

DIGEST_BYTES = 32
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
        if content[:DIGEST_BYTES] == hashlib.sha256(memoryview(content)[DIGEST_BYTES:]).digest():
            return np.frombuffer(content, "<f4", offset=DIGEST_BYTES)
    values = np.ravel(compute()).astype("<f4")
    with suppress(OSError):
        write_safely(path, hashlib.sha256(values.data).digest() + values.tobytes())
        for old in sorted(folder.glob("*.bin"), key=lambda file: file.stat().st_mtime)[:-KEPT_FILES]:
            old.unlink()
    return values
