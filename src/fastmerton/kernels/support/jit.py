"""The decorators that compile kernels, or leave them as Python when Numba cannot be imported."""

import functools
import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

try:
    import numba
    from numba.core.caching import FunctionCache
except Exception:  # a Numba that does not match NumPy or LLVM fails with more than ImportError
    HAVE_NUMBA = False
else:
    HAVE_NUMBA = not numba.config.DISABLE_JIT

# Fused multiply-add is the only liberty taken: NaN, infinity and the order of sums are kept.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


@functools.cache
def _notice_once(message: str) -> None:
    logging.getLogger("fastmerton").warning(message)


def announce_fallback() -> None:
    _notice_once("Numba is not available, so the filter runs in Cython and the other kernels in Python, more slowly.")


@functools.cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


if HAVE_NUMBA:
    if (0, 61) <= tuple(numba.version_info.short) <= (0, 68):
        from .shortcuts import HelperCompiler, load_cached

        _HELPER_OPTIONS = {"pipeline_class": HelperCompiler}
    else:
        load_cached, _HELPER_OPTIONS = FunctionCache.load_overload, {}

    class _KernelCache(FunctionCache):
        """Numba's disk cache, but keyed on every kernel file: by itself it misses a change in a called helper."""

        def _index_key(self, signature: Any, codegen: Any) -> Any:
            return (*super()._index_key(signature, codegen), _source_digest())

        def load_overload(self, signature: Any, context: Any) -> Any:
            compiled = None
            with suppress(Exception):  # an unreadable cache file costs a compilation, no more
                compiled = load_cached(self, signature, context)
            if compiled is None:
                _notice_once("Compiling the kernels that this run needs. It takes seconds, and they are kept on disk.")
            return compiled

        def save_overload(self, signature: Any, compiled: Any) -> None:
            with suppress(Exception):  # nor may a full or damaged cache fail the run
                super().save_overload(signature, compiled)


def kernel(function: Function) -> Function:
    """A loop that Python calls. It releases the GIL and is cached on disk where there is a writable place."""
    if not HAVE_NUMBA:

        @functools.wraps(function)
        def interpreted(*arguments: Any) -> Any:
            announce_fallback()
            with np.errstate(all="ignore"):
                return function(*arguments)

        return cast(Function, interpreted)
    compiled = numba.njit(_nrt=True, forceinline=False, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no writable cache folder: compile in every process
        compiled._cache = _KernelCache(function)
    return compiled


def _internal(**options: bool) -> Callable[[Function], Function]:
    if not HAVE_NUMBA:
        return lambda function: function
    return numba.njit(no_cpython_wrapper=True, **options, **_OPTIONS, **_HELPER_OPTIONS)


# Only kernels may call these. Helpers cannot allocate, which spares their arrays all reference counting.
helper = _internal(_nrt=False, forceinline=False)
inline = _internal(_nrt=False, forceinline=True)
allocator = _internal(_nrt=True, forceinline=False)

# Numba compiles a helper afresh for each literal argument. Wrapped in this, one copy serves, and LLVM folds it.
constant: Any = np.int64
