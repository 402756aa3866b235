"""Numba's cache of compiled kernels, made safe against damage. Numba itself would abort, or run broken code."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from numba import config
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from ader_stream.files.disk import cache_folder

# What the NUMBA_* variables of these names set changes the compiled code, and Numba's cache does not record it.
CODE_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "ENABLE_AVX", "DEBUGINFO_DEFAULT")
_cached_kernels: WeakKeyDictionary[Any, None] = WeakKeyDictionary()  # in the order of their definition


class CheckedCache(FunctionCache):
    """Keeps a fingerprint beside each kernel's files. If they do not match it, the kernel is compiled again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            if self._matches_seal():
                return self._load_quickly(signature, context)
        for path in (self._seal, *self._files()):
            shutil.rmtree(path, ignore_errors=True)
            with suppress(OSError):
                path.unlink()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full disk, or another process that is clearing the same files, costs only time.
        with suppress(Exception):
            super().save_overload(signature, compiled)
            self._seal.write_text(self._fingerprint())

    def saved_signatures(self, context: Any) -> list[Any]:
        """Those that can be loaded on this processor."""
        with suppress(Exception):
            if self._matches_seal():
                keys = self._cache_file._load_index()
                return [key[0] for key in keys if key == self._index_key(key[0], context.codegen())]
        return []

    def _load_quickly(self, signature: Any, context: Any) -> Any:
        """Numba's public way first imports all that it needs to compile, which takes a third of a second."""
        if not hasattr(self, "_load_overload"):
            return super().load_overload(signature, context)
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    @property
    def _seal(self) -> Path:
        return Path(self.cache_path) / "files.sha256"

    def _matches_seal(self) -> bool:
        return self._seal.read_text() == self._fingerprint()

    def _files(self) -> list[Path]:
        return sorted(Path(self.cache_path).glob("*.nb[ic]"))

    def _fingerprint(self) -> str:
        return hashlib.sha256(b"".join(path.read_bytes() for path in self._files())).hexdigest()


def keep_compiled(kernel: Any) -> None:
    """Give a Numba dispatcher a cache, in a folder of its own. Where there can be none, it compiles in each process."""
    code = kernel.py_func.__code__
    source = Path(code.co_filename)
    # Code that was typed at a prompt has no file for a cache to depend on.
    folder = _folder_for(source.parent) if source.is_file() else None
    if folder is None:
        return
    own_folder = folder / f"{source.stem}.{code.co_name}-{code.co_firstlineno}"
    # Numba raises these if it cannot write the folder, or if the source's path is not UTF-8.
    with _caching_in(own_folder), suppress(RuntimeError, OSError, UnicodeError):
        checked = CheckedCache(kernel.py_func)
        # Numba's second choice is a folder that other kernels share.
        if Path(checked.cache_path).is_relative_to(own_folder):
            kernel._cache = checked
            _cached_kernels[kernel] = None


def kernel_loaders() -> list[Callable[[], None]]:
    """For each kernel that has not run yet, a call that loads it from its cache ahead of time, if it is there."""
    return [partial(_load, kernel) for kernel in list(_cached_kernels) if not kernel.overloads]


def _load(kernel: Any) -> None:
    for signature in kernel._cache.saved_signatures(kernel.targetctx):
        kernel.compile(signature)


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    before = config.CACHE_DIR, getattr(config, "CACHE_LOCATOR_CLASSES", "")
    config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = str(folder), ""
    try:
        yield
    finally:
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = before


@cache
def _folder_for(package: Path) -> Path | None:
    """Numba notices changes only in a kernel's own file, so the folder is named for all else that shapes its code."""
    digest = hashlib.sha256(repr([getattr(config, name, None) for name in CODE_SETTINGS]).encode())
    for path in sorted({*package.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        with suppress(OSError):
            if b"@inlined" in (text := path.read_bytes()) or b"numba" in text:
                digest.update(text)
    name = f"kernels/{digest.hexdigest()[:16]}"
    if config.CACHE_DIR and not os.environ.get("ADER_CACHE_DIR"):
        return Path(config.CACHE_DIR).absolute() / "ader-stream" / name
    return cache_folder(name)
