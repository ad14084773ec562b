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
from xgmrf.notices import warn
from xgmrf.points.tables import unragged, with_places_as_coordinates
from xgmrf.requests.options import Options

_ID_NAME = re.compile(r"(\w+_)?id|station(_?(id|no|number))?|index", re.IGNORECASE)


def select_points(ds: xr.Dataset, arguments: Mapping[str, Any], model: object) -> Selection | None:
    """None unless the call says that it is about points, or no grid takes precedence."""
    table = with_places_as_coordinates(unragged(ds), _named(arguments))
    found, passed = _at_points(table, arguments, model), helpers_in(arguments)
    found = {
        name: entry
        for name, entry in found.items()
        if not any(item.variable is ds.variables[name] for item in passed)
    }
    if not found:
        return None
    largest, places = max(found.values(), key=lambda entry: entry[0].size)
    others = [v for name, v in candidates(ds, arguments).items() if name in table.data_vars]
    main = max(others, key=lambda values: (len(values.xindexes), values.size), default=largest)
    if main.name not in found and not asks_for_points(model, cast(Options, arguments)):
        if largest.size > main.size:
            warn(
                f"The Dataset's grids are worked on, and its points, such as {largest.name!r}, are "
                "left as they are. Select those to work on them."
            )
        return None

    # What a station has once, such as its height, cannot be pooled or followed over time.
    needed = set(as_names(arguments.get("pool")))
    needed |= {dim for item in helpers_in({**arguments, "at": None}) for dim in item.dims}
    static = largest.isel({dim: 0 for dim in largest.dims if dim not in places})
    if arguments.get("climatology") or not serves(model, static, places):
        needed |= set(time_dims(largest, places))
    needed &= set(largest.dims)
    fields = {name: values for name, (values, _) in found.items() if needed <= set(values.dims)}
    if left := [name for name, (_, own) in found.items() if own != places and name not in fields]:
        warn(
            f"The variables {left} lie at other points than the call's arguments, and are left out."
        )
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
