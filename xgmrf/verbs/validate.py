"""The verb `cross_validate`."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgmrf.engines.choice import require_count
from xgmrf.errors import ModelError
from xgmrf.inference import operations
from xgmrf.inference.validation import Scores, block_folds
from xgmrf.stacks.slices import Block, Output, map_slices
from xgmrf.verbs.options import ModelOrFit, Options
from xgmrf.verbs.request import Request
from xgmrf.verbs.results import (
    coordinates_of,
    like,
    standard_error_attributes,
    status_attributes,
    units_of,
)

_MAP = Output(on_grid=True)


def _validate_block(blocks: tuple[int, int] | None, block: Block) -> None:
    def folds(index: int) -> list[Any]:
        return block_folds(block.grid.shape, *blocks) if blocks else [block.mask("holdout", index)]

    operations.cross_validate(
        block.stack, block.emit, folds if blocks or "holdout" in block.inputs else None
    )


def cross_validate(
    da: xr.DataArray,
    model: ModelOrFit,
    options: Options,
    *,
    holdout: str | xr.DataArray,
    block_size: int | None,
    folds: int,
) -> xr.Dataset:
    """See `DataArrayAccessor.cross_validate`."""
    request = Request(da, model, options)
    request.require_exact("cross_validate")
    blocks = None
    if not isinstance(holdout, str):
        request.maps["holdout"] = request.align(holdout, "holdout=")
    elif holdout == "blocks":
        blocks = (
            max(max(request.grid.shape) // 16, 1) if block_size is None else block_size,
            folds,
        )
        require_count("block_size", blocks[0])
        require_count("folds", folds)
        if folds < 2:
            raise ModelError(
                "folds must be at least 2, so that some data are left to predict from."
            )
    elif holdout != "loo":
        raise ModelError(
            f"holdout must be 'loo', 'blocks' or a boolean DataArray, not {holdout!r}."
        )
    if block_size is not None and blocks is None:
        raise ModelError("block_size applies to holdout='blocks' only; pass that too.")

    maps: dict[str, Any] = {
        "prediction": {"long_name": "prediction without the cell's own value", **units_of(da)},
        "standard_error": standard_error_attributes(da),
        "standardized_residual": {"long_name": "value less prediction, over the standard error"},
    }
    outputs = (
        dict.fromkeys(maps, _MAP)
        | dict.fromkeys(Scores._fields, Output())
        | {"n_test": Output(dtype=np.int64)}
    )
    results = map_slices(request, partial(_validate_block, blocks), outputs)
    for name, attrs in maps.items():
        results[name] = like(da, results[name], attrs).variable
    for name in ("rmse", "mae", "crps", "interval_score"):
        results[name].attrs = units_of(da)
    results["status"].attrs = status_attributes()
    return xr.Dataset(results, coordinates_of(da))
