"""Refuse work that cannot fit, before allocating for it."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from xgmrf.errors import MemoryLimitError, ModelError
from xgmrf.linalg import cgroups

_NEGLIGIBLE = 8e6  # bytes; asking the system would cost more than work of this size
FOR_GRIDS = (
    "Pass tile=512 to work on it piece by piece. Or take a smaller region (.sel), a coarser grid "
    "(.coarsen) or a cheaper model (sigma=0, or a smaller nu)."
)
FOR_POINTS = (
    "Pass a coarser resolution=, or take the points and at= of a smaller region, or a cheaper "
    "model (a smaller nu)."
)
FOR_SERIES = (
    "Work on a shorter stretch (.sel) or on longer steps (.resample or .coarsen); a series has a "
    "cell for each step between its ends, those that it skips too."
)


def _setting() -> float | None:
    if not (setting := os.environ.get("XGMRF_MEMORY_GB")):
        return None
    try:
        return float(setting) * 1e9
    except ValueError:
        raise ModelError(f"XGMRF_MEMORY_GB is {setting!r}; set it to a number.") from None


def _under_ulimit(process: psutil.Process) -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    used, spare = process.memory_info(), math.inf
    for kind, name in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            spare = min(spare, limit - getattr(used, name, 0))
    return spare


def _under_worker_limit(process: psutil.Process) -> float:
    with suppress(KeyError, ValueError):  # This is no task on a dask worker.
        if limit := sys.modules["distributed"].get_worker().memory_manager.memory_limit:
            return float(0.95 * limit - process.memory_info().rss)  # where dask kills it
    return math.inf


def available_bytes() -> float:
    """``XGMRF_MEMORY_GB`` if it is set, or else what is left under the tightest limit."""
    if (setting := _setting()) is not None:
        return setting
    process = psutil.Process()
    system = min(psutil.virtual_memory().available, cgroups.spare_memory())
    return max(min(system, _under_ulimit(process), _under_worker_limit(process)), 0)


@contextmanager
def advising(remedy: str) -> Iterator[None]:
    """Give this remedy where a refusal in the block has the one for grids."""
    try:
        yield
    except MemoryLimitError as error:
        error.args = (str(error).replace(FOR_GRIDS, remedy),)
        raise


def require_memory(needed: float, purpose: str, remedy: str = FOR_GRIDS) -> None:
    """Raise unless ``needed`` bytes are available."""
    if needed < _NEGLIGIBLE and _setting() is None:
        return
    if needed > (available := available_bytes()):
        raise MemoryLimitError(
            f"{purpose} needs about {needed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB "
            f"is available. {remedy} XGMRF_MEMORY_GB overrides the limit."
        )
