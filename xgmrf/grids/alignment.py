"""Line up masks, covariates, errors and fits with the data, or say why they do not."""

from collections.abc import Collection, Hashable
from contextlib import suppress

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError, XgmrfError
from xgmrf.grids.cell_sizes import unit_vectors
from xgmrf.grids.decoding import decoded
from xgmrf.grids.grid import Grid
from xgmrf.grids.matching import locate, renamed_like
from xgmrf.grids.recognition import SPHERICAL, X, axis_coordinate, curvilinear_coordinates

_REMEDY = "Put it on the data's coordinates with .reindex_like(da, method='nearest')."


def aligned(
    other: object,
    da: xr.DataArray,
    grid: Grid,
    role: str,
    *,
    error: type[XgmrfError] = GridError,
    timeless: bool = False,
) -> xr.Variable:
    """``other`` with its labels in the order of those of ``da``, and no dimension that it lacks.

    If it is ``timeless``, as masks and fits are, a single slice of it serves every slice.
    """
    if not isinstance(other, xr.DataArray):
        raise error(
            f"{role} must be a DataArray, so that its cells can be matched to the data's; got "
            f"{type(other).__name__}."
        )
    other = matched(other, da, grid, role, error=error, timeless=timeless)
    if other.dtype.kind == "O":  # what reindexing or masking makes of booleans
        with suppress(TypeError, ValueError):
            other = other.astype(float)
    return decoded(other, role)


def matched(
    other: xr.DataArray,
    da: xr.DataArray,
    grid: Grid,
    role: str,
    *,
    error: type[XgmrfError],
    timeless: bool = False,
    skip: Collection[Hashable] = (),
) -> xr.DataArray:
    """The same before it is decoded, and left as it is along the dimensions to ``skip``."""
    other = renamed_like(other, da, (*grid.dims, *skip))
    for dim in [dim for dim in other.dims if dim not in skip]:
        name = _label_name(da, dim, grid)
        if other.sizes[dim] == 1 and dim not in grid.dims and (timeless or dim not in da.dims):
            other = other.isel({dim: 0})
        elif name in other.coords and other[name].dims == (dim,):
            wanted = da[name] if da[name].ndim else da[name].expand_dims(dim)
            if (found := _locate(other[name], wanted, dim, grid)) is not None:
                if (found < 0).any():
                    raise error(
                        f"{role} is misaligned: it lacks {name}={wanted.values[found < 0][0]}, "
                        f"and {(found < 0).sum()} of {len(wanted)} labels in all. {_REMEDY}"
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
    if (
        grid.kind == "curvilinear"
        and set(skip).isdisjoint(_mesh_dims(other))
        and _elsewhere(other, da)
    ):
        raise error(
            f"{role} is misaligned: its 2-D latitude and longitude differ from the data's. Regrid "
            "it, or if its cells are the data's, drop them with .reset_coords(drop=True)."
        )
    return other


def _mesh_dims(other: xr.DataArray) -> tuple[Hashable, ...]:
    return pair[0].dims if (pair := curvilinear_coordinates(other)) else ()


def _label_name(da: xr.DataArray, dim: Hashable, grid: Grid) -> Hashable | None:
    """The coordinate of ``da``, indexed or not, that labels a dimension."""
    if dim in grid.dims:
        coordinate = axis_coordinate(da, dim, grid.dims.index(dim))
        return None if coordinate is None else coordinate.name
    return dim if dim in da.coords and da[dim].dims in ((), (dim,)) else None


def _locate(labels: xr.DataArray, sought: xr.DataArray, dim: Hashable, grid: Grid) -> Array | None:
    """Where each wanted label is, -1 if nowhere; None if the labels already agree."""
    have, wanted = labels.values, sought.values
    if np.array_equal(have, wanted):
        return None
    numeric = have.dtype.kind in "iuf" and wanted.dtype.kind in "iuf"
    epochs = have.dtype.kind == wanted.dtype.kind == "i" and wanted.min() > 2**53
    if dim not in grid.dims or not numeric or epochs:
        return locate(labels, sought)
    axis = grid.dims.index(dim)
    have, wanted = (grid.degrees[axis] * values.astype(float) for values in (have, wanted))
    step = grid.axes[axis].step
    # Single precision rounds labels, but the allowance for that must not reach a neighbour.
    tolerance = np.fmax(0.02 * step, np.fmin(2e-7 * np.abs(wanted).max(), 0.49 * step))
    if axis == X and grid.kind in SPHERICAL:
        # The shift keeps a label that rounds to just under 360 beside its twin at 0.
        have, wanted = (have + 8 * tolerance) % 360, (wanted + 8 * tolerance) % 360
    order = np.argsort(have)
    found = order[np.minimum(np.searchsorted(have[order], wanted - tolerance), len(have) - 1)]
    return np.where(np.abs(have[found] - wanted) <= tolerance, found, -1)


def _elsewhere(other: xr.DataArray, da: xr.DataArray) -> bool:
    """Whether both have 2-D coordinates, and these disagree by more than rounding."""
    theirs, ours = curvilinear_coordinates(other), curvilinear_coordinates(da)
    if not theirs or not ours or any(a.data is b.data for a, b in zip(theirs, ours, strict=True)):
        return False
    first, second = (
        unit_vectors(*(c.transpose(*ours[0].dims).values for c in pair)) for pair in (theirs, ours)
    )
    return bool((np.abs(first - second) > 2e-6).any())
