"""The verb `cross_validate`."""

import numpy as np
import xarray as xr

from xgmrf._types import Attributes
from xgmrf.grids.grid import Grid
from xgmrf.requests.config import Config, Given
from xgmrf.requests.holdout import read_holdout
from xgmrf.requests.request import read_request
from xgmrf.tasks.mapping import Variables
from xgmrf.verbs.labels import (
    coordinates_of,
    labelled_status,
    like,
    standard_error_attributes,
    suspect_marks,
    units_of,
)


def cross_validate(
    da: xr.DataArray,
    model: Given,
    config: Config,
    *,
    holdout: str | xr.DataArray,
    block_size: int | None,
    folds: int,
    calibrate: bool | None,
) -> xr.Dataset:
    """See `DataArrayAccessor.cross_validate`."""
    request = read_request(da, model, config).calibrating(calibrate)
    request.require_exact("cross_validate")
    hidden = read_holdout(request, holdout, block_size, folds)
    job = request.job
    filled = request.solver.cross_validate(job, hidden).noting(request.notes)

    title: Attributes = {"long_name": "prediction without the cell's own value"}
    error, error_notes = filled.maps["standard_error"], filled.notes | filled.error_notes
    maps = {
        "prediction": like(da, filled.mean, title | units_of(da), filled.notes),
        "standard_error": like(da, error, standard_error_attributes(da), error_notes),
        "standardized_residual": like(
            da,
            filled.maps["residual"],
            {"long_name": "value less prediction, over the standard error"},
        ),
    }
    table = {name: values.variable for name, values in maps.items()}
    for name, values in _averages(filled.cell_scores, job.grid).items():
        table[name] = values.transpose(*job.stack_dims)
        table[name].attrs = {} if name in ("coverage", "n_test") else units_of(da)
    table["status"] = labelled_status(filled.status, job.stack_dims)
    for marks in suspect_marks(da, filled.suspect).values():
        table["suspect"] = marks  # A table's names are fixed, so that a Dataset's variables stack.
    return xr.Dataset(table, coordinates_of(da.drop_vars("suspect", errors="ignore")))


def _averages(cell_scores: Variables, grid: Grid) -> Variables:
    """The scores of each slice, and the number of cells behind them."""
    counted = cell_scores["rmse"].notnull()
    for dim, axis in zip(grid.dims, grid.axes, strict=True):  # A repeated cell counts once.
        first = np.isin(np.arange(len(axis.index)), np.unique(axis.index, return_index=True)[1])
        counted = counted & xr.Variable([dim], first)
    count = counted.sum(grid.dims)
    means = {
        name: values.where(counted, 0).sum(grid.dims) / count.where(count > 0)
        for name, values in cell_scores.items()
    }
    return means | {"rmse": means["rmse"] ** 0.5, "n_test": count.astype(np.int64)}
