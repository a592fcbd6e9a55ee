"""Spread work over threads or a Dask cluster, with a progress bar.

Kernels release the GIL and run on short-lived Python threads. Numba's own pool is not used: depending on its
threading layer it aborts after a fork or on concurrent calls, and it cannot be interrupted. Wherever pieces
are summed or draw random numbers, callers cut them without regard to the number of workers, so results never vary.
"""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

from . import validate
from .errors import InputError

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_thread_count: ContextVar[int | None] = ContextVar("fastmerton_threads", default=None)
_QUIET_SECONDS = 1.0
_BUNDLES_PER_THREAD = 12


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Run the calls inside the `with` block on `count` threads. Other Python threads are not affected.

    Parameters
    ----------
    count : int
        From 1. Outside such a block, all cores are used. Results do not depend on it.

    Raises
    ------
    InputError
        If `count` is not a whole number from 1.

    Examples
    --------
    >>> with fm.threads(1):
    ...     table = fit.assess()
    """
    token = _thread_count.set(validate.whole("threads", count, limit=4096))
    try:
        yield
    finally:
        _thread_count.reset(token)


def thread_count() -> int:
    """`threads(...)` if in force, else Numba's setting, else the cores that this process may use."""
    if count := _thread_count.get():
        return count
    numba = sys.modules.get("numba")
    if numba is None:
        return os.cpu_count() or 1
    try:
        numba.threading_layer()
    except ValueError:  # Numba's pool has not started, and asking it for its size would start it
        return numba.config.NUMBA_NUM_THREADS
    return numba.get_num_threads()


def slices(length: int, size: float) -> list[slice]:
    step = max(1, int(size))
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def stream(
    work: Callable[[Piece], Result], pieces: Sequence[Piece], label: str, client: Any = None
) -> Iterator[Result]:
    """Yield `work(piece)` in order. With a Dask client, `work` and the pieces must pickle."""
    if client is not None:
        if not hasattr(client, "submit"):
            raise InputError(f"client must be a distributed.Client, not {type(client).__name__}")
        results = _on_cluster(work, pieces, client)
    elif len(pieces) == 1:
        yield work(pieces[0])
        return
    else:
        results = _on_threads(work, pieces)
    # A caller that is itself one piece of a larger job leaves the bar to that job.
    visible = not _inside_piece.get() and sys.stderr is not None and sys.stderr.isatty()
    started, bar = time.monotonic(), None
    try:
        with closing(results):
            for done, result in enumerate(results, 1):
                if bar is not None:
                    bar.update()
                elif visible and time.monotonic() - started > _QUIET_SECONDS:
                    from tqdm import tqdm

                    bar = tqdm(desc=label, total=len(pieces), initial=done, leave=False, unit="part")
                yield result
    finally:
        if bar is not None:
            bar.close()


def spread(work: Callable[[Piece], Result], pieces: Sequence[Piece], label: str, client: Any = None) -> list[Result]:
    return list(stream(work, pieces, label, client))


_inside_piece: ContextVar[bool] = ContextVar("fastmerton_inside_piece", default=False)


def _run_piece(work: Callable[[Piece], Result], piece: Piece) -> Result:
    token = _inside_piece.set(True)
    try:
        return work(piece)
    finally:
        _inside_piece.reset(token)


def _on_threads(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> Any:
    count = 1 if _inside_piece.get() else min(thread_count(), len(pieces))
    if count <= 1:
        yield from (_run_piece(work, piece) for piece in pieces)
        return
    pool, upcoming = ThreadPoolExecutor(count - 1), iter(pieces)
    pending: deque[tuple[Future[Result], Piece]] = deque()
    try:
        while True:
            for piece in islice(upcoming, 8 * count - len(pending)):  # bounds the memory held by finished pieces
                pending.append((pool.submit(_run_piece, work, piece), piece))
            if not pending:
                return
            if pending[0][0].done() or not _help_with(work, pending):
                yield pending.popleft()[0].result()
    finally:
        pool.shutdown(wait=not pending, cancel_futures=True)


def _help_with(work: Callable[[Piece], Result], pending: deque[tuple[Future[Result], Piece]]) -> bool:
    """The caller is one of the threads: it runs the first piece that has not started, if there is one."""
    for place, (future, piece) in enumerate(pending):
        if future.cancel():
            finished: Future[Result] = Future()
            finished.set_result(_run_piece(work, piece))
            pending[place] = finished, piece
            return True
    return False


def _on_cluster(work: Callable[[Piece], Result], pieces: Sequence[Piece], client: Any) -> Any:
    # Submitted, not scattered: the scheduler can then rebuild whatever a lost worker held.
    shared = client.submit(_identity, work, pure=False)
    # The scheduler spends milliseconds on a task, so pieces travel in bundles, a dozen for each of its threads.
    bundles = slices(len(pieces), len(pieces) / (_BUNDLES_PER_THREAD * max(sum(client.nthreads().values()), 1)))
    futures = deque(client.submit(_run_bundle, shared, pieces[rows], pure=False) for rows in bundles)
    try:
        while futures:
            yield from futures[0].result()
            futures.popleft()
    finally:
        client.cancel([shared, *futures])


def _run_bundle(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    return [_run_piece(work, piece) for piece in pieces]


def _identity(value: Result) -> Result:
    return value
