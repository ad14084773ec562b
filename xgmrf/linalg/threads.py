"""Who may use how many cores.

xgmrf runs its own threads over independent subtrees, so BLAS is held to one thread while it
works. Where that setting belongs to the whole process it is counted here, and restored by
whichever caller leaves last.
"""

import math
import os
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar
from weakref import WeakValueDictionary

from xgmrf.linalg import blas, cgroups

Item = TypeVar("Item")
Result = TypeVar("Result")

_budget: ContextVar[int | None] = ContextVar("xgmrf_threads", default=None)
# Read once: starting a dask cluster sets this to 1 for its workers, and leaves it so in the parent.
_OMP_THREADS = os.environ.get("OMP_NUM_THREADS", "")
_lock = threading.Lock()
# For each thread that holds BLAS, the setting that each library goes back to.
_holders: dict[int, dict[blas.Library, int]] = {}
_turns: WeakValueDictionary[Hashable, threading.Lock] = WeakValueDictionary()


@cache
def _quota() -> float:
    return cgroups.cpu_quota()


def thread_count() -> int:
    """The threads that this caller may use: its share of the cores, or what it was limited to."""
    if (budget := _budget.get()) is not None:
        return budget
    for setting in (os.environ.get("XGMRF_NUM_THREADS", ""), _OMP_THREADS):
        if setting.isdecimal():
            return max(int(setting), 1)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(math.ceil(min(cores or 1, _quota())) // max(len(_holders), 1), 1)


@contextmanager
def limit_threads(count: int | None) -> Iterator[None]:
    """Set `thread_count` for the calling thread; None lifts the limit."""
    token = _budget.set(count)
    try:
        yield
    finally:
        _budget.reset(token)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. May be nested, and entered from several threads."""
    caller = threading.get_ident()
    if caller in _holders:
        yield
        return
    try:
        with _lock:
            earlier = next(iter(_holders.values()), None)
            _holders[caller] = {
                library: library.get() if library.per_thread or not earlier else earlier[library]
                for library in blas.libraries()
            }
            _set_all(1)
        yield
    finally:
        with _lock:
            for library, count in _holders.pop(caller, {}).items():
                if library.per_thread or not _holders:
                    library.set(count)


def _set_all(count: int) -> None:
    # Never more than BLAS had to begin with: OpenBLAS 0.3.27 can crash when its pool grows.
    for library, original in _holders[threading.get_ident()].items():
        library.set(min(count, original))


@contextmanager
def parallel_blas() -> Iterator[None]:
    """Give BLAS this caller's threads for large dense work, unless other callers are busy."""
    with serial_blas():
        try:
            with _lock:
                if len(_holders) == 1:
                    _set_all(thread_count())
            yield
        finally:
            with _lock:
                _set_all(1)


def turn_at(key: Hashable) -> threading.Lock:
    """A lock to hold while filling a cache's entry, so that other threads wait for that result."""
    with _lock:
        return _turns.setdefault(key, threading.Lock())


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply ``function`` to the items on this caller's threads, each of them single-threaded."""
    threads = min(thread_count(), len(items))
    if threads <= 1:
        return [function(item) for item in items]
    stopped, busy = threading.Event(), [threading.Lock() for _ in items]

    def run(item: Item, lock: threading.Lock) -> Result:
        with lock, limit_threads(1), serial_blas():
            if stopped.is_set():
                raise CancelledError
            return function(item)

    with serial_blas():
        pool = ThreadPoolExecutor(threads, "xgmrf")
        try:
            return list(pool.map(run, items, busy))
        finally:
            # Running kernels still use the caller's buffers, so wait for them, however often
            # Ctrl-C is pressed. The locks cover a thread that it caught as it started, and that
            # the pool therefore never recorded.
            interrupt = None
            while True:
                try:
                    stopped.set()
                    pool.shutdown(wait=False, cancel_futures=True)
                    for lock in busy:
                        with lock:
                            pass
                    break
                except KeyboardInterrupt as error:
                    interrupt = error
            if interrupt:
                raise interrupt
