"""The limits that Linux control groups set: those of containers and of batch schedulers."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_ROOT = Path("/sys/fs/cgroup")
# By version: the limit, the usage, and the parts of the usage that the kernel can reclaim. The
# totals `file` and `cache` will not do, since they include tmpfs, shared and locked memory.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "active_file", "inactive_file", "slab_reclaimable"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_active_file", "total_inactive_file"),
)


def _groups(controller: str) -> Iterator[Path]:
    """This process's group and its ancestors, any of which may set a limit."""
    lines = ["0::/", f"1:{controller}:/"]
    with suppress(OSError):
        lines = _MEMBERSHIP.read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents):
                yield _ROOT / (controller if controllers else "") / level


def spare_memory() -> float:
    """The bytes left under the tightest limit."""
    spare = math.inf
    for group in _groups("memory"):
        for limit, usage, *reclaimable in _MEMORY_FILES:
            try:
                allowed, used = int((group / limit).read_text()), 0
            except (OSError, ValueError):  # No such group is visible, or its limit is "max".
                continue
            with suppress(OSError, ValueError):
                used = int((group / usage).read_text())
                words = (group / "memory.stat").read_text().split()
                used -= sum(int(size) for name, size in pairwise(words) if name in reclaimable)
            # The counters lag behind each other, so the cache may seem to exceed the usage.
            spare = min(spare, allowed - max(used, 0))
    return spare


def cpu_quota() -> float:
    """The cores' worth of time that the tightest quota allows."""
    cores = math.inf
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = (
                    int(word) for name in names for word in (group / name).read_text().split()
                )
                if quota > 0:
                    cores = min(cores, quota / period)
    return cores
