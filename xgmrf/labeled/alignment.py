"""Line up masks, covariates, errors and fits with the data, or say why they do not."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import CovariateError, GridError, XgmrfError
from xgmrf.labeled.conventions import decoded
from xgmrf.labeled.grid import Grid


def aligned(
    other: Any,
    da: xr.DataArray,
    grid: Grid,
    role: str,
    error: type[XgmrfError] = GridError,
) -> xr.Variable:
    """``other`` with its labels in the order of those of ``da``, and no dimension that it lacks."""
    if not isinstance(other, xr.DataArray):
        raise error(
            f"{role} must be a DataArray, so that its cells can be matched to the data's; got "
            f"{type(other).__name__}."
        )
    for dim in other.dims:
        single = other.sizes[dim] == 1 and dim not in grid.dims
        if single and not (error is CovariateError and dim in da.dims):
            other = other.isel({dim: 0})
        elif dim in other.indexes and dim in da.coords and da[dim].dims in ((), (dim,)):
            wanted = np.atleast_1d(da[dim].values)
            if (found := _locate(other, dim, wanted, grid)) is not None:
                if (found < 0).any():
                    raise error(
                        f"{role} is misaligned: it lacks {dim}={wanted[found < 0][0]}, and "
                        f"{np.count_nonzero(found < 0)} of {len(wanted)} labels in all. Put "
                        "it on the data's coordinates with .reindex_like() or .interp_like()."
                    )
                other = other.isel({dim: found})
            if dim not in da.dims:
                other = other.isel({dim: 0})
        elif other.sizes[dim] != da.sizes.get(dim):
            raise error(
                f"{role} is misaligned: it has {other.sizes[dim]} cells along {dim!r}, and the "
                f"data have {da.sizes.get(dim, 'no such dimension')}. Select, rename or regrid it "
                "to match."
            )
    return decoded(other, role)


def _locate(other: xr.DataArray, dim: Hashable, wanted: Array, grid: Grid) -> Array | None:
    """Where each wanted label is, -1 if nowhere; None if the labels already agree."""
    have = other[dim].values
    if np.array_equal(have, wanted):
        return None
    if dim not in grid.dims or have.dtype.kind not in "iuf" or wanted.dtype.kind not in "iuf":
        index = other.indexes[dim]
        return (
            np.asarray(index.get_indexer(wanted)) if index.is_unique else np.full(len(wanted), -1)
        )
    have, wanted = have.astype(float), wanted.astype(float)
    tolerance = np.fmax(0.02 * grid.axes[grid.dims.index(dim)].step, 2e-7 * np.abs(wanted).max())
    if dim == grid.dims[1] and grid.kind in ("geographic", "rotated"):
        have, wanted = (have + 7.7 * tolerance) % 360, (wanted + 7.7 * tolerance) % 360
    order = np.argsort(have)
    found = order[np.minimum(np.searchsorted(have[order], wanted - tolerance), len(have) - 1)]
    return np.where(np.abs(have[found] - wanted) <= tolerance, found, -1)


def read_covariates(
    given: Any, da: xr.DataArray, grid: Grid
) -> tuple[dict[str, xr.Variable], bool]:
    """The covariates by name, and whether a linear trend is among them."""
    if isinstance(given, Mapping):
        items = list(given.items())
    else:
        listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
        items = [(getattr(item, "name", None), item) for item in listed]
    covariates: dict[str, xr.Variable] = {}

    def add(name: Hashable, values: xr.Variable) -> None:
        name = "covariate" if name is None else str(name)
        covariates[f"{name}_{len(covariates)}" if name in covariates else name] = values

    trend = False
    for name, item in items:
        if not isinstance(item, str):
            add(
                name,
                aligned(
                    item, da, grid, f"the covariate {name or len(covariates)!r}", CovariateError
                ),
            )
            continue
        if item != "linear":
            raise CovariateError(f"covariates must be DataArrays or 'linear', not {item!r}.")
        trend = True
        for dim, axis in zip(grid.dims, grid.axes, strict=True):
            # A trend round a circle would have a step in it.
            if axis.size > 1 and not axis.periodic:
                add(
                    dim,
                    xr.Variable(
                        [dim], (axis.index - (axis.size - 1) / 2) * np.nan_to_num(axis.step, nan=1)
                    ),
                )
    return covariates, trend
