"""Choose the variables of a Dataset that a verb applies to."""

import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, cast

import xarray as xr

from xgmrf.containers.points import asks_for_points, sites_of_points
from xgmrf.errors import GridError
from xgmrf.grids.dimensions import find_dims, recognize
from xgmrf.grids.recognition import (
    X,
    Y,
    as_names,
    is_grid_mapping,
    is_time,
    is_vertical,
    kind_of,
    text_attribute,
)
from xgmrf.grids.regridding import covers
from xgmrf.grids.series import series_dim
from xgmrf.grids.timeline import time_dims
from xgmrf.models import SpaceTime
from xgmrf.notices import label, warn
from xgmrf.points.tables import unragged, with_places_as_coordinates
from xgmrf.requests.options import Options
from xgmrf.saved.combined import own_attributes, variables_of

_MASK_NAME = re.compile(r"mask(?!ed)|\blsm\b", re.IGNORECASE)
_MEASURE_NAME = re.compile(r"(areacell[a-z]|volcello|thkcello|cell_?(area|volume|thickness))")
_ID_NAME = re.compile(r"(\w+_)?id|station(_?(id|no|number))?|index", re.IGNORECASE)
_LINKS = ("bounds", "climatology", "ancillary_variables", "cell_measures")


class Selection(NamedTuple):
    """The fields to work on, and the grid of each that does not lie on the main one."""

    fields: dict[Hashable, xr.DataArray]
    own_dims: dict[Hashable, tuple[Hashable, Hashable]]
    places: tuple[Hashable, ...] = ()  # the dimensions of the points, if the fields are such


def _numeric(ds: xr.Dataset, arguments: Mapping[str, object]) -> dict[Hashable, xr.DataArray]:
    """The numeric variables that are no masks, flags, bounds, measures or arguments."""
    helpers = _helpers(arguments)
    skipped = {
        word for values in ds.variables.values() for key in _LINKS for word in linked(values, key)
    }
    skipped |= {
        str(name) for name in ds if any(item.variable is ds.variables[name] for item in helpers)
    }
    ds = ds.set_coords(
        [name for name, values in ds.items() if is_grid_mapping(values) or _locates(values)]
    )
    return {name: v for name, v in ds.items() if name not in skipped and _is_field(v)}


def _candidates(ds: xr.Dataset, arguments: Mapping[str, object]) -> dict[Hashable, xr.DataArray]:
    """Those that may be grids, or else series."""
    numeric, dims = _numeric(ds, arguments), arguments.get("dims")
    grids = {name: v for name, v in numeric.items() if v.ndim >= 2 and len(as_names(dims)) != 1}
    return grids or {name: v for name, v in numeric.items() if series_dim(v, dims) is not None}


def _points(ds: xr.Dataset, arguments: Mapping[str, Any], model: object) -> Selection | None:
    """The variables at points, if the call says so, or no grid or series is larger."""
    given = arguments.get("covariates")
    listed = list(given.values()) if isinstance(given, Mapping) else given
    listed = listed if isinstance(listed, list | tuple) else [listed]
    names = [item for item in listed if isinstance(item, str)] + as_names(arguments.get("dims"))
    table, options = with_places_as_coordinates(unragged(ds), names), cast(Options, arguments)
    found, errors = {}, []
    for name, values in _numeric(table, arguments).items():
        try:
            sites = sites_of_points(values, model, options)
        except GridError as error:
            errors.append(error)
        else:
            if sites and not _ID_NAME.fullmatch(str(name)):
                found[name] = values, sites[0].dims
    if not found:
        if errors:
            raise errors[0]
        return None
    largest, places = max(found.values(), key=lambda entry: entry[0].size)
    others = [v for name, v in _candidates(ds, arguments).items() if name in table.data_vars]
    grids = [values.size for values in others if values.name not in found]
    has_grids = grids and (largest.ndim == 1 or max(grids) > largest.size)
    if has_grids and not asks_for_points(model, options):
        return None
    # What a station has once, such as its height, cannot be pooled or followed over time.
    needed = set(as_names(arguments.get("pool")))
    needed |= {dim for item in _helpers({**arguments, "at": None}) for dim in item.dims}
    if arguments.get("climatology") or not _serves(
        model, largest.isel(_beside(largest, places)), places
    ):
        needed |= set(time_dims(largest, places))
    needed &= set(largest.dims)
    fields = {k: v for k, (v, own) in found.items() if own == places and needed <= set(v.dims)}
    return Selection(fields, {}, places)


def _beside(values: xr.DataArray, dims: Sequence[Hashable]) -> dict[Hashable, int]:
    return {dim: 0 for dim in values.dims if dim not in dims}


def gridded_fields(ds: xr.Dataset, arguments: Mapping[str, object]) -> list[xr.DataArray]:
    """The variables on a grid or at points. A table or a series beside the grids is neither."""
    with suppress(GridError):
        if points := _points(ds, arguments, None):
            return list(points.fields.values())
    if asks_for_points(None, cast(Options, arguments)):
        return []
    given, found = as_names(arguments.get("dims")), []
    for values in _candidates(ds, arguments).values():
        with suppress(GridError):
            if set(given or find_dims(values, None)) <= set(values.dims):
                found.append(values)
    return found


def select(
    ds: xr.Dataset, arguments: Mapping[str, Any], model: object, among: Sequence[xr.DataArray] = ()
) -> Selection:
    """The fields that a verb can be applied to. Those of a whole tree are ``among``."""
    if points := _points(ds, arguments, model):
        return points
    if not (fields := _candidates(ds, arguments)):
        raise GridError(
            "The Dataset has no gridded variable, other than masks, flags and bounds, and none "
            "at points with a latitude and longitude, or a y and x. Use ds[name].gmrf."
        )
    given, helpers = arguments.get("dims"), _helpers(arguments)
    varying = {dim for item in helpers for dim in item.dims if item.sizes[dim] > 1}
    largest = max(
        (values for values in fields.values() if set(as_names(given)) <= set(values.dims)),
        key=lambda values: (len(varying & set(values.dims)), len(values.xindexes), values.size),
        default=next(iter(fields.values())),
    )
    along = series_dim(largest, given)
    grid = find_dims(largest, given) if along is None else (along,)

    # A static variable cannot be pooled over time, or take a mask that changes with it.
    among, pooled = among or list(fields.values()), set(as_names(arguments.get("pool")))
    times = {dim for values in among for dim in time_dims(values, grid)}
    needed = (varying & (times | set(largest.dims))) | (pooled & {d for v in among for d in v.dims})
    any_served = any(_serves(model, values, grid) for values in among)

    result = Selection({}, {})
    for name, values in fields.items():
        own = None
        if not set(grid) <= set(values.dims):
            own = _own_grid(values, largest, grid) if along is None else None
            if not own:
                continue
        if not needed - set(grid) <= set(values.dims) or (
            any_served and not _serves(model, values, grid)
        ):
            if own_times := [dim for dim in time_dims(values, grid) if values.sizes[dim] > 1]:
                _warn_of(name, f"its time is {own_times[0]!r}, and the call needs other dimensions")
        elif own and (foreign := _foreign_dims(arguments, values, own)):
            _warn_of(name, f"it lies on the grid {own}, and an argument varies along {foreign}")
        else:
            result.fields[name] = values
            if own:
                result.own_dims[name] = own
    return result


def _foreign_dims(
    arguments: Mapping[str, Any], values: xr.DataArray, grid: tuple[Hashable, Hashable]
) -> list[str]:
    """Those of the arguments that a variable lacks. A covariate may be interpolated to its grid."""
    bound = _helpers({key: item for key, item in arguments.items() if key != "covariates"})
    bound += [c for c in _helpers(arguments.get("covariates")) if not covers(c, values, grid)]
    varying = {dim for item in bound for dim in item.dims if item.sizes[dim] > 1}
    return sorted(map(str, varying - set(values.dims)))


def _warn_of(name: Hashable, reason: str) -> None:
    warn(f"{label(name)} is left as it is: {reason}. Use ds[{name!r}].gmrf with its own arguments.")


def _serves(model: object, values: xr.DataArray, grid: tuple[Hashable, ...]) -> bool:
    """Whether the model or fit is meant for a variable with these dimensions."""
    if isinstance(model, SpaceTime):
        return model.dim in values.dims if model.dim else bool(time_dims(values, grid))
    if not isinstance(model, xr.Dataset):
        return True
    if names := variables_of(model):
        return str(values.name) in names or not is_left_out_of(model, values)
    return all(a["time_dim"] in values.dims for a in own_attributes(model) if "time_dim" in a)


def is_left_out_of(fit: xr.Dataset, values: xr.DataArray) -> bool:
    """Whether a variable lacks a dimension that the call which made this fit may have needed."""
    needed = {attrs["time_dim"] for attrs in own_attributes(fit) if "time_dim" in attrs}
    needed |= set(fit["status"].dims) - {"variable"} if "status" in fit else set()
    return not needed <= set(values.dims)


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


def linked(values: xr.Variable | xr.DataArray, key: str) -> list[str]:
    """The words of a CF attribute that names other variables."""
    return str(values.attrs.get(key, values.encoding.get(key, ""))).split()


def _helpers(value: object) -> list[xr.DataArray]:
    """The arrays among the arguments."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [helper for item in value for helper in _helpers(item)]
    return [value] if isinstance(value, xr.DataArray) else []


def _locates(values: xr.DataArray) -> bool:
    return values.ndim <= 2 and any(kind_of(values, axis, {}) == "geographic" for axis in (Y, X))


def _is_field(values: xr.DataArray) -> bool:
    names = str(values.name).lower(), text_attribute(values, "standard_name")
    return not (
        values.dtype.kind not in "iuf"
        or any(_MASK_NAME.search(name) or _MEASURE_NAME.fullmatch(name) for name in names)
        or {"flag_values", "flag_masks", "cf_role"} & set(values.attrs)
    )
