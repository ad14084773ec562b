"""Choose the variables of a Dataset that lie at points."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from xgmrf.containers.points import asks_for_points, covariate_names, find_points
from xgmrf.containers.variables import (
    Call,
    Selection,
    candidates,
    numeric_fields,
    serves,
)
from xgmrf.errors import GridError
from xgmrf.grids.matching import is_level
from xgmrf.grids.recognition import as_names
from xgmrf.grids.sites import Sites, listed_sites
from xgmrf.grids.timeline import time_dims
from xgmrf.notices import collected, warn
from xgmrf.tables.columns import with_places
from xgmrf.tables.datasets import with_roles

_FEATURES = ("point", "timeseries", "trajectory", "profile")  # with which CF's types begin


class _Located(NamedTuple):
    values: xr.DataArray
    sites: list[Sites]


def select_points(ds: xr.Dataset, call: Call) -> Selection | None:
    """None unless the call says that it is about points, or no grid takes precedence."""
    names = as_names(call.config.dims)
    if set(names) & set(ds.dims) and not asks_for_points(call.model, call.config):
        return None
    with collected() as remarks:  # They matter only if the points are worked on.
        table = with_places(ds, names)
        table = table.set_coords(covariate_names(call.config.covariates, list(table)))
        declared = _declared_places(table, call)
        call = call._replace(config=replace(call.config, dims=declared or call.config.dims))
        located = _at_points(dict(table.items()), call)
        for sites in {own.sites[0].dims: own.sites for own in located.values()}.values():
            table = with_roles(table, sites, _levels_of(call.config.at))
    if call.config.at is ds:  # Its variables are then the fields, and no mere arguments.
        call = call._replace(config=replace(call.config, at=ds.coords.to_dataset()))
    passed = [item.variable for item in call.arrays()]
    found = {
        name: (values, located[name].sites[0].dims)
        for name, values in numeric_fields(table, call).items()
        if name in located and not any(own is ds.variables[name] for own in passed)
    }
    if not found:
        return None
    largest, places = max(found.values(), key=lambda entry: entry[0].size)
    others = [v for name, v in candidates(ds, call).items() if name in table.data_vars]
    main = max(others, key=lambda values: (len(values.xindexes), values.size), default=largest)
    if main.name not in found and not asks_for_points(call.model, call.config):
        if largest.size > main.size:
            warn(
                f"The Dataset's grids are worked on, and its points, such as {largest.name!r}, are "
                "left as they are. Select those to work on them."
            )
        return None

    # What a station has once, such as its height, cannot be pooled or followed over time.
    needed = set(call.pooled)
    needed |= {dim for item in call.arrays(but="at") for dim in item.dims}
    static = largest.isel({dim: 0 for dim in largest.dims if dim not in places})
    if call.config.climatology or not serves(call.model, static, places):
        needed |= set(time_dims(largest, places))
    needed &= set(largest.dims)
    fields = {name: values for name, (values, _) in found.items() if needed <= set(values.dims)}
    if left := [name for name, (_, own) in found.items() if own != places and name not in fields]:
        warn(
            f"The variables {left} lie at other points than the call's arguments, and are left out."
        )
    for remark in remarks:
        warn(remark)
    return Selection(fields, dict.fromkeys(fields, declared) if declared else {}, places)


def _declared_places(table: xr.Dataset, call: Call) -> tuple[Hashable, Hashable] | None:
    """The coordinates of a CF file of tracks or profiles, which alone look like a swath's."""
    declared = str(table.attrs.get("featureType", "")).lower().startswith(_FEATURES)
    if not declared or call.config.dims is not None:
        return None
    found = [sites for values in table.values() for sites in listed_sites(values)[:1]]
    return found[0].names if found and all(len(own.dims) > 1 for own in found) else None


def _levels_of(at: object) -> list[Hashable]:
    if not isinstance(at, xr.DataArray | xr.Dataset):
        return []
    return [name for name, c in at.coords.items() if c.dims in ((), (name,)) and is_level(c)]


def _at_points(variables: Mapping[Hashable, xr.DataArray], call: Call) -> dict[Hashable, _Located]:
    """Each with its places. If the call needs some and finds none, it raises."""
    found, errors = {}, []
    for name, values in variables.items():
        try:
            points = find_points(values, call.model, call.config)
        except GridError as error:
            errors.append(error)
        else:
            if points:
                found[name] = _Located(*points)
    if errors and not found:
        raise errors[0]
    return found
