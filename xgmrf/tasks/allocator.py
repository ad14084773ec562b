"""Let glibc reuse freed memory while a task runs.

dask starts its workers with ``MALLOC_TRIM_THRESHOLD_``, so that they hold no idle memory. Every
array then comes as new pages from the system, which slows the fit of a small slice by a third.
"""

import ctypes
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# Without that setting glibc's threshold for new pages grows from the first to the second.
_LEAST, _MOST = 1 << 17, 1 << 25
_lock, _holders = threading.Lock(), set[object]()


@cache
def _trim_threshold() -> int | None:
    """As glibc read it at the start. A local cluster also leaves it in its parent's variables."""
    with suppress(OSError, KeyError, ValueError):
        lines = Path("/proc/self/environ").read_bytes().split(b"\0")
        settings = dict(line.partition(b"=")[::2] for line in lines)
        if platform.libc_ver()[0] == "glibc" and b"MALLOC_MMAP_THRESHOLD_" not in settings:
            return int(settings[b"MALLOC_TRIM_THRESHOLD_"])
    return None


@contextmanager
def reusing_memory() -> Iterator[None]:
    """The last thread to leave restores the setting, and gives the idle memory back."""
    if (setting := _trim_threshold()) is None or not 0 <= setting < _MOST:
        yield
        return
    libc, token = ctypes.CDLL(None), object()
    try:
        with _lock:
            _holders.add(token)
            libc.mallopt(_M_TRIM_THRESHOLD, 2 * _MOST)
            libc.mallopt(_M_MMAP_THRESHOLD, _MOST)
        yield
    finally:
        with _lock:
            _holders.discard(token)
            if not _holders:
                libc.mallopt(_M_TRIM_THRESHOLD, setting)
                libc.mallopt(_M_MMAP_THRESHOLD, _LEAST)
                libc.malloc_trim(0)
