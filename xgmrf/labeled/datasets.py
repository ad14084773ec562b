"""Apply a verb to each gridded variable of a Dataset, and gather the results."""

import re
from collections.abc import Hashable, Mapping
from copy import deepcopy
from typing import Any

import xarray as xr

from xgmrf.errors import GridError
from xgmrf.labeled.axes import X, Y, as_names, find_dims, is_grid_mapping, kind_of

_MASK_NAME = re.compile(r"mask(?!ed)|\blsm\b", re.IGNORECASE)


def gridded_variables(ds: xr.Dataset, arguments: Mapping[str, Any]) -> dict[Hashable, xr.DataArray]:
    """The fields on the Dataset's grid that a verb with these keywords can be applied to."""
    helpers = [item for value in arguments.values() for item in _arrays_in(value)]
    skipped = {
        name
        for values in ds.variables.values()
        for key in ("bounds", "ancillary_variables")
        for name in str(values.attrs.get(key, "")).split()
    }
    skipped |= {
        str(name) for name in ds if any(item.variable is ds.variables[name] for item in helpers)
    }
    ds = ds.set_coords(
        [name for name, values in ds.items() if is_grid_mapping(values) or _locates(values)]
    )
    fields = {
        name: values for name, values in ds.items() if name not in skipped and _is_field(values)
    }
    if not fields:
        raise GridError(
            "The Dataset has no gridded variable, other than masks, flags and bounds. Use "
            "ds[name].gmrf."
        )
    largest = max(fields.values(), key=lambda values: (len(values.indexes), values.size))
    grid = set(find_dims(largest, arguments.get("dims")))
    # A static variable cannot be pooled over time, or take a mask that changes with it.
    varying = {dim for item in helpers for dim in item.dims if item.sizes[dim] > 1}
    needed = grid | ((varying | set(as_names(arguments.get("pool")))) & set(largest.dims))
    return {name: values for name, values in fields.items() if needed <= set(values.dims)}


def _arrays_in(value: Any) -> list[xr.DataArray]:
    items = (
        value.values()
        if isinstance(value, Mapping)
        else value
        if isinstance(value, list | tuple)
        else [value]
    )
    return [item for item in items if isinstance(item, xr.DataArray)]


def _locates(values: xr.DataArray) -> bool:
    return values.ndim <= 2 and any(kind_of(values, axis, {}) == "geographic" for axis in (Y, X))


def _is_field(values: xr.DataArray) -> bool:
    is_mask = _MASK_NAME.search(f"{values.name} {values.attrs.get('standard_name', '')}")
    is_table = {"flag_values", "flag_masks", "cf_role"} & set(values.attrs)
    return values.ndim >= 2 and values.dtype.kind in "iuf" and not is_mask and not is_table


def side_by_side(results: dict[Hashable, xr.DataArray | xr.Dataset]) -> xr.Dataset:
    """One Dataset with each result under its variable's name."""
    parts = [
        result if isinstance(result, xr.Dataset) else result.to_dataset(name=name)
        for name, result in results.items()
    ]
    return xr.merge(parts, compat="override", join="exact", combine_attrs="override")


def in_place_of(ds: xr.Dataset, results: xr.Dataset) -> xr.Dataset:
    """The results, with the Dataset's other variables and its attributes."""
    rest = ds.drop_vars(list(results.variables), errors="ignore").copy(deep=True)
    merged = xr.merge([results, rest], compat="override", join="exact", combine_attrs="override")
    merged.attrs = deepcopy(ds.attrs)
    return merged


def along_variable(results: dict[Hashable, xr.Dataset]) -> xr.Dataset:
    """Results whose own variables have fixed names, stacked along a ``variable`` dimension."""
    stacked = xr.concat(
        list(results.values()),
        "variable",
        coords="minimal",
        compat="override",
        join="exact",
        combine_attrs="drop_conflicts",
    )
    # Stacking repeats a result along the dimensions that only other variables have.
    borrowed = [
        ",".join(str(dim) for dim in stacked.dims if dim != "variable" and dim not in result.dims)
        for result in results.values()
    ]
    return stacked.assign_coords(
        variable=list(map(str, results)), borrowed_dims=("variable", borrowed)
    )
