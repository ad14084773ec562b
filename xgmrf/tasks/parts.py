"""Parts of a grid that stand for the whole of it in a fit, and count as independent."""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from xgmrf.grids.axis import Axis
from xgmrf.tasks.job import Job

PART = "_part"  # the dimension along which they are stacked
PartsOf = Callable[[Job, int], Job]  # with about this many cells in one slice of them all


def as_patchwork(parts: Job) -> Job:
    """On one tall grid, in which each part lies below the one before."""
    y, x = parts.grid.axes

    def tall(array: xr.Variable) -> xr.Variable:
        if PART not in array.dims:
            return array
        array = array.transpose(..., PART, *parts.grid.dims)
        shape = (*array.shape[:-3], -1, x.size)
        return xr.Variable([*array.dims[:-3], *parts.grid.dims], array.data.reshape(shape))

    return replace(
        parts,
        grid=replace(parts.grid, axes=(Axis.by_position(y.size * parts.sizes[PART]), x)),
        settings=replace(parts.settings, part_rows=y.size),
        maps=parts.maps.mapped(tall),
    )
