"""Choose the variables of a Dataset that lie at points."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, cast

import xarray as xr

from xgmrf.containers.points import asks_for_points, sites_of_points
from xgmrf.containers.variables import Selection, candidates, helpers_in, numeric_fields, serves
from xgmrf.errors import GridError
from xgmrf.grids.recognition import (
    as_names,
)
from xgmrf.grids.timeline import time_dims
from xgmrf.points.tables import unragged, with_places_as_coordinates
from xgmrf.requests.options import Options

_ID_NAME = re.compile(r"(\w+_)?id|station(_?(id|no|number))?|index", re.IGNORECASE)


def select_points(ds: xr.Dataset, arguments: Mapping[str, Any], model: object) -> Selection | None:
    """None unless the call says that it is about points, or no grid or series is larger."""
    table = with_places_as_coordinates(unragged(ds), _named(arguments))
    if not (found := _at_points(table, arguments, model)):
        return None
    largest, places = max(found.values(), key=lambda entry: entry[0].size)
    others = candidates(ds, arguments).items()
    grids = [
        values.size for name, values in others if name in table.data_vars and name not in found
    ]
    has_grids = grids and (largest.ndim == 1 or max(grids) > largest.size)
    if has_grids and not asks_for_points(model, cast(Options, arguments)):
        return None

    # What a station has once, such as its height, cannot be pooled or followed over time.
    needed = set(as_names(arguments.get("pool")))
    needed |= {dim for item in helpers_in({**arguments, "at": None}) for dim in item.dims}
    static = largest.isel({dim: 0 for dim in largest.dims if dim not in places})
    if arguments.get("climatology") or not serves(model, static, places):
        needed |= set(time_dims(largest, places))
    needed &= set(largest.dims)
    fields = {k: v for k, (v, own) in found.items() if own == places and needed <= set(v.dims)}
    return Selection(fields, {}, places)


def _named(arguments: Mapping[str, Any]) -> list[Hashable]:
    """The variables that the call names as covariates or as coordinates."""
    given = arguments.get("covariates")
    listed = list(given.values()) if isinstance(given, Mapping) else given
    listed = listed if isinstance(listed, list | tuple) else [listed]
    return [*(item for item in listed if isinstance(item, str)), *as_names(arguments.get("dims"))]


def _at_points(
    table: xr.Dataset, arguments: Mapping[str, Any], model: object
) -> dict[Hashable, tuple[xr.DataArray, tuple[Hashable, ...]]]:
    """Each with the dimensions of its places. If the call needs some and finds none, it raises."""
    found, errors = {}, []
    for name, values in numeric_fields(table, arguments).items():
        try:
            sites = sites_of_points(values, model, cast(Options, arguments))
        except GridError as error:
            errors.append(error)
        else:
            if sites and not _ID_NAME.fullmatch(str(name)):
                found[name] = values, sites[0].dims
    if errors and not found:
        raise errors[0]
    return found
