"""Whether `Auto` learns how the slices resemble each other."""

import math

import numpy as np
import xarray as xr

from xgmrf.auto.evidence import unexplained_likeness
from xgmrf.errors import GridError
from xgmrf.grids.timeline import read_timeline
from xgmrf.notices import collected
from xgmrf.solvers.together import slices_to_fit
from xgmrf.tasks.job import Job

_FEWEST_SLICES, _MOST_SLICES, _CELLS = 12, 48, 20_000  # that are compared
_WORTHWHILE = 0.22  # Stacks from the model itself have under 0.1.


def should_learn(da: xr.DataArray, job: Job) -> bool:
    """Whether the time between two slices leaves much of their likeness unexplained."""
    try:
        with collected():
            line = read_timeline(da, None, job.grid.dims)
    except GridError:  # The verb will speak of it.
        return False
    chosen = slices_to_fit(len(line.order), job.grid.shape)[:_MOST_SLICES]
    if len(np.unique(line.times[chosen])) < _FEWEST_SLICES:
        return False
    values = job.piece({line.dim: line.order[chosen]}).maps.values
    values = values.isel({dim: 0 for dim in job.stack_dims if dim != line.dim})
    short, long = sorted(job.grid.dims, key=job.sizes.__getitem__)
    stride = math.ceil(math.prod(job.grid.shape) / _CELLS)
    slices = values.transpose(line.dim, short, long)[:, ::stride].values.astype(float)
    return unexplained_likeness(slices, line.times[chosen]) > _WORTHWHILE
