"""Spare a small first job the wait for the compiler.

While the kernels are not on disk, a job that Python would finish in a few seconds runs as Python. A process that goes
on asking for such jobs has them compiled after all, and keeps to that.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from ... import parallel
from . import jit

_LONGEST_JOB = 4.0  # seconds, as Python
_ALLOWANCE = 6.0  # for a whole process
_MAIN_KERNELS = ("firm_returns", "fit_each", "linearise")


class _Process:
    seconds_left: float | None = None  # None until the first job


def always_compile() -> None:
    _Process.seconds_left = 0.0


@contextmanager
def job(seconds_as_python: float) -> Iterator[None]:
    """Run the block's kernels as Python, if that is quicker than compiling them. The argument is a rough estimate."""
    if _Process.seconds_left is None:
        is_ready = not jit.HAVE_NUMBA or all(map(jit.is_cached, _MAIN_KERNELS))
        _Process.seconds_left = 0.0 if is_ready else _ALLOWANCE
    if seconds_as_python > _LONGEST_JOB or _Process.seconds_left <= 0 or jit.interpreting.get():
        yield
        return
    token, start = jit.interpreting.set(True), time.monotonic()
    try:
        with parallel.threads(1):  # Python holds the GIL, and other threads would not see the setting
            yield
    finally:
        jit.interpreting.reset(token)
        _Process.seconds_left -= time.monotonic() - start
