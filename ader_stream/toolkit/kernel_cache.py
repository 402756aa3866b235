"""Numba's cache of compiled kernels, made safe against damage. Numba itself would abort, or run broken code."""

import hashlib
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class CheckedCache(FunctionCache):
    """Keeps a fingerprint beside each kernel's files. If they do not match it, the kernel is compiled again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            if self._seal.read_text() == self._fingerprint():
                # Numba would first import all that it needs to compile, which takes a third of a second.
                rtsys.initialize(context)
                return self._load_overload(signature, context)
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

    @property
    def _seal(self) -> Path:
        return Path(self.cache_path) / f"{self._impl.filename_base}.sha256"

    def _files(self) -> list[Path]:
        return sorted(Path(self.cache_path).glob(f"{self._impl.filename_base}.*nb[ic]"))

    def _fingerprint(self) -> str:
        return hashlib.sha256(b"".join(path.read_bytes() for path in self._files())).hexdigest()
