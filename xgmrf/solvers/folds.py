"""Cross-validation for any solver: fit without each fold in turn, and fill it."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from operator import methodcaller
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import DataError
from xgmrf.inference.slices import Status
from xgmrf.notices import failures_tolerated
from xgmrf.solvers.base import Filled, Goal, Holdout, Solver
from xgmrf.tasks.job import Job
from xgmrf.tasks.rereading import as_it_is

_FOLD = "_fold"


def fold_of(rows: Any, columns: Any, block_size: int, folds: int) -> Any:
    """Deal square blocks out to the folds, so that no two blocks of a fold share a side."""
    return (rows // block_size * (folds // 2) + columns // block_size) % folds


def fold_by_fold(solver: Solver, job: Job, holdout: Holdout, *, at_once: int = 1) -> Filled:
    """Cross-validate by K folds: hide each in turn, fit what is free to the rest, and predict it.

    This serves every kind of hold-out but leave-one-out, which has a closed form. A solver whose
    slices are independent may take several folds ``at_once``, as slices for its threads to share.
    """
    assert holdout.kind != "loo"
    values, result = job.maps.values, None
    folds = [values.notnull() & fold for fold in _folds(job, holdout)]
    useful = [hidden for hidden in folds if hidden.chunks is not None or hidden.any()]
    if not useful and not failures_tolerated.get():
        raise DataError(
            "the hold-out mask covers no value. It should be True at the cells to hide."
        )
    if job.reporting.alone and values.chunks is None:
        count = values.count()
        if any(hidden.sum() == count for hidden in useful):
            raise DataError("the hold-out hides every value. Use a smaller mask or block_size.")
    for hidden, found in _predicted(solver, job, useful or folds[:1], at_once):
        assert found.standard_error is not None
        if job.maps.error_sd is not None:
            variance = found.standard_error**2 + job.maps.error_sd**2
            found = replace(found, standard_error=variance**0.5)
        earlier = result.maps if result else dict.fromkeys(found.maps, np.nan)
        maps = {name: part.where(hidden, earlier[name]) for name, part in found.maps.items()}
        status = found.status
        if result:
            status = status.where(status > result.status, result.status)
        result = replace(found.having(maps), status=status, reread=as_it_is)
    assert result
    return result if job.joined_dims else _all_or_nothing(result, values.count(job.grid.dims) > 0)


def _predicted(
    solver: Solver, job: Job, folds: list[xr.Variable], at_once: int
) -> Iterator[tuple[xr.Variable, Filled]]:
    """Yield each fold with its prediction from the other values."""
    for start in range(0, len(folds), at_once):
        some = folds[start : start + at_once]
        hidden = xr.Variable.concat(some, _FOLD) if len(some) > 1 else some[0]
        training = job.with_maps(values=job.maps.values.where(~hidden), wanted=hidden)
        found = replace(solver.fill(training, Goal(errors=True)), disagreement=None)
        for number, fold in enumerate(some):
            yield fold, found.mapped(methodcaller("isel", {_FOLD: number}, missing_dims="ignore"))


def _all_or_nothing(result: Filled, has_values: xr.Variable) -> Filled:
    """A slice on its own fails with any of its folds, or if none could be predicted."""
    status, plane = result.status, set(result.mean.dims) - set(result.status.dims)
    unscored = (status == Status.EMPTY) | (result.mean.count(plane) == 0)
    status = status.where(~(has_values & unscored), np.int8(Status.FAILED))
    maps = {name: v.where(status <= Status.NOT_CONVERGED) for name, v in result.maps.items()}
    return result.having(maps | {"status": status})


def _folds(job: Job, holdout: Holdout) -> Iterator[xr.Variable]:
    """Each fold's cells. Where slices are joined, blocks move from one to the next as clouds do."""
    if holdout.mask is not None:
        yield holdout.mask
        return
    values, grid = job.maps.values, job.grid

    def along(dim: Hashable, places: Array) -> xr.Variable:
        line = xr.Variable([dim], places.astype(np.int32))
        return line if values.chunks is None else line.chunk({dim: values.chunksizes[dim]})

    # Only the folds that occur are made, so that more folds than groups cost nothing.
    number, occurring = xr.Variable((), np.int32(0)), np.zeros(1, int)
    if holdout.kind == "blocks":
        rows, columns = (along(d, axis.index) for d, axis in zip(grid.dims, grid.axes, strict=True))
        number = fold_of(rows, columns, holdout.block_size, holdout.folds)
        down, across = (np.unique(axis.index // holdout.block_size) for axis in grid.axes)
        occurring = np.unique(fold_of(down[:, None], across, 1, holdout.folds))
    if holdout.groups is not None:
        number, occurring = holdout.groups, holdout.groups.values
    elif job.timeline:
        number = along(job.timeline.dim, np.argsort(job.timeline.order)) + number
        occurring = occurring[:, None] + np.arange(len(job.timeline.order))[: holdout.folds]
    for fold in np.unique(occurring % holdout.folds).tolist():
        yield number % holdout.folds == fold
