"""Choose the variables of a Dataset that a verb applies to."""

import re
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import xarray as xr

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
from xgmrf.grids.series import series_dim
from xgmrf.grids.timeline import time_dims
from xgmrf.models import SpaceTime
from xgmrf.notices import label, warn

_MASK_NAME = re.compile(r"mask(?!ed)|\blsm\b", re.IGNORECASE)
_MEASURE_NAME = re.compile(r"(areacell[a-z]|volcello|thkcello|cell_?(area|volume|thickness))")
_LINKS = ("bounds", "climatology", "ancillary_variables", "cell_measures")


class Selection(NamedTuple):
    """The fields to work on, and the grid of each that does not lie on the main one."""

    fields: dict[Hashable, xr.DataArray]
    own_dims: dict[Hashable, tuple[Hashable, Hashable]]


def _candidates(ds: xr.Dataset, arguments: Mapping[str, Any]) -> dict[Hashable, xr.DataArray]:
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
    numeric = {name: v for name, v in ds.items() if name not in skipped and _is_field(v)}
    dims = arguments.get("dims")
    grids = {name: v for name, v in numeric.items() if v.ndim >= 2 and len(as_names(dims)) != 1}
    return grids or {name: v for name, v in numeric.items() if series_dim(v, dims) is not None}


def has_fields(ds: xr.Dataset, arguments: Mapping[str, Any]) -> bool:
    """Whether any variable lies on a grid. A table or a series beside the grids does not."""
    given = arguments.get("dims")
    for values in _candidates(ds, arguments).values():
        if given is not None and set(as_names(given)) <= set(values.dims):
            return True
        with suppress(GridError):
            if given is None and find_dims(values, None):
                return True
    return False


def select(ds: xr.Dataset, arguments: Mapping[str, Any], model: Any = None) -> Selection:
    """The fields that a verb with these keywords can be applied to."""
    if not (fields := _candidates(ds, arguments)):
        raise GridError(
            "The Dataset has no gridded variable, other than masks, flags and bounds. Use "
            "ds[name].gmrf."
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
    needed = (varying | set(as_names(arguments.get("pool")))) & set(largest.dims) - set(grid)
    if isinstance(model, SpaceTime) or getattr(model, "attrs", {}).get("model") == "SpaceTime":
        dim = model.dim if isinstance(model, SpaceTime) else model.attrs.get("time_dim")
        stacks = (time_dims(values, grid) if dim is None else [dim] for values in fields.values())
        needed |= set(next(filter(None, stacks), [])[:1]) & set(ds.dims)
    result = Selection({}, {})
    for name, values in fields.items():
        if not needed <= set(values.dims):
            continue
        if set(grid) <= set(values.dims):
            result.fields[name] = values
        elif along is None and (own := _own_grid(values, largest, grid)):
            if foreign := sorted(map(str, varying - set(values.dims))):
                warn(
                    f"{label(name)} is left as it is: it lies on the grid {own}, and an argument "
                    f"varies along {foreign}. Use ds[{name!r}].gmrf with arguments on its own grid."
                )
            else:
                result.fields[name], result.own_dims[name] = values, own
    return result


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
        options = [wanted] * (wanted in values.dims) + [recognized] * (recognized in spare)
        options += [dim for dim in spare[::-1] if abs(values.sizes[dim] - main.sizes[wanted]) <= 2]
        if not (options := [dim for dim in options if dim not in found]):
            return None
        found.append(options[0])
    return found[1], found[0]


def linked(values: xr.Variable | xr.DataArray, key: str) -> list[str]:
    """The words of a CF attribute that names other variables."""
    return str(values.attrs.get(key, values.encoding.get(key, ""))).split()


def _helpers(arguments: Mapping[str, Any]) -> list[xr.DataArray]:
    found = []
    for value in arguments.values():
        items = value.values() if isinstance(value, Mapping) else value
        listed: Iterable[Any] = items if isinstance(value, Mapping | list | tuple) else [value]
        found += [item for item in listed if isinstance(item, xr.DataArray)]
    return found


def _locates(values: xr.DataArray) -> bool:
    return values.ndim <= 2 and any(kind_of(values, axis, {}) == "geographic" for axis in (Y, X))


def _is_field(values: xr.DataArray) -> bool:
    names = str(values.name).lower(), text_attribute(values, "standard_name")
    return not (
        values.dtype.kind not in "iuf"
        or any(_MASK_NAME.search(name) or _MEASURE_NAME.fullmatch(name) for name in names)
        or {"flag_values", "flag_masks", "cf_role"} & set(values.attrs)
    )
