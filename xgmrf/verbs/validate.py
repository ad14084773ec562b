"""The verb `cross_validate`."""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.engines.choice import require_count
from xgmrf.errors import DataError, ModelError
from xgmrf.inference import by_slice
from xgmrf.inference.filling.holdout import block_folds, fold_of
from xgmrf.inference.filling.skill import NAMES, cell_scores
from xgmrf.stacks.slices import Results, map_slices
from xgmrf.stacks.tiles import map_tiles
from xgmrf.stacks.worker import Block, Output
from xgmrf.verbs import fill, tiled
from xgmrf.verbs.options import Given, Options
from xgmrf.verbs.request import Request
from xgmrf.verbs.results import (
    coordinates_of,
    like,
    standard_error_attributes,
    status_attributes,
    units_of,
)


def cross_validate(
    da: xr.DataArray,
    model: Given,
    options: Options,
    *,
    holdout: str | xr.DataArray,
    block_size: int | None,
    folds: int,
    calibrate: bool | None,
) -> xr.Dataset:
    """See `DataArrayAccessor.cross_validate`."""
    request = Request(da, model, options)
    request.require_exact("cross_validate")
    request.calibrate(calibrate)
    kind = holdout if isinstance(holdout, str) else "mask"
    _check(request, kind if isinstance(holdout, str) else None, block_size, folds)
    if kind == "mask":
        request.maps["holdout"] = request.mask(holdout, "holdout")
    side = block_size or max(max(request.grid.shape) // 16, 1)
    work = partial(_validate_block, (side, folds) if kind == "blocks" else None)
    outputs = dict.fromkeys(("mean", "standard_error"), Output(on_grid=True))
    if kind != "loo" and (request.timeline or request.tiling):
        results = _fold_by_fold(request, _hidden(request, kind, side, folds))
    elif request.tiling:
        tiled.hold(request)
        results = map_tiles(request, partial(map_slices, work=work, outputs=outputs))
    else:
        results = map_slices(request, work, outputs)
    return _scored(request, results)


def _check(request: Request, kind: str | None, block_size: int | None, folds: int) -> None:
    if kind not in (None, "loo", "blocks", "slices"):
        raise ModelError(
            f"holdout must be 'loo', 'blocks', 'slices' or a boolean DataArray, not {kind!r}."
        )
    if kind == "slices" and not request.timeline:
        raise ModelError(
            "holdout='slices' needs a model that fills a slice from others. Pass xgmrf.SpaceTime()."
        )
    if kind == "loo" and request.timeline:
        raise ModelError(
            "SpaceTime has no exact leave-one-out. Pass holdout='blocks', 'slices' or a mask."
        )
    if block_size is not None:
        if kind != "blocks":
            raise ModelError("block_size applies to holdout='blocks' only; pass that too.")
        require_count("block_size", block_size)
    if kind in ("blocks", "slices"):
        require_count("folds", folds)
        if folds < 2:
            raise ModelError(
                "folds must be at least 2, so that some data are left to predict from."
            )


def _validate_block(blocks: tuple[int, int] | None, block: Block) -> None:
    def folds(index: int) -> list[Array]:
        return block_folds(block.grid.shape, *blocks) if blocks else [block.mask("holdout", index)]

    by_slice.cross_validate(
        block.stack, block.emit, folds if blocks or "holdout" in block.inputs else None
    )


def _hidden(request: Request, kind: str, side: int, folds: int) -> Iterator[xr.Variable]:
    """Each fold's cells. Blocks move on from slice to slice, as clouds do."""
    if kind == "mask":
        yield request.maps.pop("holdout")
        return
    values, grid = request.maps["values"], request.grid

    def along(dim: Hashable, places: Array) -> xr.Variable:
        line = xr.Variable([dim], places.astype(np.int32))
        return line if values.chunks is None else line.chunk({dim: values.chunksizes[dim]})

    number: Any = 0
    if kind == "blocks":
        rows, columns = (along(d, axis.index) for d, axis in zip(grid.dims, grid.axes, strict=True))
        number = fold_of(rows, columns, side, folds)
    if request.timeline:
        number = (along(request.timeline.dim, np.argsort(request.timeline.order)) + number) % folds
    for fold in range(folds):
        yield number == fold


def _fold_by_fold(request: Request, folds: Iterator[xr.Variable]) -> Results:
    """Fit without each fold, and predict it."""
    values = request.maps["values"]
    results: Results = {}
    for fold in folds:
        hidden = values.notnull() & fold
        if hidden.chunks is None and not hidden.any():
            continue
        training = request.piece({})
        training.maps |= {"values": values.where(~hidden), "where": hidden}
        found = fill.predicted(training, denoise=False, errors=True)
        if "error_sd" in request.maps:
            known = request.maps["error_sd"]
            known = known * fill.cellwise(request.scale.slope, values, known)
            found["standard_error"] = (found["standard_error"] ** 2 + known**2) ** 0.5
        status = found.pop("status")
        results = {
            name: part.where(hidden, results.get(name, np.nan)) for name, part in found.items()
        } | {"status": status.clip(results.get("status", 0))}
    if not results:
        raise DataError(
            "the hold-out mask covers no value. It should be True at the cells to hide."
        )
    return results


def _scored(request: Request, results: Results) -> xr.Dataset:
    da, grid, truth = request.da, request.grid, request.maps["values"]
    mean, error = results["mean"], results["standard_error"]
    scale = request.scale
    cells = fill.cellwise(partial(cell_scores, scale=scale), truth, mean, error, outputs=len(NAMES))
    counted = cells[0].notnull()
    for dim, axis in zip(grid.dims, grid.axes, strict=True):  # A repeated cell counts once.
        first = np.isin(np.arange(len(axis.index)), np.unique(axis.index, return_index=True)[1])
        counted = counted & xr.Variable([dim], first)
    count = counted.sum(grid.dims)

    attrs = {"long_name": "prediction without the cell's own value", **units_of(da)}
    table = {
        "prediction": like(
            da, fill.cellwise(scale.backward, mean), attrs, fill.notes(request)
        ).variable,
        "standard_error": like(
            da,
            fill.cellwise(scale.spread, mean, error),
            standard_error_attributes(da),
            fill.notes(request, errors=True),
        ).variable,
        "standardized_residual": like(
            da,
            (fill.cellwise(scale.forward, truth) - mean) / error,
            {"long_name": "value less prediction, over the standard error"},
        ).variable,
    }
    for name, values in zip(NAMES, cells, strict=True):
        average = values.where(counted, 0).sum(grid.dims) / count.where(count > 0)
        table[name] = average**0.5 if name == "rmse" else average
        table[name].attrs = {} if name == "coverage" else units_of(da)
    table |= {
        "n_test": count.astype(np.int64),
        "status": results["status"].transpose(*request.stack_dims),
    }
    table["status"].attrs = status_attributes()
    return xr.Dataset(table, coordinates_of(da))
