"""A lattice of cells that stands for the whole grid, and is small enough to hold at every time."""

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xgmrf.tasks.chunks import chunked
from xgmrf.tasks.job import Job
from xgmrf.tasks.rereading import read_again

_VALUES, _FEWEST_CELLS, _MOST_CELLS = 4_000_000, 256, 20_000


def probed(array: xr.Variable, job: Job, dim: Hashable) -> xr.Variable:
    """One of the job's maps at those cells, as floats, in one chunk along the grid and ``dim``.

    The cells depend on neither the chunks nor the order of the caller's rows and columns. A lazy
    map is read by tasks of its own, so that dask need not keep it for a later pass.
    """
    cells = np.clip(_VALUES // job.sizes[dim], _FEWEST_CELLS, _MOST_CELLS)
    short, long = sorted(job.grid.data_shape)
    stride = math.ceil(max(math.sqrt(short * long / cells), long / cells))
    places = {}
    for name, axis, size in zip(job.grid.dims, job.grid.axes, job.grid.data_shape, strict=True):
        firsts = np.unique(axis.index, return_index=True)[1][:size]
        places[name] = firsts[min(stride, len(firsts)) // 2 :: stride]
    some = read_again(array).isel(places, missing_dims="ignore").astype(float)
    whole = {dim, *job.grid.dims}
    kept = {name: sizes for name, sizes in some.chunksizes.items() if name not in whole}
    return some if some.chunks is None else chunked(some, kept)
