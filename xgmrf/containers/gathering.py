"""Gather the results for a Dataset's variables into one Dataset."""

import json
from collections.abc import Hashable, Iterable
from copy import deepcopy
from typing import Any

import numpy as np
import xarray as xr

from xgmrf.containers.datasets import linked
from xgmrf.notices import warn
from xgmrf.saved.format import versioned


def side_by_side(results: dict[Hashable, xr.DataArray]) -> xr.Dataset:
    """One Dataset with each result under its variable's name."""
    parts = [result.to_dataset(name=name) for name, result in results.items()]
    return xr.merge(parts, compat="override", join="exact", combine_attrs="override")


def _spare_name(name: Hashable, suffix: str, taken: Iterable[Hashable]) -> str:
    spare, taken = f"{name}_{suffix}", set(taken)
    return _spare_name(spare, suffix, taken) if spare in taken else spare


def in_place_of(ds: xr.Dataset, results: dict[Hashable, Any]) -> xr.Dataset:
    """The results, with the Dataset's other variables, its attributes and its ancillary links."""
    companions = {
        key
        for name, result in results.items()
        if isinstance(result, xr.Dataset)
        for key in result
        if key != name
    }
    taken = {*ds.variables, *companions}
    moved = {key: _spare_name(key, "input", taken) for key in ds.variables if key in companions}
    for old, new in moved.items():
        warn(
            f"The result needs the name {old!r}, so the variable that had it is now {new!r}. "
            "Rename or drop it first to choose for yourself."
        )
    parts = []
    for name, result in results.items():
        part = result if isinstance(result, xr.Dataset) else result.to_dataset(name=name)
        links = [moved.get(word, word) for word in linked(ds[name], "ancillary_variables")]
        if links := list(dict.fromkeys(links + linked(part[name], "ancillary_variables"))):
            part[name].attrs["ancillary_variables"] = " ".join(map(str, links))
        parts.append(part.rename({name: moved[name]}) if name in moved else part)
    made = {key for part in parts for key in part.variables}
    rest = (ds.rename(moved) if moved else ds).drop_vars(made, errors="ignore").copy(deep=True)
    merged = xr.merge([*parts, rest], compat="override", join="exact", combine_attrs="override")
    merged.attrs = deepcopy(ds.attrs)
    return merged


def along_variable(results: dict[Hashable, xr.Dataset]) -> xr.Dataset:
    """Results whose own variables have fixed names, stacked along a ``variable`` dimension."""
    terms: dict[Hashable, list[str]] = {
        name: result["covariate"].values.tolist() if "covariate" in result.dims else []
        for name, result in results.items()
    }
    if len(set(map(tuple, terms.values()))) > 1:  # A linear trend is named after the dimensions.
        every = list(dict.fromkeys(term for own in terms.values() for term in own))
        results = {
            name: result.reindex(covariate=every).assign_attrs(covariates=terms[name])
            for name, result in results.items()
        }
    # Where `Auto` chose different models, concat would turn the flags that some lack into objects.
    flags = {key for result in results.values() for key in result if result[key].dtype == bool}
    results = {
        name: result.assign(dict.fromkeys(flags - set(result), False))
        for name, result in results.items()
    }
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
    stacked = stacked.assign_coords(
        variable=list(map(str, results)), borrowed_dims=("variable", borrowed)
    )
    own = [
        {key: np.asarray(v).tolist() for key, v in result.attrs.items() if key not in stacked.attrs}
        for result in results.values()
    ]
    if any(own):  # The variables are on different grids.
        stacked = stacked.assign_coords(own_attributes=("variable", list(map(json.dumps, own))))
    return versioned(stacked)
