"""Choose the variables of a Dataset that a verb applies to."""

from collections.abc import Hashable, Sequence
from contextlib import suppress

import xarray as xr

from xgmrf.containers.point_selection import select_points
from xgmrf.containers.points import asks_for_points
from xgmrf.containers.variables import Call, Selection, candidates, helpers_in, serves
from xgmrf.errors import GridError
from xgmrf.grids.dimensions import find_dims, recognize
from xgmrf.grids.recognition import (
    X,
    Y,
    as_names,
    is_time,
    is_vertical,
)
from xgmrf.grids.regridding import covers
from xgmrf.grids.series import series_dim
from xgmrf.grids.timeline import time_dims
from xgmrf.notices import label, warn


def gridded_fields(ds: xr.Dataset, call: Call) -> list[xr.DataArray]:
    """The variables on a grid or at points. A table or a series beside the grids is neither."""
    with suppress(GridError):
        if points := select_points(ds, call._replace(model=None)):
            return list(points.fields.values())
    if asks_for_points(None, call.config):
        return []
    given, found = as_names(call.config.dims), []
    for values in candidates(ds, call).values():
        with suppress(GridError):
            if set(given or find_dims(values, None)) <= set(values.dims):
                found.append(values)
    return found


def select(ds: xr.Dataset, call: Call, among: Sequence[xr.DataArray] = ()) -> Selection:
    """The fields that a verb can be applied to. Those of a whole tree are ``among``."""
    if points := select_points(ds, call):
        return points
    if not (fields := candidates(ds, call)):
        raise GridError(
            "The Dataset has no gridded variable, other than masks, flags and bounds, and none "
            "at points with a latitude and longitude, or a y and x. Use ds[name].gmrf."
        )
    given, helpers = call.config.dims, call.arrays()
    varying = {dim for item in helpers for dim in item.dims if item.sizes[dim] > 1}
    largest = max(
        (values for values in fields.values() if set(as_names(given)) <= set(values.dims)),
        key=lambda values: (len(varying & set(values.dims)), len(values.xindexes), values.size),
        default=next(iter(fields.values())),
    )
    along = series_dim(largest, given)
    grid = find_dims(largest, given) if along is None else (along,)

    # A static variable cannot be pooled over time, or take a mask that changes with it.
    among, pooled = among or list(fields.values()), set(call.pooled)
    times = {dim for values in among for dim in time_dims(values, grid)}
    needed = (varying & (times | set(largest.dims))) | (pooled & {d for v in among for d in v.dims})
    any_served = any(serves(call.model, values, grid) for values in among)

    result = Selection({}, {})
    for name, values in fields.items():
        own = None
        if not set(grid) <= set(values.dims):
            own = _own_grid(values, largest, grid) if along is None else None
            if not own:
                continue
        if not needed - set(grid) <= set(values.dims) or (
            any_served and not serves(call.model, values, grid)
        ):
            if own_times := [dim for dim in time_dims(values, grid) if values.sizes[dim] > 1]:
                _warn_of(name, f"its time is {own_times[0]!r}, and the call needs other dimensions")
        elif own and (foreign := _foreign_dims(call, values, own)):
            _warn_of(name, f"it lies on the grid {own}, and an argument varies along {foreign}")
        else:
            result.fields[name] = values
            if own:
                result.own_dims[name] = own
    return result


def _foreign_dims(call: Call, values: xr.DataArray, grid: tuple[Hashable, Hashable]) -> list[str]:
    """Those of the arguments that a variable lacks. A covariate may be interpolated to its grid."""
    bound = call.arrays(but="covariates")
    bound += [c for c in helpers_in(call.config.covariates) if not covers(c, values, grid)]
    varying = {dim for item in bound for dim in item.dims if item.sizes[dim] > 1}
    return sorted(map(str, varying - set(values.dims)))


def _warn_of(name: Hashable, reason: str) -> None:
    warn(f"{label(name)} is left as it is: {reason}. Use ds[{name!r}].gmrf with its own arguments.")


def _own_grid(
    values: xr.DataArray, main: xr.DataArray, grid: tuple[Hashable, ...]
) -> tuple[Hashable, Hashable] | None:
    """The dimensions that stand in for the main grid's: staggered ones, or a second grid's."""
    spare = [
        dim
        for dim in values.dims
        if dim not in main.dims and not is_time(values, dim) and not is_vertical(values, dim)
    ]
    found: list[Hashable] = []
    for axis in (X, Y):
        wanted, recognized = grid[axis], None
        with suppress(GridError):
            recognized = recognize(values, axis)
        similar = [dim for dim in spare[::-1] if abs(values.sizes[dim] - main.sizes[wanted]) <= 2]
        options = [wanted, recognized if recognized in spare else None, *similar]
        if not (options := [dim for dim in options if dim in values.dims and dim not in found]):
            return None
        found.append(options[0])
    return found[1], found[0]
