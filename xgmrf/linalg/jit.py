"""How kernels are compiled: lazily, cached on disk, and free of the GIL."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., object])

# Kernels allocate nothing, so they can do without Numba's reference counting (`_nrt`), whose
# atomic updates of shared arrays would make threads wait for each other.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
# To pass to routines: Numba would compile another copy for each literal 0 or 1, but not for these.
ZERO: int = numba.int64(0)
ONE: int = numba.int64(1)


@cache
def _source_digest() -> str:
    """Kernels live in this package, and use nothing from the rest of xgmrf."""
    digest = hashlib.blake2b(digest_size=8)
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


@cache
def _announce() -> None:
    message = "xgmrf: compiling its solver for this machine; later runs reuse the result."
    print(message, file=sys.stderr, flush=True)


class _KernelCache(FunctionCache):
    """Numba's cache, which watches only a kernel's own file, keyed on the routines it calls too.

    The key is in the files' names, so that a write that fails half-way cannot revive old code.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._stem = self._impl.filename_base.split("-")[0]
        name = f"{self._impl.filename_base}.{_source_digest()}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, _source_digest())

    def load_overload(self, signature: object, context: object) -> object:
        with suppress(Exception):  # A damaged or unreadable file is a miss.
            if (compiled := super().load_overload(signature, context)) is not None:
                return compiled
        _announce()
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(OSError):  # The disk is full or read-only; the next process compiles again.
            for path in Path(self.cache_path).glob(f"{self._stem}-*.nb[ic]"):
                if _source_digest() not in path.name:
                    path.unlink()
        with suppress(OSError):
            try:
                super().save_overload(signature, compiled)
            except Exception:  # If the index is damaged, begin a new one.
                self.flush()
                super().save_overload(signature, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # Numba found no writable directory for its cache.
        compiled._cache = _KernelCache(function)
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of its callers."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
