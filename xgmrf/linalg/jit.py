"""How kernels are compiled: lazily, cached on disk, and free of the GIL."""

import hashlib
import pickle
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
_CHECKSUM_BYTES = hashlib.sha256().digest_size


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


class _CheckedFiles(IndexDataCacheFile):
    """A kernel's machine code, in one file for each signature and processor, with a checksum.

    Numba runs whatever it can unpickle, so a damaged file would crash the process. Files are named
    by a hash of their key, which leaves no index to be damaged or to be raced for by two processes.
    """

    def __init__(self, folder: str, name: str) -> None:
        super().__init__(folder, name, _source_digest())
        self._folder, self._name = Path(folder), name

    def _path(self, key: object) -> Path:
        label = hashlib.blake2b(repr(key).encode(), digest_size=8).hexdigest()
        return self._folder / f"{self._name}.{label}.nbc"

    @staticmethod
    def _checksum(path: Path, payload: bytes) -> bytes:
        """It covers the file's name and Numba's version, so that no other file can stand in."""
        return hashlib.sha256(f"{path.name} {numba.__version__}".encode() + payload).digest()

    def load(self, key: object) -> object:
        path = self._path(key)
        content = path.read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != self._checksum(path, payload):
            return None
        saved_key, data = pickle.loads(payload)
        return data if saved_key == key else None  # Two types may print alike.

    def save(self, key: object, data: object) -> None:
        path, payload = self._path(key), self._dump((key, data))
        with self._open_for_write(str(path)) as file:
            file.write(self._checksum(path, payload) + payload)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink(missing_ok=True)


class _KernelCache(FunctionCache):
    """Numba's cache, which watches only a kernel's own file, keyed on the routines it calls too.

    The key is in the files' names, so that a write that fails half-way cannot revive old code.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._stem = self._impl.filename_base.split("-")[0]
        name = f"{self._impl.filename_base}.{_source_digest()}"
        self._cache_file = _CheckedFiles(self.cache_path, name)

    def load_overload(self, signature: object, context: object) -> object:
        with suppress(Exception):  # A missing or unreadable file is a miss.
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
