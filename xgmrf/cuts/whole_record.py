"""Sum up a whole stack for its pieces: each slice's level, and what lasts in each cell."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.space_time.surroundings import scene_levels
from xgmrf.tasks.job import SLOPE, Job
from xgmrf.tasks.mapping import totals
from xgmrf.tasks.probes import probed
from xgmrf.tasks.rereading import Reread, kept_for_later, read_again, rereading_after

_RECORD, _MOMENT = "_record", "_moment"


def with_levels(job: Job, *, holds_mu: bool) -> Job:
    """The job with those of `scene_levels`. Their mean is ``mu``, unless the caller holds that."""
    line = job.timeline
    assert line
    values = _less_trend(job, lambda array: probed(array, job, line.dim))
    sums, counts = totals(_less_trend(job, read_again), job.grid.dims)
    levels: xr.Variable = xr.apply_ufunc(
        _levels,
        values,
        sums / counts.where(counts > 0),
        input_core_dims=[[line.dim, *job.grid.dims], [line.dim]],
        output_core_dims=[[_RECORD, _MOMENT]],
        kwargs={"order": line.order},
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={
            "output_sizes": {_RECORD: len(line.order), _MOMENT: 3},
            "allow_rechunk": True,
        },
    )
    held = replace(job.held, levels=kept_for_later(levels))
    if not holds_mu:
        assert held.levels is not None
        own = held.levels.isel({_MOMENT: 0})
        count = own.count(_RECORD)
        mean = own.sum(_RECORD) / count.where(count > 0)
        if held.spare_mean is not None:
            mean = mean.fillna(held.spare_mean)
        held = replace(held, parameters={**held.parameters, "mu": mean})
    return replace(job, held=held)


def with_sums(job: Job) -> Job:
    """The job with those of a `Record`. They wait for its levels, and so hold no slice back."""
    line, levels = job.timeline, job.held.levels
    assert line and levels is not None
    own = levels.isel({_MOMENT: 0, _RECORD: np.argsort(line.order)})
    own = xr.Variable([line.dim if dim == _RECORD else dim for dim in own.dims], own.data)
    sums, counts = totals(_less_trend(job, rereading_after([levels])) - own, [line.dim])
    return job.with_maps(cell_sums=kept_for_later(sums), cell_counts=kept_for_later(counts))


def turned_levels(job: Job, first: int) -> Job:
    """For a timeline that now begins at what was its slice ``first``."""
    if (levels := job.held.levels) is None:
        return job
    return replace(job, held=replace(job.held, levels=levels.roll({_RECORD: -first})))


def _less_trend(job: Job, read: Reread) -> xr.Variable:
    values = read(job.maps.values).astype(float)
    for number, covariate in enumerate(job.maps.covariates.values()):
        assert job.held.slopes is not None
        values = values - job.held.slopes.isel({SLOPE: number}) * read(covariate)
    return values


def _levels(values: Array, means: Array, order: Array) -> Array:
    return scene_levels(values[order].reshape(len(order), -1), means[order])
