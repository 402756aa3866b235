"""The decorator for kernels: serial, free of the GIL, and cached for the user."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from ader_stream.files.disk import cache_folder
from ader_stream.toolkit.kernel_cache import CheckedCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_SETTINGS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp"}}
# Counting references to each view of an array costs a helper as much as its arithmetic.
_HELPER = {"_nrt": False, "no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first call. Kernels run on the loop's own threads: Numba's threading layers are never used."""
    source = Path(function.__code__.co_filename)
    # Code that was typed at a prompt has no file for a cache to depend on.
    folder = _cache_for(source.parent) if source.is_file() else None
    if folder is None:
        return cast(Function, numba.njit(**_SETTINGS)(function))
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled = numba.njit(**_SETTINGS)(function)
        with suppress(RuntimeError, OSError):  # Numba found no folder that it can write.
            compiled._cache = CheckedCache(function)
        return cast(Function, compiled)
    finally:
        numba.config.CACHE_DIR = before


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it. It may not allocate.

    A helper that stayed a call would exist in two separately optimised copies, one used just after compiling and one
    from the cache, and their sums would differ in the last bit.
    """
    return cast(Function, numba.njit(forceinline=True, **_HELPER, **_SETTINGS)(function))


@cache
def _cache_for(package: Path) -> Path | None:
    """Numba notices changes only in a kernel's own file, so the folder is named for the files it may inline."""
    sources = sorted({*package.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    contents = (path.read_bytes() for path in sources)
    digest = hashlib.sha256(b"".join(text for text in contents if b"@inlined" in text or b"numba" in text))
    return cache_folder(f"kernels/{digest.hexdigest()[:16]}")
