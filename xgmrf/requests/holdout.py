"""Read what `cross_validate` is to hide."""

from dataclasses import replace

import xarray as xr

from xgmrf.engines.choice import require_count
from xgmrf.errors import ModelError
from xgmrf.requests.request import Request
from xgmrf.solvers.base import Holdout


def read_holdout(
    request: Request, given: str | xr.DataArray, block_size: int | None, folds: int
) -> tuple[Request, Holdout]:
    """The request, with the mask among its maps if there is one."""
    job, kind = request.job, given if isinstance(given, str) else None
    if kind not in (None, "loo", "blocks", "slices"):
        raise ModelError(
            f"holdout must be 'loo', 'blocks', 'slices' or a boolean DataArray, not {kind!r}."
        )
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
    if kind in ("blocks", "slices"):
        require_count("folds", folds)
        if folds < 2:
            raise ModelError(
                "folds must be at least 2, so that some data are left to predict from."
            )
    if kind is None:
        request = replace(request, job=job.with_maps(holdout=request.mask(given, "holdout")))
    return request, Holdout(kind or "mask", block_size or max(max(job.grid.shape) // 16, 1), folds)
