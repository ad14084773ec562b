"""Cross-validation for any solver: fit without each fold in turn, and fill it."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.inference.filling.holdout import fold_of, nothing_hidden
from xgmrf.solvers.base import Filled, Goal, Holdout, Solver
from xgmrf.tasks.job import Job
from xgmrf.tasks.mapping import larger
from xgmrf.tasks.rereading import as_it_is


def fold_by_fold(solver: Solver, job: Job, holdout: Holdout) -> Filled:
    """See `Solver.cross_validate`. It serves every kind of hold-out but leave-one-out."""
    assert holdout.kind != "loo"
    values, result = job.maps.values, None
    for fold in _folds(job, holdout):
        hidden = values.notnull() & fold
        if hidden.chunks is None and not hidden.any():
            continue
        training = job.with_maps(values=values.where(~hidden), wanted=hidden, holdout=None)
        found = replace(solver.fill(training, Goal(errors=True)), disagreement=None)
        assert found.standard_error is not None
        if job.maps.error_sd is not None:
            variance = found.standard_error**2 + job.maps.error_sd**2
            found = replace(found, standard_error=variance**0.5)
        earlier = result.maps if result else dict.fromkeys(found.maps, np.nan)
        maps = {name: part.where(hidden, earlier[name]) for name, part in found.maps.items()}
        status = larger(found.status, result.status) if result else found.status
        result = replace(found.having(maps), status=status, reread=as_it_is)
    if result is None:
        raise nothing_hidden()
    return result


def _folds(job: Job, holdout: Holdout) -> Iterator[xr.Variable]:
    """Each fold's cells. Where slices are joined, blocks move from one to the next as clouds do."""
    if job.maps.holdout is not None:
        yield job.maps.holdout
        return
    values, grid = job.maps.values, job.grid

    def along(dim: Hashable, places: Array) -> xr.Variable:
        line = xr.Variable([dim], places.astype(np.int32))
        return line if values.chunks is None else line.chunk({dim: values.chunksizes[dim]})

    number = xr.Variable((), np.int32(0))
    if holdout.kind == "blocks":
        rows, columns = (along(d, axis.index) for d, axis in zip(grid.dims, grid.axes, strict=True))
        number = fold_of(rows, columns, holdout.block_size, holdout.folds)
    if job.timeline:
        number = along(job.timeline.dim, np.argsort(job.timeline.order)) + number
    for fold in range(holdout.folds):
        yield number % holdout.folds == fold
