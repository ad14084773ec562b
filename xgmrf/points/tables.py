"""Points in a Dataset: coordinates among its columns, and the ragged arrays of CF station files."""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from xgmrf.errors import GridError
from xgmrf.grids.recognition import X, Y, is_grid_mapping
from xgmrf.grids.sites import locators
from xgmrf.grids.time_labels import read_labels


def holds_dates(values: xr.DataArray) -> bool:
    """In any form that a table may have them: with a time zone, as objects, or as text."""
    if not values.size or values.dtype.kind not in "MOSUT":
        return False
    if values.dtype.kind == "M":
        return True
    first = values.variable[(slice(50),) * values.ndim].values
    some = read_labels(xr.DataArray(np.ravel(first), name=values.name))
    return bool(some and some.dated)


def with_places_as_coordinates(ds: xr.Dataset, also: Iterable[Hashable] = ()) -> xr.Dataset:
    """A table has them among its columns, and a file may not say that they are coordinates."""
    every = [ds[name] for name in ds.variables]
    located = [own.name for axis in (Y, X) for _, own in locators(every, axis, {})]
    others = [n for n, v in ds.items() if is_grid_mapping(v) or holds_dates(v)]
    return ds.set_coords([*located, *others, *(name for name in also if name in ds)])


def unragged(ds: xr.Dataset) -> xr.Dataset:
    """With what each station or profile has once repeated at each of its observations."""
    for name, links in ds.variables.items():
        if links.ndim != 1:
            continue
        if (dim := links.attrs.get("sample_dimension")) in ds.dims:
            instance, owners = (
                links.dims[0],
                np.repeat(np.arange(links.size), links.values.astype(int)),
            )
        elif (instance := links.attrs.get("instance_dimension")) in ds.dims:
            dim, owners = links.dims[0], links.values.astype(int)
        else:
            continue
        if len(owners) != ds.sizes[dim] or owners.max(initial=0) >= ds.sizes[instance]:
            raise GridError(
                f"{name!r} does not say whose each of the {ds.sizes[dim]:,} observations is. A "
                "selection of a ragged array spoils that: pass the whole file."
            )
        rest = ds.drop_vars([name])
        of_instance = [key for key, own in rest.variables.items() if instance in own.dims]
        rest = rest.set_coords(of_instance).drop_vars([instance], errors="ignore")
        return unragged(rest.isel({instance: xr.Variable([dim], owners)}, missing_dims="ignore"))
    return ds
