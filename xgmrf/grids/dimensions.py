"""Find the two dimensions of the grid, or say why there are none."""

import re
from collections.abc import Hashable, Sequence

import xarray as xr

from xgmrf.errors import GridError
from xgmrf.grids.recognition import (
    SPHERICAL,
    X,
    Y,
    as_names,
    curvilinear_coordinates,
    is_time,
    is_vertical,
    kind_of,
    marked_by_attributes,
    marked_by_name,
)
from xgmrf.notices import label, warn

_LIST_NAME = re.compile(r"n?_?(cell|station|site|point|node|face|pix(el)?|location)s?|ncol|values")
_SCATTERED = (
    "To take them as points, give them latitude and longitude, or y and x, as numbers along "
    "that dimension: with ds.set_coords(['lat', 'lon']), or with .assign_coords()."
)


def find_dims(da: xr.DataArray, given: Sequence[Hashable] | None) -> tuple[Hashable, Hashable]:
    """The (y, x) dimensions: by CF attributes, then by name, then as the last two."""
    if da.ndim < 2:
        raise _no_grid(da, f"two horizontal dimensions are needed, and there are only {da.dims}")
    if given is not None:
        return _checked(da, given)
    y, x = (recognize(da, axis) for axis in (Y, X))
    if y is not None and x is not None:
        if y == x:
            raise _no_grid(da, f"latitude and longitude both lie along {y!r}, so this is no grid")
        return y, x
    if y is None and x is None and (pair := curvilinear_coordinates(da)):
        y, x = pair[0].dims
        latitude = pair[0].variable.compute()
        slopes = [
            float(abs(latitude - latitude.shift({dim: 1})).mean()) if da.sizes[dim] > 1 else 0
            for dim in (y, x)
        ]
        return (x, y) if slopes[1] > slopes[0] else (y, x)

    others = [dim for dim in da.dims if dim not in (y, x)]
    missing = [y, x].count(None)
    if len(long := [dim for dim in others if da.sizes[dim] > 1]) >= missing:
        others = long
    found = others[-missing] if y is None else y, others[-1] if x is None else x
    is_series = da.ndim == 2 and 1 in da.shape
    if (any(is_time(da, dim) for dim in others[-missing:]) and not is_series) or (
        missing == 1 and len(others) > 1
    ):
        raise _no_grid(da, f"cannot tell which of {da.dims} are the horizontal dimensions")
    if listed := [dim for dim in found if _is_list(da, dim)]:
        warn(
            f"{label(da.name)} is read as a grid of {found}, though neighbours along "
            f"{listed[0]!r} may be far apart. {_SCATTERED} If they do follow each other, pass "
            f"dims={found}."
        )
    return found


def _is_list(da: xr.DataArray, dim: Hashable) -> bool:
    """Whether a dimension lists places, as those of stations and unstructured grids do."""
    along = [c for c in da.coords.values() if c.dims == (dim,)]
    ys, xs = ({c.name for c in along if kind_of(c, axis, {}) != "plain"} for axis in (Y, X))
    located = ys and xs and len(ys | xs) > 1
    return bool(located or _LIST_NAME.fullmatch(str(dim).lower())) and not is_time(da, dim)


def _no_grid(da: xr.DataArray, reason: str) -> GridError:
    listed = [dim for dim in da.dims if _is_list(da, dim)]
    is_table = da.ndim == 1 and not is_time(da, da.dims[0])
    advice = [_SCATTERED] if listed or is_table else []
    if da.ndim >= 2 and not listed:
        advice.append(f"Name the grid's y and x with dims=, as in dims={da.dims[-2:]}.")
    for dim in da.dims:
        if listed and is_vertical(da, dim):
            advice.append(f"If they are the casts of a section, pass dims={dim, listed[0]}.")
        elif is_time(da, dim) or (da.ndim == 1 and not listed):
            advice.append(f"To fill along {dim!r} alone, as a series, pass dims={dim!r}.")
    if "both lie along" in reason and not listed:
        advice.append("To take a track's places as points, pass at= or resolution=.")
    return GridError(f"{reason}. {' '.join(advice) or 'Select less.'}")


def recognize(da: xr.DataArray, axis: int) -> Hashable | None:
    """The dimension that attributes or names mark as this axis."""
    labels = [c for c in da.coords.values() if c.ndim == 1] + [da[dim] for dim in da.dims]
    for test in (marked_by_attributes, marked_by_name):
        found = {c.dims[0] for c in labels if test(c, axis)}
        found = {dim for dim in found if da.sizes[dim] > 1} or found
        if len(found) > 1:
            raise _no_grid(da, f"{sorted(map(str, found))} could each be the {'yx'[axis]} axis")
        if found:
            return found.pop()
    return None


def _checked(da: xr.DataArray, given: Sequence[Hashable]) -> tuple[Hashable, Hashable]:
    names = as_names(given)
    if len(names) != 2 or sum(dim in names for dim in da.dims) != 2:
        raise GridError(
            f"dims= must name two of {da.dims}, as (y, x), or one for a series; got {given!r}."
        )
    y, x = (da.dims[da.dims.index(name)] for name in names)
    # Longitude is the x axis whatever the order given, or the geometry would be misread.
    if {kind_of(da[y], X, {}), kind_of(da[x], Y, {})} <= SPHERICAL:
        return x, y
    return y, x
