"""Refuse work that cannot fit, before allocating for it."""

import math
import os
from contextlib import suppress
from pathlib import Path

from xgmrf.errors import MemoryLimitError, ModelError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> float:
    """``XGMRF_MEMORY_GB`` if it is set, or else what the system and its container allow."""
    if setting := os.environ.get("XGMRF_MEMORY_GB"):
        try:
            return float(setting) * 1e9
        except ValueError:
            raise ModelError(f"XGMRF_MEMORY_GB is {setting!r}; set it to a number.") from None
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError):
        limits.append(
            1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(needed: float, purpose: str) -> None:
    """Raise unless ``needed`` bytes are available."""
    if needed > (available := available_bytes()):
        raise MemoryLimitError(
            f"{purpose} needs about {needed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB "
            "is available. Work on a smaller region (.sel) or a coarser grid (.coarsen), or use a "
            "cheaper model (sigma=0, or a smaller nu). XGMRF_MEMORY_GB overrides the limit."
        )
