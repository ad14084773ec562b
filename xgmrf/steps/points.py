"""Leave out the points that can tell nothing, and say how the others were read."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.grid import Grid
from xgmrf.grids.point_grid import PLACE, PointGrid
from xgmrf.solvers.base import Filled, Fit, Fitting, Goal, Solver
from xgmrf.steps.base import Step
from xgmrf.tasks.blocks import chunks_of
from xgmrf.tasks.chunks import chunked
from xgmrf.tasks.job import Job


def with_points(inner: Solver, grid: Grid) -> Solver:
    """The solver, inside the step if the data are points."""
    return Points(inner, grid) if isinstance(grid, PointGrid) else inner


@dataclass(frozen=True)
class Points(Step):
    """A point without a place is one such. A copy is another: it would show a nugget of zero."""

    grid: PointGrid

    def prepare(self, job: Job) -> Job:
        grid, values, wanted = self.grid, job.maps.values, job.maps.wanted
        if not grid.placed.all():
            placed = xr.Variable([PLACE], grid.placed)
            values, wanted = values.where(placed), None if wanted is None else wanted & placed
        stations = grid.stations
        if len(repeated := np.flatnonzero(np.bincount(stations)[stations] > 1)):
            arrays, errors = [values], job.maps.error_sd
            if errors is not None and PLACE in errors.dims:
                arrays.append(errors)
            chunks = chunks_of(arrays)
            values = xr.apply_ufunc(
                partial(_without_copies, repeated, stations[repeated]),
                *(chunked(array, chunks) for array in arrays),
                input_core_dims=[[PLACE]] * len(arrays),
                output_core_dims=[[PLACE]],
                dask="parallelized",
                output_dtypes=[float],
            ).transpose(*values.dims)
        return job.with_maps(values=values, wanted=wanted)

    def restore(self, filled: Filled, job: Job, goal: Goal) -> Filled:
        return filled.noting(self.grid.notes)

    def loglik(self, job: Job) -> xr.Variable:
        loglik = super().loglik(job)
        return xr.Variable(loglik.dims, loglik.data, loglik.attrs | self.grid.notes)

    def fit(self, job: Job, fitting: Fitting) -> Fit:
        variables, attrs, coords = super().fit(job, fitting)
        return Fit(variables, attrs | {"points": self.grid.lattice.kind} | self.grid.notes, coords)


def _without_copies(
    repeated: Array, stations: Array, values: Array, errors: Array | float = 0.0
) -> Array:
    """With NaN for all equal values in one place but the first of those with the least error."""
    result, errors = values.astype(float), np.broadcast_to(errors, values.shape)
    for index in np.ndindex(values.shape[:-1]):
        own, order = result[index], errors[index][repeated].argsort(kind="stable")
        places = repeated[order]
        own[places[pd.Index(stations[order] + 1j * own[places]).duplicated()]] = np.nan
    return result
