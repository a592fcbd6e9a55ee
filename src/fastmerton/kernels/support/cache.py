"""Keep compiled kernels on disk, and never serve one that was compiled from other source.

Numba's own cache misses a change in a called helper, and its index can outlive the data that it points to. So every
file name here holds a digest of all the kernels' source, as it was when this process imported them.
"""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile


def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(numba.__version__.encode() + b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


_DIGEST = _source_digest()


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any], on_miss: Callable[[], None]) -> None:
        super().__init__(function)
        self._on_miss, self._stem = on_miss, re.sub(r"-\d+(?=\.py\d)", "", self._impl.filename_base)
        self._cache_file = IndexDataCacheFile(self.cache_path, f"{self._stem}.{_DIGEST}", _DIGEST)

    def is_filled(self) -> bool:
        return any(Path(self.cache_path).glob(f"{self._stem}.{_DIGEST}.*.nbc"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = None
        with suppress(Exception):  # an unreadable file costs a compilation, no more
            try:  # before loading, Numba imports all that it would need to compile, which is a fifth of a short run
                from numba.core.runtime import rtsys

                rtsys.initialize(context)
                compiled = self._load_overload(signature, context)
            except (ImportError, AttributeError, TypeError):
                compiled = super().load_overload(signature, context)
        if compiled is None:
            self._on_miss()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # nor may a full or damaged cache fail the run
            if _source_digest() != _DIGEST:  # upgraded since the import, so it is not known which source this is
                return
            for path in Path(self.cache_path).glob(f"{self._stem}.*.nb[ic]"):
                if _DIGEST not in path.name:
                    path.unlink(missing_ok=True)
            try:
                super().save_overload(signature, compiled)
            except Exception:  # saving reads the index first, so a damaged one would never be replaced
                self.flush()
                super().save_overload(signature, compiled)
