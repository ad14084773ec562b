"""Give a stack of points that are the cells of a grid to the solver of grids."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xgmrf._types import Array, Shape
from xgmrf.engines.points import PointMethod
from xgmrf.grids.axis import Axis
from xgmrf.grids.point_grid import PLACE, PointGrid
from xgmrf.grids.series import ROW
from xgmrf.solvers.base import Filled, Fit, Fitting, Goal, Holdout, Solver
from xgmrf.solvers.folds import fold_by_fold
from xgmrf.solvers.together import Together
from xgmrf.tasks.job import Job

_PLANE = "_cell_y", "_cell_x"
_ON_NODE = 0.01  # of a cell
_FEWEST = 0.1  # the share of their box below which even nodes are better taken as scattered


def are_cells(grid: PointGrid) -> bool:
    """Whether the data's places are nodes of the lattice, each its own, and fill much of it."""
    places, count = grid.over_data, grid.count
    positions = places.positions[:, :count]
    return bool(
        count >= _FEWEST * places.shape[0] * places.shape[1]
        and np.abs(positions - positions.round()).max() <= _ON_NODE
        and len(np.unique(places.cells[:count])) == count
    )


@dataclass(frozen=True)
class OnCells(Solver):
    """Places of ``at`` need be no cells, and are filled by the other solver from the same fit."""

    of_grid: Solver
    of_points: Solver
    grid: PointGrid

    def fit(self, job: Job, fitting: Fitting) -> Fit:
        return self.of_grid.fit(self._gridded(job), fitting)

    def loglik(self, job: Job) -> xr.Variable:
        return self.of_grid.loglik(self._gridded(job))

    def fill(self, job: Job, goal: Goal) -> Filled:
        if self.grid.shape == self.grid.data_shape:
            return self.of_grid.fill(self._gridded(job), goal).mapped(self._listed)
        held = Together().hold(self._gridded(job), goal._replace(denoise=True)).held
        if goal.conditional:
            held = replace(held, slopes=job.held.slopes)
        return self.of_points.fill(replace(job, held=held), goal)

    def cross_validate(self, job: Job, holdout: Holdout) -> Filled:
        return fold_by_fold(self, job, holdout)

    def reach(self, job: Job, dim: Hashable, place: int) -> xr.Variable | None:
        return self.of_points.reach(job, dim, place)

    @property
    def _cells(self) -> Array:
        return self.grid.over_data.cells[: self.grid.count]

    def _gridded(self, job: Job) -> Job:
        """On the box of the data's cells. Those that are no place are neither seen nor wanted."""
        places, method = self.grid.over_data, job.settings.method
        assert isinstance(method, PointMethod)
        y, x = (
            replace(Axis.by_position(size), periodic=wraps)
            for size, wraps in zip(places.shape, places.periodic, strict=True)
        )

        def gridded(array: xr.Variable) -> xr.Variable:
            sizes = dict(zip(self.grid.dims, self.grid.shape, strict=True))
            whole = array.set_dims({**array.sizes, **sizes}).isel({ROW: 0})
            result: xr.Variable = xr.apply_ufunc(
                partial(_scattered, self._cells, places.shape),
                whole,
                input_core_dims=[[PLACE]],
                output_core_dims=[_PLANE],
                dask="parallelized",
                output_dtypes=[bool if array.dtype == bool else float],
                dask_gufunc_kwargs={
                    "output_sizes": dict(zip(_PLANE, places.shape, strict=True)),
                    "allow_rechunk": True,
                },
            )
            return result

        return replace(
            job,
            grid=replace(self.grid.lattice, dims=_PLANE, axes=(y, x)),
            settings=replace(job.settings, method=method.on_lattice),
            maps=job.maps.mapped(gridded),
        )

    def _listed(self, array: xr.Variable) -> xr.Variable:
        if _PLANE[0] not in array.dims:
            return array
        result: xr.Variable = xr.apply_ufunc(
            partial(_gathered, self._cells),
            array,
            input_core_dims=[_PLANE],
            output_core_dims=[[ROW, PLACE]],
            dask="parallelized",
            output_dtypes=[array.dtype],
            dask_gufunc_kwargs={"output_sizes": {ROW: 1, PLACE: self.grid.count}},
        )
        return result


def _scattered(cells: Array, shape: Shape, values: Array) -> Array:
    blank = False if values.dtype == bool else np.nan
    result = np.full((*values.shape[:-1], shape[0] * shape[1]), blank)
    result[..., cells] = values[..., : len(cells)]
    return result.reshape(*values.shape[:-1], *shape)


def _gathered(cells: Array, maps: Array) -> Array:
    return maps.reshape(*maps.shape[:-2], 1, -1)[..., cells]
