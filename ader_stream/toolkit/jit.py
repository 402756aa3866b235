"""The decorator for kernels: serial, free of the GIL, and cached for the user."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba

from ader_stream.errors import InputError
from ader_stream.toolkit.kernel_cache import keep_compiled

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_SETTINGS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp"}}
# Counting references to each view of an array costs a helper as much as its arithmetic.
_HELPER = {"_nrt": False, "no_cpython_wrapper": True}
_COMPILED_ONLY = ("ader_stream_plugins.", "ader_stream.toolkit.")


def kernel(function: Function) -> Function:
    """Compile on first call. Kernels run on the loop's own threads: Numba's threading layers are never used."""
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    compiled = numba.njit(**_SETTINGS)(function)
    keep_compiled(compiled)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a helper into each kernel that calls it. It may not allocate.

    A helper that stayed a call would exist in two separately optimised copies, one used just after compiling and one
    from the cache, and their sums would differ in the last bit.
    """
    return cast(Function, numba.njit(forceinline=True, **_HELPER, **_SETTINGS)(function))


def _interpreted(function: Function) -> Function:
    """With NUMBA_DISABLE_JIT a kernel is plain Python, which its author can debug.

    The built-in stages' kernels would take hours in that way, and their vectors exist only when compiled.
    """
    if not function.__module__.startswith(_COMPILED_ONLY):
        return function

    @wraps(function)
    def refuse(*arguments: Any, **keywords: Any) -> None:
        raise InputError("NUMBA_DISABLE_JIT is set, and the built-in stages run only when compiled. Unset it.")

    return cast(Function, refuse)
