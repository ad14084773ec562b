"""Take a verb to each field of a Dataset, and gather the results into one."""

import re
from collections.abc import Hashable, Iterable
from copy import deepcopy
from dataclasses import replace
from typing import Any

import xarray as xr

from xgmrf.containers.arrays import fills, on_array, ready_for_zarr
from xgmrf.containers.bands import Verb
from xgmrf.containers.selection import select
from xgmrf.containers.variables import Call, Selection, linked
from xgmrf.grids.spellings import spelt_like
from xgmrf.notices import one_call, warn
from xgmrf.requests.config import Config
from xgmrf.saved.combined import combined
from xgmrf.verbs import estimate
from xgmrf.verbs.compare import compare
from xgmrf.verbs.cross_validate import cross_validate
from xgmrf.verbs.labels import marks_in

_TABLES = (estimate.fit, cross_validate, compare)  # whose variables have fixed names
# These global attributes describe where and when the points are.
_OF_POINTS = re.compile(r"featureType|cdm_|geospatial_|time_coverage_|\w+most_(Northing|Easting)")


def on_dataset(
    ds: xr.Dataset, verb: Verb, model: object, config: Config, **arguments: Any
) -> xr.Dataset:
    """Tables are stacked along ``variable``."""
    call = Call(model, config, arguments)
    return on_selection(ds, select(ds, call), verb, call)


def on_selection(ds: xr.Dataset, selection: Selection, verb: Verb, call: Call) -> xr.Dataset:
    """Apply a verb to fields that have been chosen already, and gather the results."""
    model, config, arguments = call
    results = {}
    with one_call(several_fields=len(selection.fields) > 1):
        for name, da in selection.fields.items():
            own = replace(config, dims=dims) if (dims := selection.own_dims.get(name)) else config
            if selection.places and config.covariates is not None:
                own = replace(own, covariates=_with_grids(config.covariates, ds, da))
            # Each field has the earlier marks of all, which would hide the new ones of the others.
            results[name] = on_array(da.drop_vars(marks_in(da)), verb, model, own, **arguments)
        if fills(verb) and selection.places:
            return _of_points(ds, results, selection.places, moved=config.at is not None)
        if fills(verb):
            return _in_place_of(ds, results)
    if verb in _TABLES:
        table: xr.Dataset = ready_for_zarr(combined(list(results.values()), "variable"))
        return table.assign_coords(variable=list(map(str, results)))
    return _merged([result.to_dataset(name=name) for name, result in results.items()])


def _merged(parts: list[xr.Dataset]) -> xr.Dataset:
    return xr.merge(parts, compat="override", join="exact", combine_attrs="override")


def _with_grids(covariates: Any, ds: xr.Dataset, points: xr.DataArray) -> Any:
    """With the Dataset's own grids in the place of their names."""
    if isinstance(covariates, str) and not spelt_like(covariates, points.coords):
        return ds.get(covariates, covariates)
    if isinstance(covariates, dict):
        return {key: _with_grids(item, ds, points) for key, item in covariates.items()}
    if isinstance(covariates, list | tuple):
        return [_with_grids(item, ds, points) for item in covariates]
    return covariates


def _of_points(
    ds: xr.Dataset,
    results: dict[Hashable, xr.DataArray | xr.Dataset],
    places: tuple[Hashable, ...],
    *,
    moved: bool,
) -> xr.Dataset:
    """Results that are ``moved`` to other places keep none of the other variables."""
    if moved:
        parts = [
            own if isinstance(own, xr.Dataset) else own.to_dataset() for own in results.values()
        ]
        attrs = {key: value for key, value in ds.attrs.items() if not _OF_POINTS.match(str(key))}
        return _merged(parts).assign_attrs(deepcopy(attrs))
    # Columns that served as coordinates stay as they were.
    lent = [name for name in ds.variables if name not in results and name not in ds.xindexes]
    lent = [name for name in lent if name in ds.data_vars or not set(ds[name].dims) & set(places)]
    lent = [name for name in lent if ds[name].ndim]
    return _in_place_of(ds, {k: own.drop_vars(lent, errors="ignore") for k, own in results.items()})


def _spare_name(name: Hashable, taken: Iterable[Hashable]) -> str:
    spare = f"{name}_input"
    return _spare_name(spare, taken) if spare in taken else spare


def _in_place_of(ds: xr.Dataset, results: dict[Hashable, xr.DataArray | xr.Dataset]) -> xr.Dataset:
    """The results, with the Dataset's other variables, its attributes and its ancillary links."""
    parts = {}
    for name, result in results.items():
        part = result if isinstance(result, xr.Dataset) else result.to_dataset(name=name)
        if len(results) > 1 and "tile_disagreement" in part.coords:
            part = part.rename(tile_disagreement=f"{name}_tile_disagreement")
        parts[name] = part
    companions = {key for name, part in parts.items() for key in part if key != name}
    companions |= {key for part in parts.values() for key in marks_in(part)}
    ds = ds.drop_vars(companions & set(marks_in(ds)))
    taken = {*ds.variables, *companions}
    moved = {key: _spare_name(key, taken) for key in ds.variables if key in companions}
    for old, new in moved.items():
        warn(
            f"The result needs the name {old!r}, so the variable that had it is now {new!r}. "
            "Rename or drop it first to choose for yourself."
        )
    for name, part in parts.items():
        links = [moved.get(word, word) for word in linked(ds[name], "ancillary_variables")]
        if links := list(dict.fromkeys(links + linked(part[name], "ancillary_variables"))):
            part[name].attrs["ancillary_variables"] = " ".join(map(str, links))
        if name in moved:
            parts[name] = part.rename({name: moved[name]})
    made = {key for part in parts.values() for key in part.variables}
    rest = (ds.rename(moved) if moved else ds).drop_vars(made, errors="ignore").copy(deep=True)
    merged = _merged([*parts.values(), rest])
    merged.attrs = deepcopy(ds.attrs)
    return merged
