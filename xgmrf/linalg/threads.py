"""Who may use how many cores.

xgmrf runs its own threads over independent subtrees, so BLAS is held to one thread while it
works. That setting belongs to the whole process: it is counted here, and restored by whichever
caller leaves last.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_budget: ContextVar[int | None] = ContextVar("xgmrf_threads", default=None)
# Read once: starting a dask cluster sets this to 1 for its workers, and leaves it so in the parent.
_OMP_THREADS = os.environ.get("OMP_NUM_THREADS", "")
_lock = threading.Lock()
_holders: list[int] = []
_original: list[Any] = []


def thread_count() -> int:
    """The threads that this caller may use: its share of the cores, or what it was limited to."""
    if (budget := _budget.get()) is not None:
        return budget
    for setting in (os.environ.get("XGMRF_NUM_THREADS", ""), _OMP_THREADS):
        if setting.isdecimal():
            return max(int(setting), 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max((cores or 1) // max(len(set(_holders)), 1), 1)


@contextmanager
def limit_threads(count: int | None) -> Iterator[None]:
    """Set `thread_count` for the calling thread; None lifts the limit."""
    token = _budget.set(count)
    try:
        yield
    finally:
        _budget.reset(token)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. May be nested, and entered from several threads."""
    with _lock:
        if not _holders:
            _original.append(_blas().limit(limits=1))
        _holders.append(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _holders.remove(threading.get_ident())
            if not _holders:
                _original.pop().restore_original_limits()


@contextmanager
def parallel_blas() -> Iterator[None]:
    """Give BLAS this caller's threads for large dense work, unless other callers are busy."""
    with serial_blas():
        # Never more than BLAS had to begin with: OpenBLAS 0.3.27 can crash when its pool grows.
        threads = min(thread_count(), _original[0].get_original_num_threads().get("blas") or 1)
        with _lock:
            alone = threads > 1 and len(set(_holders)) == 1
            limiter = _blas().limit(limits=threads) if alone else None
        try:
            yield
        finally:
            if limiter is not None:
                with _lock:
                    limiter.restore_original_limits()


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply ``function`` to the items on this caller's threads, each of them single-threaded."""
    threads = min(thread_count(), len(items))
    if threads <= 1:
        return [function(item) for item in items]
    stopped, busy = threading.Event(), [threading.Lock() for _ in items]

    def run(item: Item, lock: "threading.Lock") -> Any:
        with lock:
            return None if stopped.is_set() else function(item)

    with serial_blas():
        pool = ThreadPoolExecutor(threads, "xgmrf", initializer=_budget.set, initargs=(1,))
        try:
            return list(pool.map(run, items, busy))
        finally:
            # Running kernels still use the caller's buffers, so wait for them. The locks cover a
            # thread that Ctrl-C caught as it started, and that the pool therefore never recorded.
            stopped.set()
            pool.shutdown(cancel_futures=True)
            for lock in busy:
                with lock:
                    pass
