"""Apply a verb to each gridded variable of a Dataset, and gather the results."""

from collections.abc import Hashable, Sequence
from copy import deepcopy

import xarray as xr

from xgmrf.errors import GridError
from xgmrf.labeled.axes import find_dims, is_grid_mapping


def gridded_variables(
    ds: xr.Dataset, dims: Sequence[Hashable] | None
) -> dict[Hashable, xr.DataArray]:
    """The numeric variables on the Dataset's grid, except bounds, flags and ancillary variables."""
    mappings = [name for name, values in ds.data_vars.items() if is_grid_mapping(values)]
    ds = ds.set_coords(mappings)
    auxiliary = {
        name
        for values in ds.variables.values()
        for key in ("bounds", "ancillary_variables")
        for name in str(values.attrs.get(key, "")).split()
    }
    candidates = {
        name: values
        for name, values in ds.data_vars.items()
        if values.ndim >= 2
        and values.dtype.kind in "iuf"
        and name not in auxiliary
        and not {"flag_values", "flag_masks"} & set(values.attrs)
    }
    if not candidates:
        raise GridError("The Dataset has no numeric variable with two or more dimensions.")
    largest = max(candidates.values(), key=lambda values: (len(values.indexes), values.size))
    grid = set(find_dims(largest, dims))
    return {name: values for name, values in candidates.items() if grid <= set(values.dims)}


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
