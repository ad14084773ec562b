"""Read what `cross_validate` is to hide."""

import math

import numpy as np
import xarray as xr

from xgmrf.engines.choice import require_count
from xgmrf.errors import ModelError
from xgmrf.grids.point_grid import PLACE, PointGrid
from xgmrf.requests.request import Request
from xgmrf.solvers.base import Holdout
from xgmrf.solvers.folds import fold_of

_MOST_FOLDS = 100_000  # that are accepted though they outnumber the values; empty ones are skipped


def read_holdout(
    request: Request, given: str | xr.DataArray, block_size: int | None, folds: int
) -> Holdout:
    """Check ``holdout=`` and its companions against the data and the model."""
    job, kind = request.job, given if isinstance(given, str) else None
    if kind not in (None, "loo", "blocks", "slices", "stations"):
        raise ModelError(
            "holdout must be 'loo', 'blocks', 'slices', 'stations' or a boolean DataArray, not "
            f"{kind!r}."
        )
    if kind == "stations" and not isinstance(job.grid, PointGrid):
        raise ModelError("holdout='stations' is for points. On a grid, pass holdout='blocks'.")
    if kind == "slices" and not job.timeline:
        raise ModelError(
            "holdout='slices' needs a model that fills a slice from others. Pass xgmrf.SpaceTime()."
        )
    if kind == "loo" and job.timeline:
        raise ModelError(
            "SpaceTime has no exact leave-one-out. Pass holdout='blocks', 'slices' or a mask."
        )
    if block_size is not None:
        if kind != "blocks":
            raise ModelError("block_size applies to holdout='blocks' only; pass that too.")
        require_count("block_size", block_size)
        block_size = min(block_size, np.iinfo(np.int32).max)  # Larger ones are the same block.
    if kind in ("blocks", "slices", "stations"):
        require_count("folds", folds)
        if folds < 2:
            raise ModelError(
                "folds must be at least 2, so that some data are left to predict from."
            )
        if folds > max(_MOST_FOLDS, math.prod(job.sizes[dim] for dim in job.field_dims)):
            raise ModelError(
                f"folds={folds} is more than there are values, and each fold takes a fit. Pass a "
                "few, such as folds=10."
            )
    if kind is None:
        return Holdout("mask", 1, 1, mask=request.mask(given, "holdout"))
    if isinstance(job.grid, PointGrid) and kind in ("blocks", "stations"):
        return _groups(job.grid, kind, block_size, folds)
    return Holdout(kind, block_size or max(max(job.grid.shape) // 16, 1), folds)


def _groups(grid: PointGrid, kind: str, block_size: int | None, folds: int) -> Holdout:
    """A place is hidden at all its times, with any other point that is there."""
    places = grid.over_data
    size = block_size or max(max(places.shape) // 8, 1)
    if kind == "blocks":
        rows, columns = np.divmod(places.cells, places.shape[1])
        numbers = fold_of(rows, columns, size, folds)
    else:
        stations = grid.stations
        numbers = np.random.default_rng(0).permutation(stations.max() + 1)[stations] % folds
    return Holdout("groups", size, folds, xr.Variable([PLACE], numbers))
