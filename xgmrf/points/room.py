"""Refuse a lattice or a target that cannot fit in memory, before anything is made for it."""

import math

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import MemoryLimitError
from xgmrf.grids.recognition import is_date, is_time
from xgmrf.grids.sites import Sites
from xgmrf.linalg.memory import require_memory
from xgmrf.points.targets import Target

_PLACE_BYTES, _VALUE_BYTES = 150, 40  # the least for a place of ``at``, and for it in each slice
_COUNTABLE = 1e15  # steps, beyond which double precision cannot tell one from the next


def require_countable(frame: Sites, steps: Array, keyword: str) -> None:
    """Raise if the steps are so small that counting them would overflow."""
    if (np.nanmax(np.abs(frame.flat), axis=1) / _COUNTABLE > steps).any():
        raise MemoryLimitError(
            f"{keyword}= is {steps.min():g}, in {frame.units or 'the units of the coordinates'}, "
            f"which is finer than they can be written. Pass a coarser {keyword}=."
        )


def require_room_for_places(target: Target) -> None:
    """Raise unless the target's places can be listed."""
    count = math.prod(target.sizes.values())
    remedy = "Take a part of it (.sel) or a coarser one (.coarsen), and join the results."
    require_memory(_PLACE_BYTES * count, f"Listing the {count:,} places of at=", remedy)


def slices_at_once(da: xr.DataArray, frame: Sites, target: Target | None) -> int:
    """How many will be in memory together. Those of a lazy array are checked chunk by chunk."""
    if da.chunks is not None:
        return 1
    sizes = {dim: size for dim, size in da.sizes.items() if dim not in frame.dims}
    timed = any(
        c.dims and set(c.dims) <= set(frame.dims) and is_date(c) for c in da.coords.values()
    )
    if target and timed:  # Points with times of their own are sorted into those of the target.
        at = target.template
        sizes |= {
            dim: size
            for dim, size in at.sizes.items()
            if dim not in (*target.sizes, *sizes) and is_time(at, dim)
        }
    return math.prod(sizes.values())


def require_room_for_maps(target: Target, slices: int) -> None:
    """Raise unless so many slices can be held at the target's places."""
    count = math.prod(target.sizes.values())
    require_memory(
        _VALUE_BYTES * slices * count,
        f"Mapping {slices:,} slices at {count:,} places",
        "Pass a coarser or smaller at=, select fewer slices of the points, or work on a few at a "
        "time with .chunk().",
    )
